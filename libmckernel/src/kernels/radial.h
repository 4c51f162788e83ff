/* Exact radial kernels: squared distances from differences, which lose no digits, and then the
 * kernel's values while those are still in the cache. */
#ifndef MCK_KERNELS_RADIAL_H
#define MCK_KERNELS_RADIAL_H

#include "kernels/sincos.h"
#include "map/recipe.h"

/* Taylor's series of 2^f, which on |f| <= 1/2 is exact to the precision. */
static const real EXP2_SERIES[] = {1,
                                   (real)0.6931471805599453,
                                   (real)0.2402265069591007,
                                   (real)0.05550410866482158,
                                   (real)0.009618129107628477,
                                   (real)0.0013333558146428443,
                                   (real)0.00015403530393381610,
#if MCK_BITS == 64
                                   1.5252733804059840e-05,
                                   1.3215486790144310e-06,
                                   1.0178086009239700e-07,
                                   7.0549116208011230e-09,
                                   4.4455382718708115e-10,
                                   2.5678435993488206e-11
#endif
};
#define LOG2_E 1.4426950408889634

/* v * 2^k, where k is in the low bits of `rounded`. */
INLINE vec vtimes_power(vec v, vec rounded) {
    BY_PRECISION(uint32_t, uint64_t) __attribute__((vector_size(sizeof v))) bits, exponent;
    memcpy(&bits, &v, sizeof v);
    memcpy(&exponent, &rounded, sizeof v);
    bits += exponent << BY_PRECISION(23, 52);
    memcpy(&v, &bits, sizeof v);
    return v;
}

INLINE void vexp2(const vec *t, vec *result, const size_t n) {
    vec rounded[CHAINS], fraction[CHAINS];
    EACH_CHAIN rounded[v] = vpinned(vadd(t[v], vset(ROUNDER)));
    EACH_CHAIN fraction[v] = vpinned(vsub(t[v], vsub(rounded[v], vset(ROUNDER))));
    vseries(fraction, EXP2_SERIES, COUNT_OF(EXP2_SERIES), vset(1), result, n);
    EACH_CHAIN result[v] = vtimes_power(result[v], rounded[v]);
}

/* The kernel at n vectors of squared distances q, and its slope in q. With r = sqrt(2 nu q), the
 * Matern kernels are e^-r, (1 + r) e^-r and (1 + r + r^2 / 3) e^-r. */
INLINE void vradial(const mck_exact_kernel *kernel, const mck_kernel_form form, const vec *q,
                    vec *value, vec *slope, const size_t n) {
    double gain = form == MCK_GAUSSIAN ? kernel->gain : sqrt((2 * form + 1) * kernel->gain);
    vec t[CHAINS], decay[CHAINS],
        to_exponent = vset((real)(-gain * (form == MCK_GAUSSIAN ? LOG2_E / 2 : LOG2_E)));
    EACH_CHAIN t[v] = vmul(form == MCK_GAUSSIAN ? q[v] : vsqrt(q[v]), to_exponent);
    EACH_CHAIN t[v] = vpinned(vmax(t[v], vset((real)kernel->least_exponent)));
    vexp2(t, decay, n);
    EACH_CHAIN {
        vec r = vmul(t[v], vset((real)(-1 / LOG2_E))), e = decay[v];
        if (form == MCK_GAUSSIAN) {
            value[v] = e;
            slope[v] = vmul(e, vset(-0.5f));
        } else if (form == MCK_MATERN_1_2) { /* at its peak, where it has no slope, that is 0 */
            value[v] = e;
            slope[v] = vmul(vmul(e, r), vset(-0.5f)) / vfma(r, r, vset(1e-30f));
        } else if (form == MCK_MATERN_3_2) {
            value[v] = vfma(r, e, e);
            slope[v] = vmul(e, vset(-1.5f));
        } else {
            value[v] = vfma(vfma(vmul(r, r), vset((real)1 / 3), r), e, e);
            slope[v] = vmul(vfma(r, e, e), vset((real)-5 / 6));
        }
    }
}

INLINE void radial_run(const mck_exact_kernel *given, const mck_kernel_form form,
                       const real *squares, size_t count, real *values, real *slopes) {
    const mck_exact_kernel kernel = *given; /* a copy, which the stores below cannot alias */
    vec q[CHAINS], value[CHAINS], slope[CHAINS];
    size_t i = 0;
    for (const size_t n = CHAINS; i + n * LANES <= count; i += n * LANES) {
        EACH_CHAIN q[v] = vload(squares + i + v * LANES);
        vradial(&kernel, form, q, value, slope, n);
        EACH_CHAIN vstore(values + i + v * LANES, value[v]);
        if (slopes) EACH_CHAIN vstore(slopes + i + v * LANES, slope[v]);
    }
    for (; i < count; i += LANES) {
        q[0] = vload_up_to(squares + i, count - i);
        vradial(&kernel, form, q, value, slope, 1);
        vstore_up_to(values + i, value[0], count - i);
        if (slopes) vstore_up_to(slopes + i, slope[0], count - i);
    }
}

static void radial_values(const mck_exact_kernel *kernel, const void *squares, size_t count,
                          void *values, void *slopes) {
#define RUN_FORM(form)                                                                             \
    case form:                                                                                     \
        if (slopes) radial_run(kernel, form, squares, count, values, slopes);                      \
        else radial_run(kernel, form, squares, count, values, NULL);                               \
        break
    switch (kernel->form) {
        RUN_FORM(MCK_MATERN_1_2);
        RUN_FORM(MCK_MATERN_3_2);
        RUN_FORM(MCK_MATERN_5_2);
        RUN_FORM(MCK_GAUSSIAN);
    }
}

enum { DISTANCE_VECTORS = REGISTERS / 8 };

INLINE void distance_rows(const real *x, size_t width, const real *packed, size_t count, real *out,
                          size_t stride, const size_t n_rows) {
    for (size_t i = 0; i < count; i += DISTANCE_VECTORS * LANES) {
        const real *z = packed + mck_dense_index(width, i, 0);
        vec sum[MCK_DENSE_ROWS][DISTANCE_VECTORS];
        UNROLLED for (size_t k = 0; k < n_rows * DISTANCE_VECTORS; k++)
            sum[k % n_rows][k / n_rows] = vset(0);
        for (size_t j = 0; j < width; j++, z += MCK_GROUP)
            for (size_t v = 0; v < DISTANCE_VECTORS; v++) {
                vec column = vpinned(vload(z + v * LANES));
                for (size_t r = 0; r < n_rows; r++) {
                    vec difference = vsub(column, vset(x[r * width + j]));
                    sum[r][v] = vfma(difference, difference, sum[r][v]);
                }
            }
        UNROLLED for (size_t k = 0; k < n_rows * DISTANCE_VECTORS; k++) {
            size_t r = k / DISTANCE_VECTORS, at = i + k % DISTANCE_VECTORS * LANES;
            if (at < count)
                vstore_up_to(out + r * stride + at, sum[r][k % DISTANCE_VECTORS], count - at);
        }
    }
}

static void squared_distances(const mck_panel *out, const void *rows, size_t width,
                              const void *packed) {
    const real *x = rows;
    real *to = out->data;
    size_t row = 0;
    for (; row + MCK_DENSE_ROWS <= out->n_rows; row += MCK_DENSE_ROWS)
        distance_rows(x + row * width, width, packed, out->width, to + row * out->stride,
                      out->stride, MCK_DENSE_ROWS);
    for (; row < out->n_rows; row++)
        distance_rows(x + row * width, width, packed, out->width, to + row * out->stride,
                      out->stride, 1);
}

#endif
