/* A model on an exact kernel: its training rows, and weights for each cell of a tree. The section
 * "Exact kernel" of docs/format.md describes both. */
#ifndef MCK_EXACT_H
#define MCK_EXACT_H

#include "map/recipe.h"

typedef struct {
    size_t n_rows;
    double *centre, *intercept; /* the packed rows have the centre subtracted, which saves digits */
    void *rows, *weights;       /* packed; padding has weights of 0 */
} mck_exact_cell;

/* Sparse rows by column, which only a model of one cell has. */
typedef struct {
    uint32_t *starts, *rows;
    double *values, *squared_lengths;
} mck_sparse_columns;

typedef struct {
    void *bytes; /* its section of the model file */
    size_t size;
    const mck_backend *backend;
    mck_exact_kernel kernel;
    size_t n_inputs, width, n_outputs, n_cells;
    double *matrix; /* NULL, or (n_inputs, width) */
    /* Split i parts cells up to i from those after it. */
    double *directions, *thresholds, *half_widths;
    mck_exact_cell *cells;
    mck_sparse_columns sparse; /* `starts` is NULL for dense rows */
} mck_exact;

mck_status mck_exact_decode(mck_exact **exact, const void *bytes, size_t size, size_t n_inputs,
                            size_t n_outputs);
void mck_exact_free(mck_exact *exact);

/* out (n_rows, n_outputs), for rows (x - offset) * scale. */
mck_status mck_exact_predict(const mck_exact *exact, const mck_rows *x, const double *offset,
                             const double *scale, double *out, unsigned threads);

/* How many packed rows to take at once, so that they stay in the cache. */
static inline size_t mck_exact_strip(size_t width, size_t size) {
    return MCK_GROUP * mck_max(1, mck_min(8, (32 << 10) / (MCK_GROUP * width * size)));
}

/* out (x's rows, z's rows), in their type: the kernel's values, or with no kernel the squared
 * distances. With `is_upper`, what lies below the diagonal may be left as it was. */
mck_status mck_kernel_matrix(const mck_exact_kernel *kernel, const mck_rows *x, const mck_rows *z,
                             void *out, int is_upper, unsigned threads);

#endif
