/* Runs a model's stages of patches. Each thread takes a few images through all of them. */
#include "model/model.h"
#include "runtime/arrays.h"
#include "runtime/threads/team.h"

enum { IMAGES_AT_ONCE = 28 }; /* whole batches of grids of 3 x 3 or 4 x 4, for their projection */

typedef struct {
    const mck_model *model;
    const mck_backend *backend;
    const mck_rows *x;
    float *out;
    size_t group; /* images at once */
} pool_job;

/* Runs the stage and those that are stacked on it. The last one's results go to `out`. */
static mck_status run_stack(const mck_patches *stage, const mck_rows *x, float *out, size_t stride,
                            int is_reflected) {
    if (mck_is_top(stage)) return mck_patches_pool(stage, x, out, stride, is_reflected);
    size_t width = mck_patches_width(stage);
    float *grids = mck_alloc(x->n_rows * width, sizeof *grids);
    mck_status status =
        grids ? mck_patches_pool(stage, x, grids, width, is_reflected) : MCK_ERR_MEMORY;
    if (!status)
        status =
            run_stack(stage->next, &(mck_rows){grids, MCK_F32, x->n_rows, width}, out, stride, 0);
    mck_free(grids);
    return status;
}

/* Replaces a stack's results, of this width, by their mean with those of the reflected images. */
static mck_status mirror(const mck_patches *bottom, const mck_rows *x, float *out, size_t stride,
                         size_t width) {
    float *reflected = mck_alloc(x->n_rows * width, sizeof *reflected);
    mck_status status = reflected ? run_stack(bottom, x, reflected, width, 1) : MCK_ERR_MEMORY;
    for (size_t row = 0; !status && row < x->n_rows; row++)
        for (size_t j = 0, at = row * stride; j < width; j++, at++)
            mck_put(out, MCK_F32, at, (mck_get(out, MCK_F32, at) + reflected[row * width + j]) / 2);
    mck_free(reflected);
    return status;
}

static mck_status run_stages(const mck_model *model, const mck_rows *x, float *out, size_t stride) {
    const mck_patches *bottom = model->patches;
    for (const mck_patches *stage = bottom; stage; stage = stage->next) {
        if (!mck_is_top(stage)) continue;
        size_t width = mck_patches_width(stage);
        MCK_TRY(run_stack(bottom, x, out, stride, 0));
        if (stage->is_mirrored) MCK_TRY(mirror(bottom, x, out, stride, width));
        out = mck_at(out, width, sizeof *out);
        bottom = stage->next;
    }
    return MCK_OK;
}

static mck_status pool_group(const pool_job *job, const mck_rows *x, float *out) {
    const mck_model *model = job->model;
    size_t width = mck_stages_width(model), stride = width + MCK_PAD;
    if (!model->projection.packed) return run_stages(model, x, out, width);
    float *pooled = mck_alloc_zeros(mck_round_up(x->n_rows, MCK_DENSE_ROWS) * stride, 4);
    mck_status status = pooled ? run_stages(model, x, pooled, stride) : MCK_ERR_MEMORY;
    if (!status) mck_project(&model->projection, job->backend, pooled, stride, x->n_rows, out);
    mck_free(pooled);
    return status;
}

static mck_status run_pool(mck_team *team, unsigned rank, void *context) {
    const pool_job *job = context;
    size_t n_rows = job->x->n_rows, width = mck_model_n_pooled(job->model);
    for (size_t row; (row = mck_team_next_run(team, rank, n_rows, job->group)) < n_rows;) {
        mck_rows images = mck_some_rows(job->x, row, job->group);
        MCK_TRY(pool_group(job, &images, mck_at(job->out, row * width, 4)));
    }
    return MCK_OK;
}

mck_status mck_model_pool(const mck_model *model, const mck_rows *x, float *out, unsigned threads) {
    if (!model) return MCK_ERR_NULL;
    if (!model->patches) return MCK_ERR_ARGUMENT;
    MCK_TRY(mck_check_inputs(model, x));
    MCK_TRY(mck_check_output(x, out, mck_model_n_pooled(model) * sizeof *out));
    if (!x->n_rows) return MCK_OK;
    threads = mck_threads_for(threads, (double)x->n_rows * (double)x->n_features * 256, x->n_rows);
    size_t most = model->projection.packed ? MCK_PROJECTED_ROWS : IMAGES_AT_ONCE;
    pool_job job = {model, NULL, x, out, mck_min(most, mck_ceil_div(x->n_rows, threads))};
    MCK_TRY(mck_backend_for(MCK_F32, &job.backend));
    return mck_team_run(threads, run_pool, &job);
}
