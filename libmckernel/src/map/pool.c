/* One stage of patches over many images, each on one thread. */
#include "map/expansion.h"
#include "map/patches.h"
#include "runtime/arrays.h"
#include "runtime/team.h"

#include <math.h>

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
    size_t lines, columns;    /* of an image with its padding */
    size_t *offsets;          /* of a patch's values from its corner there */
    mck_expansion expansion;
    axis down, across;
} pool_job;

typedef struct {
    float *bundles, *spare, *sheet, *phases, *cells;
    float *image; /* padded, and one channel after another */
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

static mck_status find_offsets(pool_job *job) {
    const mck_patch_spec *spec = &job->stage->spec;
    size_t *offset = job->offsets = mck_alloc(job->stage->map->n_features, sizeof *offset);
    if (!offset) return MCK_ERR_MEMORY;
    for (size_t y = 0; y < spec->patch_height; y++)
        for (size_t x = 0; x < spec->patch_width; x++)
            for (size_t c = 0; c < spec->channels; c++)
                *offset++ =
                    (c * job->lines + y * spec->dilation) * job->columns + x * spec->dilation;
    return MCK_OK;
}

static void load_line(const pool_job *job, size_t at, size_t channel, float *line) {
    const mck_patch_spec *spec = &job->stage->spec;
    const mck_rows *x = job->x;
    double offset = spec->offset[channel], scale = spec->scale[channel];
    for (size_t i = 0; i < job->width; i++, at += spec->channels) {
        double pixel =
            x->dtype == MCK_U8 ? ((const uint8_t *)x->data)[at] : mck_get(x->data, x->dtype, at);
        line[i] = (float)((pixel - offset) * scale);
    }
}

/* The padding repeats the edge. */
static mck_status load_image(const pool_job *job, size_t row, float *image) {
    const mck_patch_spec *spec = &job->stage->spec;
    size_t above = (job->lines - spec->height) / 2, beside = (job->columns - job->width) / 2;
    for (size_t c = 0; c < spec->channels; c++)
        for (size_t y = 0; y < job->lines; y++, image += job->columns) {
            size_t line =
                row * spec->height + (y < above ? 0 : mck_min(y - above, spec->height - 1));
            float *pixels = image + beside;
            load_line(job, line * job->width * spec->channels + c, c, pixels);
            if (!mck_all_finite(pixels, MCK_F32, job->width)) return MCK_ERR_NOT_FINITE;
            for (size_t i = 0; i < beside; i++)
                image[i] = pixels[0], pixels[job->width + i] = pixels[job->width - 1];
        }
    return MCK_OK;
}

/* Patches first .. end - 1, in reading order. */
static void take_sheet(const pool_job *job, scratch *own, size_t first, size_t end) {
    size_t stride = job->stage->spec.stride;
    for (size_t at = first, count; at < end; at += count) {
        size_t y = at / job->across.count, x = at % job->across.count;
        count = mck_min(end - at, job->across.count - x);
        job->expansion.backend->take_patches(
            own->sheet + at - first, own->image + (y * job->columns + x) * stride, job->offsets,
            job->stage->map->n_features, count, stride);
    }
}

static float *cell_at(const pool_job *job, float *cells, size_t row, size_t column) {
    row = mck_min(row, job->down.n_cells - 1), column = mck_min(column, job->across.n_cells - 1);
    return cells + (row * job->across.n_cells + column) * 2 * job->padded;
}

/* `run` holds the phases of patches first .. end - 1, from `frequency` on. */
static mck_status pool_phases(const pool_job *job, float *cells, mck_patch_run run,
                              size_t frequency, size_t first, size_t end) {
    const axis *down = &job->down, *across = &job->across;
    size_t y = first / across->count, x = first % across->count;
    for (size_t left = end - first, count; left; left -= count) {
        for (count = 1; count < left && x + count < across->count; count++)
            if (across->cell[x + count] != across->cell[x]) break;
        run.n_patches = count, run.rights = across->share + x, run.lower = down->share[y];
        for (size_t i = 0; i < 4; i++)
            run.cells[i / 2][i % 2] =
                cell_at(job, cells, down->cell[y] + i / 2, across->cell[x] + i % 2) + frequency;
        MCK_TRY(job->expansion.backend->pool(&run));
        run.phases = (float *)run.phases + count * run.stride;
        if ((x += count) == across->count) x = 0, y++;
    }
    return MCK_OK;
}

static mck_status pool_sheet(const pool_job *job, scratch *own, size_t first, size_t end) {
    const mck_backend *backend = job->expansion.backend;
    const mck_map *map = job->stage->map;
    mck_patch_run run = {own->phases, .stride = MCK_GROUP, .count = MCK_GROUP,
                         .sines = job->padded};
    for (size_t at = 0; at < job->padded; at += run.count) {
        if (mck_map_is_dense(map)) {
            backend->dense_phases(own->phases, own->bundles, end - first, map, at);
        } else {
            mck_workspace patches = {NULL, own->bundles, own->spare, end - first, end - first};
            run.count = mck_map_tile(map, at / map->tile).padded;
            run.stride = mck_map_tile(map, 0).padded + MCK_PAD;
            mck_sink sink = {.cos = own->phases, .stride = run.stride};
            MCK_TRY(backend->features(map, at / map->tile, &patches, &sink));
        }
        MCK_TRY(pool_phases(job, own->cells, run, at, first, end));
    }
    return MCK_OK;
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
    size_t n_patches = job->down.count * job->across.count;
    MCK_TRY(load_image(job, row, own->image));
    memset(own->cells, 0, job->down.n_cells * job->across.n_cells * 2 * job->padded * 4);
    for (size_t first = 0; first < n_patches; first += MCK_SHEET) {
        size_t end = mck_min(first + MCK_SHEET, n_patches);
        take_sheet(job, own, first, end);
        job->expansion.backend->normalise_patches(own->bundles, own->sheet, end - first,
                                                  job->stage);
        MCK_TRY(pool_sheet(job, own, first, end));
    }
    write_means(job, own->cells, mck_at(job->out, row * job->out_stride, 4));
    return MCK_OK;
}

static mck_status run_pool(mck_team *team, unsigned rank, void *context) {
    const pool_job *job = context;
    const mck_map *map = job->stage->map;
    int is_dense = mck_map_is_dense(map);
    size_t bundles = MCK_SHEET * map->row_stride, sheet = map->n_features * MCK_SHEET_STRIDE;
    size_t spare = is_dense ? 0 : mck_bundle_scratch(&job->expansion);
    size_t phases = MCK_SHEET * (is_dense ? MCK_GROUP : mck_map_tile(map, 0).padded + MCK_PAD);
    size_t cells = job->down.n_cells * job->across.n_cells * 2 * job->padded;
    size_t image = mck_times(mck_times(job->lines, job->columns), job->stage->spec.channels);
    size_t total = bundles + spare + sheet + phases + cells + image + MCK_PAD;
    scratch own = {.bundles = image == SIZE_MAX ? NULL : mck_alloc_zeros(total, sizeof(float))};
    if (!own.bundles) return MCK_ERR_MEMORY;
    own.spare = own.bundles + bundles, own.sheet = own.spare + spare;
    own.phases = own.sheet + sheet, own.cells = own.phases + phases, own.image = own.cells + cells;
    mck_status status = MCK_OK;
    for (size_t row;
         !status && (row = mck_team_next_task(team, rank, job->x->n_rows)) < job->x->n_rows;)
        status = pool_image(job, &own, row);
    mck_free(own.bundles);
    return status;
}

mck_status mck_patches_pool(const mck_patches *stage, const mck_rows *x, float *out,
                            size_t out_stride, unsigned threads) {
    const mck_patch_spec *spec = &stage->spec;
    const mck_map *map = stage->map;
    pool_job job = {.stage = stage, .x = x, .out = out, .out_stride = out_stride};
    job.width = x->n_features / spec->height / spec->channels;
    job.lines = spec->height + 2 * mck_patch_padding(spec, spec->patch_height);
    job.columns = job.width + 2 * mck_patch_padding(spec, spec->patch_width);
    job.padded = mck_round_up(map->n_frequencies, MCK_GROUP);
    size_t n_down = mck_patch_count(spec, spec->height, spec->patch_height);
    size_t n_across = mck_patch_count(spec, job.width, spec->patch_width);
    if (!n_across) return MCK_ERR_PATCH;
    MCK_TRY(mck_expansion_begin(&job.expansion, map, MCK_F32,
                                &(mck_rows){out, MCK_F32, 0, map->n_features}));
    mck_status status = lay_out(&job.down, n_down, spec->grid_height);
    if (!status) status = lay_out(&job.across, n_across, spec->grid_width);
    if (!status) status = find_offsets(&job);
    double work = (double)x->n_rows * (double)(n_down * n_across) * (double)map->n_components;
    if (!status) status = mck_team_run(mck_threads_for(threads, work, x->n_rows), run_pool, &job);
    mck_free(job.down.cell), mck_free(job.across.cell), mck_free(job.offsets);
    return status;
}
