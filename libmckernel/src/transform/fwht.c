/* The transform's driver: checks a request, and divides it among threads. */
#include "runtime/arrays.h"
#include "runtime/threads/team.h"
#include "runtime/transform_kernels.h"
#include "transform/paley.h"

enum {
    TASK_VALUES = 1 << 17,
    LEAST_DIVIDED = 1 << 17,
    RUN_VALUES = 1 << 13,
    COMBINE_STAGES = 3,
    ROUNDED_VALUES = 4096 /* which stay in L1 */
};

typedef struct {
    const mck_transform_kernels *kernels;
    void *out;
    const void *in;
    mck_dtype in_type;
    size_t count, width;
    unsigned stages;       /* of Sylvester's matrix */
    unsigned local_stages; /* those that one thread runs alone on a part */
    double scale;
    size_t order; /* of Paley's matrix, or 1 */
    const void *paley;
    int transpose;
} transform;

static mck_status transform_parts(mck_team *team, unsigned rank, void *context) {
    const transform *job = context;
    size_t part = job->width << job->local_stages, size = job->kernels->size;
    /* A share that fits in L2 is one task: fetched by another core, a piece would cost double. */
    size_t n_parts = mck_ceil_div(job->count / part, mck_team_size(team));
    size_t n_tasks = mck_ceil_div(n_parts * part, TASK_VALUES);
    size_t grain = mck_ceil_div(n_parts, n_tasks) * part;
    for (size_t at; (at = mck_team_next_run(team, rank, job->count, grain)) < job->count;)
        job->kernels->hadamard(mck_at(job->out, at, size),
                               mck_at(job->in, at, mck_dtype_size(job->in_type)), job->in_type,
                               mck_min(grain, job->count - at), job->local_stages, job->width,
                               job->scale);
    return MCK_OK;
}

/* Joins each `ways` parts of `stride` values: by `stages` stages, or if 0 by Paley's matrix. */
typedef struct {
    const transform *whole;
    size_t ways, stride;
    unsigned stages;
} joining;

static mck_status join_parts(mck_team *team, unsigned rank, void *context) {
    const joining *join = context;
    const transform *job = join->whole;
    size_t length = join->ways * join->stride, runs = mck_ceil_div(join->stride, RUN_VALUES);
    size_t n_runs = job->count / length * runs, grain = mck_max(1, 8 * RUN_VALUES / length);
    for (size_t first; (first = mck_team_next_run(team, rank, n_runs, grain)) < n_runs;)
        for (size_t i = first; i < mck_min(first + grain, n_runs); i++) {
            size_t column = i % runs * RUN_VALUES, now = mck_min(RUN_VALUES, join->stride - column);
            void *data = mck_at(job->out, i / runs * length + column, job->kernels->size);
            if (join->stages) job->kernels->combine(data, join->stages, join->stride, now);
            else job->kernels->mix(data, job->paley, job->transpose, join->ways, join->stride, now);
        }
    return MCK_OK;
}

static mck_status run(transform job, unsigned threads) {
    size_t n_transforms = job.count / (job.width << job.stages);
    /* To divide one transform is to send half of it between cores, twice. */
    if (job.count < LEAST_DIVIDED) threads = (unsigned)mck_min(threads, n_transforms);
    if (threads == 1 && !job.paley) {
        job.kernels->hadamard(job.out, job.in, job.in_type, job.count, job.stages, job.width,
                              job.scale);
        return MCK_OK;
    }
    while (threads > 1 && job.local_stages >= COMBINE_STAGES &&
           !mck_shares_evenly(job.count / (job.width << job.local_stages), threads))
        job.local_stages -= COMBINE_STAGES;
    MCK_TRY(mck_team_run(threads, transform_parts, &job));
    for (unsigned done = job.local_stages; done < job.stages; done += COMBINE_STAGES) {
        joining join = {&job, 1 << COMBINE_STAGES, job.width << done, COMBINE_STAGES};
        MCK_TRY(mck_team_run(threads, join_parts, &join));
    }
    joining mix = {&job, job.order, job.width << job.stages, 0};
    return job.paley ? mck_team_run(threads, join_parts, &mix) : MCK_OK;
}

/* A result of a half type is made in float32, some whole transforms at a time, and rounded once. */
typedef struct {
    transform whole;
    size_t grain;
    unsigned threads; /* for each of those */
} rounding;

static mck_status run_rounding(mck_team *team, unsigned rank, void *context) {
    const rounding *job = context;
    const transform *whole = &job->whole;
    transform part = *whole;
    mck_status status = (part.out = mck_alloc(job->grain, sizeof(float))) ? MCK_OK : MCK_ERR_MEMORY;
    for (size_t at; !status && (at = mck_team_next_run(team, rank, whole->count, job->grain)) <
                                   whole->count;) {
        part.in = mck_at(whole->in, at, 2), part.count = mck_min(job->grain, whole->count - at);
        if (!(status = run(part, job->threads)))
            part.kernels->narrow(mck_at(whole->out, at, 2), part.in_type, part.out, part.count);
    }
    mck_free(part.out);
    return status;
}

mck_status mck_fwht_mixed(void *out, mck_dtype out_type, const void *in, mck_dtype in_type,
                          size_t outer, size_t n, size_t inner, double scale, int transpose,
                          unsigned threads) {
    transform job = {
        NULL, out, in, in_type, .width = inner, .scale = scale, .transpose = transpose};
    mck_dtype dtype = mck_arithmetic_of(in_type);
    MCK_TRY(mck_transform_kernels_for(dtype, &job.kernels));
    if (!mck_is_result_type(out_type, in_type)) return MCK_ERR_ARGUMENT;
    if (!(job.order = mck_paley_order(n))) return MCK_ERR_LENGTH;
    job.count = mck_times(mck_times(outer, n), inner);
    if (mck_times(job.count, job.kernels->size) == SIZE_MAX || n > (uint64_t)1
                                                                       << MCK_MAX_LOG2_LENGTH)
        return MCK_ERR_OVERFLOW;
    if (!job.count) return MCK_OK;
    if (!out || !in) return MCK_ERR_NULL;
    if ((out != in || out_type != in_type) && mck_overlap(out, job.count * mck_dtype_size(out_type),
                                                          in, job.count * mck_dtype_size(in_type)))
        return MCK_ERR_OVERLAP;

    job.local_stages = job.stages = mck_log2(n / job.order);
    threads = mck_threads_for(threads, (double)job.count * (double)(1 + job.order / 32), SIZE_MAX);
    if (job.order > 1 && !(job.paley = mck_paley_matrix(job.order, dtype))) return MCK_ERR_MEMORY;
    if (!mck_is_half(out_type)) return run(job, threads);
    int has_many = outer >= 2 * threads;
    rounding parts = {job, mck_min(outer, mck_ceil_div(ROUNDED_VALUES, n * inner)) * n * inner,
                      has_many ? 1 : threads};
    return mck_team_run(has_many ? threads : 1, run_rounding, &parts);
}

mck_status mck_fwht_axis(void *out, const void *in, mck_dtype dtype, size_t outer, size_t n,
                         size_t inner, double scale, int transpose, unsigned threads) {
    return mck_fwht_mixed(out, dtype, in, dtype, outer, n, inner, scale, transpose, threads);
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
