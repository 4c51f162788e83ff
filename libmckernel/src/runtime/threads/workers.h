/* The pool of threads, which starts on first use. A caller hires idle workers, so callers on many
 * threads never wait for each other. An idle worker watches for work briefly, and then sleeps. */
#ifndef MCK_WORKERS_H
#define MCK_WORKERS_H

#include "mckernel.h"

enum { MCK_MAX_THREADS = 1024 };
/* How long an idle worker stays awake. */
#define MCK_WATCH_SECONDS 300e-6

typedef struct mck_worker mck_worker;
typedef mck_status (*mck_work)(void *context, unsigned rank);

/* Returns a list of up to `wanted` idle workers, and sets `count`. The pool grows to that size, as
 * far as threads can start. */
mck_worker *mck_hire_workers(unsigned wanted, unsigned *count);
/* Offers the work to the list's workers, whose ranks count from 1. */
void mck_offer_work(mck_worker *list, mck_work work, void *context);
/* Waits for the workers, frees them for others, and returns the first error by rank. If the work
 * `is_optional`, a worker that has not begun it never will. */
mck_status mck_dismiss_workers(mck_worker *list, int is_optional);

/* Waits until `*word` is not `value`, which should be within microseconds. */
void mck_spin_while(const unsigned *word, unsigned value);

#endif
