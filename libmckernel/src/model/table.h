/* The model of a table on coded rows: its look-ups, plus any kernel terms on their coordinates. */
#ifndef MCK_MODEL_TABLE_H
#define MCK_MODEL_TABLE_H

#include "model/model.h"

/* These two are mck_model_predict for a model with a table. */
mck_status mck_predict_coded(const mck_model *model, const mck_coded_rows *rows, double *out,
                             unsigned threads);
mck_status mck_predict_listed(const mck_model *model, const mck_rows *x, double *out,
                              unsigned threads);
/* These are as in mck_internal_functions. */
mck_status mck_quantiles_coded(const mck_model *model, const mck_coded_rows *rows,
                               const double *levels, size_t n_levels, double *quantiles,
                               double *deviations, unsigned threads);
mck_status mck_explain_coded(const mck_model *model, const mck_coded_rows *rows, double *values,
                             double *base, unsigned threads);
mck_status mck_outputs_of_cells(const mck_model *model, const mck_cell *cells, size_t n_rows,
                                double *out, size_t *n_unexpected, unsigned threads);

#endif
