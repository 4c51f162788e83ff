/* A piecewise-linear function of each column, which goes on straight past its last knots. */
#ifndef MCK_WARP_H
#define MCK_WARP_H

#include "mckernel.h"

typedef struct {
    size_t n_features, n_knots;
    double *knots, *values, *slopes; /* column after column */
    uint32_t *counts;                /* 0 for a column that is left as it is */
} mck_warp;

/* Checks and copies the arrays. mck_free() releases the result. */
mck_status mck_warp_create(mck_warp **warp, size_t n_features, const uint32_t *counts,
                           const double *knots, const double *values);
void mck_warp_row(const mck_warp *warp, const void *row, mck_dtype dtype, double *out);

#endif
