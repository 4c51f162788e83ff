/* A linear model's contents. */
#include "model/model.h"

#include "runtime/arrays.h"

#include <string.h>

static mck_status allocate_arrays(mck_model *model) {
    size_t d = model->map->n_features, n_outputs = model->n_outputs;
    model->weights = mck_alloc_weights(model->map, model->backend, n_outputs, &model->polar);
    model->offset = mck_alloc_zeros(3 * (d + n_outputs), sizeof(double));
    if (!model->weights || !model->offset) return MCK_ERR_MEMORY;
    model->scale = model->offset + d;
    model->gain = model->scale + d;
    model->bias = model->gain + d;
    model->target_offset = model->bias + n_outputs;
    model->target_scale = model->target_offset + n_outputs;
    for (size_t j = 0; j < d; j++) model->scale[j] = 1;
    for (size_t k = 0; k < n_outputs; k++) model->target_scale[k] = 1;
    return mck_model_set_scaling(model, NULL, NULL, NULL, NULL);
}

mck_status mck_model_create(mck_model **out, const mck_map *map, size_t n_outputs, mck_loss loss,
                            mck_dtype dtype) {
    if (!out) return MCK_ERR_NULL;
    *out = NULL;
    if (!map) return MCK_ERR_NULL;
    if (n_outputs > MCK_MAX_OUTPUTS) return MCK_ERR_N_OUTPUTS;
    if ((unsigned)loss > MCK_HUBER) return MCK_ERR_ARGUMENT;
    const mck_backend *backend;
    MCK_TRY(mck_backend_for(dtype, &backend));
    mck_model *model = mck_alloc(1, sizeof *model);
    if (!model) return MCK_ERR_MEMORY;
    *model = (mck_model){.map = mck_map_retain(map),
                         .backend = backend,
                         .n_outputs = n_outputs,
                         .loss = loss,
                         .dtype = dtype};
    mck_status status = n_outputs ? allocate_arrays(model) : MCK_OK;
    if (status) mck_model_free(model);
    else *out = model;
    return status;
}

static mck_status copy_terms(mck_model *copy, const mck_model *model) {
    memcpy(copy->weights, model->weights,
           mck_packed_width(model->map) * model->n_outputs * model->backend->size);
    mck_update_polar(copy->map, copy->backend, copy->weights, &copy->polar);
    memcpy(copy->offset, model->offset,
           3 * (model->map->n_features + model->n_outputs) * sizeof(double));
    copy->centre = model->centre, copy->rows_seen = model->rows_seen;
    copy->top_variance = model->top_variance, copy->total_variance = model->total_variance;
    copy->least_version = model->least_version;
    const mck_warp *warp = model->warp;
    mck_status status =
        warp ? mck_model_set_warp(copy, warp->counts, warp->knots, warp->values) : MCK_OK;
    const mck_table *table = model->table;
    if (!status && table) status = mck_model_set_table(copy, table->bytes, table->size);
    if (!status && model->exact)
        status = mck_model_set_exact(copy, model->exact->bytes, model->exact->size);
    if (!status && model->meanings) status = mck_model_set_meanings(copy, model->meanings);
    if (!status) status = mck_distance_copy(&copy->distance, &model->distance);
    if (!status && model->next) status = mck_model_copy(&copy->next, model->next);
    return status;
}

mck_status mck_model_copy(mck_model **out, const mck_model *model) {
    if (out) *out = NULL;
    if (!model) return MCK_ERR_NULL;
    MCK_TRY(mck_model_create(out, model->map, model->n_outputs, model->loss, model->dtype));
    mck_status status = model->n_outputs ? copy_terms(*out, model) : MCK_OK;
    if (!status) status = mck_copy_front(*out, model);
    if (status) mck_model_free(*out), *out = NULL;
    return status;
}

void mck_model_free(mck_model *model) {
    if (!model) return;
    for (int i = 0; i < MCK_ATTACHMENTS; i++) mck_free(model->attachments[i].bytes);
    mck_map_free(model->map);
    mck_model_free(model->next);
    mck_patches_free(model->patches), mck_free(model->projection.packed),
        mck_table_free(model->table);
    mck_exact_free(model->exact);
    mck_distance_release(&model->distance);
    mck_free(model->meanings);
    mck_free(model->warp), mck_free(model->weights), mck_free(model->offset), mck_free(model);
}

mck_kind mck_model_kind(const mck_model *model) {
    if (!model) return MCK_KIND_NONE;
    if (!model->n_outputs) return MCK_KIND_MAP;
    if (model->table) return model->distance.map ? MCK_KIND_DETECTOR : MCK_KIND_TABLE;
    if (model->exact) return MCK_KIND_EXACT;
    return model->patches ? MCK_KIND_PATCHES : MCK_KIND_KERNEL;
}

mck_status mck_model_describe(const mck_model *model, mck_model_info *info) {
    if (!model || !info) return MCK_ERR_NULL;
    *info = (mck_model_info){
        model->map,   model->n_outputs,     model->loss,         model->dtype,  model->offset,
        model->scale, model->target_offset, model->target_scale, model->centre, model->rows_seen};
    return MCK_OK;
}

mck_status mck_model_set_warp(mck_model *model, const uint32_t *counts, const double *knots,
                              const double *values) {
    MCK_TRY(mck_check_has_outputs(model));
    if (counts && model->exact) return MCK_ERR_ARGUMENT;
    mck_warp *warp = NULL;
    if (counts) MCK_TRY(mck_warp_create(&warp, model->map->n_features, counts, knots, values));
    mck_free(model->warp);
    model->warp = warp;
    return MCK_OK;
}

mck_status mck_model_set_table(mck_model *model, const void *bytes, size_t size) {
    MCK_TRY(mck_check_has_outputs(model));
    if (model->table || model->next || model->patches) return MCK_ERR_ARGUMENT;
    mck_table *table;
    MCK_TRY(mck_table_decode(&table, bytes, size, model->n_outputs));
    if (table->n_listed != model->map->n_features) return mck_table_free(table), MCK_ERR_WIDTH;
    model->table = table;
    return MCK_OK;
}

/* The file and mck_model_describe give C programs the width of their rows as that of a map. */
static mck_status create_without_features(mck_model **out, size_t n_inputs, size_t n_outputs,
                                          mck_loss loss, uint64_t seed) {
    mck_map_spec width = {.n_features = n_inputs, .n_components = 2, .sigma = 1, .seed = seed};
    mck_map *map = NULL;
    mck_status status = mck_map_rbf(&map, &width);
    if (!status) status = mck_model_create(out, map, n_outputs, loss, MCK_F32);
    mck_map_free(map);
    return status;
}

mck_status mck_model_of_table(mck_model **out, const void *bytes, size_t size, size_t n_outputs,
                              mck_loss loss, uint64_t seed) {
    mck_table *table;
    MCK_TRY(mck_table_decode(&table, bytes, size, n_outputs));
    mck_status status = create_without_features(out, table->n_listed, n_outputs, loss, seed);
    if (status) mck_table_free(table);
    else (*out)->table = table;
    return status;
}

mck_status mck_model_set_exact(mck_model *model, const void *bytes, size_t size) {
    if (mck_model_kind(model) != MCK_KIND_KERNEL || model->warp) return MCK_ERR_ARGUMENT;
    return mck_exact_decode(&model->exact, bytes, size, model->map->n_features, model->n_outputs);
}

mck_status mck_model_of_exact(mck_model **out, const void *bytes, size_t size, size_t n_inputs,
                              size_t n_outputs, mck_loss loss, uint64_t seed) {
    MCK_TRY(create_without_features(out, n_inputs, n_outputs, loss, seed));
    mck_status status = mck_model_set_exact(*out, bytes, size);
    if (status) mck_model_free(*out), *out = NULL;
    return status;
}

mck_status mck_model_set_distance(mck_model *model, const mck_map *map, const float *mean,
                                  const float *whitening) {
    if (mck_model_kind(model) != MCK_KIND_TABLE || model->n_outputs != 1) return MCK_ERR_ARGUMENT;
    if (model->table->background.effects || model->table->error_scale.n_knots)
        return MCK_ERR_ARGUMENT;
    if (map->n_features != model->table->n_features) return MCK_ERR_WIDTH;
    return mck_distance_set(&model->distance, map, mean, whitening);
}

mck_status mck_model_set_meanings(mck_model *model, const uint32_t *meanings) {
    uint32_t any = 0, *copy = NULL;
    for (size_t k = 0; k < model->n_outputs; any |= meanings[k++])
        if (meanings[k] > MCK_HIDDEN_LOG) return MCK_ERR_ARGUMENT;
    for (size_t k = 0; any && !mck_is_regression(model->loss) && k < model->n_outputs; k++)
        if (meanings[k] != MCK_LOG_ODDS || model->n_outputs < 2 || model->table)
            return MCK_ERR_ARGUMENT;
    if (any && !(copy = mck_alloc_copy(meanings, model->n_outputs, sizeof *copy)))
        return MCK_ERR_MEMORY;
    mck_free(model->meanings);
    model->meanings = copy;
    return MCK_OK;
}

size_t mck_model_n_terms(const mck_model *model) {
    size_t count = 0;
    for (; model; model = model->next) count++;
    return count;
}

mck_status mck_model_add(mck_model *model, const mck_model *term) {
    MCK_TRY(mck_check_has_outputs(model));
    if (!term) return MCK_ERR_NULL;
    if (term->patches || term->table || term->exact || term->meanings) return MCK_ERR_ARGUMENT;
    if (term->map->n_features != mck_terms_width(model)) return MCK_ERR_WIDTH;
    if (term->n_outputs != model->n_outputs) return MCK_ERR_N_OUTPUTS;
    if (mck_model_n_terms(model) + mck_model_n_terms(term) > MCK_MAX_TERMS) return MCK_ERR_ARGUMENT;
    mck_model *copy;
    MCK_TRY(mck_model_copy(&copy, term));
    while (model->next) model = model->next;
    model->next = copy;
    return MCK_OK;
}

mck_status mck_model_set_scaling(mck_model *model, const double *offset, const double *scale,
                                 const double *target_offset, const double *target_scale) {
    MCK_TRY(mck_check_has_outputs(model));
    size_t d = model->map->n_features, n_outputs = model->n_outputs;
    const double *from[] = {offset, scale, target_offset, target_scale};
    double *to[] = {model->offset, model->scale, model->target_offset, model->target_scale};
    size_t counts[] = {d, d, n_outputs, n_outputs};
    if ((target_offset || target_scale) && !mck_is_regression(model->loss)) return MCK_ERR_ARGUMENT;
    for (size_t k = 0; target_scale && k < n_outputs; k++)
        if (target_scale[k] <= 0) return MCK_ERR_ARGUMENT;
    for (int i = 0; i < 4; i++)
        if (from[i] && !mck_all_finite(from[i], MCK_F64, counts[i])) return MCK_ERR_NOT_FINITE;
    for (int i = 0; i < 4; i++)
        if (from[i]) memmove(to[i], from[i], counts[i] * sizeof(double));
    for (size_t j = 0; j < d; j++)
        model->gain[j] = model->scale[j] * (model->map->gain ? model->map->gain[j] : 1);
    return MCK_OK;
}

mck_status mck_model_get_weights(const mck_model *model, void *weights, double *bias) {
    MCK_TRY(mck_check_has_outputs(model));
    if (!weights || !bias) return MCK_ERR_NULL;
    mck_weight_matrix matrix = {weights, model->n_outputs, model->map->n_components, 1};
    mck_pack_weights(model->map, model->backend, model->weights, &matrix, 1);
    memcpy(bias, model->bias, model->n_outputs * sizeof *bias);
    return MCK_OK;
}

mck_status mck_model_set_weights(mck_model *model, const void *weights, const double *bias,
                                 uint64_t rows_seen) {
    MCK_TRY(mck_check_has_outputs(model));
    if (!weights || !bias) return MCK_ERR_NULL;
    if (!mck_all_finite(weights, model->dtype, model->n_outputs * model->map->n_components))
        return MCK_ERR_NOT_FINITE;
    MCK_TRY(mck_model_set_bias(model, bias, rows_seen));
    mck_weight_matrix matrix = {(void *)weights, model->n_outputs, model->map->n_components, 1};
    mck_pack_weights(model->map, model->backend, model->weights, &matrix, 0);
    mck_update_polar(model->map, model->backend, model->weights, &model->polar);
    return MCK_OK;
}

mck_status mck_model_set_bias(mck_model *model, const double *bias, uint64_t rows_seen) {
    if (!mck_all_finite(bias, MCK_F64, model->n_outputs)) return MCK_ERR_NOT_FINITE;
    memcpy(model->bias, bias, model->n_outputs * sizeof *bias);
    model->rows_seen = rows_seen;
    return MCK_OK;
}

mck_status mck_model_expansion(const mck_model *model, const mck_rows *x,
                               mck_expansion *expansion) {
    MCK_TRY(mck_check_has_outputs(model));
    MCK_TRY(mck_check_rows(x, model->map->n_features));
    MCK_TRY(mck_expansion_begin(expansion, model->map, model->dtype, x));
    expansion->warp = model->warp;
    expansion->offset = model->offset;
    expansion->gain = model->gain;
    expansion->centre = model->centre * model->map->amplitude;
    return MCK_OK;
}

mck_status mck_model_attach(mck_model *model, mck_attachment which, const void *bytes,
                            size_t size) {
    if (!model || (size && !bytes)) return MCK_ERR_NULL;
    if ((unsigned)which >= MCK_ATTACHMENTS) return MCK_ERR_ARGUMENT;
    if (which <= MCK_COLUMNS && size && ((const char *)bytes)[size - 1]) return MCK_ERR_ARGUMENT;
    char *copy = mck_alloc_copy(bytes, size, 1);
    if (!copy) return MCK_ERR_MEMORY;
    mck_free(model->attachments[which].bytes);
    model->attachments[which].bytes = copy;
    model->attachments[which].size = size;
    return MCK_OK;
}

mck_status mck_model_attachment(const mck_model *model, mck_attachment which, const void **bytes,
                                size_t *size) {
    if (!model || !bytes || !size) return MCK_ERR_NULL;
    if ((unsigned)which >= MCK_ATTACHMENTS) return MCK_ERR_ARGUMENT;
    *bytes = model->attachments[which].bytes;
    *size = model->attachments[which].size;
    return MCK_OK;
}

const char *mck_model_name(const mck_model *model, mck_attachment which, size_t index) {
    if (!model || (unsigned)which > MCK_COLUMNS) return NULL;
    const char *names = model->attachments[which].bytes;
    for (size_t at = 0; at < model->attachments[which].size; at += strlen(names + at) + 1)
        if (!index--) return names + at;
    return NULL;
}
