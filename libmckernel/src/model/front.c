/* Puts stages of patches in front of a model. */
#include "model/model.h"
#include "runtime/arrays.h"

static int takes_shape(const mck_patches *stage, size_t height, size_t width, size_t channels) {
    const mck_patch_spec *spec = &stage->spec;
    return spec->height == height && spec->width == width && spec->channels == channels;
}

/* Whether the stage can follow the model's own, of which `last` is the last. */
static int fits_after(const mck_model *model, const mck_patches *last, const mck_patches *stage) {
    if (!last) return !stage->is_stacked;
    const mck_patch_spec *first = &model->patches->spec;
    if (!stage->is_stacked) return takes_shape(stage, first->height, first->width, first->channels);
    return !last->is_mirrored &&
           takes_shape(stage, last->spec.grid_height, last->spec.grid_width, mck_cell_width(last));
}

mck_status mck_model_add_stage(mck_model *model, const mck_map *map, const mck_patch_spec *spec,
                               const mck_stage_options *options) {
    if (!model || !map || !spec || !options) return MCK_ERR_NULL;
    if (model->table || model->exact) return MCK_ERR_ARGUMENT;
    mck_patches *stage, *last = NULL;
    MCK_TRY(mck_patches_create(&stage, map, spec, options));
    size_t count = 0, width = mck_stages_width(model) + mck_patches_width(stage);
    for (mck_patches *each = model->patches; each; each = each->next) last = each, count++;
    if (count == MCK_MAX_PATCH_STAGES || !fits_after(model, last, stage) ||
        width > MCK_MAX_FEATURES || model->projection.packed)
        return mck_patches_free(stage), MCK_ERR_PATCH;
    if (last) last->next = stage;
    else model->patches = stage;
    return MCK_OK;
}

mck_status mck_model_add_patches(mck_model *model, const mck_map *map, const mck_patch_spec *spec) {
    mck_stage_options none = {.size = sizeof none};
    return mck_model_add_stage(model, map, spec, &none);
}

size_t mck_model_n_inputs(const mck_model *model) {
    if (!model || !model->patches) return model ? model->map->n_features : 0;
    const mck_patch_spec *spec = &model->patches->spec;
    return spec->height * spec->width * spec->channels;
}

size_t mck_model_n_pooled(const mck_model *model) {
    return model && model->projection.packed ? model->projection.n_outputs
                                             : mck_stages_width(model);
}

size_t mck_stages_width(const mck_model *model) {
    size_t width = 0;
    for (const mck_patches *stage = model ? model->patches : NULL; stage; stage = stage->next)
        if (mck_is_top(stage)) width += mck_patches_width(stage);
    return width;
}

mck_status mck_check_inputs(const mck_model *model, const mck_rows *x) {
    if (!x || !model->patches) return mck_check_rows(x, model->map->n_features);
    const mck_patch_spec *spec = &model->patches->spec;
    int is_signal = spec->height == 1 && x->n_features && x->n_features <= MCK_MAX_FEATURES &&
                    x->n_features % spec->channels == 0;
    mck_rows wide = *x;
    wide.dtype = x->dtype == MCK_U8 ? MCK_F32 : x->dtype;
    return mck_check_rows(&wide, is_signal ? x->n_features : mck_model_n_inputs(model));
}

mck_status mck_model_set_projection(mck_model *model, const float *matrix, size_t n_columns) {
    if (!model || !matrix) return MCK_ERR_NULL;
    return mck_projection_set(&model->projection, matrix, mck_stages_width(model), n_columns);
}

mck_status mck_copy_front(mck_model *copy, const mck_model *model) {
    mck_patches **end = &copy->patches;
    for (const mck_patches *stage = model->patches; stage; stage = stage->next) {
        mck_stage_options options = {
            sizeof options, stage->is_rectified, stage->is_stacked, stage->is_mirrored, 0, NULL};
        MCK_TRY(mck_patches_create(end, stage->map, &stage->spec, &options));
        MCK_TRY(mck_projection_copy(&(*end)->projection, &stage->projection));
        end = &(*end)->next;
    }
    return mck_projection_copy(&copy->projection, &model->projection);
}
