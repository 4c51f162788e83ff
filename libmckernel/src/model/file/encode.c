/* A model as the bytes of a file. */
#include "model/file/format.h"
#include "model/model.h"
#include "runtime/arrays.h"

#include <string.h>

/* With no bytes, it only counts. */
typedef struct {
    unsigned char *bytes;
    size_t size;
} writer;

static void put(writer *out, uint64_t value, size_t size) {
    if (out->bytes) mck_write_le(out->bytes + out->size, value, size);
    out->size += size;
}

/* `values` may be the position that is being written. */
static void put_array(writer *out, const void *values, size_t count, size_t size) {
    if (!out->bytes) out->size += count * size;
    for (size_t i = 0; out->bytes && i < count; i++) {
        uint32_t narrow;
        uint64_t wide;
        if (size == 4) memcpy(&narrow, mck_at(values, i, 4), 4), put(out, narrow, 4);
        else memcpy(&wide, mck_at(values, i, 8), 8), put(out, wide, 8);
    }
}

static void put_double(writer *out, double value) { put_array(out, &value, 1, 8); }

static void put_map(writer *out, const mck_map *map) {
    size_t count = map->n_blocks * map->block_size;
    put(out, map->kernel, 4), put(out, map->method, 4);
    put(out, map->n_features, 4), put(out, map->n_components, 4);
    put(out, map->seed, 8);
    put_double(out, map->shape);
    put(out, map->feature_sigma != NULL, 4);
    if (map->feature_sigma) put_array(out, map->feature_sigma, map->n_features, 8);
    else put_double(out, map->sigma);
    if (map->kernel == MCK_RADIAL) put_array(out, map->given.radii, count, 8);
    if (map->kernel == MCK_FREQUENCIES) put_array(out, map->given.V, count * map->n_features, 4);
    if (map->kernel == MCK_CUSTOM) {
        put_array(out, map->given.B, count, 8), put_array(out, map->given.perm, count, 4);
        put_array(out, map->given.G, count, 8), put_array(out, map->given.S, count, 8);
    }
}

static void put_linear(writer *out, const mck_model *model) {
    size_t n_outputs = model->n_outputs, d = model->map->n_features,
           width = model->map->n_components;
    put(out, model->loss, 4), put(out, model->dtype, 4), put(out, model->rows_seen, 8);
    put_double(out, model->centre), put_double(out, model->top_variance),
        put_double(out, model->total_variance);
    put_array(out, model->offset, d, 8), put_array(out, model->scale, d, 8);
    put_array(out, model->bias, n_outputs, 8);
    if (mck_is_regression(model->loss))
        put_array(out, model->target_offset, n_outputs, 8),
            put_array(out, model->target_scale, n_outputs, 8);
    mck_weight_matrix matrix = {out->bytes ? out->bytes + out->size : NULL, n_outputs, width, 1};
    if (matrix.data) mck_pack_weights(model->map, model->backend, model->weights, &matrix, 1);
    put_array(out, matrix.data, n_outputs * width, model->backend->size);
}

static void put_warp(writer *out, const mck_warp *warp) {
    put(out, warp != NULL, 4);
    if (!warp) return;
    put_array(out, warp->counts, warp->n_features, 4);
    put_array(out, warp->knots, warp->n_knots, 8), put_array(out, warp->values, warp->n_knots, 8);
}

static int has_butterfly(const mck_model *model) {
    for (const mck_patches *stage = model->patches; stage; stage = stage->next)
        if (stage->map->method == MCK_BUTTERFLY) return 1;
    if (model->distance.map && model->distance.map->method == MCK_BUTTERFLY) return 1;
    return model->map->method == MCK_BUTTERFLY || (model->next && has_butterfly(model->next));
}

/* The oldest that can hold the model, so that older releases read what they can. */
static unsigned version_for(const mck_model *model) {
    if (model->least_version > 4 || model->exact || has_butterfly(model)) return 5;
    if (mck_is_multilabel(model) && !mck_is_regression(model->loss)) return 5;
    for (const mck_patches *stage = model->patches; stage; stage = stage->next)
        if (mck_has_options(stage)) return 4;
    if (model->distance.map) return 4;
    if (model->least_version) return model->least_version;
    if (model->table || model->meanings) return 3;
    int has_more = model->warp || model->next || model->patches;
    return has_more || model->map->kernel == MCK_FREQUENCIES ? 2 : 1;
}

static void put_version_2(writer *out, const mck_model *model) {
    put_warp(out, model->warp);
    put(out, mck_model_n_terms(model->next), 4);
    for (const mck_model *term = model->next; term; term = term->next)
        put_map(out, term->map), put_linear(out, term), put_warp(out, term->warp);
}

static void put_projection(writer *out, const mck_projection *projection) {
    put(out, projection->n_outputs, 4);
    for (size_t j = 0; j < projection->n_inputs; j++)
        for (size_t i = 0; i < projection->n_outputs; i += MCK_GROUP)
            put_array(out, projection->packed + mck_dense_index(projection->n_inputs, i, j),
                      mck_min(MCK_GROUP, projection->n_outputs - i), 4);
}

static void put_patches(writer *out, const mck_patches *stage) {
    for (; stage; stage = stage->next) {
        const mck_patch_spec *spec = &stage->spec;
        const size_t sizes[] = {spec->height,       spec->width,       spec->channels,
                                spec->patch_height, spec->patch_width, spec->grid_height,
                                spec->grid_width,   spec->stride,      spec->dilation,
                                spec->padding};
        size_t d = stage->map->n_features;
        put(out, mck_has_options(stage) ? 2 : 1, 4);
        put_map(out, stage->map);
        for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++) put(out, sizes[i], 4);
        put_double(out, spec->mean_share), put_double(out, spec->softness);
        put_array(out, spec->offset, spec->channels, 8);
        put_array(out, spec->scale, spec->channels, 8);
        put(out, spec->whitening != NULL, 4);
        if (spec->whitening) put_array(out, spec->whitening, d * d, 4);
        if (!mck_has_options(stage)) continue;
        put(out, (uint64_t)stage->is_rectified, 4);
        put(out, (uint64_t)stage->is_stacked, 4);
        put(out, (uint64_t)stage->is_mirrored, 4);
        put_projection(out, &stage->projection);
    }
    put(out, 0, 4);
}

static void put_bytes(writer *out, const void *bytes, size_t size) {
    put(out, size, 8);
    if (out->bytes && size) memcpy(out->bytes + out->size, bytes, size);
    out->size += size;
}

static void put_version_3(writer *out, const mck_model *model) {
    const mck_table *table = model->table;
    put_bytes(out, table ? table->bytes : NULL, table ? table->size : 0);
    for (size_t k = 0; k < model->n_outputs; k++) put(out, mck_meaning_of(model, k), 4);
}

static void put_distance(writer *out, const mck_distance *distance) {
    put_map(out, distance->map);
    put_array(out, distance->mean, distance->map->n_components, 4);
    put_projection(out, &distance->whitening);
}

static size_t put_model(unsigned char *bytes, const mck_model *model) {
    writer out = {bytes, MCK_HEADER_SIZE};
    put_map(&out, model->map);
    put(&out, model->n_outputs, 4);
    if (model->n_outputs) put_linear(&out, model);
    if (version_for(model) > 2) put_version_3(&out, model);
    if (version_for(model) > 4)
        put_bytes(&out, model->exact ? model->exact->bytes : NULL,
                  model->exact ? model->exact->size : 0);
    if (model->n_outputs && version_for(model) > 1) put_version_2(&out, model);
    if (version_for(model) > 1)
        put_patches(&out, model->patches), put_projection(&out, &model->projection);
    for (int i = 0; i < MCK_ATTACHMENTS; i++)
        put_bytes(&out, model->attachments[i].bytes, model->attachments[i].size);
    if (model->distance.map) put_distance(&out, &model->distance);
    return out.size + MCK_CHECKSUM_SIZE;
}

size_t mck_model_encoded_size(const mck_model *model) { return model ? put_model(NULL, model) : 0; }

mck_status mck_model_encode(const mck_model *model, void *bytes, size_t capacity) {
    if (!model || !bytes) return MCK_ERR_NULL;
    if (model->patches && model->n_outputs && mck_model_n_pooled(model) != model->map->n_features)
        return MCK_ERR_WIDTH;
    size_t size = mck_model_encoded_size(model);
    if (size > capacity || size > (uint64_t)1 << MCK_MAX_LOG2_LENGTH) return MCK_ERR_OVERFLOW;
    mck_format_seal(bytes, put_model(bytes, model), version_for(model));
    return MCK_OK;
}
