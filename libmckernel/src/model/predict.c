/* What a model makes of rows: its inputs, features, outputs and classes. */
#include "model/outputs.h"
#include "model/table.h"
#include "runtime/arrays.h"

mck_status mck_model_inputs(const mck_model *model, const mck_rows *x, float *out) {
    MCK_TRY(mck_check_has_outputs(model));
    size_t d = model->map->n_features;
    MCK_TRY(mck_check_rows(x, d));
    MCK_TRY(mck_check_output(x, out, d * sizeof *out));
    double *warped = mck_alloc(d, sizeof *warped);
    if (!warped) return MCK_ERR_MEMORY;
    for (size_t row = 0; row < x->n_rows; row++) {
        if (model->warp) mck_warp_row(model->warp, mck_row(x, row), x->dtype, warped);
        for (size_t j = 0; j < d; j++) {
            double value = model->warp ? warped[j] : mck_get(mck_row(x, row), x->dtype, j);
            mck_put(out, MCK_F32, row * d + j, (value - model->offset[j]) * model->scale[j]);
        }
    }
    mck_free(warped);
    return mck_all_finite(out, MCK_F32, x->n_rows * d) ? MCK_OK : MCK_ERR_NOT_FINITE;
}

mck_status mck_model_features(const mck_model *model, const mck_rows *x, void *out,
                              unsigned threads) {
    mck_expansion expansion;
    MCK_TRY(mck_model_expansion(model, x, &expansion));
    return mck_expand(&expansion, x, out, 0, threads);
}

static mck_status sum_of_terms(const mck_model *model, const mck_rows *x, double *out,
                               unsigned threads) {
    MCK_TRY(mck_term_outputs(model, x, out, threads));
    MCK_TRY(mck_add_terms(model->next, x, out, threads));
    mck_finish_outputs(model, out, x->n_rows);
    return MCK_OK;
}

static mck_status predict_images(const mck_model *model, const mck_rows *x, double *out,
                                 unsigned threads) {
    MCK_TRY(mck_check_inputs(model, x));
    MCK_TRY(mck_check_output(x, out, model->n_outputs * sizeof *out));
    size_t width = mck_model_n_pooled(model);
    size_t chunk = mck_min(x->n_rows, mck_ceil_div(1 << 21, width));
    float *pooled = mck_alloc(chunk * width, sizeof *pooled);
    mck_status status = pooled ? MCK_OK : MCK_ERR_MEMORY;
    for (size_t row = 0; !status && row < x->n_rows; row += chunk) {
        mck_rows images = mck_some_rows(x, row, chunk),
                 rows = {pooled, MCK_F32, images.n_rows, width};
        status = mck_model_pool(model, &images, pooled, threads);
        if (!status)
            status = sum_of_terms(model, &rows, mck_at(out, row * model->n_outputs, 8), threads);
    }
    mck_free(pooled);
    return status;
}

mck_status mck_model_predict(const mck_model *model, const mck_rows *x, double *out,
                             unsigned threads) {
    switch (mck_model_kind(model)) {
    case MCK_KIND_EXACT:
    case MCK_KIND_KERNEL: return sum_of_terms(model, x, out, threads);
    case MCK_KIND_PATCHES: return predict_images(model, x, out, threads);
    case MCK_KIND_DETECTOR:
    case MCK_KIND_TABLE: return mck_predict_listed(model, x, out, threads);
    default: return mck_check_has_outputs(model);
    }
}

static int32_t best_class(const double *scores, size_t n_outputs) {
    if (n_outputs == 1) return scores[0] > 0;
    size_t best = 0;
    for (size_t k = 1; k < n_outputs; k++)
        if (scores[k] > scores[best]) best = k;
    return (int32_t)best;
}

mck_status mck_model_classify(const mck_model *model, const mck_rows *x, int32_t *labels,
                              unsigned threads) {
    MCK_TRY(mck_check_has_outputs(model));
    MCK_TRY(mck_check_inputs(model, x));
    MCK_TRY(mck_check_output(x, labels, sizeof *labels));
    if (mck_is_regression(model->loss) || mck_is_multilabel(model)) return MCK_ERR_ARGUMENT;
    size_t n_outputs = model->n_outputs, chunk = mck_rows_per_chunk(model, x);
    double *scores = mck_alloc(chunk * n_outputs, sizeof *scores);
    mck_status status = scores ? MCK_OK : MCK_ERR_MEMORY;
    for (size_t row = 0; !status && row < x->n_rows; row += chunk) {
        mck_rows some = mck_some_rows(x, row, chunk);
        status = mck_model_predict(model, &some, scores, threads);
        for (size_t i = 0; !status && i < some.n_rows; i++)
            labels[row + i] = best_class(scores + i * n_outputs, n_outputs);
    }
    mck_free(scores);
    return status;
}
