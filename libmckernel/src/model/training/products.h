/* The two products of a step of SGD, strip by strip, in float32 or with 16-bit integers. */
#ifndef MCK_PRODUCTS_H
#define MCK_PRODUCTS_H

#include "model/model.h"
#include "runtime/short_kernels.h"

enum { MCK_STRIP_COLUMNS = MCK_SCORE_BYTES / sizeof(float) };

/* One thread's way to a model's weights. */
typedef struct {
    mck_model *model;
    const mck_short_kernels *kernels; /* NULL for float32 products */
    float *rounded;                   /* the shorts of the tile that was last updated */
    float *units;                     /* of each strip */
} mck_weights;

/* The gradient of one mini-batch: weights = decay * weights + the steps times their rows' features.
 */
typedef struct {
    size_t n_rows, *rows; /* those of the batch that take part */
    float *steps;         /* (n_rows, n_outputs) */
    double decay;
    int32_t *short_steps; /* these two as in mck_short_steps */
    float *units;
} mck_gradient;

static inline size_t mck_n_strips(const mck_map *map) {
    return mck_ceil_div(mck_packed_width(map), MCK_STRIP_COLUMNS);
}

/* Whether the model may take an approximate gradient at all, and whether from 16-bit products. */
int mck_tolerates_noise(const mck_model *model);
int mck_takes_short_products(const mck_model *model);

/* mck_free(weights->rounded) and mck_free(gradient->rows) release them. */
mck_status mck_weights_create(mck_weights *weights, mck_model *model, int is_short);
mck_status mck_gradient_create(mck_gradient *gradient, size_t batch_size, size_t n_outputs);

/* Makes new steps ready to be applied. */
mck_status mck_gradient_finish(mck_gradient *gradient, const mck_weights *weights);

static inline size_t mck_strips_per_tile(const mck_map *map) {
    return 2 * map->tile / MCK_STRIP_COLUMNS;
}

/* The panel is one strip of features. A strip is scored right after its update, even by no rows. */
void mck_score_strip(const mck_weights *weights, const mck_panel *panel, size_t strip,
                     float *scores);
void mck_update_strip(const mck_weights *weights, const mck_panel *panel, size_t strip,
                      const mck_gradient *gradient);

#endif
