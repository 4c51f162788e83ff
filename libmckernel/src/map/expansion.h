/* Running a map over rows: what transforming, predicting and training have in common. */
#ifndef MCK_EXPANSION_H
#define MCK_EXPANSION_H

#include "map/recipe.h"
#include "map/warp.h"
#include "runtime/backend.h"

/* One bundle of the widest vectors, and whole bundles of the others. */
enum { MCK_ROW_GROUP = 16 };

typedef struct {
    const mck_map *map;
    const mck_backend *backend;
    const mck_warp *warp; /* these three are applied to the input in turn; NULL for none */
    const double *offset, *gain;
    double centre;            /* subtracted from the paired cosines of a panel */
    mck_sink_kind panel_kind; /* with MCK_TO_SHORTS, each value of a panel holds two features */
} mck_expansion;

/* Checks x against the map, generates the map if need be, and picks the backend. */
mck_status mck_expansion_begin(mck_expansion *expansion, const mck_map *map, mck_dtype dtype,
                               const mck_rows *x);

/* The values of scratch that the features of bundles need. */
static inline size_t mck_bundle_scratch(const mck_expansion *expansion) {
    return expansion->backend->lanes * 2 * (expansion->map->tile + 2 * MCK_PAD);
}

/* mck_free(workspace->rows) releases it. */
mck_status mck_workspace_create(mck_workspace *workspace, const mck_expansion *expansion,
                                size_t capacity);
/* Loads rows order[first ...], or with no order, rows first ... */
mck_status mck_workspace_load(mck_workspace *workspace, const mck_expansion *expansion,
                              const mck_rows *x, const size_t *order, size_t first, size_t count);

/* A view of some loaded rows, of which the first is at a multiple of MCK_ROW_GROUP. */
mck_workspace mck_workspace_rows(const mck_workspace *workspace, const mck_expansion *expansion,
                                 size_t first, size_t count);

/* A panel holds a tile as [cosines, sines], each padded with zeros to tile.padded columns. Packed
 * weights follow the panels' columns, tile after tile. */
static inline size_t mck_panel_values(const mck_expansion *expansion, size_t n_columns) {
    return expansion->panel_kind == MCK_TO_SHORTS ? n_columns / 2 : n_columns;
}
static inline size_t mck_panel_stride(const mck_expansion *expansion) {
    return mck_panel_values(expansion, 2 * mck_map_tile(expansion->map, 0).padded) + MCK_PAD;
}
static inline size_t mck_packed_width(const mck_map *map) {
    return 2 * mck_round_up(map->n_frequencies, MCK_GROUP);
}
static inline size_t mck_packed_start(const mck_map *map, size_t tile) {
    return 2 * map->tile * tile;
}

/* Sets the shape of a panel at `data` for this tile, and zeroes its padding. */
mck_panel mck_panel_at(const mck_expansion *expansion, size_t tile, size_t n_rows, void *data);
mck_status mck_panel_fill(const mck_panel *panel, const mck_expansion *expansion, size_t tile,
                          const mck_workspace *workspace);

/* Copies between packed weights and a matrix whose entry (output, column) is at
 * output * output_stride + column * column_stride. */
typedef struct {
    void *data;
    size_t n_outputs, output_stride, column_stride;
} mck_weight_matrix;
/* `count` columns from `column` of the matrix, which are those from `position` of the panels. */
void mck_pack_run(const mck_backend *backend, void *packed, const mck_weight_matrix *matrix,
                  size_t column, size_t position, size_t count, int unpack);
void mck_pack_weights(const mck_map *map, const mck_backend *backend, void *packed,
                      const mck_weight_matrix *matrix, int unpack);

/* Features, or with `phases_only` phases, of every row of x. */
mck_status mck_expand(const mck_expansion *expansion, const mck_rows *x, void *out, int phases_only,
                      unsigned threads);

/* The weights of one output in float32, as in kernels/map/turns.h. The first two arrays are in the
 * order of the frequencies, and together as long as the packed weights. */
typedef struct {
    float *R, *phi;
    double cosine_sum; /* of the weights that the centre multiplies */
} mck_polar;
/* Packed weights of zero, followed by room for their polar form if they have one. */
void *mck_alloc_weights(const mck_map *map, const mck_backend *backend, size_t n_outputs,
                        mck_polar *polar);
/* Brings any polar form up to date. */
void mck_update_polar(const mck_map *map, const mck_backend *backend, const void *packed,
                      mck_polar *polar);

/* The panels of every row of x times packed weights. */
mck_status mck_expand_dot(const mck_expansion *expansion, const mck_rows *x, const void *packed,
                          const mck_polar *polar, size_t n_outputs, void *out, mck_dtype out_type,
                          unsigned threads);

#endif
