/* One tile of the feature map, from input rows to features without leaving the cache. */
#ifndef MCK_KERNELS_FEATURES_H
#define MCK_KERNELS_FEATURES_H

#include "kernels/hadamard.h"
#include "kernels/map/butterfly.h"
#include "kernels/sincos.h"
#include "map/recipe.h"
#if MCK_BITS == 32
#include "kernels/map/turns.h"
#endif
#ifdef HAS_SHORTS
#include "kernels/shorts/features.h"
#endif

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
    if (map->method != MCK_FASTFOOD) orthogonal_block(map, first, x, u, is_bundle);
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

#ifdef HAS_STREAMS
/* Streams the whole cache lines of the results, and stores their ends in the usual way. */
static mck_status stream_row(const real *u, const real *S, size_t count, real amplitude,
                             real *cosines, real *sines, size_t ahead) {
    size_t head = mck_min(count, -((uintptr_t)cosines / sizeof(real)) % LINE_VALUES);
    size_t end = count - (count - head) % LINE_VALUES;
    if (head) {
        fetch_to_write(cosines, ahead), fetch_to_write(sines, ahead);
        MCK_TRY(sincos_row(u, S, head, amplitude, 0, cosines, sines, ahead, STORED));
    }
    MCK_TRY(sincos_row(u + head, S + head, end - head, amplitude, 0, cosines + head, sines + head,
                       0, STREAMED));
    if (end == count) return MCK_OK;
    fetch_to_write(cosines + end, ahead), fetch_to_write(sines + end, ahead);
    return sincos_row(u + end, S + end, count - end, amplitude, 0, cosines + end, sines + end,
                      ahead, STORED);
}

#endif

static mck_status emit_features(const mck_map *map, const mck_tile *tile, size_t at, size_t count,
                                const real *u, const mck_sink *sink, size_t row) {
    const real *S = (const real *)FACTORS(map)->S + tile->first + at;
    real *cosines = (real *)sink->cos + row * sink->stride + at, amplitude = (real)map->amplitude;
    if (sink->kind == MCK_TO_PHASES) return emit_phases(u, S, count, cosines);
    if (at + count > tile->pairs) {
        count--;
        real z = u[count] * S[count];
        if (!isfinite(z)) return MCK_ERR_PHASE_RANGE;
        ((real *)sink->odd)[row * sink->stride] = (real)(map->amplitude * cos(z + map->odd_phase));
    }
    real *sines = (real *)sink->sin + row * sink->stride + at;
#ifdef HAS_SHORTS
    if (sink->kind == MCK_TO_PREDICTION) {
        size_t done = count - count % (CHAINS * LANES);
        sincos_of_turns(u, map->turns_S + tile->first + at, done, amplitude, (real)sink->centre,
                        cosines, sines);
        if (done == count) return MCK_OK;
        u += done, S += done, cosines += done, sines += done, count -= done;
    }
#endif
#ifdef HAS_STREAMS
    if (sink->kind == MCK_TO_MEMORY)
        return stream_row(u, S, count, amplitude, cosines, sines, sink->stride);
#endif
    if (sink->centre == 0)
        return sincos_row(u, S, count, amplitude, 0, cosines, sines, sink->stride, STORED);
    return sincos_row(u, S, count, amplitude, (real)sink->centre, cosines, sines, sink->stride,
                      CENTRED);
}

/* Sends `count` phases of one row, from frequency `at` of the tile on, to the sink. */
INLINE mck_status emit(const mck_map *map, const mck_tile *tile, size_t at, size_t count,
                       const real *u, const mck_sink *sink, size_t row) {
#ifdef HAS_SHORTS
    if (sink->kind == MCK_TO_SHORTS) return emit_shorts(map, tile, at, count, u, sink, row, 0);
#endif
#if MCK_BITS == 32
    if (sink->kind == MCK_TO_POLAR_SUMS) {
        size_t first = tile->first + at;
        add_polar_row(u, map->turns_S + first, sink->R + first, sink->phi + first, count,
                      (float *)sink->cos + row * LANES);
        return MCK_OK;
    }
#endif
    return emit_features(map, tile, at, count, u, sink, row);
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

/* Likewise one strip of a bundle, of which `n_rows` are in use. `strip` is scratch. */
INLINE mck_status emit_bundle(const mck_map *map, const mck_tile *tile, size_t at, size_t count,
                              const real *u, const mck_sink *sink, size_t row, size_t n_rows,
                              real *strip) {
#ifdef HAS_SHORTS
    if (sink->kind == MCK_TO_SHORTS) return emit_shorts(map, tile, at, count, u, sink, row, n_rows);
#endif
#if MCK_BITS == 32 && LOG2_LANES > 0
    if (sink->kind == MCK_TO_POLAR_SUMS) {
        size_t first = tile->first + at;
        add_polar_bundle(u, map->turns_S + first, sink->R + first, sink->phi + first, count,
                         (float *)sink->cos + row * LANES);
        return MCK_OK;
    }
#endif
    size_t stride = mck_round_up(count, MCK_STRIP) + MCK_PAD;
    transpose(strip, stride, LANES, u, LANES, LANES * LANES, count);
    for (size_t r = 0; r < n_rows; r++)
        MCK_TRY(emit_features(map, tile, at, count, strip + r * stride, sink, row + r));
    return MCK_OK;
}

static mck_status bundle_features(const mck_map *map, const mck_tile *tile, const real *x,
                                  size_t row, size_t n_rows, const mck_sink *sink, real *scratch) {
    size_t p = map->block_size, span = mck_max(p, MCK_STRIP);
    real *u = scratch, *spare = u + LANES * span + MCK_PAD;
    /* Strips stay in L1, but results that go to memory need long runs. */
    size_t width = sink->kind == MCK_TO_MEMORY ? span : MCK_STRIP;
    for (size_t at = 0; at < tile->count; at += width) {
        size_t count = mck_min(width, tile->count - at);
        for (size_t next = at; next % p == 0 && next < at + count; next += p)
            block(map, tile->first + next, x, u + next % span * LANES, spare, 1);
        MCK_TRY(emit_bundle(map, tile, at, count, u + at % span * LANES, sink, row, n_rows, spare));
    }
    return MCK_OK;
}

static mck_status butterfly_features(const mck_map *map, const mck_tile *tile,
                                     const mck_workspace *rows, const mck_sink *sink) {
    const real *y = rows->rows;
    real *u = rows->scratch;
    int is_wide = map->row_stride > 2048 && tile->count <= MCK_STRIP;
    for (size_t row = 0; row < rows->n_rows; row++, y += map->row_stride) {
        const uint32_t *chunks = map->chunks + tile->first / MCK_CHUNK;
        /* The chunks of wide rows come from beyond L2, in no order that the CPU could foresee. */
        for (size_t j = 0; is_wide && j < MCK_CHUNK; j++)
            fetch_to_l1(y + chunks[j], 2 * map->row_stride);
        for (size_t at = 0; at < tile->count; at += MCK_STRIP, chunks += MCK_CHUNK)
            butterfly_group(y, chunks, u + at);
        MCK_TRY(emit(map, tile, 0, tile->count, u, sink, row));
    }
    return MCK_OK;
}

static mck_status block_features(const mck_map *map, mck_tile tile, const mck_workspace *rows,
                                 const mck_sink *sink) {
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

static inline mck_status features(const mck_map *map, mck_tile tile, const mck_workspace *rows,
                                  const mck_sink *sink) {
    mck_status status = mck_map_is_butterfly(map) ? butterfly_features(map, &tile, rows, sink)
                                                  : block_features(map, tile, rows, sink);
#ifdef HAS_STREAMS
    if (sink->kind == MCK_TO_MEMORY) vend_streams();
#endif
    return status;
}

#endif
