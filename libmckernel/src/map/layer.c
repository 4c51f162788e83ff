/* The learnable layer's driver. */
#include "map/recipe.h"
#include "runtime/arrays.h"
#include "runtime/backend.h"
#include "runtime/threads/team.h"

/* Rows are cut into a fixed number of parts, whose gradients are summed in order: the result is
 * then the same on any number of threads. */
enum { MAX_PARTS = 8, ROWS_PER_PART = 32 };

typedef struct {
    const mck_backend *backend;
    mck_layer_work work;
    const mck_rows *x;
    const void *grad_y; /* NULL in the forward pass */
    void *out, *part_gradients;
    size_t n_parts, n_parameters;
} layer_job;

static mck_status run_layer(mck_team *team, unsigned rank, void *context) {
    const layer_job *job = context;
    mck_layer_work work = job->work;
    size_t size = job->backend->size, n_outputs = work.layer->n_outputs, n_rows = job->x->n_rows;
    work.scratch = mck_alloc(MCK_LAYER_SCRATCH * (work.layer->block_size + MCK_PAD), size);
    if (!work.scratch) return MCK_ERR_MEMORY;
    for (size_t part; (part = mck_team_next_task(team, rank, job->n_parts)) < job->n_parts;)
        for (size_t row = mck_share(n_rows, job->n_parts, part);
             row < mck_share(n_rows, job->n_parts, part + 1); row++) {
            if (!job->grad_y)
                job->backend->layer_forward(&work, mck_row(job->x, row),
                                            mck_at(job->out, row * n_outputs, size));
            else
                job->backend->layer_backward(
                    &work, mck_row(job->x, row), mck_at(job->grad_y, row * n_outputs, size),
                    mck_at(job->out, row * work.n_features, size),
                    mck_at(job->part_gradients, part * job->n_parameters, size));
        }
    mck_free(work.scratch);
    return MCK_OK;
}

static mck_status plan(layer_job *job, const mck_layer *layer, const mck_rows *x) {
    if (!layer || !x || !layer->B || !layer->G || !layer->S || !layer->perm) return MCK_ERR_NULL;
    size_t p = layer->block_size;
    if (p < 16 || p != mck_block_size(p)) return MCK_ERR_LENGTH;
    if (layer->n_outputs < 1 || layer->n_outputs > MCK_MAX_COMPONENTS) return MCK_ERR_N_COMPONENTS;
    if (x->n_features < 1 || x->n_features > p) return MCK_ERR_WIDTH;
    MCK_TRY(mck_check_rows(x, x->n_features));
    *job = (layer_job){.work = {.layer = layer, .n_features = x->n_features},
                       .x = x,
                       .n_parts = mck_max(1, mck_min(MAX_PARTS, x->n_rows / ROWS_PER_PART)),
                       .n_parameters = 3 * mck_round_up(layer->n_outputs, p)};
    return mck_backend_for(x->dtype, &job->backend);
}

static mck_status run(layer_job *job, unsigned threads) {
    size_t p = job->work.layer->block_size, total = job->n_parameters / 3;
    uint32_t *inverse = mck_alloc(total, sizeof *inverse);
    if (!inverse) return MCK_ERR_MEMORY;
    job->work.inverse_perm = inverse;
    mck_status status = mck_check_permutations(job->work.layer->perm, total / p, p, inverse);
    threads =
        mck_threads_for(threads, (double)job->x->n_rows * (double)job->n_parameters, job->n_parts);
    if (!status) status = mck_team_run(threads, run_layer, job);
    mck_free(inverse);
    return status;
}

mck_status mck_layer_forward(const mck_layer *layer, const mck_rows *x, void *y, unsigned threads) {
    layer_job job;
    MCK_TRY(plan(&job, layer, x));
    MCK_TRY(mck_check_output(x, y, layer->n_outputs * job.backend->size));
    job.out = y;
    return run(&job, threads);
}

mck_status mck_layer_backward(const mck_layer *layer, const mck_rows *x, const void *grad_y,
                              void *grad_x, void *grad_BGS, unsigned threads) {
    layer_job job;
    MCK_TRY(plan(&job, layer, x));
    MCK_TRY(mck_check_output(x, grad_x, x->n_features * job.backend->size));
    if (!grad_BGS || (x->n_rows && !grad_y)) return MCK_ERR_NULL;
    job.out = grad_x, job.grad_y = grad_y;
    job.part_gradients = mck_alloc_zeros(job.n_parameters, job.n_parts * job.backend->size);
    mck_status status = job.part_gradients ? run(&job, threads) : MCK_ERR_MEMORY;
    for (size_t i = 0; !status && i < job.n_parameters; i++) {
        double sum = 0;
        for (size_t part = 0; part < job.n_parts; part++)
            sum += mck_get(job.part_gradients, x->dtype, part * job.n_parameters + i);
        mck_put(grad_BGS, x->dtype, i, sum);
    }
    mck_free(job.part_gradients);
    return status;
}
