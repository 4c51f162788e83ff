/* A linear model's products on 16-bit features, one strip of a panel at a time, as a table. */
#ifndef MCK_SHORT_KERNELS_H
#define MCK_SHORT_KERNELS_H

#include "runtime/backend.h"

/* A 16-bit feature has this amplitude, so that centred it is below 2^12. Rounded weights and steps
 * are at most 2^13, and so MCK_SHORT_ROWS products can be summed in an int32. */
enum { MCK_SHORT_AMPLITUDE = 2040, MCK_SHORT_STEP = 8191, MCK_SHORT_ROWS = 64 };

/* One strip of packed float32 weights, and the same as shorts, which count in *unit. */
typedef struct {
    float *exact, *rounded, *unit;
    size_t n_outputs;
} mck_short_weights;

/* The steps of up to MCK_SHORT_ROWS rows of a panel. */
typedef struct {
    const size_t *rows;
    size_t count;
    const int32_t *pairs; /* (count / 2 rounded up, n_outputs): the shorts of two rows in each */
    const float *units;   /* for each output, of a step times a feature */
    float decay;
} mck_short_steps;

typedef struct {
    /* As in mck_backend. `update` fills the shorts and their unit, of which it takes a guess. */
    void (*score)(const mck_panel *panel, const mck_short_weights *strip, float feature_unit,
                  float *scores);
    void (*update)(const mck_panel *panel, const mck_short_weights *strip,
                   const mck_short_steps *steps);
} mck_short_kernels;

/* NULL if the instruction set in use has no vectors of shorts. */
const mck_short_kernels *mck_short_kernels_in_use(void);

#endif
