/* One stage of patches over many images, each on one thread. */
#include "map/expansion.h"
#include "map/patches.h"
#include "runtime/arrays.h"
#include "runtime/team.h"

#include <math.h>
#include <stdlib.h>

/* Where the patches along an axis lie among the grid's cells. */
typedef struct {
    size_t count, n_cells;
    size_t *cell;  /* the last whose centre is not past the patch */
    float *share;  /* of the patch, for the cell after that */
    float *totals; /* each cell's sum of shares */
} axis;

typedef struct {
    const mck_patches *stage;
    const mck_rows *x;
    float *out;
    size_t out_stride, width; /* of these images */
    size_t padded;            /* frequencies */
    mck_expansion expansion;
    axis down, across;
} pool_job;

typedef struct {
    mck_workspace workspace;
    float *image, *patch, *rows, *phases, *cells;
} scratch;

static mck_status lay_out(axis *along, size_t count, size_t n_cells) {
    size_t *cell = mck_alloc_zeros(2 * count + n_cells + 1, sizeof *cell);
    if (!cell) return MCK_ERR_MEMORY;
    *along = (axis){count, n_cells, cell, (float *)(cell + count), (float *)(cell + 2 * count)};
    for (size_t i = 0; i < count; i++) {
        double at = ((double)i + 0.5) * (double)n_cells / (double)count - 0.5;
        at = fmin(fmax(at, 0), (double)n_cells - 1);
        cell[i] = (size_t)at, along->share[i] = (float)(at - floor(at));
        along->totals[cell[i]] += 1 - along->share[i];
        along->totals[cell[i] + 1] += along->share[i];
    }
    return MCK_OK;
}

static void load_image(const pool_job *job, size_t row, float *image) {
    const mck_patch_spec *spec = &job->stage->spec;
    const mck_rows *x = job->x;
    for (size_t i = 0, at = row * x->n_features; i < x->n_features;)
        for (size_t c = 0; c < spec->channels; c++, i++, at++) {
            double pixel = x->dtype == MCK_U8 ? ((const uint8_t *)x->data)[at]
                                              : mck_get(x->data, x->dtype, at);
            image[i] = (float)((pixel - spec->offset[c]) * spec->scale[c]);
        }
}

/* The padding repeats the edge. */
static size_t inside(size_t at, size_t padding, size_t length) {
    return at < padding ? 0 : mck_min(at - padding, length - 1);
}

static void take_patch(const pool_job *job, const float *image, size_t y, size_t x, float *patch) {
    const mck_patch_spec *spec = &job->stage->spec;
    size_t channels = spec->channels, run = spec->patch_width * channels, left = x * spec->stride;
    size_t above = mck_patch_padding(spec, spec->patch_height);
    size_t beside = mck_patch_padding(spec, spec->patch_width);
    int is_contiguous =
        spec->dilation == 1 && left >= beside && left - beside + spec->patch_width <= job->width;
    for (size_t i = 0; i < spec->patch_height; i++) {
        size_t line = inside(y * spec->stride + i * spec->dilation, above, spec->height);
        const float *pixels = image + line * job->width * channels;
        if (is_contiguous) memcpy(patch + i * run, pixels + (left - beside) * channels, run * 4);
        for (size_t j = 0; !is_contiguous && j < spec->patch_width; j++) {
            size_t column = inside(left + j * spec->dilation, beside, job->width);
            for (size_t c = 0; c < channels; c++)
                patch[i * run + j * channels + c] = pixels[column * channels + c];
        }
    }
}

static float *cell_at(const pool_job *job, float *cells, size_t row, size_t column) {
    row = mck_min(row, job->down.n_cells - 1), column = mck_min(column, job->across.n_cells - 1);
    return cells + (row * job->across.n_cells + column) * 2 * job->padded;
}

/* The phases are those of patches first .. end - 1, in reading order. */
static void pool_tile(const pool_job *job, scratch *own, mck_tile tile, size_t first, size_t end) {
    const axis *down = &job->down, *across = &job->across;
    size_t stride = job->stage->map->tile + MCK_PAD;
    for (size_t at = first, count; at < end; at += count) {
        size_t y = at / across->count, x = at % across->count;
        for (count = 1; at + count < end && x + count < across->count; count++)
            if (across->cell[x + count] != across->cell[x]) break;
        mck_patch_run run = {own->phases + (at - first) * stride,
                             stride,
                             count,
                             tile.padded,
                             across->share + x,
                             down->share[y],
                             {{0}},
                             job->padded};
        for (size_t i = 0; i < 4; i++)
            run.cells[i / 2][i % 2] =
                cell_at(job, own->cells, down->cell[y] + i / 2, across->cell[x] + i % 2) +
                tile.first;
        job->expansion.backend->pool(&run);
    }
}

static void write_means(const pool_job *job, float *cells, float *out) {
    size_t half = job->stage->map->n_frequencies;
    for (size_t y = 0; y < job->down.n_cells; y++)
        for (size_t x = 0; x < job->across.n_cells; x++) {
            double total = job->down.totals[y] * job->across.totals[x];
            float factor = total > 0 ? (float)(job->stage->map->amplitude / total) : 0;
            const float *sums = cell_at(job, cells, y, x);
            for (int wave = 0; wave < 2; wave++, sums += job->padded, out = mck_at(out, half, 4))
                for (size_t i = 0; i < half; i++) mck_put(out, MCK_F32, i, factor * sums[i]);
        }
}

/* The mean over an image's patches of the features of each, normalised. */
static mck_status pool_image(const pool_job *job, scratch *own, size_t row) {
    const mck_patches *stage = job->stage;
    const mck_backend *backend = job->expansion.backend;
    const mck_map *map = stage->map;
    size_t n_patches = job->down.count * job->across.count, d = map->n_features;
    mck_sink phases = {.cos = own->phases, .stride = map->tile + MCK_PAD};
    load_image(job, row, own->image);
    if (!mck_all_finite(own->image, MCK_F32, job->x->n_features)) return MCK_ERR_NOT_FINITE;
    memset(own->cells, 0, job->down.n_cells * job->across.n_cells * 2 * job->padded * 4);
    for (size_t first = 0; first < n_patches; first += MCK_ROW_GROUP) {
        size_t end = mck_min(first + MCK_ROW_GROUP, n_patches), stride = stage->row_stride;
        /* All are taken before any is read, which would otherwise wait for its narrow stores. */
        for (size_t at = first; at < end; at++)
            take_patch(job, own->image, at / job->across.count, at % job->across.count,
                       own->patch + (at - first) * stride);
        for (size_t i = 0; i < end - first; i++)
            backend->normalise_patch(own->rows + i * d, own->patch + i * stride, d, stride,
                                     stage->spec.mean_share, stage->padded_whitening,
                                     stage->spec.softness);
        mck_rows rows = {own->rows, MCK_F32, end - first, d};
        if (mck_workspace_load(&own->workspace, &job->expansion, &rows, NULL, 0, rows.n_rows))
            return MCK_ERR_PHASE_RANGE;
        for (size_t tile = 0; tile < map->n_tiles; tile++) {
            MCK_TRY(backend->features(map, tile, &own->workspace, &phases));
            pool_tile(job, own, mck_map_tile(map, tile), first, end);
        }
    }
    write_means(job, own->cells, mck_at(job->out, row * job->out_stride, 4));
    return MCK_OK;
}

static mck_status run_pool(mck_team *team, unsigned rank, void *context) {
    const pool_job *job = context;
    size_t group = MCK_ROW_GROUP * job->stage->row_stride;
    size_t phases = MCK_ROW_GROUP * (job->stage->map->tile + MCK_PAD);
    size_t cells = job->down.n_cells * job->across.n_cells * 2 * job->padded;
    scratch own = {.patch = mck_alloc_zeros(2 * group + phases + cells + job->x->n_features, 4)};
    mck_status status = mck_workspace_create(&own.workspace, &job->expansion, MCK_ROW_GROUP);
    if (own.patch) {
        own.rows = own.patch + group, own.phases = own.rows + group;
        own.cells = own.phases + phases, own.image = own.cells + cells;
    } else {
        status = MCK_ERR_MEMORY;
    }
    (void)rank;
    for (size_t row; !status && (row = mck_team_next_task(team)) < job->x->n_rows;)
        status = pool_image(job, &own, row);
    free(own.workspace.rows), free(own.patch);
    return status;
}

mck_status mck_patches_pool(const mck_patches *stage, const mck_rows *x, float *out,
                            size_t out_stride, unsigned threads) {
    const mck_patch_spec *spec = &stage->spec;
    const mck_map *map = stage->map;
    pool_job job = {.stage = stage, .x = x, .out = out, .out_stride = out_stride};
    job.width = x->n_features / spec->height / spec->channels;
    job.padded = mck_round_up(map->n_frequencies, MCK_GROUP);
    size_t n_down = mck_patch_count(spec, spec->height, spec->patch_height);
    size_t n_across = mck_patch_count(spec, job.width, spec->patch_width);
    if (!n_across) return MCK_ERR_PATCH;
    MCK_TRY(mck_expansion_begin(&job.expansion, map, MCK_F32,
                                &(mck_rows){out, MCK_F32, 0, map->n_features}));
    mck_status status = lay_out(&job.down, n_down, spec->grid_height);
    if (!status) status = lay_out(&job.across, n_across, spec->grid_width);
    double work = (double)x->n_rows * (double)(n_down * n_across) * (double)map->n_components;
    if (!status) status = mck_team_run(mck_threads_for(threads, work, x->n_rows), run_pool, &job);
    free(job.down.cell), free(job.across.cell);
    return status;
}
