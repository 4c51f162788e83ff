#include "model/table.h"

#include "model/outputs.h"
#include "runtime/arrays.h"

#include <math.h>

/* Of the coded columns or coordinates that are held at once. */
enum { CHUNK_VALUES = 1 << 18 };

/* Up to `count` of the rows, from `first` on. */
static mck_coded_rows some_rows(const mck_table *table, const mck_coded_rows *rows, size_t first,
                                size_t count) {
    mck_coded_rows some = *rows;
    some.values += first * table->n_columns, some.n_rows = mck_min(count, rows->n_rows - first);
    if (some.texts.starts) some.texts.starts += first * table->n_texts;
    if (some.cells) some.cells += first * table->n_columns;
    return some;
}

static mck_status sum_chunk(const mck_model *model, const mck_coded_rows *rows, double *out,
                            double *log_scales, float *coordinates, unsigned threads) {
    size_t n_features = model->table->n_features;
    mck_table_results results = {
        .outputs = out, .log_scales = log_scales, .coordinates = coordinates, .stride = n_features};
    MCK_TRY(mck_table_evaluate(model->table, rows, &results, threads));
    mck_unscale_outputs(model, out, rows->n_rows);
    mck_rows x = {coordinates, MCK_F32, rows->n_rows, n_features};
    MCK_TRY(mck_subtract_log_distances(&model->distance, &x, out, threads));
    return mck_add_terms(model->next, &x, out, threads);
}

/* The outputs before mck_finish_outputs. `log_scales` may be NULL. */
static mck_status sum_coded(const mck_model *model, const mck_coded_rows *rows, double *out,
                            double *log_scales, unsigned threads) {
    if (!model->next && !model->distance.map)
        return sum_chunk(model, rows, out, log_scales, NULL, threads);
    const mck_table *table = model->table;
    size_t chunk = mck_min(rows->n_rows, mck_ceil_div(CHUNK_VALUES, table->n_features));
    float *coordinates = mck_alloc(chunk * table->n_features, sizeof *coordinates);
    mck_status status = coordinates ? MCK_OK : MCK_ERR_MEMORY;
    for (size_t row = 0; !status && row < rows->n_rows; row += chunk) {
        mck_coded_rows some = some_rows(table, rows, row, chunk);
        size_t at = row * model->n_outputs;
        status = sum_chunk(model, &some, mck_at(out, at, sizeof *out),
                           log_scales ? log_scales + 3 * at : NULL, coordinates, threads);
    }
    mck_free(coordinates);
    return status;
}

mck_status mck_predict_coded(const mck_model *model, const mck_coded_rows *rows, double *out,
                             unsigned threads) {
    MCK_TRY(sum_coded(model, rows, out, NULL, threads));
    mck_finish_outputs(model, out, rows->n_rows);
    return MCK_OK;
}

mck_status mck_quantiles_coded(const mck_model *model, const mck_coded_rows *rows,
                               const double *levels, size_t n_levels, double *quantiles,
                               double *deviations, unsigned threads) {
    if (!model->table || !model->table->error_scale.n_knots) return MCK_ERR_NO_INTERVALS;
    const mck_error_scale *error_scale = &model->table->error_scale;
    size_t count = rows->n_rows * model->n_outputs;
    double *outputs = mck_alloc_zeros(count, 4 * sizeof *outputs);
    if (!outputs) return MCK_ERR_MEMORY;
    mck_status status = sum_coded(model, rows, outputs, outputs + count, threads);
    for (size_t at = 0; !status && at < count; at++) {
        size_t k = at % model->n_outputs;
        double *scales = outputs + count + 3 * at;
        double least = mck_meaning_of(model, k) == MCK_ANY_VALUE ? -INFINITY : 0;
        outputs[at] = mck_undo_link(mck_meaning_of(model, k), outputs[at]);
        mck_finish_scales(error_scale, k, outputs[at], scales);
        double zero = scales[2]; /* the chance that the observation is exactly 0 */
        for (size_t i = 0; i < n_levels; i++, quantiles++) {
            *quantiles = 0;
            if (levels[i] <= zero) continue;
            double multiple = mck_multiple_at((levels[i] - zero) / (1 - zero), error_scale->levels,
                                              error_scale->multiples + k * error_scale->n_levels,
                                              error_scale->n_levels);
            *quantiles = fmax(least, outputs[at] + multiple * scales[multiple > 0]);
        }
        if (!deviations) continue;
        double otherwise = hypot(scales[0] * sqrt(error_scale->squares[2 * k]),
                                 scales[1] * sqrt(error_scale->squares[2 * k + 1]));
        deviations[at] = hypot(sqrt(zero) * outputs[at], sqrt(1 - zero) * otherwise);
    }
    mck_free(outputs);
    return status;
}

/* Turns output k's explanations on the log scale into shares of the prediction less its base, each
 * in proportion to its value there. */
static void share_in_units(const mck_model *model, size_t k, size_t n_rows, double *values,
                           double *base) {
    size_t n_outputs = model->n_outputs, row_size = model->table->n_user_columns * n_outputs;
    double log_base = base[k];
    base[k] = mck_undo_link(MCK_HIDDEN_LOG, log_base);
    for (size_t row = 0; row < n_rows; row++, values += row_size) {
        double sum = 0;
        for (size_t at = k; at < row_size; at += n_outputs) sum += values[at];
        double rise = mck_undo_link(MCK_HIDDEN_LOG, log_base + sum) - base[k];
        double factor = fabs(sum) > 1e-8 ? rise / sum : base[k]; /* the limit, as the sum nears 0 */
        for (size_t at = k; at < row_size; at += n_outputs) values[at] *= factor;
    }
}

mck_status mck_explain_coded(const mck_model *model, const mck_coded_rows *rows, double *values,
                             double *base, unsigned threads) {
    const mck_table *table = model->table;
    if (!table || !table->background.effects || model->next) return MCK_ERR_NO_EXPLANATION;
    MCK_TRY(mck_table_explain(table, rows, values, base, threads));
    for (size_t at = 0; at < rows->n_rows * table->n_user_columns * model->n_outputs; at++)
        values[at] *= model->target_scale[at % model->n_outputs];
    mck_unscale_outputs(model, base, 1);
    for (size_t k = 0; k < model->n_outputs; k++)
        if (mck_meaning_of(model, k) == MCK_HIDDEN_LOG)
            share_in_units(model, k, rows->n_rows, values, base);
    return MCK_OK;
}

mck_status mck_predict_listed(const mck_model *model, const mck_rows *x, double *out,
                              unsigned threads) {
    const mck_table *table = model->table;
    MCK_TRY(mck_check_rows(x, table->n_listed));
    MCK_TRY(mck_check_output(x, out, model->n_outputs * sizeof *out));
    size_t chunk = mck_min(x->n_rows, mck_ceil_div(CHUNK_VALUES, table->n_columns));
    double *values = mck_alloc(chunk * table->n_columns, sizeof *values);
    mck_status status = values ? MCK_OK : MCK_ERR_MEMORY;
    for (size_t row = 0; !status && row < x->n_rows; row += chunk) {
        mck_rows some = mck_some_rows(x, row, chunk);
        mck_coded_rows coded = {.values = values, .n_rows = some.n_rows};
        status = mck_code_listed(table, &some, values);
        if (!status)
            status = mck_predict_coded(model, &coded,
                                       mck_at(out, row * model->n_outputs, sizeof *out), threads);
    }
    mck_free(values);
    return status;
}
