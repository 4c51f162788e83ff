/* A product with one of Paley's matrices, in place. */
#ifndef MCK_KERNELS_MIX_H
#define MCK_KERNELS_MIX_H

#include "kernels/access.h"
#include "transform/paley.h"

INLINE void mix_rows(real *to, size_t stride, size_t lanes, const vec *in, const real *matrix,
                     size_t down, size_t across, const size_t order, const size_t n_rows) {
    vec sum[8];
    for (size_t r = 0; r < n_rows; r++) sum[r] = vset(0);
    for (size_t k = 0; k < order; k++)
        for (size_t r = 0; r < n_rows; r++)
            sum[r] = vfma(in[k], vset(matrix[r * down + k * across]), sum[r]);
    for (size_t r = 0; r < n_rows; r++) vstore_up_to(to + r * stride, sum[r], lanes);
}

/* `in` has room for `order` vectors. Every Hadamard order is a multiple of 4. */
INLINE void mix_order(real *data, vec *in, const real *matrix, const int transpose,
                      const size_t order, size_t stride, size_t run, const int has_room) {
    size_t down = transpose ? 1 : order, across = transpose ? order : 1;
    for (size_t i = 0; i < run; i += LANES, data += LANES) {
        for (size_t k = 0; k < order; k++) in[k] = vload_up_to(data + k * stride, run - i);
        size_t row = 0;
        for (; has_room && row + 8 <= order; row += 8)
            mix_rows(data + row * stride, stride, run - i, in, matrix + row * down, down, across,
                     order, 8);
        for (; row < order; row += 4)
            mix_rows(data + row * stride, stride, run - i, in, matrix + row * down, down, across,
                     order, 4);
    }
}

static void mix(void *data, const void *matrix, int transpose, size_t order, size_t stride,
                size_t run) {
    /* With a small constant order, the inputs stay in registers. */
    vec few[28], many[MCK_MAX_PALEY];
    if (order == 12) mix_order(data, few, matrix, transpose, 12, stride, run, 0);
    else if (order == 20) mix_order(data, few, matrix, transpose, 20, stride, run, 0);
    else if (order == 28) mix_order(data, few, matrix, transpose, 28, stride, run, 0);
    else if (transpose) mix_order(data, many, matrix, 1, order, stride, run, 1);
    else mix_order(data, many, matrix, 0, order, stride, run, 1);
}

#endif
