/* Pixels to normalised patches, phases to pooled features, and those to fewer columns. Each patch
 * has a lane until it has phases, so a patch of any size fills the vectors. */
#ifndef MCK_KERNELS_PATCHES_H
#define MCK_KERNELS_PATCHES_H

#include "kernels/sincos.h"
#include "map/patches/patches.h"

static void take_patches(void *to, const void *corner, const size_t *offsets, size_t size,
                         size_t count, size_t stride) {
    for (size_t j = 0; j < size; j++) {
        real *values = (real *)to + j * MCK_SHEET_STRIDE;
        const real *pixels = (const real *)corner + offsets[j];
        if (stride == 1)
            for (size_t p = 0; p < count; p += LANES) vstore(values + p, vload(pixels + p));
        else
            for (size_t p = 0; p < count; p++) values[p] = pixels[p * stride];
    }
}

static void centre_patches(real *sheet, size_t size, real share) {
    vec sum = vset(0);
    for (size_t j = 0; j < size; j++) sum = vadd(sum, vload(sheet + j * MCK_SHEET_STRIDE));
    vec mean = vmul(sum, vset(share / (real)size));
    for (real *at = sheet; at < sheet + size * MCK_SHEET_STRIDE; at += MCK_SHEET_STRIDE)
        vstore(at, vsub(vload(at), mean));
}

static void whiten(real *to, const real *sheet, const mck_patches *stage) {
    const size_t n = 8, size = stage->map->n_features;
    for (size_t i = 0; i < size; i += n) {
        size_t first = stage->is_triangular ? i : 0;
        const float *matrix = stage->padded_whitening + first * stage->row_stride + i;
        vec sum[8];
        EACH_CHAIN sum[v] = vset(0);
        for (size_t j = first; j < size; j++, matrix += stage->row_stride)
            EACH_CHAIN sum[v] = vfma(vload(sheet + j * MCK_SHEET_STRIDE), vset(matrix[v]), sum[v]);
        EACH_CHAIN vstore(to + (i + v) * LANES, sum[v]);
    }
}

/* 1 / sqrt(length^2 + softness) of the patches whose values lie `step` apart. */
INLINE vec shrinkage(const real *patches, size_t step, size_t size, real softness) {
    vec squares = vset(softness);
    for (size_t j = 0; j < size; j++)
        squares = vfma(vload(patches + j * step), vload(patches + j * step), squares);
    real lanes[LANES];
    vstore(lanes, squares);
    /* x - x keeps an overflow from passing for a patch of zeros. */
    for (size_t p = 0; p < LANES; p++)
        lanes[p] = 1 / BY_PRECISION(sqrtf, sqrt)(lanes[p]) + (lanes[p] - lanes[p]);
    return vload(lanes);
}

static void normalise_patches(void *bundles, void *sheet, size_t count, const mck_patches *stage) {
    const mck_patch_spec *spec = &stage->spec;
    const size_t size = stage->map->n_features;
    const double *gain = stage->map->gain;
    for (size_t p = 0; p < count; p += LANES) {
        real *to = (real *)bundles + p * stage->map->row_stride, *from = (real *)sheet + p;
        size_t step = MCK_SHEET_STRIDE;
        if (spec->mean_share != 0) centre_patches(from, size, (real)spec->mean_share);
        if (spec->whitening) whiten(to, from, stage), from = to, step = LANES;
        vec factor =
            spec->softness > 0 ? shrinkage(from, step, size, (real)spec->softness) : vset(1);
        for (size_t j = 0; j < size; j++)
            vstore(to + j * LANES,
                   vmul(vload(from + j * step), gain ? vmul(factor, vset((real)gain[j])) : factor));
    }
}

enum { DENSE_VECTORS = REGISTERS / 8 };

/* sum += MCK_DENSE_ROWS rows times `count` rows of M. Value j of row r is at x[r][j * step]. */
INLINE void add_dense_rows(vec sum[][DENSE_VECTORS], const real *const *x, size_t step,
                           const real *M, size_t count) {
    const size_t n = DENSE_VECTORS;
    for (size_t j = 0; j < count; j++, M += MCK_GROUP) {
        vec row[DENSE_VECTORS];
        EACH_CHAIN row[v] = vpinned(vload(M + v * LANES));
        for (size_t r = 0; r < MCK_DENSE_ROWS; r++)
            EACH_CHAIN sum[r][v] = vfma(vset(x[r][j * step]), row[v], sum[r][v]);
    }
}

static void dense_phases(void *phases, const void *bundles, size_t count, const mck_map *map,
                         size_t first) {
    const size_t n = DENSE_VECTORS;
    const mck_factors *factors = &map->factors[BY_PRECISION(MCK_F32, MCK_F64)];
    const real *V = (const real *)factors->dense + mck_dense_index(map->n_features, first, 0);
    const real *S = (const real *)factors->S + first;
    for (size_t p = 0; p < count; p += MCK_DENSE_ROWS)
        for (size_t i = 0; i < MCK_GROUP; i += n * LANES) {
            vec sum[MCK_DENSE_ROWS][DENSE_VECTORS];
            const real *x[MCK_DENSE_ROWS];
            for (size_t r = 0; r < MCK_DENSE_ROWS; r++) {
                size_t lane = LANES < MCK_DENSE_ROWS ? r % LANES : p % LANES + r;
                x[r] = (const real *)bundles + (p + r - lane) * map->row_stride + lane;
                EACH_CHAIN sum[r][v] = vset(0);
            }
            add_dense_rows(sum, x, LANES, V + i, map->n_features);
            for (size_t r = 0; r < MCK_DENSE_ROWS; r++)
                EACH_CHAIN vstore((real *)phases + (p + r) * MCK_GROUP + i + v * LANES,
                                  vmul(sum[r][v], vload(S + i + v * LANES)));
        }
}

/* Brings all the run's phases within a half turn of 0. */
static mck_status reduce_phases(const mck_patch_run *run) {
    for (size_t p = 0; p < run->n_patches; p++) {
        real *z = (real *)run->phases + p * run->stride;
        for (size_t i = 0; i < run->count; i++) {
            if (!isfinite(z[i])) return MCK_ERR_PHASE_RANGE;
            z[i] = (real)atan2(sin(z[i]), cos(z[i]));
        }
    }
    return MCK_OK;
}

INLINE void add_to(void *cell, size_t at, vec share, vec sum) {
    vstore((real *)cell + at, vfma(share, sum, vload((real *)cell + at)));
}

/* sums[w][0] is over the run's patches, of one of a phase's two features. sums[w][1] is the part of
 * that for the second cell of a row. */
INLINE void add_to_cells(const mck_patch_run *run, size_t first, vec sums[2][2][CHAINS]) {
    const size_t n = CHAINS;
    vec shares[2] = {vset(1 - run->lower), vset(run->lower)};
#pragma GCC unroll 8
    for (size_t k = 0; k < 2 * n; k++) {
        size_t w = k / n, v = k % n, at = w * run->sines + first + v * LANES;
        vec right = sums[w][1][v], left = vsub(sums[w][0][v], right);
        for (int row = 0; row < 2; row++) {
            add_to(run->cells[row][0], at, shares[row], left);
            add_to(run->cells[row][1], at, shares[row], right);
        }
    }
}

/* A patch's cosines and sines live only in registers, as do their sums over the run. */
static mck_status pool(const mck_patch_run *given) {
    const mck_patch_run run = *given; /* which no store can change */
    const size_t n = CHAINS;
    const real *phases = run.phases;
    for (size_t i = 0; i < run.count;) {
        vec z[CHAINS], pair[2][CHAINS], sums[2][2][CHAINS], squares = vset(0);
        for (int w = 0; w < 4; w++) EACH_CHAIN sums[w / 2][w % 2][v] = vset(0);
        size_t p = 0;
        do {
            EACH_CHAIN z[v] = vload(phases + p * run.stride + i + v * LANES);
            EACH_CHAIN squares = vfma(z[v], z[v], squares);
            vsincos(z, vset(1), pair[1], pair[0], n);
            for (int w = 0; w < 2; w++) EACH_CHAIN {
                    sums[w][0][v] = vadd(sums[w][0][v], pair[w][v]);
                    sums[w][1][v] = vfma(vset(run.rights[p]), pair[w][v], sums[w][1][v]);
                }
        } while (++p < run.n_patches);
        if (!(vsum(squares) <= FAST_PHASE * FAST_PHASE)) {
            MCK_TRY(reduce_phases(given));
            continue;
        }
        add_to_cells(&run, i, sums);
        i += n * LANES;
    }
    return MCK_OK;
}

static void pool_rectified(const mck_patch_run *given) {
    const mck_patch_run run = *given;
    const size_t n = CHAINS;
    const real *phases = run.phases;
    for (size_t i = 0; i < run.count; i += n * LANES) {
        vec sums[2][2][CHAINS];
        for (int w = 0; w < 4; w++) EACH_CHAIN sums[w / 2][w % 2][v] = vset(0);
        size_t p = 0;
        do {
            EACH_CHAIN {
                vec z = vload(phases + p * run.stride + i + v * LANES), positive = vmax(z, vset(0));
                vec parts[2] = {positive, vsub(positive, z)};
                for (int w = 0; w < 2; w++) {
                    vec square = vmul(parts[w], parts[w]);
                    sums[w][0][v] = vadd(sums[w][0][v], square);
                    sums[w][1][v] = vfma(vset(run.rights[p]), square, sums[w][1][v]);
                }
            }
        } while (++p < run.n_patches);
        add_to_cells(&run, i, sums);
    }
}

static mck_status cell_means(void *means, const void *sums, size_t count, double factor,
                             int takes_root) {
    vec residue = vset(0);
    for (size_t i = 0; i < count; i += LANES) {
        vec mean = vmul(vload((const real *)sums + i), vset((real)factor));
        residue = vadd(residue, vsub(mean, mean));
        vstore((real *)means + i, takes_root ? vsqrt(vmax(mean, vset(0))) : mean);
    }
    return vsum(residue) == 0 ? MCK_OK : MCK_ERR_PHASE_RANGE;
}

static void project(void *all_sums, const void *rows, size_t stride, size_t n_rows,
                    const void *matrix, size_t count) {
    const size_t n = DENSE_VECTORS;
    for (size_t row = 0; row < n_rows; row += MCK_DENSE_ROWS)
        for (size_t i = 0; i < MCK_GROUP; i += n * LANES) {
            real *sums = (real *)all_sums + row * MCK_GROUP + i;
            vec sum[MCK_DENSE_ROWS][DENSE_VECTORS];
            const real *x[MCK_DENSE_ROWS];
            for (size_t r = 0; r < MCK_DENSE_ROWS; r++) {
                x[r] = (const real *)rows + (row + r) * stride;
                EACH_CHAIN sum[r][v] = vload(sums + r * MCK_GROUP + v * LANES);
            }
            add_dense_rows(sum, x, 1, (const real *)matrix + i, count);
            for (size_t r = 0; r < MCK_DENSE_ROWS; r++)
                EACH_CHAIN vstore(sums + r * MCK_GROUP + v * LANES, sum[r][v]);
        }
}

#endif
