/* One tile of the feature map, from input rows to features without leaving the cache. */
#ifndef MCK_KERNELS_FEATURES_H
#define MCK_KERNELS_FEATURES_H

#include "kernels/hadamard.h"
#include "kernels/sincos.h"
#include "map/recipe.h"

#define FACTORS(map) (&(map)->factors[BY_PRECISION(MCK_F32, MCK_F64)])

/* u = H G P H B x for the block that starts at frequency `first`, on one row or on a bundle of
 * LANES rows. S is left to the caller, which folds it into the sines and cosines. */
static void fastfood_block(const mck_map *map, size_t first, const real *x, real *u, real *HBx,
                           int is_bundle) {
    const real *B = FACTORS(map)->diagonal[0], *G = FACTORS(map)->diagonal[1];
    unsigned log2_rows = is_bundle ? LOG2_LANES : 0, log2n = map->log2_block + log2_rows;
    block_input Bx = {x, B + first, NULL, map->n_features << log2_rows, is_bundle};
    hadamard_of(HBx, &Bx, 0, log2n);
    block_input GPHBx = {HBx, G + first, map->perm + first, SIZE_MAX / 2, is_bundle};
    hadamard_of(u, &GPHBx, 0, log2n);
}

/* u = H D3 H D2 H D1 x, likewise. */
static void orthogonal_block(const mck_map *map, size_t first, const real *x, real *u,
                             int is_bundle) {
    unsigned log2_rows = is_bundle ? LOG2_LANES : 0;
    for (int round = 0; round < 3; round++) {
        const real *D = FACTORS(map)->diagonal[round];
        block_input in = {round ? u : x, D + first, NULL,
                          (round ? map->block_size : map->n_features) << log2_rows, is_bundle};
        hadamard_of(u, &in, 0, map->log2_block + log2_rows);
    }
}

static void block(const mck_map *map, size_t first, const real *x, real *u, real *spare,
                  int is_bundle) {
    if (map->method == MCK_ORTHOGONAL) orthogonal_block(map, first, x, u, is_bundle);
    else fastfood_block(map, first, x, u, spare, is_bundle);
}

/* Small blocks would waste the lanes, so their matrix is multiplied out. Row r of the result
 * starts at u + r * map->tile. */
INLINE void dense_rows(const mck_map *map, size_t first, size_t count, const real *x, real *u,
                       const size_t n_rows) {
    enum { VECTORS = REGISTERS / 8 };
    size_t n_features = map->n_features, row_stride = map->row_stride, tile = map->tile;
    const real *dense = FACTORS(map)->dense;
    for (size_t i = 0; i < count; i += VECTORS * LANES) {
        const real *V = dense + mck_dense_index(n_features, first + i, 0);
        vec sum[MCK_DENSE_ROWS][VECTORS];
        for (size_t r = 0; r < n_rows; r++)
            for (size_t v = 0; v < VECTORS; v++) sum[r][v] = vset(0);
        for (size_t j = 0; j < n_features; j++, V += MCK_GROUP)
            for (size_t r = 0; r < n_rows; r++)
                for (size_t v = 0; v < VECTORS; v++)
                    sum[r][v] = vfma(vset(x[r * row_stride + j]), vload(V + v * LANES), sum[r][v]);
        for (size_t r = 0; r < n_rows; r++)
            for (size_t v = 0; v < VECTORS; v++) vstore(u + r * tile + i + v * LANES, sum[r][v]);
    }
}

static mck_status emit_phases(const real *u, const real *S, size_t count, real *phases) {
    vec residue = vset(0);
    for (size_t i = 0; i < count; i += LANES) {
        vec z = vmul(vload(u + i), vload(S + i));
        residue = vadd(residue, vsub(z, z));
        vstore_up_to(phases + i, z, count - i);
    }
    return vsum(residue) == 0 ? MCK_OK : MCK_ERR_PHASE_RANGE;
}

/* Sends `count` phases of one row, from frequency `at` of the tile on, to the sink. */
static mck_status emit(const mck_map *map, const mck_tile *tile, size_t at, size_t count,
                       const real *u, const mck_sink *sink, size_t row) {
    const real *S = (const real *)FACTORS(map)->S + tile->first + at;
    real *cosines = (real *)sink->cos + row * sink->stride + at, amplitude = (real)map->amplitude;
    if (!sink->sin) return emit_phases(u, S, count, cosines);
    if (at + count > tile->pairs) {
        count--;
        real z = u[count] * S[count];
        if (!isfinite(z)) return MCK_ERR_PHASE_RANGE;
        ((real *)sink->odd)[row * sink->stride] = (real)(map->amplitude * cos(z + map->odd_phase));
    }
    real *sines = (real *)sink->sin + row * sink->stride + at;
    if (sink->centre == 0)
        return sincos_row(u, S, count, amplitude, 0, cosines, sines, sink->stride, 0);
    return sincos_row(u, S, count, amplitude, (real)sink->centre, cosines, sines, sink->stride, 1);
}

/* to (count, LANES) = from (LANES, count) or, given the strides, the reverse. */
INLINE void transpose(real *to, size_t to_row, size_t to_step, const real *from, size_t from_row,
                      size_t from_step, size_t count) {
    for (size_t i = 0; i < count; i += LANES, from += from_step, to += to_step) {
        vec v[LANES];
        for (size_t r = 0; r < LANES; r++) v[r] = vload(from + r * from_row);
        vtranspose(v);
        for (size_t r = 0; r < LANES; r++) vstore(to + r * to_row, v[r]);
    }
}

static inline void bundle(void *to, const void *rows, size_t stride, size_t count) {
    transpose(to, LANES, LANES * LANES, rows, stride, LANES, count);
}

static mck_status bundle_features(const mck_map *map, const mck_tile *tile, const real *x,
                                  size_t row, size_t n_rows, const mck_sink *sink, real *scratch) {
    enum { STRIDE = MCK_STRIP + MCK_PAD };
    size_t p = map->block_size, span = mck_max(p, MCK_STRIP);
    real *strip = scratch, *u = strip + LANES * STRIDE, *spare = u + LANES * span + MCK_PAD;
    for (size_t at = 0; at < tile->count; at += MCK_STRIP) {
        size_t count = mck_min(MCK_STRIP, tile->count - at);
        for (size_t next = at; next % p == 0 && next < at + count; next += p)
            block(map, tile->first + next, x, u + next % span * LANES, spare, 1);
        transpose(strip, STRIDE, LANES, u + at % span * LANES, LANES, LANES * LANES, count);
        for (size_t r = 0; r < n_rows; r++)
            MCK_TRY(emit(map, tile, at, count, strip + r * STRIDE, sink, row + r));
    }
    return MCK_OK;
}

static inline mck_status features(const mck_map *map, size_t tile_index, const mck_workspace *rows,
                                  const mck_sink *sink) {
    mck_tile tile = mck_map_tile(map, tile_index);
    real *u = rows->scratch, *spare = u + map->tile + MCK_PAD;
    for (size_t row = 0; row < rows->n_bundled; row += LANES)
        MCK_TRY(bundle_features(map, &tile, (const real *)rows->bundles + row * map->row_stride,
                                row, mck_min(LANES, rows->n_bundled - row), sink, u));
    for (size_t row = rows->n_bundled; row < rows->n_rows;) {
        const real *x = (const real *)rows->rows + (row - rows->n_bundled) * map->row_stride;
        size_t now = 1;
        if (!mck_map_is_dense(map)) {
            for (size_t at = 0; at < tile.count; at += map->block_size)
                block(map, tile.first + at, x, u + at, spare, 0);
        } else if (row + MCK_DENSE_ROWS <= rows->n_rows) {
            dense_rows(map, tile.first, tile.count, x, u, MCK_DENSE_ROWS);
            now = MCK_DENSE_ROWS;
        } else {
            dense_rows(map, tile.first, tile.count, x, u, 1);
        }
        for (size_t r = 0; r < now; r++, row++)
            MCK_TRY(emit(map, &tile, 0, tile.count, u + r * map->tile, sink, row));
    }
    return MCK_OK;
}

#endif
