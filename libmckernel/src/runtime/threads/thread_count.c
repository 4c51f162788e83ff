/* How many threads to use. */
#define _GNU_SOURCE /* sched_getaffinity */
#include "runtime/sizes.h"
#include "runtime/threads/crowding.h"
#include "runtime/threads/team.h"
#include "runtime/threads/workers.h"

#include <ctype.h>
#include <pthread.h>
#include <sched.h>
#include <stdlib.h>
#ifdef _WIN32
#include <windows.h>
#else
#include <unistd.h>
#endif

/* A unit of work takes a fifth of a nanosecond or more. A worker that is awake costs about a
 * microsecond, and waking one costs its caller ten or twenty. */
#define WORK_PER_THREAD 32e3
#define WORK_TO_WAKE 400e3

static pthread_once_t once = PTHREAD_ONCE_INIT;
static unsigned from_environment, from_caller;
static mck_status verdict;

/* 0 unless the text is a positive number that `terminator` or the end follows. */
static size_t parse_count(const char *text, char terminator) {
    char *end;
    long count = text ? strtol(text, &end, 10) : 0;
    while (count > 0 && isspace((unsigned char)*end)) end++;
    return count > 0 && (!*end || *end == terminator) ? (size_t)count : 0;
}

static size_t usable_cpus(void) {
#ifdef _WIN32
    DWORD_PTR allowed = 0, all;
    GetProcessAffinityMask(GetCurrentProcess(), &allowed, &all);
    long count = allowed ? __builtin_popcountll(allowed) : pthread_num_processors_np();
#else
    long count = sysconf(_SC_NPROCESSORS_ONLN);
#endif
#ifdef __linux__
    cpu_set_t allowed;
    if (!sched_getaffinity(0, sizeof allowed, &allowed)) count = CPU_COUNT(&allowed);
    if (count > 0) count = (long)mck_within_quota("", (size_t)count);
#endif
    return count > 0 ? (size_t)count : 1;
}

static void read_environment(void) {
    const char *ours = getenv("MCKERNEL_NUM_THREADS");
    size_t count = parse_count(ours, 0);
    if (ours && *ours && !count) verdict = MCK_ERR_THREAD_SETTING;
    if (!count) count = parse_count(getenv("OMP_NUM_THREADS"), ','); /* a list, by nesting level */
    from_environment = (unsigned)mck_min(count ? count : usable_cpus(), MCK_MAX_THREADS);
}

mck_status mck_check_thread_setting(void) {
    pthread_once(&once, read_environment);
    return verdict;
}

unsigned mck_get_num_threads(void) {
    pthread_once(&once, read_environment);
    unsigned set = __atomic_load_n(&from_caller, __ATOMIC_RELAXED);
    return set ? set : from_environment;
}

void mck_set_num_threads(unsigned threads) {
    __atomic_store_n(&from_caller, threads, __ATOMIC_RELAXED);
}

/* Whether small jobs are following each other so closely that a worker would stay awake. */
static int is_in_a_burst(double work) {
    static double last;
    double now = mck_wall_clock(), before;
    __atomic_exchange(&last, &now, &before, __ATOMIC_RELAXED);
    return now - before < MCK_WATCH_SECONDS + 1e-9 * work;
}

unsigned mck_threads_for(unsigned requested, double work, size_t n_tasks) {
    if (work < 2 * WORK_PER_THREAD) return 1;
    size_t threads = mck_min(requested ? requested : mck_get_num_threads(), MCK_MAX_THREADS);
    if (threads > 1 && work < WORK_TO_WAKE && !is_in_a_burst(work)) return 1;
    if (work < (double)threads * WORK_PER_THREAD) threads = (size_t)(work / WORK_PER_THREAD);
    return (unsigned)mck_max(1, mck_min(threads, n_tasks));
}
