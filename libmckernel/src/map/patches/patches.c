/* A stage's contents. */
#include "map/patches/patches.h"

#include "runtime/arrays.h"

#include <math.h>

static mck_status check(const mck_map *map, const mck_patch_spec *spec) {
    const size_t sizes[] = {spec->height,       spec->width,       spec->channels,
                            spec->patch_height, spec->patch_width, spec->grid_height,
                            spec->grid_width,   spec->stride,      spec->dilation};
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++)
        if (sizes[i] < 1 || sizes[i] > MCK_MAX_FEATURES) return MCK_ERR_PATCH;
    size_t d = mck_times(spec->patch_height * spec->patch_width, spec->channels);
    size_t n_cells = spec->grid_height * spec->grid_width;
    if (mck_times(spec->height * spec->width, spec->channels) > MCK_MAX_FEATURES ||
        mck_times(n_cells, map->n_components) > MCK_MAX_FEATURES)
        return MCK_ERR_N_FEATURES;
    if (d != map->n_features || map->n_components % 2 || (spec->whitening && d > MCK_MAX_WHITENED))
        return MCK_ERR_PATCH;
    if (spec->padding > mck_max(spec->height, spec->width) ||
        !mck_patch_count(spec, spec->height, spec->patch_height) ||
        !mck_patch_count(spec, spec->width, spec->patch_width))
        return MCK_ERR_PATCH;
    if (!(fabs(spec->mean_share) <= 1 && spec->softness >= 0 && spec->softness < 1e30))
        return MCK_ERR_ARGUMENT;
    int is_finite = (!spec->offset || mck_all_finite(spec->offset, MCK_F64, spec->channels)) &&
                    (!spec->scale || mck_all_finite(spec->scale, MCK_F64, spec->channels)) &&
                    (!spec->whitening || mck_all_finite(spec->whitening, MCK_F32, d * d));
    return is_finite ? MCK_OK : MCK_ERR_NOT_FINITE;
}

static int is_lower_triangular(const float *matrix, size_t size) {
    for (size_t row = 0; row < size; row++)
        for (size_t column = row + 1; column < size; column++)
            if (matrix[row * size + column] != 0) return 0;
    return 1;
}

mck_status mck_patches_create(mck_patches **out, const mck_map *map, const mck_patch_spec *given,
                              const mck_stage_options *options) {
    if (given->size != sizeof *given || options->size != sizeof *options) return MCK_ERR_ARGUMENT;
    mck_patch_spec spec = *given;
    spec.stride += !spec.stride, spec.dilation += !spec.dilation;
    MCK_TRY(check(map, &spec));
    size_t d = map->n_features, channels = spec.channels, stride = mck_round_up(d, MCK_PAD);
    size_t n_floats = spec.whitening ? d * (d + stride) : 0;
    /* One allocation, with the padded whitening on a cache line. */
    size_t head = mck_round_up(sizeof(mck_patches) + 2 * channels * sizeof(double), 64);
    mck_patches *stage = mck_alloc_zeros(head + n_floats * sizeof(float), 1);
    if (!stage) return MCK_ERR_MEMORY;
    double *offset = (double *)(stage + 1), *scale = offset + channels;
    for (size_t c = 0; c < channels; c++)
        offset[c] = spec.offset ? spec.offset[c] : 0, scale[c] = spec.scale ? spec.scale[c] : 1;
    spec.offset = offset, spec.scale = scale;
    if (spec.whitening) {
        float *padded = stage->padded_whitening = mck_at(stage, head, 1);
        for (size_t j = 0; j < d; j++)
            memcpy(padded + j * stride, spec.whitening + j * d, d * sizeof(float));
        spec.whitening = memcpy(padded + d * stride, spec.whitening, d * d * sizeof(float));
        stage->is_triangular = is_lower_triangular(spec.whitening, d);
    }
    stage->spec = spec, stage->map = mck_map_retain(map), stage->row_stride = stride;
    stage->is_rectified = options->is_rectified != 0;
    stage->is_stacked = options->is_stacked != 0;
    stage->is_mirrored = options->is_mirrored != 0;
    mck_status status = MCK_OK;
    if (options->projection)
        status = mck_projection_set(&stage->projection, options->projection, map->n_components,
                                    options->n_projected);
    if (status) mck_patches_free(stage);
    else *out = stage;
    return status;
}

void mck_patches_free(mck_patches *stage) {
    if (!stage) return;
    mck_patches_free(stage->next);
    mck_map_free(stage->map);
    mck_free(stage->projection.packed);
    mck_free(stage);
}
