/* What a model makes of rows: its inputs, features, outputs and classes. */
#include "model/model.h"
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

static mck_status own_outputs(const mck_model *model, const mck_rows *x, double *out,
                              unsigned threads) {
    mck_expansion expansion;
    MCK_TRY(mck_model_expansion(model, x, &expansion));
    MCK_TRY(mck_expand_dot(&expansion, x, model->weights, model->n_outputs, out, MCK_F64, threads));
    for (size_t row = 0, at = 0; row < x->n_rows; row++)
        for (size_t k = 0; k < model->n_outputs; k++, at++) {
            double score = mck_get(out, MCK_F64, at) + model->bias[k];
            mck_put(out, MCK_F64, at, model->target_offset[k] + model->target_scale[k] * score);
        }
    return MCK_OK;
}

static size_t chunk_rows(const mck_model *model, const mck_rows *x) {
    return mck_min(x->n_rows, (1 << 20) / model->n_outputs);
}

static mck_rows chunk_at(const mck_rows *x, size_t row, size_t chunk) {
    return (mck_rows){mck_row(x, row), x->dtype, mck_min(chunk, x->n_rows - row), x->n_features};
}

mck_status mck_add_terms(const mck_model *terms, const mck_rows *x, double *out, unsigned threads) {
    if (!terms) return MCK_OK;
    size_t n_outputs = terms->n_outputs, chunk = chunk_rows(terms, x);
    double *added = mck_alloc(chunk * n_outputs, sizeof *added);
    mck_status status = added ? MCK_OK : MCK_ERR_MEMORY;
    for (const mck_model *term = terms; term; term = term->next)
        for (size_t row = 0; !status && row < x->n_rows; row += chunk) {
            mck_rows part = chunk_at(x, row, chunk);
            status = own_outputs(term, &part, added, threads);
            for (size_t i = 0, at = row * n_outputs; !status && i < part.n_rows * n_outputs; i++)
                mck_put(out, MCK_F64, at + i, mck_get(out, MCK_F64, at + i) + added[i]);
        }
    mck_free(added);
    return status;
}

void mck_keep_positive(const mck_model *model, double *out, size_t n_rows) {
    for (size_t k = 0; k < model->n_outputs; k++) {
        if (mck_meaning_of(model, k) != MCK_NEVER_NEGATIVE) continue;
        for (size_t at = k; at < n_rows * model->n_outputs; at += model->n_outputs)
            if (mck_get(out, MCK_F64, at) < 0) mck_put(out, MCK_F64, at, 0);
    }
}

static mck_status sum_of_terms(const mck_model *model, const mck_rows *x, double *out,
                               unsigned threads) {
    MCK_TRY(own_outputs(model, x, out, threads));
    MCK_TRY(mck_add_terms(model->next, x, out, threads));
    mck_keep_positive(model, out, x->n_rows);
    return MCK_OK;
}

mck_status mck_model_predict(const mck_model *model, const mck_rows *x, double *out,
                             unsigned threads) {
    MCK_TRY(mck_check_has_outputs(model));
    if (model->table) return mck_predict_listed(model, x, out, threads);
    if (!model->patches) return sum_of_terms(model, x, out, threads);
    MCK_TRY(mck_check_inputs(model, x));
    MCK_TRY(mck_check_output(x, out, model->n_outputs * sizeof *out));
    size_t width = mck_model_n_pooled(model);
    size_t chunk = mck_min(x->n_rows, mck_ceil_div(1 << 21, width));
    float *pooled = mck_alloc(chunk * width, sizeof *pooled);
    mck_status status = pooled ? MCK_OK : MCK_ERR_MEMORY;
    for (size_t row = 0; !status && row < x->n_rows; row += chunk) {
        mck_rows images = chunk_at(x, row, chunk), rows = {pooled, MCK_F32, images.n_rows, width};
        status = mck_model_pool(model, &images, pooled, threads);
        if (!status)
            status = sum_of_terms(model, &rows, mck_at(out, row * model->n_outputs, 8), threads);
    }
    mck_free(pooled);
    return status;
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
    if (mck_is_regression(model->loss)) return MCK_ERR_ARGUMENT;
    size_t n_outputs = model->n_outputs, chunk = chunk_rows(model, x);
    double *scores = mck_alloc(chunk * n_outputs, sizeof *scores);
    mck_status status = scores ? MCK_OK : MCK_ERR_MEMORY;
    for (size_t row = 0; !status && row < x->n_rows; row += chunk) {
        mck_rows part = chunk_at(x, row, chunk);
        status = mck_model_predict(model, &part, scores, threads);
        for (size_t i = 0; !status && i < part.n_rows; i++)
            labels[row + i] = best_class(scores + i * n_outputs, n_outputs);
    }
    mck_free(scores);
    return status;
}
