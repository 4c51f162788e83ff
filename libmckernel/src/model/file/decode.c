/* A model from the bytes of a file. Nothing is allocated for an array until its bytes are seen. */
#include "model/file/format.h"
#include "model/model.h"
#include "runtime/arrays.h"
#include "runtime/files/reader.h"

#include <math.h>

enum { MAX_ARRAYS = 16 }; /* of one term */

typedef struct {
    mck_reader bytes;
    unsigned version;
    void *arrays[MAX_ARRAYS]; /* freed after each term */
    size_t n_arrays;
} reader;

static uint64_t get(reader *in, size_t size) { return mck_read_number(&in->bytes, size); }
static size_t get_up_to(reader *in, size_t most) { return mck_read_up_to(&in->bytes, most); }
static double get_double(reader *in) { return mck_read_double(&in->bytes); }

static void *get_array(reader *in, size_t count, size_t size) {
    void *values = mck_read_array(&in->bytes, count, size);
    return values ? in->arrays[in->n_arrays++] = values : NULL;
}

static mck_status get_map(reader *in, mck_map **map) {
    mck_kernel kernel = (mck_kernel)get_up_to(in, in->version > 1 ? MCK_FREQUENCIES : MCK_CUSTOM);
    mck_map_spec spec = {
        .method = (mck_method)get_up_to(in, in->version > 4 ? MCK_BUTTERFLY : MCK_ORTHOGONAL)};
    spec.n_features = get_up_to(in, MCK_MAX_FEATURES);
    spec.n_components = get_up_to(in, MCK_MAX_COMPONENTS);
    spec.seed = get(in, 8);
    double shape = get_double(in);
    if (get_up_to(in, 1)) spec.feature_sigma = get_array(in, spec.n_features, 8);
    else spec.sigma = get_double(in);
    size_t count = mck_radial_count(&spec);
    mck_given given = {0};
    if (kernel == MCK_RADIAL) given.radii = get_array(in, count, 8);
    if (kernel == MCK_FREQUENCIES)
        given.V = get_array(in, mck_times((spec.n_components + 1) / 2, spec.n_features), 4);
    if (kernel == MCK_CUSTOM) {
        given.B = get_array(in, count, 8), given.perm = get_array(in, count, 4);
        given.G = get_array(in, count, 8), given.S = get_array(in, count, 8);
    }
    return in->bytes.status ? in->bytes.status : mck_map_declare(map, kernel, &spec, shape, &given);
}

static mck_status get_linear(reader *in, const mck_map *map, size_t n_outputs, mck_model **out) {
    mck_loss loss = (mck_loss)get_up_to(in, MCK_HUBER);
    mck_dtype dtype = (mck_dtype)get_up_to(in, MCK_F64);
    uint64_t rows_seen = get(in, 8);
    double centre = get_double(in), top = get_double(in), total = get_double(in);
    double *offset = get_array(in, map->n_features, 8), *scale = get_array(in, map->n_features, 8);
    double *bias = get_array(in, n_outputs, 8), *target_offset = NULL, *target_scale = NULL;
    if (mck_is_regression(loss))
        target_offset = get_array(in, n_outputs, 8), target_scale = get_array(in, n_outputs, 8);
    void *weights = get_array(in, mck_times(n_outputs, map->n_components), mck_dtype_size(dtype));
    MCK_TRY(in->bytes.status);
    if (!(fabs(centre) <= 2 && top >= 0 && total >= 0 && isfinite(top + total)))
        return MCK_ERR_CORRUPT;

    MCK_TRY(mck_model_create(out, map, n_outputs, loss, dtype));
    mck_model *model = *out;
    model->centre = centre, model->top_variance = top, model->total_variance = total;
    MCK_TRY(mck_model_set_scaling(model, offset, scale, target_offset, target_scale));
    return mck_model_set_weights(model, weights, bias, rows_seen);
}

static void release_arrays(reader *in) {
    while (in->n_arrays) mck_free(in->arrays[--in->n_arrays]);
}

static mck_status get_warp(reader *in, mck_model *model) {
    if (!get_up_to(in, 1)) return in->bytes.status;
    uint32_t *counts = get_array(in, model->map->n_features, 4);
    size_t total = 0;
    for (size_t j = 0; counts && j < model->map->n_features; j++) total += counts[j];
    double *knots = get_array(in, total, 8), *values = get_array(in, total, 8);
    return in->bytes.status ? in->bytes.status : mck_model_set_warp(model, counts, knots, values);
}

static mck_status get_version_2(reader *in, mck_model *model) {
    size_t width = mck_terms_width(model);
    MCK_TRY(get_warp(in, model));
    for (size_t left = get_up_to(in, MCK_MAX_TERMS - 1); left; left--, model = model->next) {
        mck_map *map = NULL;
        release_arrays(in);
        mck_status status = get_map(in, &map);
        if (!status && map->n_features != width) status = MCK_ERR_CORRUPT;
        if (!status) status = get_linear(in, map, model->n_outputs, &model->next);
        mck_map_free(map);
        MCK_TRY(status ? status : get_warp(in, model->next));
    }
    return in->bytes.status;
}

static void get_stage_options(reader *in, const mck_map *map, mck_stage_options *options) {
    options->is_rectified = (int)get_up_to(in, 1);
    options->is_stacked = (int)get_up_to(in, 1);
    options->is_mirrored = (int)get_up_to(in, 1);
    options->n_projected = get_up_to(in, map->n_components);
    if (options->n_projected)
        options->projection = get_array(in, mck_times(map->n_components, options->n_projected), 4);
}

static mck_status get_stage(reader *in, const mck_map *map, int has_options, mck_model *model) {
    mck_patch_spec spec = {.size = sizeof spec};
    size_t *sizes[] = {&spec.height,      &spec.width,       &spec.channels,   &spec.patch_height,
                       &spec.patch_width, &spec.grid_height, &spec.grid_width, &spec.stride,
                       &spec.dilation,    &spec.padding};
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++)
        *sizes[i] = get_up_to(in, MCK_MAX_FEATURES);
    spec.mean_share = get_double(in), spec.softness = get_double(in);
    spec.offset = get_array(in, spec.channels, 8), spec.scale = get_array(in, spec.channels, 8);
    if (get_up_to(in, 1)) spec.whitening = get_array(in, map->n_features * map->n_features, 4);
    mck_stage_options options = {.size = sizeof options};
    if (has_options) get_stage_options(in, map, &options);
    MCK_TRY(in->bytes.status);
    /* To a caller 0 means the default, which a file spells out. */
    return spec.stride && spec.dilation ? mck_model_add_stage(model, map, &spec, &options)
                                        : MCK_ERR_CORRUPT;
}

static mck_status get_patches(reader *in, mck_model *model) {
    for (size_t tag; (tag = get_up_to(in, in->version > 3 ? 2 : 1));) {
        mck_map *map = NULL;
        release_arrays(in);
        mck_status status = get_map(in, &map);
        if (!status) status = get_stage(in, map, tag == 2, model);
        mck_map_free(map);
        MCK_TRY(status);
    }
    size_t n_columns = get_up_to(in, MCK_MAX_FEATURES);
    float *matrix = get_array(in, n_columns * mck_stages_width(model), 4);
    if (n_columns && matrix) MCK_TRY(mck_model_set_projection(model, matrix, n_columns));
    int fits = mck_model_n_pooled(model) == model->map->n_features;
    return model->patches && model->n_outputs && !fits ? MCK_ERR_CORRUPT : in->bytes.status;
}

static mck_status get_version_3(reader *in, mck_model *model) {
    uint64_t size = get(in, 8);
    const unsigned char *bytes = mck_read_bytes(&in->bytes, size);
    const uint32_t *meanings = get_array(in, model->n_outputs, 4);
    MCK_TRY(in->bytes.status);
    if (in->version > 3) model->least_version = in->version;
    if (size) MCK_TRY(mck_model_set_table(model, bytes, (size_t)size));
    return mck_model_set_meanings(model, meanings);
}

static mck_status get_version_5(reader *in, mck_model *model) {
    uint64_t size = get(in, 8);
    const unsigned char *bytes = mck_read_bytes(&in->bytes, size);
    return in->bytes.status || !size ? in->bytes.status
                                     : mck_model_set_exact(model, bytes, (size_t)size);
}

static mck_status get_distance(reader *in, mck_model *model) {
    mck_map *map = NULL;
    release_arrays(in);
    MCK_TRY(get_map(in, &map));
    size_t width = map->n_components;
    const float *mean = get_array(in, width, 4);
    mck_require(&in->bytes, get(in, 4) == width);
    const float *whitening = get_array(in, mck_times(width, width), 4);
    mck_status status = in->bytes.status;
    if (!status) status = mck_model_set_distance(model, map, mean, whitening);
    mck_map_free(map);
    return status;
}

static mck_status get_model(reader *in, const mck_map *map, mck_model **model) {
    size_t n_outputs = get_up_to(in, MCK_MAX_OUTPUTS);
    MCK_TRY(n_outputs ? get_linear(in, map, n_outputs, model)
                      : mck_model_create(model, map, 0, MCK_SQUARED, MCK_F32));
    if (in->version > 2) MCK_TRY(get_version_3(in, *model));
    if (in->version > 4) MCK_TRY(get_version_5(in, *model));
    if (n_outputs && in->version > 1) MCK_TRY(get_version_2(in, *model));
    if (in->version > 1) MCK_TRY(get_patches(in, *model));
    for (int i = 0; i < MCK_ATTACHMENTS; i++) {
        uint64_t size = get(in, 8);
        const unsigned char *bytes = mck_read_bytes(&in->bytes, size);
        MCK_TRY(in->bytes.status);
        MCK_TRY(mck_model_attach(*model, (mck_attachment)i, bytes, (size_t)size));
    }
    if (in->version > 3 && in->bytes.left) MCK_TRY(get_distance(in, *model));
    return in->bytes.left ? MCK_ERR_CORRUPT : MCK_OK;
}

mck_status mck_model_decode(mck_model **model, const void *bytes, size_t size) {
    if (!model) return MCK_ERR_NULL;
    *model = NULL;
    if (size && !bytes) return MCK_ERR_NULL;
    MCK_TRY(mck_init());
    MCK_TRY(mck_format_check(bytes, size));
    if (mck_is_rotation_file(bytes, size)) return MCK_ERR_KIND;
    reader in = {.bytes = {mck_at(bytes, MCK_HEADER_SIZE, 1),
                           size - MCK_HEADER_SIZE - MCK_CHECKSUM_SIZE, MCK_OK},
                 .version = mck_format_version(bytes)};
    mck_map *map = NULL;
    mck_status status = get_map(&in, &map);
    if (!status) status = get_model(&in, map, model);
    mck_map_free(map);
    release_arrays(&in);
    if (!status) return MCK_OK;
    mck_model_free(*model);
    *model = NULL;
    return status == MCK_ERR_MEMORY ? status : MCK_ERR_CORRUPT; /* no writer stores a bad recipe */
}
