#include "model/outputs.h"

#include "runtime/arrays.h"

#include <math.h>

#define GREATEST_LOG 700.0 /* a double ends near exp(709) */

size_t mck_rows_per_chunk(const mck_model *model, const mck_rows *x) {
    return mck_min(x->n_rows, (1 << 20) / model->n_outputs);
}

void mck_unscale_outputs(const mck_model *model, double *out, size_t n_rows) {
    for (size_t row = 0, at = 0; row < n_rows; row++)
        for (size_t k = 0; k < model->n_outputs; k++, at++) {
            double score = mck_get(out, MCK_F64, at) + model->bias[k];
            mck_put(out, MCK_F64, at, model->target_offset[k] + model->target_scale[k] * score);
        }
}

mck_status mck_term_outputs(const mck_model *term, const mck_rows *x, double *out,
                            unsigned threads) {
    if (term->exact) {
        MCK_TRY(mck_exact_predict(term->exact, x, term->offset, term->scale, out, threads));
    } else {
        mck_expansion expansion;
        MCK_TRY(mck_model_expansion(term, x, &expansion));
        MCK_TRY(mck_expand_dot(&expansion, x, term->weights, &term->polar, term->n_outputs, out,
                               MCK_F64, threads));
    }
    mck_unscale_outputs(term, out, x->n_rows);
    return MCK_OK;
}

mck_status mck_add_terms(const mck_model *terms, const mck_rows *x, double *out, unsigned threads) {
    if (!terms) return MCK_OK;
    size_t n_outputs = terms->n_outputs, chunk = mck_rows_per_chunk(terms, x);
    double *added = mck_alloc(chunk * n_outputs, sizeof *added);
    mck_status status = added ? MCK_OK : MCK_ERR_MEMORY;
    for (const mck_model *term = terms; term; term = term->next)
        for (size_t row = 0; !status && row < x->n_rows; row += chunk) {
            mck_rows some = mck_some_rows(x, row, chunk);
            status = mck_term_outputs(term, &some, added, threads);
            for (size_t i = 0, at = row * n_outputs; !status && i < some.n_rows * n_outputs; i++)
                mck_put(out, MCK_F64, at + i, mck_get(out, MCK_F64, at + i) + added[i]);
        }
    mck_free(added);
    return status;
}

double mck_undo_link(mck_meaning meaning, double output) {
    if (meaning != MCK_LOG_VALUE && meaning != MCK_HIDDEN_LOG) return output;
    return exp(fmax(-GREATEST_LOG, fmin(output, GREATEST_LOG)));
}

void mck_finish_outputs(const mck_model *model, double *out, size_t n_rows) {
    for (size_t k = 0; k < model->n_outputs; k++) {
        mck_meaning meaning = mck_meaning_of(model, k);
        if (meaning == MCK_ANY_VALUE || meaning == MCK_LOG_ODDS) continue;
        for (size_t at = k; at < n_rows * model->n_outputs; at += model->n_outputs) {
            double value = mck_undo_link(meaning, mck_get(out, MCK_F64, at));
            mck_put(out, MCK_F64, at, value < 0 ? 0 : value);
        }
    }
}
