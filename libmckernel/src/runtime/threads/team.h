/* A team is the caller and some of the pool's workers, for one job. */
#ifndef MCK_TEAM_H
#define MCK_TEAM_H

#include "mckernel.h"

typedef struct mck_team mck_team;
typedef mck_status (*mck_team_job)(mck_team *team, unsigned rank, void *context);

mck_status mck_check_thread_setting(void);
/* At most `cpus`, and what the cgroups allow. Their files are under `root`, normally "". */
size_t mck_within_quota(const char *root, size_t cpus);

/* The threads worth using for `work`, counted in features made or values transformed. */
unsigned mck_threads_for(unsigned requested, double work, size_t n_tasks);

/* Runs `job` on up to `threads` threads, of which the caller is rank 0, and returns the first
 * error by rank. The job must take its work from mck_team_next_task, since the caller does not wait
 * for a member that is slow to begin. */
mck_status mck_team_run(unsigned threads, mck_team_job job, void *context);
/* Hands out each task below `n_tasks` once, and then returns `n_tasks`. A member gets a run of
 * neighbours first, the same in every call, so its data stays in its cache. Then it helps others.
 */
size_t mck_team_next_task(mck_team *team, unsigned rank, size_t n_tasks);

/* The same for runs of `grain` of `count` items: returns a run's first, or else `count`. */
size_t mck_team_next_run(mck_team *team, unsigned rank, size_t count, size_t grain);

/* Runs a job that has barriers, so every member takes part. On a crowded machine they are fewer. */
mck_status mck_team_run_in_step(unsigned threads, mck_team_job job, void *context);
unsigned mck_team_size(const mck_team *team);
void mck_team_barrier(mck_team *team);

#endif
