/* Stages of patches: what they hold, and running them over images. */
#ifndef MCK_PATCHES_H
#define MCK_PATCHES_H

#include "map/recipe.h"
#include "runtime/backend.h"

/* A sheet holds this many patches. Value j of patch p is at j * MCK_SHEET_STRIDE + p. */
enum { MCK_SHEET = 64, MCK_SHEET_STRIDE = MCK_SHEET + MCK_PAD };

struct mck_patches {
    mck_patch_spec spec; /* with no default left open; its arrays are this stage's own */
    mck_map *map;
    size_t row_stride; /* of the whitening's rows */
    float *padded_whitening;
    mck_patches *next;
};

mck_status mck_patches_create(mck_patches **stage, const mck_map *map, const mck_patch_spec *spec);
/* With those after it. */
void mck_patches_free(mck_patches *stage);

static inline size_t mck_patches_width(const mck_patches *stage) {
    return stage->spec.grid_height * stage->spec.grid_width * stage->map->n_components;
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

/* Row i of the results starts at out + i * out_stride. x has been checked. */
mck_status mck_patches_pool(const mck_patches *stage, const mck_rows *x, float *out,
                            size_t out_stride, unsigned threads);

#endif
