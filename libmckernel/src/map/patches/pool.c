/* One stage of patches over some images, on one thread. */
#include "map/expansion.h"
#include "map/patches/patches.h"
#include "runtime/arrays.h"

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
    size_t means_stride;
    size_t lines, columns; /* of an image with its padding */
    size_t *offsets;       /* of a patch's values from its corner there */
    int is_reflected;
    mck_expansion expansion;
    axis down, across;
} pool_job;

typedef struct {
    float *bundles, *spare, *sheet, *phases, *cells;
    float *means, *projected; /* a row for each cell of a few images */
    float *image;             /* padded, and one channel after another */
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

/* One channel of a line of pixels, whose first value is at `at`. Inlined for each type. */
static inline void load_line(const pool_job *job, mck_dtype dtype, size_t at, size_t channel,
                             float *line) {
    const mck_patch_spec *spec = &job->stage->spec;
    const void *data = job->x->data;
    double offset = spec->offset[channel], scale = spec->scale[channel];
    size_t width = job->width, step = spec->channels;
    int is_reflected = job->is_reflected;
    for (size_t i = 0; i < width; i++, at += step) {
        double pixel = dtype == MCK_U8 ? ((const uint8_t *)data)[at] : mck_get(data, dtype, at);
        line[is_reflected ? width - 1 - i : i] = (float)((pixel - offset) * scale);
    }
}

/* The padding repeats the edge. */
static mck_status load_image(const pool_job *job, size_t row, float *image) {
    const mck_patch_spec *spec = &job->stage->spec;
    size_t above = (job->lines - spec->height) / 2, beside = (job->columns - job->width) / 2;
    float *padded = image;
    for (size_t c = 0; c < spec->channels; c++)
        for (size_t y = 0; y < job->lines; y++, padded += job->columns) {
            size_t line =
                row * spec->height + (y < above ? 0 : mck_min(y - above, spec->height - 1));
            size_t at = line * job->width * spec->channels + c;
            float *pixels = padded + beside;
            if (job->x->dtype == MCK_U8) load_line(job, MCK_U8, at, c, pixels);
            else if (job->x->dtype == MCK_F32) load_line(job, MCK_F32, at, c, pixels);
            else load_line(job, MCK_F64, at, c, pixels);
            for (size_t i = 0; i < beside; i++)
                padded[i] = pixels[0], pixels[job->width + i] = pixels[job->width - 1];
        }
    return mck_all_finite(image, MCK_F32, (size_t)(padded - image)) ? MCK_OK : MCK_ERR_NOT_FINITE;
}

/* Patches first .. end - 1, in reading order. */
static void take_sheet(const pool_job *job, scratch *work, size_t first, size_t end) {
    size_t stride = job->stage->spec.stride;
    for (size_t at = first, count; at < end; at += count) {
        size_t y = at / job->across.count, x = at % job->across.count;
        count = mck_min(end - at, job->across.count - x);
        job->expansion.backend->take_patches(
            work->sheet + at - first, work->image + (y * job->columns + x) * stride, job->offsets,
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
        if (job->stage->is_rectified) job->expansion.backend->pool_rectified(&run);
        else MCK_TRY(job->expansion.backend->pool(&run));
        run.phases = (float *)run.phases + count * run.stride;
        if ((x += count) == across->count) x = 0, y++;
    }
    return MCK_OK;
}

/* The sheet as the map reads it: in its bundles or, for a butterfly map, as mixed rows. */
static mck_workspace workspace_of(const pool_job *job, scratch *work, size_t count) {
    const mck_map *map = job->stage->map;
    if (!mck_map_is_butterfly(map))
        return (mck_workspace){NULL, work->bundles, work->spare, count, count};
    size_t lanes = job->expansion.backend->lanes, stride = map->row_stride;
    float *rows = work->spare + mck_bundle_scratch(&job->expansion);
    for (size_t i = 0; i < count; i++) {
        const float *lane = work->bundles + (i - i % lanes) * stride + i % lanes;
        for (size_t j = 0; j < map->block_size; j++) rows[i * stride + j] = lane[j * lanes];
        job->expansion.backend->mix_row(map, rows + i * stride);
    }
    return (mck_workspace){rows, NULL, work->spare, count, 0};
}

static mck_status pool_sheet(const pool_job *job, scratch *work, size_t first, size_t end) {
    const mck_backend *backend = job->expansion.backend;
    const mck_map *map = job->stage->map;
    mck_patch_run run = {work->phases, .stride = MCK_GROUP, .count = MCK_GROUP,
                         .sines = job->padded};
    mck_workspace patches = workspace_of(job, work, end - first);
    for (size_t at = 0; at < job->padded; at += run.count) {
        if (mck_map_is_dense(map)) {
            backend->dense_phases(work->phases, work->bundles, end - first, map, at);
        } else {
            run.count = mck_map_tile(map, at / map->tile).padded;
            run.stride = mck_map_tile(map, 0).padded + MCK_PAD;
            mck_sink sink = {.kind = MCK_TO_PHASES, .cos = work->phases, .stride = run.stride};
            MCK_TRY(backend->features(map, mck_map_tile(map, at / map->tile), &patches, &sink));
        }
        MCK_TRY(pool_phases(job, work->cells, run, at, first, end));
    }
    return MCK_OK;
}

static mck_status take_means(const pool_job *job, float *cells, float *means) {
    const mck_patches *stage = job->stage;
    size_t half = stage->map->n_frequencies;
    for (size_t y = 0; y < job->down.n_cells; y++)
        for (size_t x = 0; x < job->across.n_cells; x++, means += job->means_stride) {
            double total = job->down.totals[y] * job->across.totals[x];
            double amplitude = stage->is_rectified ? 1 : stage->map->amplitude;
            double factor = total > 0 ? amplitude / total : 0;
            const float *sums = cell_at(job, cells, y, x);
            for (size_t side = 0; side < 2; side++)
                MCK_TRY(job->expansion.backend->cell_means(means + side * half,
                                                           sums + side * job->padded, half, factor,
                                                           stage->is_rectified));
        }
    return MCK_OK;
}

/* The results of images first .. first + count - 1, from their cells' means. */
static void write_results(const pool_job *job, scratch *work, size_t first, size_t count) {
    const mck_patches *stage = job->stage;
    size_t n_cells = job->down.n_cells * job->across.n_cells, width = mck_cell_width(stage);
    const float *cells = work->means;
    size_t stride = job->means_stride;
    if (stage->projection.packed) {
        mck_project(&stage->projection, job->expansion.backend, cells, stride, count * n_cells,
                    work->projected);
        cells = work->projected, stride = width;
    }
    for (size_t row = first; row < first + count; row++)
        for (size_t cell = 0; cell < n_cells; cell++, cells += stride)
            memcpy(mck_at(job->out, row * job->out_stride + cell * width, 4), cells, width * 4);
}

/* The mean over an image's patches of the features of each, normalised. */
static mck_status pool_image(const pool_job *job, scratch *work, size_t row, float *means) {
    size_t n_patches = job->down.count * job->across.count;
    MCK_TRY(load_image(job, row, work->image));
    memset(work->cells, 0, job->down.n_cells * job->across.n_cells * 2 * job->padded * 4);
    for (size_t first = 0; first < n_patches; first += MCK_SHEET) {
        size_t end = mck_min(first + MCK_SHEET, n_patches);
        take_sheet(job, work, first, end);
        job->expansion.backend->normalise_patches(work->bundles, work->sheet, end - first,
                                                  job->stage);
        MCK_TRY(pool_sheet(job, work, first, end));
    }
    return take_means(job, work->cells, means);
}

static mck_status pool_images(const pool_job *job) {
    const mck_map *map = job->stage->map;
    int is_dense = mck_map_is_dense(map);
    size_t bundles = MCK_SHEET * map->row_stride, sheet = map->n_features * MCK_SHEET_STRIDE;
    size_t spare = is_dense ? 0 : mck_bundle_scratch(&job->expansion);
    if (mck_map_is_butterfly(map)) spare += bundles;
    size_t phases = MCK_SHEET * (is_dense ? MCK_GROUP : mck_map_tile(map, 0).padded + MCK_PAD);
    size_t n_cells = job->down.n_cells * job->across.n_cells, cells = n_cells * 2 * job->padded;
    /* The cells of several images are projected together. */
    size_t n_rows = job->x->n_rows,
           batch = mck_min(n_rows, mck_max(1, MCK_PROJECTED_ROWS / n_cells));
    size_t means = mck_round_up(batch * n_cells, MCK_DENSE_ROWS) * job->means_stride;
    size_t projected = batch * n_cells * job->stage->projection.n_outputs;
    size_t image = mck_times(mck_times(job->lines, job->columns), job->stage->spec.channels);
    size_t total = bundles + spare + sheet + phases + cells + means + projected + image + MCK_PAD;
    scratch work = {.bundles = image == SIZE_MAX ? NULL : mck_alloc_zeros(total, sizeof(float))};
    if (!work.bundles) return MCK_ERR_MEMORY;
    work.spare = work.bundles + bundles, work.sheet = work.spare + spare;
    work.phases = work.sheet + sheet, work.cells = work.phases + phases;
    work.means = work.cells + cells, work.image = work.means + means;
    work.projected = work.image + image + MCK_PAD;
    mck_status status = MCK_OK;
    for (size_t first = 0; !status && first < n_rows; first += batch) {
        size_t count = mck_min(batch, n_rows - first);
        for (size_t i = 0; !status && i < count; i++)
            status =
                pool_image(job, &work, first + i, work.means + i * n_cells * job->means_stride);
        if (!status) write_results(job, &work, first, count);
    }
    mck_free(work.bundles);
    return status;
}

mck_status mck_patches_pool(const mck_patches *stage, const mck_rows *x, float *out,
                            size_t out_stride, int is_reflected) {
    const mck_patch_spec *spec = &stage->spec;
    const mck_map *map = stage->map;
    pool_job job = {.stage = stage, .x = x, .out = out, .out_stride = out_stride};
    job.width = x->n_features / spec->height / spec->channels;
    job.lines = spec->height + 2 * mck_patch_padding(spec, spec->patch_height);
    job.columns = job.width + 2 * mck_patch_padding(spec, spec->patch_width);
    job.padded = mck_round_up(map->n_frequencies, MCK_GROUP);
    job.means_stride = 2 * job.padded + MCK_PAD;
    job.is_reflected = is_reflected;
    size_t n_down = mck_patch_count(spec, spec->height, spec->patch_height);
    size_t n_across = mck_patch_count(spec, job.width, spec->patch_width);
    if (!n_across) return MCK_ERR_PATCH;
    MCK_TRY(mck_expansion_begin(&job.expansion, map, MCK_F32,
                                &(mck_rows){out, MCK_F32, 0, map->n_features}));
    mck_status status = lay_out(&job.down, n_down, spec->grid_height);
    if (!status) status = lay_out(&job.across, n_across, spec->grid_width);
    if (!status) status = find_offsets(&job);
    if (!status) status = pool_images(&job);
    mck_free(job.down.cell), mck_free(job.across.cell), mck_free(job.offsets);
    return status;
}
