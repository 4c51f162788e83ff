/* Teams of threads that live for one call. With no pool, there is nothing for fork to break. */
#ifndef MCK_TEAM_H
#define MCK_TEAM_H

#include "mckernel.h"

typedef struct mck_team mck_team;
typedef mck_status (*mck_team_job)(mck_team *team, unsigned rank, void *context);

mck_status mck_check_thread_setting(void);
/* At most `cpus`, and what the cgroups allow. Their files are under `root`, normally "". */
size_t mck_within_quota(const char *root, size_t cpus);

/* The threads worth starting for `work`, counted in features made or values transformed. */
unsigned mck_threads_for(unsigned requested, double work, size_t n_tasks);

/* Runs `job` on up to `threads` threads, of which the caller is rank 0, and returns the first
 * error by rank. Threads that cannot start are left out of the team. */
mck_status mck_team_run(unsigned threads, mck_team_job job, void *context);
/* The same for a job with a barrier in every step: on a crowded machine the team is smaller. */
mck_status mck_team_run_in_step(unsigned threads, mck_team_job job, void *context);
unsigned mck_team_size(const mck_team *team);
void mck_team_barrier(mck_team *team);
/* 0, 1, 2, ..., each handed to one member. A barrier starts the count again. */
size_t mck_team_next_task(mck_team *team);

#endif
