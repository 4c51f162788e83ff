/* The stages of patches in front of a model. */
#include "model/model.h"
#include "runtime/arrays.h"
#include "runtime/team.h"

/* These rows share each visit to the projection, of which this depth stays in L1. */
enum { PROJECTED_ROWS = 64, DEPTH = 64 };

mck_status mck_model_add_patches(mck_model *model, const mck_map *map, const mck_patch_spec *spec) {
    if (!model || !map || !spec) return MCK_ERR_NULL;
    if (model->table) return MCK_ERR_ARGUMENT;
    mck_patches *stage, **last = &model->patches;
    MCK_TRY(mck_patches_create(&stage, map, spec));
    const mck_patch_spec *first = model->patches ? &model->patches->spec : spec;
    size_t count = 0, width = mck_stages_width(model) + mck_patches_width(stage);
    for (; *last; last = &(*last)->next) count++;
    if (count == MCK_MAX_PATCH_STAGES || first->height != spec->height ||
        first->width != spec->width || first->channels != spec->channels ||
        width > MCK_MAX_FEATURES || model->projection)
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
    return model && model->projection ? model->n_projected : mck_stages_width(model);
}

size_t mck_stages_width(const mck_model *model) {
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

mck_status mck_model_set_projection(mck_model *model, const float *matrix, size_t n_columns) {
    if (!model || !matrix) return MCK_ERR_NULL;
    size_t width = mck_stages_width(model);
    if (n_columns < 1 || n_columns > width) return MCK_ERR_ARGUMENT;
    if (!mck_all_finite(matrix, MCK_F32, width * n_columns)) return MCK_ERR_NOT_FINITE;
    float *packed = mck_alloc_zeros(width * mck_round_up(n_columns, MCK_GROUP), sizeof *packed);
    if (!packed) return MCK_ERR_MEMORY;
    for (size_t j = 0; j < width; j++)
        for (size_t i = 0; i < n_columns; i++)
            packed[mck_dense_index(width, i, j)] =
                (float)mck_get(matrix, MCK_F32, j * n_columns + i);
    mck_free(model->projection);
    model->projection = packed, model->n_projected = n_columns;
    return MCK_OK;
}

mck_status mck_copy_front(mck_model *copy, const mck_model *model) {
    for (const mck_patches *stage = model->patches; stage; stage = stage->next)
        MCK_TRY(mck_model_add_patches(copy, stage->map, &stage->spec));
    if (!model->projection) return MCK_OK;
    size_t count = mck_stages_width(model) * mck_round_up(model->n_projected, MCK_GROUP);
    copy->projection = mck_alloc_copy(model->projection, count, sizeof(float));
    copy->n_projected = model->n_projected;
    return copy->projection ? MCK_OK : MCK_ERR_MEMORY;
}

static mck_status run_stages(const mck_model *model, const mck_rows *x, float *out, size_t stride,
                             unsigned threads) {
    for (const mck_patches *stage = model->patches; stage; stage = stage->next) {
        MCK_TRY(mck_patches_pool(stage, x, out, stride, threads));
        out = mck_at(out, mck_patches_width(stage), sizeof *out);
    }
    return MCK_OK;
}

typedef struct {
    const mck_model *model;
    const mck_backend *backend;
    const mck_rows *x;
    float *out;
    size_t group;
} projection_job;

static void project_rows(const projection_job *job, const float *pooled, size_t first,
                         size_t count) {
    size_t width = mck_stages_width(job->model), n_columns = job->model->n_projected;
    for (size_t i = 0; i < n_columns; i += MCK_GROUP) {
        float sums[PROJECTED_ROWS * MCK_GROUP] = {0};
        for (size_t j = 0; j < width; j += DEPTH)
            job->backend->project(
                sums, pooled + j, width + MCK_PAD, mck_round_up(count, MCK_DENSE_ROWS),
                job->model->projection + mck_dense_index(width, i, j), mck_min(DEPTH, width - j));
        for (size_t r = 0; r < count; r++)
            memcpy(mck_at(job->out, (first + r) * n_columns + i, 4), sums + r * MCK_GROUP,
                   mck_min(MCK_GROUP, n_columns - i) * 4);
    }
}

static mck_status run_projection(mck_team *team, unsigned rank, void *context) {
    const projection_job *job = context;
    const mck_rows *x = job->x;
    size_t stride = mck_stages_width(job->model) + MCK_PAD;
    float *pooled = mck_alloc_zeros(mck_round_up(job->group, MCK_DENSE_ROWS) * stride, 4);
    mck_status status = pooled ? MCK_OK : MCK_ERR_MEMORY;
    for (size_t row;
         !status && (row = mck_team_next_run(team, rank, x->n_rows, job->group)) < x->n_rows;) {
        mck_rows part = {mck_row(x, row), x->dtype, mck_min(job->group, x->n_rows - row),
                         x->n_features};
        status = run_stages(job->model, &part, pooled, stride, 1);
        if (!status) project_rows(job, pooled, row, part.n_rows);
    }
    mck_free(pooled);
    return status;
}

mck_status mck_model_pool(const mck_model *model, const mck_rows *x, float *out, unsigned threads) {
    if (!model) return MCK_ERR_NULL;
    if (!model->patches) return MCK_ERR_ARGUMENT;
    size_t width = mck_model_n_pooled(model);
    MCK_TRY(mck_check_inputs(model, x));
    MCK_TRY(mck_check_output(x, out, width * sizeof *out));
    if (!x->n_rows) return MCK_OK;
    if (!model->projection) return run_stages(model, x, out, width, threads);
    threads = mck_threads_for(threads, (double)x->n_rows * (double)x->n_features * 256, x->n_rows);
    projection_job job = {model, NULL, x, out,
                          mck_min(PROJECTED_ROWS, mck_ceil_div(x->n_rows, threads))};
    MCK_TRY(mck_backend_for(MCK_F32, &job.backend));
    return mck_team_run(threads, run_projection, &job);
}
