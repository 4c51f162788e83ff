#include "runtime/team.h"

#include "runtime/arrays.h"
#include "runtime/crowding.h"

#include <pthread.h>
#include <sched.h>

struct mck_team {
    mck_team_job job;
    void *context;
    unsigned size; /* 0 until every thread that can start has started */
    unsigned arrived, generation;
    size_t next_task;
};

typedef struct {
    mck_team *team;
    unsigned rank;
    mck_status status;
    pthread_t thread;
} member;

/* Waits are a few microseconds when every member has a CPU, so spin first. Yielding afterwards
 * keeps an oversubscribed machine moving. */
static void wait_while(const unsigned *word, unsigned value) {
    for (unsigned spins = 0; __atomic_load_n(word, __ATOMIC_ACQUIRE) == value;) {
        if (spins < 4096) spins++;
        else sched_yield();
    }
}

static void *run_member(void *argument) {
    member *self = argument;
    wait_while(&self->team->size, 0);
    self->status = self->team->job(self->team, self->rank, self->team->context);
    return NULL;
}

mck_status mck_team_run(unsigned threads, mck_team_job job, void *context) {
    mck_team team = {.job = job, .context = context};
    member *members = threads > 1 ? mck_alloc(threads, sizeof *members) : NULL;
    unsigned size = 1;
    for (; members && size < threads; size++) {
        members[size] = (member){.team = &team, .rank = size};
        if (pthread_create(&members[size].thread, NULL, run_member, &members[size])) break;
    }
    __atomic_store_n(&team.size, size, __ATOMIC_RELEASE);
    mck_status status = job(&team, 0, context);
    for (unsigned rank = 1; rank < size; rank++) {
        pthread_join(members[rank].thread, NULL);
        if (!status) status = members[rank].status;
    }
    mck_free(members);
    return status;
}

typedef struct {
    mck_team_job job;
    void *context;
    unsigned size;
    uint64_t microseconds;
} timed_job;

static mck_status run_timed(mck_team *team, unsigned rank, void *context) {
    timed_job *timed = context;
    double start = mck_thread_clock();
    mck_status status = timed->job(team, rank, timed->context);
    __atomic_add_fetch(&timed->microseconds, (uint64_t)(1e6 * (mck_thread_clock() - start)),
                       __ATOMIC_RELAXED);
    if (!rank) timed->size = team->size;
    return status;
}

mck_status mck_team_run_in_step(unsigned threads, mck_team_job job, void *context) {
    if (threads < 2) return mck_team_run(1, job, context);
    timed_job timed = {job, context, 0, 0};
    double start = mck_wall_clock();
    mck_status status = mck_team_run(mck_uncrowded(threads, start), run_timed, &timed);
    mck_note_crowding(timed.size, 1e-6 * (double)timed.microseconds, start, mck_wall_clock());
    return status;
}

unsigned mck_team_size(const mck_team *team) { return team->size; }

void mck_team_barrier(mck_team *team) {
    unsigned generation = __atomic_load_n(&team->generation, __ATOMIC_ACQUIRE);
    if (__atomic_add_fetch(&team->arrived, 1, __ATOMIC_ACQ_REL) < team->size) {
        wait_while(&team->generation, generation);
        return;
    }
    __atomic_store_n(&team->arrived, 0, __ATOMIC_RELAXED);
    __atomic_store_n(&team->next_task, 0, __ATOMIC_RELAXED);
    __atomic_store_n(&team->generation, generation + 1, __ATOMIC_RELEASE);
}

size_t mck_team_next_task(mck_team *team) {
    return __atomic_fetch_add(&team->next_task, 1, __ATOMIC_RELAXED);
}
