/* Transform, project and dot: a map over all the rows of a matrix, on threads. */
#include "map/expansion.h"
#include "runtime/arrays.h"
#include "runtime/threads/team.h"

#include <math.h>
#include <string.h>

typedef struct {
    const mck_expansion *expansion;
    const mck_rows *x;
    void *out;
    size_t group;   /* rows that share one visit to a tile's parameters */
    size_t n_parts; /* tasks that divide the tiles of the same rows */
    mck_sink_kind kind;
    const void *packed;
    const mck_polar *polar;
    size_t n_outputs;
    mck_dtype dtype, out_type;
} apply_job;

static size_t tiles_at_once(const mck_map *map) {
    return mck_map_is_butterfly(map) ? MCK_MOST_GROUPS : 1;
}

static mck_status expand_tile(const apply_job *job, const mck_workspace *workspace, size_t row,
                              mck_tile tile) {
    const mck_map *map = job->expansion->map;
    const mck_backend *backend = job->expansion->backend;
    size_t stride = job->kind == MCK_TO_PHASES ? map->n_frequencies : map->n_components;
    size_t first = tile.first, half = map->n_components / 2;
    mck_sink sink = {.kind = job->kind,
                     .cos = mck_at(job->out, row * stride + first, backend->size),
                     .stride = stride};
    if (job->kind != MCK_TO_PHASES) {
        sink.sin = mck_at(sink.cos, half, backend->size);
        sink.odd = mck_at(job->out, row * stride + 2 * half, backend->size);
    }
    return backend->features(map, tile, workspace, &sink);
}

/* `loaded` is the first of the rows that the workspace holds. */
static mck_status expand_task(const apply_job *job, mck_workspace *workspace, size_t *loaded,
                              size_t task) {
    const mck_map *map = job->expansion->map;
    size_t n_tiles = map->n_tiles, part = task % job->n_parts;
    size_t row = task / job->n_parts * job->group;
    if (row != *loaded)
        MCK_TRY(mck_workspace_load(workspace, job->expansion, job->x, NULL, *loaded = row,
                                   mck_min(job->group, job->x->n_rows - row)));
    size_t end = mck_share(n_tiles, job->n_parts, part + 1);
    for (size_t tile = mck_share(n_tiles, job->n_parts, part); tile < end;
         tile += tiles_at_once(map))
        MCK_TRY(expand_tile(job, workspace, row,
                            mck_map_tiles(map, tile, mck_min(tiles_at_once(map), end - tile))));
    return MCK_OK;
}

static mck_status run_expand(mck_team *team, unsigned rank, void *context) {
    const apply_job *job = context;
    size_t n_tasks = mck_ceil_div(job->x->n_rows, job->group) * job->n_parts, loaded = SIZE_MAX;
    mck_workspace workspace;
    mck_status status = mck_workspace_create(&workspace, job->expansion, job->group);
    for (size_t task; !status && (task = mck_team_next_task(team, rank, n_tasks)) < n_tasks;)
        status = expand_task(job, &workspace, &loaded, task);
    mck_free(workspace.rows);
    return status;
}

/* Tiles are summed in order and in double, so a row's result is the same in any batch. */
static mck_status dot_group(const apply_job *job, const mck_workspace *workspace, size_t row,
                            void *panel_data, double *sums, void *scores) {
    const mck_expansion *expansion = job->expansion;
    size_t count = workspace->n_rows * job->n_outputs;
    memset(sums, 0, count * sizeof *sums);
    for (size_t tile = 0; tile < expansion->map->n_tiles; tile++) {
        mck_panel panel = mck_panel_at(expansion, tile, workspace->n_rows, panel_data);
        MCK_TRY(mck_panel_fill(&panel, expansion, tile, workspace));
        size_t start = mck_packed_start(expansion->map, tile) * job->n_outputs;
        expansion->backend->score(&panel, mck_at(job->packed, start, expansion->backend->size),
                                  job->n_outputs, scores);
        if (job->dtype == MCK_F32)
            for (size_t i = 0; i < count; i++) sums[i] += ((float *)scores)[i];
        else
            for (size_t i = 0; i < count; i++) sums[i] += ((double *)scores)[i];
    }
    for (size_t i = 0; i < count; i++) {
        if (isnan(sums[i])) return MCK_ERR_PHASE_RANGE;
        mck_put(job->out, job->out_type, row * job->n_outputs + i, sums[i]);
    }
    return MCK_OK;
}

/* One output, with no features in between. `sums` has room for a vector for each row. */
static mck_status polar_group(const apply_job *job, const mck_workspace *workspace, size_t row,
                              float *sums) {
    const mck_expansion *expansion = job->expansion;
    const mck_polar *polar = job->polar;
    size_t lanes = expansion->backend->lanes;
    memset(sums, 0, mck_round_up(workspace->n_rows, lanes) * lanes * sizeof *sums);
    mck_sink sink = {.kind = MCK_TO_POLAR_SUMS, .cos = sums, .R = polar->R, .phi = polar->phi};
    for (size_t tile = 0; tile < expansion->map->n_tiles; tile++)
        MCK_TRY(expansion->backend->features(expansion->map, mck_map_tile(expansion->map, tile),
                                             workspace, &sink));
    for (size_t i = 0; i < workspace->n_rows; i++) {
        size_t first = i * lanes, step = 1;
        if (i < workspace->n_bundled) first = (i - i % lanes) * lanes + i % lanes, step = lanes;
        double sum = 0;
        for (size_t lane = 0; lane < lanes; lane++) sum += sums[first + lane * step];
        if (isnan(sum)) return MCK_ERR_PHASE_RANGE;
        mck_put(job->out, job->out_type, row + i,
                expansion->map->amplitude * sum - expansion->centre * polar->cosine_sum);
    }
    return MCK_OK;
}

static mck_status run_dot(mck_team *team, unsigned rank, void *context) {
    const apply_job *job = context;
    const mck_expansion *expansion = job->expansion;
    size_t count = job->group * job->n_outputs, n_rows = job->x->n_rows;
    size_t n_values = job->polar->R ? MCK_ROW_GROUP * expansion->backend->lanes
                                    : job->group * mck_panel_stride(expansion);
    void *panel = mck_alloc(n_values, expansion->backend->size);
    double *sums = mck_alloc(2 * count, sizeof *sums);
    mck_workspace workspace;
    mck_status status = mck_workspace_create(&workspace, expansion, job->group);
    if (!panel || !sums) status = MCK_ERR_MEMORY;
    for (size_t row;
         !status && (row = mck_team_next_run(team, rank, n_rows, job->group)) < n_rows;) {
        status = mck_workspace_load(&workspace, expansion, job->x, NULL, row,
                                    mck_min(job->group, n_rows - row));
        if (status) break;
        status = job->polar->R ? polar_group(job, &workspace, row, panel)
                               : dot_group(job, &workspace, row, panel, sums, sums + count);
    }
    mck_free(workspace.rows), mck_free(panel), mck_free(sums);
    return status;
}

/* The rows share L2 with their bundles, two blocks and a tile's parameters. */
static size_t group_size(const mck_expansion *expansion, size_t n_rows) {
    size_t fitting = (136 << 10) / (expansion->map->row_stride * expansion->backend->size);
    return mck_min(n_rows, mck_max(2, mck_min(MCK_ROW_GROUP, fitting)));
}

static double work_of(const mck_map *map, size_t n_rows) {
    return (double)n_rows * 2 * (double)(map->n_blocks * map->block_size);
}

/* The cache could not keep such an output. Its rows' cosines and sines must be long runs, which
 * meet cache lines alike. */
static int is_worth_streaming(const void *out, size_t n_rows, size_t row_bytes) {
    return n_rows * row_bytes >= 32 << 20 && row_bytes >= 8192 && row_bytes % 128 == 0 &&
           (uintptr_t)out % 8 == 0;
}

mck_status mck_expand(const mck_expansion *expansion, const mck_rows *x, void *out, int phases_only,
                      unsigned threads) {
    const mck_map *map = expansion->map;
    size_t row_bytes =
        (phases_only ? map->n_frequencies : map->n_components) * expansion->backend->size;
    MCK_TRY(mck_check_output(x, out, row_bytes));
    if (!x->n_rows) return MCK_OK;
    threads = mck_threads_for(threads, work_of(map, x->n_rows), mck_times(x->n_rows, map->n_tiles));
    apply_job job = {.expansion = expansion,
                     .x = x,
                     .out = out,
                     .kind = phases_only ? MCK_TO_PHASES : MCK_TO_FEATURES};
    if (!phases_only && is_worth_streaming(out, x->n_rows, row_bytes)) job.kind = MCK_TO_MEMORY;
    /* A task is whole groups of rows, or if those are few, some of the tiles of one group. */
    job.group = group_size(expansion,
                           map->n_tiles < threads ? mck_ceil_div(x->n_rows, threads) : x->n_rows);
    size_t n_groups = mck_ceil_div(x->n_rows, job.group);
    job.n_parts = threads > 1 ? mck_min(map->n_tiles, mck_ceil_div(4 * threads, n_groups)) : 1;
    return mck_team_run(threads, run_expand, &job);
}

mck_status mck_expand_dot(const mck_expansion *expansion, const mck_rows *x, const void *packed,
                          const mck_polar *polar, size_t n_outputs, void *out, mck_dtype out_type,
                          unsigned threads) {
    MCK_TRY(mck_check_output(x, out, n_outputs * mck_dtype_size(out_type)));
    if (!x->n_rows) return MCK_OK;
    threads = mck_threads_for(threads, work_of(expansion->map, x->n_rows), x->n_rows);
    mck_expansion predicting = *expansion;
    predicting.panel_kind = MCK_TO_PREDICTION;
    apply_job job = {.expansion = &predicting,
                     .x = x,
                     .out = out,
                     .packed = packed,
                     .polar = polar,
                     .n_outputs = n_outputs,
                     .dtype = expansion->backend->size == 4 ? MCK_F32 : MCK_F64,
                     .out_type = out_type};
    job.group = group_size(expansion, mck_ceil_div(x->n_rows, threads));
    return mck_team_run(threads, run_dot, &job);
}

static mck_status begin(mck_expansion *expansion, const mck_map *map, const mck_rows *x) {
    return map && x ? mck_expansion_begin(expansion, map, mck_arithmetic_of(x->dtype), x)
                    : MCK_ERR_NULL;
}

mck_status mck_map_transform(const mck_map *map, const mck_rows *x, void *out, unsigned threads) {
    mck_expansion expansion;
    MCK_TRY(begin(&expansion, map, x));
    return mck_expand(&expansion, x, out, 0, threads);
}

mck_status mck_map_project(const mck_map *map, const mck_rows *x, void *out, unsigned threads) {
    mck_expansion expansion;
    MCK_TRY(begin(&expansion, map, x));
    return mck_expand(&expansion, x, out, 1, threads);
}

mck_status mck_map_dot(const mck_map *map, const mck_rows *x, const void *weights, size_t n_outputs,
                       void *out, unsigned threads) {
    mck_expansion expansion;
    MCK_TRY(begin(&expansion, map, x));
    if (!weights) return MCK_ERR_NULL;
    if (n_outputs < 1 || n_outputs > MCK_MAX_OUTPUTS) return MCK_ERR_N_OUTPUTS;
    mck_dtype dtype = mck_arithmetic_of(x->dtype);
    if (!mck_all_finite(weights, dtype, n_outputs * map->n_components)) return MCK_ERR_NOT_FINITE;
    void *packed = mck_alloc_zeros(mck_packed_width(map), n_outputs * expansion.backend->size);
    if (!packed) return MCK_ERR_MEMORY;
    mck_weight_matrix matrix = {(void *)weights, n_outputs, 1, n_outputs};
    mck_pack_weights(map, expansion.backend, packed, &matrix, 0);
    /* With no polar form, a column of the weights gives the same bits alone as among others. */
    mck_polar polar = {0};
    mck_status status =
        mck_expand_dot(&expansion, x, packed, &polar, n_outputs, out, dtype, threads);
    mck_free(packed);
    return status;
}
