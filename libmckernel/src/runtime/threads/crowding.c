#include "runtime/threads/crowding.h"

#include <math.h>
#include <time.h>

/* A shorter run says little, since a scheduler's turns last milliseconds. */
#define LEAST_SECONDS 0.008
/* Sharing one CPU with one process loses a half. */
#define TOLERATED_LOSS 0.3
/* The full team is tried again after a rest, which grows while the machine stays crowded. */
#define FIRST_REST 0.1
#define LONGEST_REST 2.0

/* Of the process, since its calls are short. Racing updates cost only speed. */
static unsigned limit;
static double until, rest;

static double get(double *shared) {
    double value;
    __atomic_load(shared, &value, __ATOMIC_RELAXED);
    return value;
}

static void set(double *shared, double value) { __atomic_store(shared, &value, __ATOMIC_RELAXED); }

static double seconds_on(clockid_t clock) {
    struct timespec time = {0};
    clock_gettime(clock, &time);
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

double mck_wall_clock(void) { return seconds_on(CLOCK_MONOTONIC); }

double mck_thread_clock(void) {
#ifdef _WIN32
    return mck_wall_clock(); /* Windows counts a thread's time in ticks of 16 ms */
#else
    return seconds_on(CLOCK_THREAD_CPUTIME_ID);
#endif
}

unsigned mck_uncrowded(unsigned wanted, double now) {
    unsigned most = __atomic_load_n(&limit, __ATOMIC_RELAXED);
    return most && most < wanted && now < get(&until) ? most : wanted;
}

void mck_note_crowding(unsigned threads, double cpu_seconds, double start, double end) {
    if (threads < 2 || end - start < LEAST_SECONDS) return;
    double cpus = cpu_seconds / (end - start) + TOLERATED_LOSS;
    if (cpus >= threads) {
        if (start >= get(&until)) set(&rest, get(&rest) / 4);
        return;
    }
    set(&rest, fmin(fmax(3 * get(&rest), FIRST_REST), LONGEST_REST));
    set(&until, end + get(&rest));
    __atomic_store_n(&limit, (unsigned)fmax(1, cpus), __ATOMIC_RELAXED);
}
