/* Stages of patches: what they hold, and running them over images. */
#ifndef MCK_PATCHES_H
#define MCK_PATCHES_H

#include "map/patches/projection.h"

/* A sheet holds this many patches. Value j of patch p is at j * MCK_SHEET_STRIDE + p. */
enum { MCK_SHEET = 64, MCK_SHEET_STRIDE = MCK_SHEET + MCK_PAD };

struct mck_patches {
    mck_patch_spec spec; /* with no default left open; its arrays are this stage's own */
    int is_rectified, is_stacked, is_mirrored; /* as in mck_stage_options */
    mck_projection projection;                 /* of each cell */
    mck_map *map;
    size_t row_stride; /* of the whitening's rows */
    float *padded_whitening;
    int is_triangular; /* the whitening is 0 above its diagonal, which halves its cost */
    mck_patches *next;
};

mck_status mck_patches_create(mck_patches **stage, const mck_map *map, const mck_patch_spec *spec,
                              const mck_stage_options *options);
/* With those after it. */
void mck_patches_free(mck_patches *stage);

static inline size_t mck_cell_width(const mck_patches *stage) {
    return stage->projection.packed ? stage->projection.n_outputs : stage->map->n_components;
}
static inline size_t mck_patches_width(const mck_patches *stage) {
    return stage->spec.grid_height * stage->spec.grid_width * mck_cell_width(stage);
}
/* Whether the stage's results are the model's, and not the image of the next stage. */
static inline int mck_is_top(const mck_patches *stage) {
    return !stage->next || !stage->next->is_stacked;
}
/* Whether it needs mck_stage_options, and so format version 4. */
static inline int mck_has_options(const mck_patches *stage) {
    return stage->is_rectified || stage->is_stacked || stage->is_mirrored ||
           stage->projection.packed;
}
static inline size_t mck_patch_padding(const mck_patch_spec *spec, size_t patch) {
    return patch > 1 ? spec->padding : 0;
}
/* How many patches fit along an axis. */
static inline size_t mck_patch_count(const mck_patch_spec *spec, size_t length, size_t patch) {
    size_t span = (patch - 1) * spec->dilation + 1;
    size_t padded = length + 2 * mck_patch_padding(spec, patch);
    return !length || padded < span ? 0 : (padded - span) / spec->stride + 1;
}

/* Row i of the results starts at out + i * out_stride. x has been checked. `is_reflected` takes
 * each line of pixels backwards. */
mck_status mck_patches_pool(const mck_patches *stage, const mck_rows *x, float *out,
                            size_t out_stride, int is_reflected);

#endif
