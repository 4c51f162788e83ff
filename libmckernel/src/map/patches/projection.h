/* A matrix that multiplies rows of floats, packed for the backend. */
#ifndef MCK_PROJECTION_H
#define MCK_PROJECTION_H

#include "map/recipe.h"
#include "runtime/backend.h"

enum { MCK_PROJECTED_ROWS = 64 }; /* share each visit to the matrix */

typedef struct {
    float *packed; /* at mck_dense_index; NULL if there is no projection */
    size_t n_inputs, n_outputs;
    int is_triangular; /* the matrix is 0 below its diagonal, which halves its cost */
} mck_projection;

/* Replaces the projection by a copy of `matrix` (n_inputs, n_outputs). */
mck_status mck_projection_set(mck_projection *projection, const float *matrix, size_t n_inputs,
                              size_t n_outputs);
mck_status mck_projection_copy(mck_projection *copy, const mck_projection *projection);
/* out (n_rows, n_outputs) = x times the matrix. The rows of x are `stride` apart, and are read up
 * to a multiple of MCK_DENSE_ROWS. */
void mck_project(const mck_projection *projection, const mck_backend *backend, const float *x,
                 size_t stride, size_t n_rows, float *out);

#endif
