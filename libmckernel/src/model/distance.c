#include "model/distance.h"

#include "runtime/arrays.h"
#include "runtime/threads/team.h"

#include <math.h>

#define LEAST_SQUARE 0.01 /* so that rounding does not decide for rows that equal the mean */

static mck_status set_mean(mck_distance *distance, const mck_map *map, const float *mean) {
    distance->map = mck_map_retain(map);
    distance->mean = mck_alloc_copy(mean, map->n_components, sizeof *mean);
    return distance->mean ? MCK_OK : MCK_ERR_MEMORY;
}

mck_status mck_distance_set(mck_distance *distance, const mck_map *map, const float *mean,
                            const float *whitening) {
    size_t width = map->n_components;
    if (!mck_all_finite(mean, MCK_F32, width)) return MCK_ERR_NOT_FINITE;
    mck_status status = set_mean(distance, map, mean);
    if (!status) status = mck_projection_set(&distance->whitening, whitening, width, width);
    if (status) mck_distance_release(distance);
    return status;
}

mck_status mck_distance_copy(mck_distance *copy, const mck_distance *distance) {
    if (!distance->map) return MCK_OK;
    MCK_TRY(set_mean(copy, distance->map, distance->mean));
    return mck_projection_copy(&copy->whitening, &distance->whitening);
}

void mck_distance_release(mck_distance *distance) {
    mck_map_free(distance->map), mck_free(distance->mean), mck_free(distance->whitening.packed);
    *distance = (mck_distance){0};
}

typedef struct {
    const mck_distance *distance;
    const mck_backend *backend;
    const mck_rows *x;
    double *out;
    size_t group; /* rows at once */
} distance_job;

static double squared_length(const float *values, size_t count) {
    enum { SUMS = 8 }; /* side by side, so that the compiler can use vectors */
    float sums[SUMS] = {0};
    double total = 0;
    size_t j = 0;
    for (; j + SUMS <= count; j += SUMS)
        for (size_t k = 0; k < SUMS; k++) sums[k] += values[j + k] * values[j + k];
    for (; j < count; j++) total += (double)values[j] * values[j];
    for (size_t k = 0; k < SUMS; k++) total += sums[k];
    return total;
}

static mck_status score_group(const distance_job *job, size_t first, float *features,
                              float *whitened) {
    const mck_distance *distance = job->distance;
    size_t width = distance->map->n_components;
    mck_rows rows = mck_some_rows(job->x, first, job->group);
    MCK_TRY(mck_map_transform(distance->map, &rows, features, 1));
    for (size_t i = 0; i < rows.n_rows; i++)
        for (size_t j = 0; j < width; j++) features[i * width + j] -= distance->mean[j];
    mck_project(&distance->whitening, job->backend, features, width, rows.n_rows, whitened);
    for (size_t i = 0, at = first; i < rows.n_rows; i++, at++) {
        double square = squared_length(whitened + i * width, width) + LEAST_SQUARE;
        mck_put(job->out, MCK_F64, at, mck_get(job->out, MCK_F64, at) - log(square));
    }
    return MCK_OK;
}

static mck_status run_distances(mck_team *team, unsigned rank, void *context) {
    const distance_job *job = context;
    size_t count = mck_round_up(job->group, MCK_DENSE_ROWS) * job->distance->map->n_components;
    size_t n_rows = job->x->n_rows;
    float *features = mck_alloc_zeros(2 * count, sizeof *features);
    mck_status status = features ? MCK_OK : MCK_ERR_MEMORY;
    for (size_t row; !status && (row = mck_team_next_run(team, rank, n_rows, job->group)) < n_rows;)
        status = score_group(job, row, features, features + count);
    mck_free(features);
    return status;
}

mck_status mck_subtract_log_distances(const mck_distance *distance, const mck_rows *x, double *out,
                                      unsigned threads) {
    if (!distance->map || !x->n_rows) return MCK_OK;
    double width = (double)distance->map->n_components;
    /* A feature costs about as much as 32 multiply-adds. */
    threads = mck_threads_for(threads, (double)x->n_rows * width * width / 32,
                              mck_ceil_div(x->n_rows, MCK_DENSE_ROWS));
    distance_job job = {distance, NULL, x, out,
                        mck_min(MCK_PROJECTED_ROWS, mck_ceil_div(x->n_rows, threads))};
    MCK_TRY(mck_backend_for(MCK_F32, &job.backend));
    return mck_team_run(threads, run_distances, &job);
}
