/* Frequencies that are learnt: a tile's features, their gradient, and Adam's step. Matrices are
 * packed as a linear model's weights are, so `score` and `update` give the other products. */
#ifndef MCK_KERNELS_SPECTRUM_H
#define MCK_KERNELS_SPECTRUM_H

#include "kernels/sincos.h"

#define PRODUCT_ROWS 4
#define PRODUCT_VECTORS (REGISTERS / 8)

INLINE void product_rows(const real *a, size_t depth, const real *packed, real *out,
                         const size_t rows) {
    for (size_t i = 0; i < MCK_BAND; i += PRODUCT_VECTORS * LANES) {
        vec sum[PRODUCT_ROWS][PRODUCT_VECTORS];
        for (size_t r = 0; r < rows; r++)
            for (size_t v = 0; v < PRODUCT_VECTORS; v++) sum[r][v] = vset(0);
        for (size_t j = 0; j < depth; j++)
            for (size_t v = 0; v < PRODUCT_VECTORS; v++) {
                vec b = vload(packed + (i + v * LANES) * depth + j * LANES);
                for (size_t r = 0; r < rows; r++)
                    sum[r][v] = vfma(vset(a[r * depth + j]), b, sum[r][v]);
            }
        for (size_t r = 0; r < rows; r++)
            for (size_t v = 0; v < PRODUCT_VECTORS; v++)
                vstore(out + r * MCK_BAND + i + v * LANES, sum[r][v]);
    }
}

/* out (rows, MCK_BAND) = a (rows, depth) times packed, for up to PRODUCT_ROWS rows. */
static void band_product(const real *a, size_t rows, size_t depth, const real *packed, real *out) {
    if (rows == PRODUCT_ROWS) product_rows(a, depth, packed, out, PRODUCT_ROWS);
    else
        for (size_t r = 0; r < rows; r++)
            product_rows(a + r * depth, depth, packed, out + r * MCK_BAND, 1);
}

static mck_status band_features(const mck_panel *panel, const void *x, size_t n_features,
                                const void *V, double amplitude) {
    real z[PRODUCT_ROWS * MCK_BAND], ones[MCK_BAND];
    for (size_t i = 0; i < MCK_BAND; i++) ones[i] = 1;
    for (size_t row = 0; row < panel->n_rows; row += PRODUCT_ROWS) {
        size_t rows = mck_min(PRODUCT_ROWS, panel->n_rows - row);
        band_product((const real *)x + row * n_features, rows, n_features, V, z);
        for (size_t r = 0; r < rows; r++) {
            real *cosines = (real *)panel->data + (row + r) * panel->stride;
            MCK_TRY(sincos_row(z + r * MCK_BAND, ones, MCK_BAND, (real)amplitude, 0, cosines,
                               cosines + MCK_BAND, 0, STORED));
        }
    }
    return MCK_OK;
}

/* The chain rule through one row's Fourier features: dz = dsin cos - dcos sin. */
static void phase_slopes(void *dz, const void *cosines, const void *sines, const void *dcos,
                         const void *dsin) {
    for (size_t i = 0; i < MCK_BAND; i += LANES) {
        vec rise = vmul(vload((const real *)dsin + i), vload((const real *)cosines + i));
        vec fall = vmul(vload((const real *)dcos + i), vload((const real *)sines + i));
        vstore((real *)dz + i, vsub(rise, fall));
    }
}

static void band_slopes(void *dz, const mck_panel *panel, const size_t *active, size_t n_active,
                        const void *slopes, const void *W, size_t n_outputs) {
    real dcos[PRODUCT_ROWS * MCK_BAND], dsin[PRODUCT_ROWS * MCK_BAND];
    for (size_t at = 0; at < n_active; at += PRODUCT_ROWS) {
        size_t rows = mck_min(PRODUCT_ROWS, n_active - at);
        const real *g = (const real *)slopes + at * n_outputs;
        band_product(g, rows, n_outputs, W, dcos);
        band_product(g, rows, n_outputs, (const real *)W + MCK_BAND * n_outputs, dsin);
        for (size_t r = 0; r < rows; r++) {
            const real *cosines = (const real *)panel->data + active[at + r] * panel->stride;
            phase_slopes((real *)dz + (at + r) * MCK_BAND, cosines, cosines + MCK_BAND,
                         dcos + r * MCK_BAND, dsin + r * MCK_BAND);
        }
    }
}

/* Kingma and Ba's Adam, with the decay apart from the gradient. It leaves the gradient zeroed. */
static void adam(void *values, void *gradient, void *moments, size_t count,
                 const mck_adam_step *step) {
    real *restrict value = values, *restrict g = gradient;
    real *restrict mean = moments, *restrict square = mean + count;
    real rate = (real)step->rate, keep = (real)step->keep;
    real fresh = (real)step->mean_share, fresh_square = (real)step->square_share;
    for (size_t i = 0; i < count; i++) {
        /* The tiny terms keep idle moments from becoming subnormal, which is slow. */
        mean[i] += fresh * (g[i] + (real)1e-25 - mean[i]);
        square[i] += fresh_square * (g[i] * g[i] + (real)1e-20 - square[i]);
        value[i] = keep * value[i] - rate * mean[i] / BY_PRECISION(sqrtf, sqrt)(square[i]);
        g[i] = 0;
    }
}

#endif
