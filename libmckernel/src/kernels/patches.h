/* Pixels to a normalised patch, phases to pooled features, and those to fewer columns. */
#ifndef MCK_KERNELS_PATCHES_H
#define MCK_KERNELS_PATCHES_H

#include "kernels/sincos.h"
#include "map/recipe.h"

/* to = from times the matrix, for n vectors of it. */
INLINE void whiten(real *to, const real *from, const real *matrix, size_t count, size_t stride,
                   const size_t n) {
    vec sum[4];
    EACH_CHAIN sum[v] = vset(0);
    for (size_t j = 0; j < count; j++, matrix += stride)
        EACH_CHAIN sum[v] = vfma(vset(from[j]), vload(matrix + v * LANES), sum[v]);
    EACH_CHAIN vstore(to + v * LANES, sum[v]);
}

static void normalise_patch(void *to_values, void *patch, size_t count, size_t stride,
                            double mean_share, const void *whitening, double softness) {
    real *to = to_values, *from = patch;
    if (mean_share != 0) {
        vec sum = vset(0);
        for (size_t i = 0; i < count; i += LANES) sum = vadd(sum, vload(from + i));
        vec mean = vset(vsum(sum) * (real)mean_share / (real)count);
        for (size_t i = 0; i < count; i += LANES)
            vstore_up_to(from + i, vsub(vload(from + i), mean), count - i);
    }
    if (whitening) {
        size_t i = 0;
        for (; i + 3 * LANES < count; i += 4 * LANES)
            whiten(to + i, from, (const real *)whitening + i, count, stride, 4);
        for (; i < count; i += LANES)
            whiten(to + i, from, (const real *)whitening + i, count, stride, 1);
        from = to;
    }
    vec squares = vset(0);
    for (size_t i = 0; i < count; i += LANES)
        squares = vfma(vload(from + i), vload(from + i), squares);
    real length = vsum(squares) + (real)softness;
    /* length - length keeps an overflow from passing for a patch of zeros. */
    vec factor = vset(softness > 0 ? 1 / BY_PRECISION(sqrtf, sqrt)(length) + (length - length) : 1);
    for (size_t i = 0; i < count; i += LANES) vstore(to + i, vmul(vload(from + i), factor));
}

static void reduce_large_phases(real *phases, size_t count) {
    vec squares = vset(0);
    for (size_t i = 0; i < count; i += LANES)
        squares = vfma(vload(phases + i), vload(phases + i), squares);
    if (vsum(squares) <= FAST_PHASE * FAST_PHASE) return;
    for (size_t i = 0; i < count; i++) phases[i] = (real)atan2(sin(phases[i]), cos(phases[i]));
}

INLINE void add_to_column(const mck_patch_run *run, int column, size_t at, vec sum) {
    for (int row = 0; row < 2; row++) {
        real *cell = (real *)run->cells[row][column] + at;
        vstore(cell, vfma(vset(row ? run->lower : 1 - run->lower), sum, vload(cell)));
    }
}

/* A patch's cosines and sines live only in registers, as do their sums over the run. */
static void pool(const mck_patch_run *run) {
    const size_t n = CHAINS;
    real *phases = run->phases;
    for (size_t p = 0; p < run->n_patches; p++)
        reduce_large_phases(phases + p * run->stride, run->count);
    for (size_t i = 0; i < run->count; i += n * LANES) {
        vec z[CHAINS], wave[2][CHAINS], all[2][CHAINS], right[2][CHAINS];
        for (int w = 0; w < 2; w++) EACH_CHAIN all[w][v] = right[w][v] = vset(0);
        for (size_t p = 0; p < run->n_patches; p++) {
            EACH_CHAIN z[v] = vload(phases + p * run->stride + i + v * LANES);
            vsincos(z, vset(1), wave[1], wave[0], n);
            for (int w = 0; w < 2; w++) EACH_CHAIN {
                    all[w][v] = vadd(all[w][v], wave[w][v]);
                    right[w][v] = vfma(vset(run->rights[p]), wave[w][v], right[w][v]);
                }
        }
        for (int w = 0; w < 2; w++) EACH_CHAIN {
                size_t at = (size_t)w * run->sines + i + v * LANES;
                add_to_column(run, 0, at, vsub(all[w][v], right[w][v]));
                add_to_column(run, 1, at, right[w][v]);
            }
    }
}

static void project(void *all_sums, const void *rows, size_t stride, size_t n_rows,
                    const void *matrix, size_t count) {
    enum { n = REGISTERS / 8 };
    for (size_t row = 0; row < n_rows; row += MCK_DENSE_ROWS)
        for (size_t i = 0; i < MCK_GROUP; i += n * LANES) {
            const real *x = (const real *)rows + row * stride, *M = (const real *)matrix + i;
            real *sums = (real *)all_sums + row * MCK_GROUP + i;
            vec sum[MCK_DENSE_ROWS][n];
            for (size_t r = 0; r < MCK_DENSE_ROWS; r++)
                EACH_CHAIN sum[r][v] = vload(sums + r * MCK_GROUP + v * LANES);
            for (size_t j = 0; j < count; j++, M += MCK_GROUP)
                for (size_t r = 0; r < MCK_DENSE_ROWS; r++)
                    EACH_CHAIN sum[r][v] =
                        vfma(vset(x[r * stride + j]), vload(M + v * LANES), sum[r][v]);
            for (size_t r = 0; r < MCK_DENSE_ROWS; r++)
                EACH_CHAIN vstore(sums + r * MCK_GROUP + v * LANES, sum[r][v]);
        }
}

#endif
