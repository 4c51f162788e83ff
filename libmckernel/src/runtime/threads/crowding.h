/* Threads that meet at every step all wait while any one is off its CPU. Beside other busy
 * processes, fewer of them are faster. */
#ifndef MCK_CROWDING_H
#define MCK_CROWDING_H

/* Seconds. The second is this thread's time on a CPU, or the first where that is too coarse. */
double mck_wall_clock(void);
double mck_thread_clock(void);

/* How many of `wanted` threads to start at time `now`. */
unsigned mck_uncrowded(unsigned wanted, double now);
/* Reports that `threads` threads had `cpu_seconds` between them, from `start` to `end`. */
void mck_note_crowding(unsigned threads, double cpu_seconds, double start, double end);

#endif
