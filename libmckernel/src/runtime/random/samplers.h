/* Random variates from the hash. Stored models hold only a seed, so every formula here is part of
 * the file format: docs/algorithm.md specifies them, and none may change. */
#ifndef MCK_SAMPLERS_H
#define MCK_SAMPLERS_H

#include "mckernel.h"

#define MCK_TWO_PI 6.283185307179586476925

typedef enum {
    MCK_STREAM_B = 0,
    MCK_STREAM_PERM = 1,
    MCK_STREAM_G = 2,
    MCK_STREAM_RADIUS = 3,
    MCK_STREAM_ODD_PHASE = 4,
    MCK_STREAM_SIGNS = 5, /* and 6 and 7: the three diagonals of an orthogonal block */
    MCK_STREAM_ROTATION = 8,
    MCK_STREAM_BALL = 9,
    MCK_STREAM_SHUFFLE = 10,
    MCK_STREAM_ROTATION_SIGNS = 11,
    MCK_STREAM_ROTATION_PERM = 12,
    MCK_STREAM_CHUNKS = 13,
    MCK_STREAM_SAMPLED_ROWS = 14
} mck_stream;

/* The words of the hashes at index, index + 1, ..., two a hash. */
typedef struct {
    uint64_t seed, stream, block, index;
    uint64_t words[2];
    int has_spare;
} mck_draws;

/* The draws of one element of a block, which start at index element * 2^32. */
mck_draws mck_draws_for(uint64_t seed, unsigned stream, uint64_t block, uint64_t element);
uint64_t mck_draw_word(mck_draws *draws);
uint64_t mck_draw_below(mck_draws *draws, uint64_t bound);
void mck_draw_permutation(mck_draws draws, uint32_t *perm, size_t count);
double mck_draw_uniform(mck_draws *draws); /* in (0, 1) */
double mck_draw_normal(mck_draws *draws);
double mck_draw_chi(mck_draws *draws, double degrees);
/* The length of the sum of t uniform points of the unit ball in `dim` dimensions. */
double mck_draw_ball_sum(mck_draws *draws, size_t dim, unsigned t);
/* sqrt(2 nu / chi2(2 nu)), which turns Gaussian frequencies into Matern ones. */
double mck_draw_matern_factor(mck_draws *draws, double nu);

#endif
