/* Shapley values of the look-ups that a table adds to its outputs: those of pairs of levels, and
 * of whole rows. An entry is its value times the product of "column j has my key". */
#ifndef MCK_TERMS_H
#define MCK_TERMS_H

#include "runtime/lookup_kernels.h"
#include "table/table.h"

/* What is found once for a term, and serves every row. */
typedef struct {
    const mck_derivation *term;
    double *mean; /* of each output; one allocation with `details` */
    /* With two columns, the term's mean given each key of the first, and then of the second.
     * With more, the training share of each key of each entry. */
    double *details;
} mck_term_means;

/* mck_free(means->mean) is due even after an error. */
mck_status mck_find_term_means(mck_term_means *means, const mck_table *table,
                               const mck_derivation *term);
/* Adds to `values` (columns, outputs). `scratch` has room for 2 n_columns values of the term. */
void mck_explain_term(const mck_term_means *means, const mck_table *table,
                      const mck_quadrature *rule, const uint32_t *keys, double *scratch,
                      double *values);

#endif
