#include "runtime/threads/workers.h"

#include "runtime/threads/crowding.h"

#include <fenv.h>
#include <pthread.h>
#include <sched.h>
#ifdef _WIN32
#include <windows.h>
#else
#include <signal.h>
#endif

enum { IDLE, OFFERED, WORKING, STOPPED };
enum { SPINS_PER_YIELD = 256 };
/* After this a caller sleeps, so that a worker which lost its CPU can have the caller's. */
#define PATIENCE_SECONDS 50e-6

struct mck_worker {
    /* The worker spins on these, so they have a cache line of their own. */
    unsigned state;
    unsigned n_sleeping; /* on `changed`: the worker, or the caller that waits for it */
    unsigned is_hired __attribute__((aligned(128)));
    mck_worker *next;
    unsigned rank __attribute__((aligned(128)));
    mck_work work;
    void *context;
    mck_status status;
    fenv_t rounding; /* the caller's, so that no result depends on which thread made it */
    pthread_t thread;
    pthread_mutex_t lock;
    pthread_cond_t changed;
};

static mck_worker workers[MCK_MAX_THREADS - 1];
static unsigned n_started;
static pthread_mutex_t resizing = PTHREAD_MUTEX_INITIALIZER;

static unsigned get(const unsigned *word) { return __atomic_load_n(word, __ATOMIC_SEQ_CST); }
static void set(unsigned *word, unsigned value) { __atomic_store_n(word, value, __ATOMIC_SEQ_CST); }
static int change(unsigned *word, unsigned from, unsigned to) {
    return __atomic_compare_exchange_n(word, &from, to, 0, __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST);
}

/* Returns whether `*word` stopped being `value` within a few microseconds. */
static int changes_soon(const unsigned *word, unsigned value) {
    for (unsigned spins = 0; spins < SPINS_PER_YIELD; spins++) {
        if (get(word) != value) return 1;
#if defined(__x86_64__)
        __builtin_ia32_pause();
#elif defined(__aarch64__)
        __asm__ volatile("yield");
#endif
    }
    return 0;
}

/* Yielding keeps an oversubscribed machine moving. */
void mck_spin_while(const unsigned *word, unsigned value) {
    while (!changes_soon(word, value)) sched_yield();
}

/* Spins for `seconds` at most, and then sleeps. */
static void wait_while(mck_worker *worker, unsigned state, double seconds) {
    if (changes_soon(&worker->state, state)) return;
    for (double end = mck_wall_clock() + seconds; mck_wall_clock() < end; sched_yield())
        if (changes_soon(&worker->state, state)) return;
    pthread_mutex_lock(&worker->lock);
    set(&worker->n_sleeping, get(&worker->n_sleeping) + 1);
    if (get(&worker->state) == state) pthread_cond_wait(&worker->changed, &worker->lock);
    set(&worker->n_sleeping, get(&worker->n_sleeping) - 1);
    pthread_mutex_unlock(&worker->lock);
}

static void announce(mck_worker *worker, unsigned state) {
    set(&worker->state, state);
    if (!get(&worker->n_sleeping)) return;
    /* Once the lock has been free, a thread that saw the old state is asleep. */
    pthread_mutex_lock(&worker->lock);
    pthread_mutex_unlock(&worker->lock);
    pthread_cond_broadcast(&worker->changed);
}

static void *serve(void *argument) {
    mck_worker *self = argument;
    while (get(&self->state) != STOPPED) {
        wait_while(self, IDLE, MCK_WATCH_SECONDS);
        if (!change(&self->state, OFFERED, WORKING)) continue;
        fesetenv(&self->rounding);
        self->status = self->work(self->context, self->rank);
        announce(self, IDLE);
    }
    return NULL;
}

#ifdef _WIN32
/* A DLL cannot join threads while it is being unloaded, so it stays. */
static void protect_workers(void) {
    HMODULE module;
    GetModuleHandleExW(GET_MODULE_HANDLE_EX_FLAG_PIN | GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS,
                       (LPCWSTR)(void *)workers, &module);
}

static int start_thread(mck_worker *worker) {
    return !pthread_create(&worker->thread, NULL, serve, worker);
}
#else
/* Ends the last workers, as far as they are idle, and leaves `resizing` locked. A stopped worker
 * stays hired, so that no caller can take it. */
static void stop_and_lock(void) {
    pthread_mutex_lock(&resizing);
    for (unsigned count; (count = get(&n_started)) && change(&workers[count - 1].is_hired, 0, 1);) {
        mck_worker *worker = &workers[count - 1];
        announce(worker, STOPPED);
        pthread_join(worker->thread, NULL);
        pthread_cond_destroy(&worker->changed), pthread_mutex_destroy(&worker->lock);
        set(&n_started, count - 1);
    }
}

static void unlock(void) { pthread_mutex_unlock(&resizing); }

/* A child has none of the threads that were still at work for other callers. */
static void forget_workers(void) { set(&n_started, 0), unlock(); }

static void protect_workers(void) { pthread_atfork(stop_and_lock, unlock, forget_workers); }

/* At exit, and before dlclose takes the workers' code away. */
__attribute__((destructor)) static void stop_workers(void) { stop_and_lock(), unlock(); }

/* Signals for the process, such as Ctrl-C, are left to its own threads. */
static int start_thread(mck_worker *worker) {
    sigset_t blocked, before;
    sigfillset(&blocked);
    sigdelset(&blocked, SIGSEGV), sigdelset(&blocked, SIGBUS), sigdelset(&blocked, SIGFPE);
    sigdelset(&blocked, SIGILL), sigdelset(&blocked, SIGPROF);
    pthread_sigmask(SIG_BLOCK, &blocked, &before);
    int has_started = !pthread_create(&worker->thread, NULL, serve, worker);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return has_started;
}
#endif

static void grow_to(unsigned wanted) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, protect_workers);
    pthread_mutex_lock(&resizing);
    for (unsigned count; (count = get(&n_started)) < wanted;) {
        mck_worker *worker = &workers[count];
        set(&worker->state, IDLE), set(&worker->n_sleeping, 0);
        pthread_mutex_init(&worker->lock, NULL), pthread_cond_init(&worker->changed, NULL);
        if (!start_thread(worker)) {
            pthread_cond_destroy(&worker->changed), pthread_mutex_destroy(&worker->lock);
            break;
        }
        set(&worker->is_hired, 0), set(&n_started, count + 1);
    }
    pthread_mutex_unlock(&resizing);
}

mck_worker *mck_hire_workers(unsigned wanted, unsigned *count) {
    if (wanted >= MCK_MAX_THREADS) wanted = MCK_MAX_THREADS - 1;
    if (get(&n_started) < wanted) grow_to(wanted);
    mck_worker *list = NULL, **end = &list;
    *count = 0;
    for (unsigned i = 0; *count < wanted && i < get(&n_started); i++) {
        if (!change(&workers[i].is_hired, 0, 1)) continue;
        workers[i].rank = ++*count;
        *end = &workers[i], end = &workers[i].next;
    }
    *end = NULL;
    return list;
}

void mck_offer_work(mck_worker *list, mck_work work, void *context) {
    for (mck_worker *worker = list; worker; worker = worker->next) {
        worker->work = work, worker->context = context, worker->status = MCK_OK;
        if (worker == list) fegetenv(&list->rounding);
        else worker->rounding = list->rounding;
        announce(worker, OFFERED);
    }
}

mck_status mck_dismiss_workers(mck_worker *list, int is_optional) {
    mck_status status = MCK_OK;
    for (mck_worker *worker = list; worker && is_optional; worker = worker->next)
        change(&worker->state, OFFERED, IDLE);
    for (mck_worker *worker = list, *next; worker; worker = next) {
        for (unsigned state; (state = get(&worker->state)) != IDLE;)
            wait_while(worker, state, PATIENCE_SECONDS);
        if (!status) status = worker->status;
        next = worker->next;
        set(&worker->is_hired, 0);
    }
    return status;
}
