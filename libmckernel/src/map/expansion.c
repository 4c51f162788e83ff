/* Workspaces, panels and packed weights. */
#include "map/expansion.h"

#include "map/generate.h"
#include "runtime/arrays.h"
#include "runtime/short_kernels.h"

#include <math.h>
#include <string.h>

mck_status mck_expansion_begin(mck_expansion *expansion, const mck_map *map, mck_dtype dtype,
                               const mck_rows *x) {
    MCK_TRY(mck_check_any_rows(x, map->n_features));
    *expansion = (mck_expansion){.map = map, .gain = map->gain, .panel_kind = MCK_TO_FEATURES};
    MCK_TRY(mck_backend_for(dtype, &expansion->backend));
    return mck_map_ready(map);
}

/* How many of `count` rows to bundle. A bundle costs the same however few rows it has, and it
 * gains nothing once three of its blocks crowd L2. */
static size_t bundled_rows(const mck_expansion *expansion, size_t count) {
    size_t lanes = expansion->backend->lanes, rest = count % lanes;
    size_t bytes = expansion->map->block_size * lanes * expansion->backend->size;
    if (mck_map_is_dense(expansion->map) || mck_map_is_butterfly(expansion->map)) return 0;
    if (lanes == 1 || bytes > 128 << 10) return 0;
    return 2 * rest > lanes ? count : count - rest;
}

mck_status mck_workspace_create(mck_workspace *workspace, const mck_expansion *expansion,
                                size_t capacity) {
    const mck_map *map = expansion->map;
    size_t size = expansion->backend->size, lanes = expansion->backend->lanes;
    size_t n_rows = capacity, n_bundled = 0;
    size_t scratch = (mck_map_is_dense(map) ? MCK_DENSE_ROWS : 2) * (map->tile + MCK_PAD);
    if (mck_map_is_butterfly(map)) scratch = MCK_MOST_GROUPS * MCK_STRIP + MCK_PAD;
    if (bundled_rows(expansion, capacity)) {
        n_rows = lanes, n_bundled = mck_round_up(capacity, lanes);
        scratch = mck_bundle_scratch(expansion);
    }
    if (expansion->warp) scratch = mck_max(scratch, map->n_features * sizeof(double) / size);
    size_t values = mck_times(n_rows + n_bundled, map->row_stride);
    workspace->rows = values == SIZE_MAX ? NULL : mck_alloc(values + scratch, size);
    if (!workspace->rows) return MCK_ERR_MEMORY;
    workspace->bundles = mck_at(workspace->rows, n_rows * map->row_stride, size);
    workspace->scratch = mck_at(workspace->rows, values, size);
    return MCK_OK;
}

static mck_status load_rows(const mck_workspace *workspace, const mck_expansion *expansion,
                            const mck_rows *x, const size_t *order, size_t first, size_t count) {
    const mck_backend *backend = expansion->backend;
    const mck_map *map = expansion->map;
    size_t stride = map->row_stride, padded = mck_map_is_butterfly(map) ? map->block_size : stride;
    enum { AHEAD = 2 };
    /* Shuffled rows are each a cache miss. Asking for all their starts lets the misses overlap. */
    size_t head = mck_min(512, x->n_features * mck_dtype_size(x->dtype));
    for (size_t i = 0; order && i < count; i++)
        for (size_t at = 0; at < head; at += 64)
            __builtin_prefetch(mck_at(mck_row(x, order[first + i]), at, 1), 0, 2);
    for (size_t i = 0; i < count; i++) {
        const void *row = mck_row(x, order ? order[first + i] : first + i);
        const void *later = mck_row(x, order ? order[first + mck_min(i + AHEAD, count - 1)]
                                             : mck_min(first + i + AHEAD, x->n_rows - 1));
        if (expansion->warp) mck_warp_row(expansion->warp, row, x->dtype, workspace->scratch);
        void *to = mck_at(workspace->rows, i * stride, backend->size);
        MCK_TRY(backend->load_row(to, expansion->warp ? workspace->scratch : row,
                                  expansion->warp ? MCK_F64 : x->dtype, x->n_features, padded,
                                  expansion->offset, expansion->gain,
                                  expansion->warp ? workspace->scratch : later));
        if (mck_map_is_butterfly(map)) backend->mix_row(map, to);
    }
    return MCK_OK;
}

mck_status mck_workspace_load(mck_workspace *workspace, const mck_expansion *expansion,
                              const mck_rows *x, const size_t *order, size_t first, size_t count) {
    const mck_backend *backend = expansion->backend;
    size_t stride = expansion->map->row_stride, lanes = backend->lanes, size = backend->size;
    size_t n_bundled = bundled_rows(expansion, count);
    workspace->n_rows = count, workspace->n_bundled = n_bundled;
    for (size_t row = 0; row < n_bundled; row += lanes) {
        size_t now = mck_min(lanes, n_bundled - row);
        MCK_TRY(load_rows(workspace, expansion, x, order, first + row, now));
        memset(mck_at(workspace->rows, now * stride, size), 0, (lanes - now) * stride * size);
        backend->bundle(mck_at(workspace->bundles, row * stride, size), workspace->rows, stride,
                        expansion->map->block_size);
    }
    return load_rows(workspace, expansion, x, order, first + n_bundled, count - n_bundled);
}

mck_workspace mck_workspace_rows(const mck_workspace *workspace, const mck_expansion *expansion,
                                 size_t first, size_t count) {
    size_t row_bytes = expansion->map->row_stride * expansion->backend->size;
    size_t bundled_before = mck_min(first, workspace->n_bundled);
    return (mck_workspace){mck_at(workspace->rows, first - bundled_before, row_bytes),
                           mck_at(workspace->bundles, bundled_before, row_bytes),
                           workspace->scratch, count,
                           mck_min(count, workspace->n_bundled - bundled_before)};
}

mck_panel mck_panel_at(const mck_expansion *expansion, size_t tile_index, size_t n_rows,
                       void *data) {
    mck_tile tile = mck_map_tile(expansion->map, tile_index);
    mck_panel panel = {data, mck_panel_stride(expansion), n_rows, 2 * tile.padded};
    if (expansion->panel_kind == MCK_TO_SHORTS) return panel; /* those come with their padding */
    size_t size = expansion->backend->size;
    for (size_t row = 0; tile.pairs < tile.padded && row < n_rows; row++)
        for (size_t half = 0; half < 2; half++)
            memset(mck_at(data, row * panel.stride + half * tile.padded + tile.pairs, size), 0,
                   (tile.padded - tile.pairs) * size);
    return panel;
}

mck_status mck_panel_fill(const mck_panel *panel, const mck_expansion *expansion, size_t tile_index,
                          const mck_workspace *workspace) {
    mck_tile tile = mck_map_tile(expansion->map, tile_index);
    size_t size = expansion->backend->size;
    mck_sink sink = {.kind = expansion->panel_kind,
                     .cos = panel->data,
                     .sin = mck_at(panel->data, mck_panel_values(expansion, tile.padded), size),
                     .stride = panel->stride,
                     .centre = expansion->centre};
    if (expansion->panel_kind == MCK_TO_SHORTS) {
        sink.short_centre =
            (int)lrint(expansion->centre / expansion->map->amplitude * MCK_SHORT_AMPLITUDE);
    } else {
        sink.odd = mck_at(panel->data, tile.pairs, size);
    }
    return expansion->backend->features(expansion->map, tile, workspace, &sink);
}

static inline void copy_value(void *to, const void *from, size_t size) {
    if (size == 4) memcpy(to, from, 4); /* constant sizes compile to one move */
    else memcpy(to, from, 8);
}

void mck_pack_run(const mck_backend *backend, void *packed, const mck_weight_matrix *matrix,
                  size_t column, size_t position, size_t count, int unpack) {
    size_t size = backend->size, lanes = backend->lanes;
    for (size_t k = 0; k < matrix->n_outputs; k++)
        for (size_t i = 0; i < count; i++) {
            size_t lane = (position + i) & (lanes - 1);
            void *ours =
                mck_at(packed, (position + i - lane) * matrix->n_outputs + k * lanes + lane, size);
            void *theirs =
                mck_at(matrix->data,
                       k * matrix->output_stride + (column + i) * matrix->column_stride, size);
            copy_value(unpack ? theirs : ours, unpack ? ours : theirs, size);
        }
}

void mck_pack_weights(const mck_map *map, const mck_backend *backend, void *packed,
                      const mck_weight_matrix *matrix, int unpack) {
    for (size_t index = 0; index < map->n_tiles; index++) {
        mck_tile tile = mck_map_tile(map, index);
        size_t start = mck_packed_start(map, index), half = map->n_components / 2;
        mck_pack_run(backend, packed, matrix, tile.first, start, tile.pairs, unpack);
        mck_pack_run(backend, packed, matrix, half + tile.first, start + tile.padded, tile.pairs,
                     unpack);
        mck_pack_run(backend, packed, matrix, 2 * half, start + tile.pairs, tile.count - tile.pairs,
                     unpack);
    }
}
