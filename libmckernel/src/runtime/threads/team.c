#include "runtime/threads/team.h"

#include "runtime/sizes.h"
#include "runtime/threads/crowding.h"
#include "runtime/threads/workers.h"

enum { MOST_SHARES = 32 };

/* On a cache line of its own. */
typedef struct {
    size_t n_taken;
} __attribute__((aligned(64))) share;

struct mck_team {
    mck_team_job job;
    void *context;
    unsigned size;
    uint64_t cpu_microseconds;
    unsigned arrived __attribute__((aligned(64))), generation;
    share shares[MOST_SHARES];
};

static mck_status take_part(void *context, unsigned rank) {
    mck_team *team = context;
    return team->job(team, rank, team->context);
}

static mck_status take_timed_part(void *context, unsigned rank) {
    mck_team *team = context;
    double start = mck_thread_clock();
    mck_status status = take_part(team, rank);
    uint64_t microseconds = (uint64_t)(1e6 * (mck_thread_clock() - start));
    __atomic_add_fetch(&team->cpu_microseconds, microseconds, __ATOMIC_RELAXED);
    return status;
}

static mck_status run(mck_team *team, unsigned threads, mck_work work, int is_optional) {
    unsigned n_hired = 0;
    mck_worker *hired = threads > 1 ? mck_hire_workers(threads - 1, &n_hired) : NULL;
    team->size = 1 + n_hired, team->arrived = team->generation = 0, team->cpu_microseconds = 0;
    for (size_t i = 0; i < mck_min(team->size, MOST_SHARES); i++) team->shares[i].n_taken = 0;
    mck_offer_work(hired, work, team);
    mck_status status = work(team, 0), others = mck_dismiss_workers(hired, is_optional);
    return status ? status : others;
}

mck_status mck_team_run(unsigned threads, mck_team_job job, void *context) {
    mck_team team;
    team.job = job, team.context = context;
    return run(&team, threads, take_part, 1);
}

mck_status mck_team_run_in_step(unsigned threads, mck_team_job job, void *context) {
    if (threads < 2) return mck_team_run(1, job, context);
    mck_team team;
    team.job = job, team.context = context;
    double start = mck_wall_clock();
    mck_status status = run(&team, mck_uncrowded(threads, start), take_timed_part, 0);
    mck_note_crowding(team.size, 1e-6 * (double)team.cpu_microseconds, start, mck_wall_clock());
    return status;
}

unsigned mck_team_size(const mck_team *team) { return team->size; }

void mck_team_barrier(mck_team *team) {
    unsigned generation = __atomic_load_n(&team->generation, __ATOMIC_ACQUIRE);
    if (__atomic_add_fetch(&team->arrived, 1, __ATOMIC_ACQ_REL) < team->size) {
        mck_spin_while(&team->generation, generation);
        return;
    }
    __atomic_store_n(&team->arrived, 0, __ATOMIC_RELAXED);
    __atomic_store_n(&team->generation, generation + 1, __ATOMIC_RELEASE);
}

size_t mck_team_next_task(mck_team *team, unsigned rank, size_t n_tasks) {
    if (team->size == 1) return mck_min(team->shares[0].n_taken++, n_tasks);
    size_t n_shares = mck_min(team->size, MOST_SHARES);
    for (size_t tried = 0; tried < n_shares; tried++) {
        size_t share = (rank + tried) % n_shares, *n_taken = &team->shares[share].n_taken;
        size_t first = mck_share(n_tasks, n_shares, share);
        size_t count = mck_share(n_tasks, n_shares, share + 1) - first;
        if (__atomic_load_n(n_taken, __ATOMIC_RELAXED) >= count) continue;
        size_t taken = __atomic_fetch_add(n_taken, 1, __ATOMIC_RELAXED);
        if (taken < count) return first + taken;
    }
    return n_tasks;
}

size_t mck_team_next_run(mck_team *team, unsigned rank, size_t count, size_t grain) {
    return mck_min(count, grain * mck_team_next_task(team, rank, mck_ceil_div(count, grain)));
}
