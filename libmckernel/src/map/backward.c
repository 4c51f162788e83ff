/* The gradient of a map's input from that of its features, which is how scales are learnt. */
#include "map/bands.h"
#include "runtime/arrays.h"
#include "runtime/threads/team.h"

typedef struct {
    const mck_backend *backend;
    const mck_rows *features;
    const void *packed, *grad_features;
    void *grad_x;
    size_t n_features;
} backward_job;

static mck_status run_backward(mck_team *team, unsigned rank, void *context) {
    const backward_job *job = context;
    size_t size = job->backend->size, F = job->features->n_features / 2, stride = F + MCK_PAD;
    size_t n_rows = job->features->n_rows;
    void *dz = mck_alloc(MCK_ROW_GROUP * stride, size);
    if (!dz) return MCK_ERR_MEMORY;
    for (size_t row; (row = mck_team_next_run(team, rank, n_rows, MCK_ROW_GROUP)) < n_rows;) {
        mck_panel panel = {dz, stride, mck_min(MCK_ROW_GROUP, n_rows - row), F};
        for (size_t r = 0; r < panel.n_rows; r++)
            for (size_t i = 0, at = (row + r) * 2 * F; i < F; i += MCK_BAND, at += MCK_BAND)
                job->backend->phase_slopes(
                    mck_at(dz, r * stride + i, size), mck_at(job->features->data, at, size),
                    mck_at(job->features->data, at + F, size), mck_at(job->grad_features, at, size),
                    mck_at(job->grad_features, at + F, size));
        job->backend->score(&panel, job->packed, job->n_features,
                            mck_at(job->grad_x, row * job->n_features, size));
    }
    mck_free(dz);
    return MCK_OK;
}

mck_status mck_map_backward(const mck_map *map, const mck_rows *features, const void *grad_features,
                            void *grad_x, unsigned threads) {
    if (!map) return MCK_ERR_NULL;
    if (map->kernel != MCK_FREQUENCIES) return MCK_ERR_ARGUMENT;
    size_t d = map->n_features, F = map->n_frequencies;
    MCK_TRY(mck_check_bands(d, F));
    MCK_TRY(mck_check_rows(features, 2 * F));
    backward_job job = {NULL, features, NULL, grad_features, grad_x, d};
    MCK_TRY(mck_backend_for(features->dtype, &job.backend));
    MCK_TRY(mck_check_output(features, grad_x, d * job.backend->size));
    if (!features->n_rows) return MCK_OK;
    if (!grad_features) return MCK_ERR_NULL;
    void *V = mck_alloc(2 * F * d, job.backend->size);
    if (!V) return MCK_ERR_MEMORY;
    for (size_t i = 0; i < F * d; i++) mck_put(V, features->dtype, i, map->given.V[i]);
    void *packed = mck_at(V, F * d, job.backend->size);
    mck_pack_run(job.backend, packed, &(mck_weight_matrix){V, d, 1, d}, 0, 0, F, 0);
    job.packed = packed;
    double work = (double)features->n_rows * (double)F * (2 + (double)d / 16);
    mck_status status =
        mck_team_run(mck_threads_for(threads, work, features->n_rows), run_backward, &job);
    mck_free(V);
    return status;
}
