/* The outputs of kernel terms, and the step from outputs to predictions. */
#ifndef MCK_OUTPUTS_H
#define MCK_OUTPUTS_H

#include "model/model.h"

/* How many of the rows may have their outputs held at once. */
size_t mck_rows_per_chunk(const mck_model *model, const mck_rows *x);

/* Adds the bias to `out` (n_rows, n_outputs), and undoes the targets' scaling. */
void mck_unscale_outputs(const mck_model *model, double *out, size_t n_rows);
/* Sets `out` to the outputs of this one term. */
mck_status mck_term_outputs(const mck_model *term, const mck_rows *x, double *out,
                            unsigned threads);
/* Adds the outputs of `terms` and those after it to `out`. */
mck_status mck_add_terms(const mck_model *terms, const mck_rows *x, double *out, unsigned threads);

/* The exponential of an output that is a logarithm, which stays positive and finite. */
double mck_undo_link(mck_meaning meaning, double output);
/* Undoes each output's link, and raises to 0 those that are never negative. */
void mck_finish_outputs(const mck_model *model, double *out, size_t n_rows);

#endif
