/* The stages of patches in front of a model. */
#include "model/model.h"
#include "runtime/arrays.h"

mck_status mck_model_add_patches(mck_model *model, const mck_map *map, const mck_patch_spec *spec) {
    if (!model || !map || !spec) return MCK_ERR_NULL;
    mck_patches *stage, **last = &model->patches;
    MCK_TRY(mck_patches_create(&stage, map, spec));
    const mck_patch_spec *first = model->patches ? &model->patches->spec : spec;
    size_t count = 0, width = mck_model_n_pooled(model) + mck_patches_width(stage);
    for (; *last; last = &(*last)->next) count++;
    if (count == MCK_MAX_PATCH_STAGES || first->height != spec->height ||
        first->width != spec->width || first->channels != spec->channels ||
        width > (model->n_outputs ? model->map->n_features : MCK_MAX_FEATURES))
        return mck_patches_free(stage), MCK_ERR_PATCH;
    *last = stage;
    return MCK_OK;
}

size_t mck_model_n_inputs(const mck_model *model) {
    if (!model || !model->patches) return model ? model->map->n_features : 0;
    const mck_patch_spec *spec = &model->patches->spec;
    return spec->height * spec->width * spec->channels;
}

size_t mck_model_n_pooled(const mck_model *model) {
    size_t width = 0;
    for (const mck_patches *stage = model ? model->patches : NULL; stage; stage = stage->next)
        width += mck_patches_width(stage);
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

mck_status mck_model_pool(const mck_model *model, const mck_rows *x, float *out, unsigned threads) {
    if (!model) return MCK_ERR_NULL;
    if (!model->patches) return MCK_ERR_ARGUMENT;
    size_t width = mck_model_n_pooled(model);
    MCK_TRY(mck_check_inputs(model, x));
    MCK_TRY(mck_check_output(x, out, width * sizeof *out));
    for (const mck_patches *stage = model->patches; stage && x->n_rows; stage = stage->next) {
        MCK_TRY(mck_patches_pool(stage, x, out, width, threads));
        out = mck_at(out, mck_patches_width(stage), sizeof *out);
    }
    return MCK_OK;
}
