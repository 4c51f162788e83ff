#include "model/training/products.h"

#include "runtime/arrays.h"

#include <math.h>

/* Fewer components would gain little time, and average out less of the rounding. */
enum { MIN_COMPONENTS = 1024 };
/* Under a very wide kernel the centred features are too short for their 16-bit errors. */
#define MIN_VARIANCE 0.05

/* A regression's steps are unbounded, and its user may want every digit. */
int mck_tolerates_noise(const mck_model *model) {
    return !mck_is_regression(model->loss) && model->map->n_components >= MIN_COMPONENTS;
}

/* Where a block goes partly unused, the transforms dominate, and cached features serve better. */
int mck_takes_short_products(const mck_model *model) {
    return mck_tolerates_noise(model) && mck_short_kernels_in_use() &&
           model->total_variance >= MIN_VARIANCE && fabs(model->centre) <= 1 &&
           2 * model->map->block_size <= model->map->n_components;
}

static float *exact_strip(const mck_model *model, size_t strip) {
    return (float *)model->weights + strip * MCK_STRIP_COLUMNS * model->n_outputs;
}

static mck_short_weights short_strip(const mck_weights *weights, size_t strip) {
    size_t n_outputs = weights->model->n_outputs;
    float *rounded = weights->rounded + strip % mck_strips_per_tile(weights->model->map) *
                                            MCK_STRIP_COLUMNS / 2 * n_outputs;
    return (mck_short_weights){exact_strip(weights->model, strip), rounded, weights->units + strip,
                               n_outputs};
}

static double feature_unit(const mck_weights *weights) {
    return weights->model->map->amplitude / MCK_SHORT_AMPLITUDE;
}

mck_status mck_weights_create(mck_weights *weights, mck_model *model, int is_short) {
    *weights = (mck_weights){.model = model};
    if (!is_short) return MCK_OK;
    size_t n_pairs = mck_times(model->map->tile, model->n_outputs),
           n_strips = mck_n_strips(model->map);
    if (n_pairs == SIZE_MAX || !(weights->rounded = mck_alloc(n_pairs + n_strips, sizeof(float))))
        return MCK_ERR_MEMORY;
    weights->kernels = mck_short_kernels_in_use();
    weights->units = weights->rounded + n_pairs;
    for (size_t strip = 0; strip < n_strips; strip++) weights->units[strip] = 1;
    return MCK_OK;
}

mck_status mck_gradient_create(mck_gradient *gradient, size_t batch_size, size_t n_outputs) {
    /* Each row has its index, and its steps twice. One more has the units. */
    size_t *rows = mck_alloc_zeros(batch_size + 1, sizeof *rows + 2 * n_outputs * sizeof(float));
    if (!rows) return MCK_ERR_MEMORY;
    *gradient = (mck_gradient){.rows = rows, .steps = (float *)(rows + batch_size), .decay = 1};
    gradient->units = gradient->steps + batch_size * n_outputs;
    gradient->short_steps = (int32_t *)(gradient->units + n_outputs);
    return MCK_OK;
}

/* Adding this and taking it away leaves the nearest whole number. */
#define ROUNDER 0x1.8p52

static uint32_t low_half(double step) {
    return (uint32_t)(int32_t)(step + ROUNDER - ROUNDER) & 0xFFFF;
}

/* Each output has its own unit, so that the small steps of a rare class keep their digits. */
mck_status mck_gradient_finish(mck_gradient *gradient, const mck_weights *weights) {
    size_t n_outputs = weights->model->n_outputs, n_rows = gradient->n_rows;
    for (size_t k = 0; weights->rounded && k < n_outputs; k++) {
        const float *steps = gradient->steps + k;
        float greatest = 0;
        for (size_t i = 0; i < n_rows; i++)
            greatest =
                fabsf(steps[i * n_outputs]) > greatest ? fabsf(steps[i * n_outputs]) : greatest;
        if (!isfinite(greatest)) return MCK_ERR_DIVERGED;
        double per_unit = greatest > 0 ? MCK_SHORT_STEP / (double)greatest : 0;
        gradient->units[k] = (float)(feature_unit(weights) * greatest / MCK_SHORT_STEP);
        for (size_t i = 0; i < n_rows; i += 2) {
            uint32_t pair = low_half(per_unit * steps[i * n_outputs]);
            if (i + 1 < n_rows) pair |= low_half(per_unit * steps[(i + 1) * n_outputs]) << 16;
            gradient->short_steps[i / 2 * n_outputs + k] = (int32_t)pair;
        }
    }
    return MCK_OK;
}

void mck_score_strip(const mck_weights *weights, const mck_panel *panel, size_t strip,
                     float *scores) {
    const mck_model *model = weights->model;
    if (!weights->rounded) {
        model->backend->score(panel, exact_strip(model, strip), model->n_outputs, scores);
        return;
    }
    mck_short_weights rounded = short_strip(weights, strip);
    weights->kernels->score(panel, &rounded, (float)feature_unit(weights), scores);
}

void mck_update_strip(const mck_weights *weights, const mck_panel *panel, size_t strip,
                      const mck_gradient *gradient) {
    const mck_model *model = weights->model;
    if (!weights->rounded) {
        if (!gradient->n_rows && gradient->decay == 1) return;
        model->backend->update(panel, exact_strip(model, strip), model->n_outputs, gradient->rows,
                               gradient->n_rows, gradient->steps, gradient->decay);
        return;
    }
    mck_short_weights rounded = short_strip(weights, strip);
    for (size_t at = 0; !at || at < gradient->n_rows; at += MCK_SHORT_ROWS) {
        mck_short_steps steps = {gradient->rows + at,
                                 mck_min(MCK_SHORT_ROWS, gradient->n_rows - at),
                                 gradient->short_steps + at / 2 * model->n_outputs, gradient->units,
                                 at ? 1 : (float)gradient->decay};
        weights->kernels->update(panel, &rounded, &steps);
    }
}
