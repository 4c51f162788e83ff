/* The transform's driver: checks a request, and divides it among threads. */
#include "runtime/arrays.h"
#include "runtime/backend.h"
#include "runtime/team.h"
#include "transform/paley.h"

/* Values in one task: enough to hide its bookkeeping, and to give a thread pages of its own. */
enum { TASK_VALUES = 1 << 19, COMBINE_STAGES = 3 };

typedef struct {
    const mck_backend *backend;
    void *out;
    const void *in;
    size_t count, width;
    unsigned stages;       /* of Sylvester's matrix */
    unsigned local_stages; /* those that one thread runs alone on a part */
    double scale;
    size_t order; /* of Paley's matrix, or 1 */
    const void *paley;
    int transpose;
} transform;

static void transform_parts(mck_team *team, const transform *job) {
    size_t part = job->width << job->local_stages, size = job->backend->size;
    size_t share = mck_min(TASK_VALUES, job->count / (4 * mck_team_size(team)));
    size_t grain = mck_max(1, share / part) * part;
    for (size_t at; (at = mck_team_next_task(team) * grain) < job->count;)
        job->backend->hadamard(mck_at(job->out, at, size), mck_at(job->in, at, size),
                               mck_min(grain, job->count - at), job->local_stages, job->width,
                               job->scale);
}

/* Joins each `ways` parts of `stride` values: by `stages` stages, or if 0 by Paley's matrix. */
static void join_parts(mck_team *team, const transform *job, size_t ways, size_t stride,
                       unsigned stages) {
    size_t run = TASK_VALUES / 32, runs = mck_ceil_div(stride, run);
    size_t n_runs = job->count / (ways * stride) * runs,
           grain = mck_max(1, 8 * run / (ways * stride));
    for (size_t first; (first = mck_team_next_task(team) * grain) < n_runs;)
        for (size_t i = first; i < mck_min(first + grain, n_runs); i++) {
            size_t column = i % runs * run, now = mck_min(run, stride - column);
            void *data = mck_at(job->out, i / runs * ways * stride + column, job->backend->size);
            if (stages) job->backend->combine(data, stages, stride, now);
            else job->backend->mix(data, job->paley, job->transpose, ways, stride, now);
        }
}

static mck_status run_transform(mck_team *team, unsigned rank, void *context) {
    const transform *job = context;
    (void)rank;
    transform_parts(team, job);
    for (unsigned done = job->local_stages; done < job->stages; done += COMBINE_STAGES) {
        mck_team_barrier(team);
        join_parts(team, job, 1 << COMBINE_STAGES, job->width << done, COMBINE_STAGES);
    }
    if (job->order > 1) {
        mck_team_barrier(team);
        join_parts(team, job, job->order, job->width << job->stages, 0);
    }
    return MCK_OK;
}

mck_status mck_fwht_axis(void *out, const void *in, mck_dtype dtype, size_t outer, size_t n,
                         size_t inner, double scale, int transpose, unsigned threads) {
    transform job = {.out = out, .in = in, .width = inner, .scale = scale, .transpose = transpose};
    MCK_TRY(mck_backend_for(dtype, &job.backend));
    if (!(job.order = mck_paley_order(n))) return MCK_ERR_LENGTH;
    job.count = mck_times(mck_times(outer, n), inner);
    size_t bytes = mck_times(job.count, job.backend->size);
    if (bytes == SIZE_MAX || n > (uint64_t)1 << MCK_MAX_LOG2_LENGTH) return MCK_ERR_OVERFLOW;
    if (!bytes) return MCK_OK;
    if (!out || !in) return MCK_ERR_NULL;
    if (out != in && mck_overlap(out, bytes, in, bytes)) return MCK_ERR_OVERLAP;

    job.local_stages = job.stages = mck_log2(n / job.order);
    threads = mck_threads_for(threads, (double)job.count * (double)(1 + job.order / 32), SIZE_MAX);
    while (threads > 1 && job.local_stages >= COMBINE_STAGES &&
           job.count / (inner << job.local_stages) < 4 * threads)
        job.local_stages -= COMBINE_STAGES;
    if (job.order > 1 && !(job.paley = mck_paley_matrix(job.order, dtype))) return MCK_ERR_MEMORY;
    if (threads > 1 || job.paley) return mck_team_run(threads, run_transform, &job);
    job.backend->hadamard(out, in, job.count, job.stages, inner, scale);
    return MCK_OK;
}

static mck_status in_place(void *data, mck_dtype dtype, size_t n_rows, unsigned log2n,
                           unsigned threads) {
    if (log2n >= 8 * sizeof(size_t)) return MCK_ERR_OVERFLOW;
    return mck_fwht_axis(data, data, dtype, n_rows, (size_t)1 << log2n, 1, 1, 0, threads);
}

mck_status mck_fwht_f32(float *data, unsigned log2n) {
    return in_place(data, MCK_F32, 1, log2n, 0);
}
mck_status mck_fwht_f64(double *data, unsigned log2n) {
    return in_place(data, MCK_F64, 1, log2n, 0);
}

mck_status mck_fwht_batch_f32(float *data, size_t n_rows, unsigned log2n, unsigned threads) {
    return in_place(data, MCK_F32, n_rows, log2n, threads);
}

mck_status mck_fwht_batch_f64(double *data, size_t n_rows, unsigned log2n, unsigned threads) {
    return in_place(data, MCK_F64, n_rows, log2n, threads);
}
