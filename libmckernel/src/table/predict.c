/* Evaluates a table's model on coded rows, a block at a time. */
#include "runtime/arrays.h"
#include "runtime/threads/team.h"
#include "table/table.h"

#include <math.h>

/* A block of rows goes through one tile's phases while they are in L2, a panel for L1 at a time. */
enum { BLOCK_ROWS = 512, PANEL_ROWS = 16 };

typedef struct {
    const mck_table *table;
    const mck_coded_rows *rows;
    const mck_table_results *results;
    size_t block;
} evaluation;

/* One thread's room for a block of rows. */
typedef struct {
    double *inputs, *outputs;
    mck_location *locations;
    uint8_t *is_between; /* for each feature: some row of the block lies between its knots */
    float *panel, *scores;
    uint32_t keys[MCK_MAX_TOKENS];
} workspace;

/* Of values that lie `stride` apart from bin to bin. */
static double look_up(const float *values, size_t stride, mck_location location) {
    double left = values[location.bin * stride], far = location.fraction;
    return far == 0 ? left : (1 - far) * left + far * values[(location.bin + 1) * stride];
}

static void add_scales(double *sums, const mck_table *table, mck_location location) {
    const mck_error_scale *error_scale = &table->error_scale;
    size_t n_outputs = table->n_outputs;
    for (size_t k = 0; k < n_outputs; k++, sums += 3) {
        for (size_t side = 0; side < 2; side++)
            sums[side] += look_up(error_scale->effects + 2 * k + side, 2 * n_outputs, location);
        if (error_scale->zero_effects)
            sums[2] += look_up(error_scale->zero_effects + k, n_outputs, location);
    }
}

/* Finds the row's locations, and sums its features' effects. */
static mck_status locate_row(const evaluation *job, workspace *room, size_t row, size_t i) {
    const mck_table *table = job->table;
    const mck_table_results *results = job->results;
    size_t n_outputs = table->n_outputs;
    double *outputs = room->outputs + i * n_outputs;
    memset(outputs, 0, n_outputs * sizeof *outputs);
    MCK_TRY(mck_derive(table, job->rows, row, room->inputs, outputs, room->keys));
    for (size_t j = 0; j < table->n_features; j++) {
        float position = mck_position_in(table, j, room->inputs);
        mck_location location = room->locations[i * table->n_features + j] =
            mck_location_in(table, j, position);
        room->is_between[j] |= location.fraction != 0;
        mck_add_effect(outputs, table, j, location);
        if (results->positions) results->positions[row * table->n_features + j] = position;
        if (results->coordinates)
            results->coordinates[row * results->stride + j] =
                (float)look_up(table->coordinates, 1, location);
        if (results->log_scales)
            add_scales(results->log_scales + row * 3 * n_outputs, table, location);
    }
    return MCK_OK;
}

/* For the rows of a panel, which starts at row `start` of the block that starts at `first`. */
static void add_fourier(const evaluation *job, workspace *room, size_t tile, size_t first,
                        size_t start, size_t count) {
    const mck_table *table = job->table;
    const mck_table_results *results = job->results;
    size_t n_outputs = table->n_outputs, n_features = table->n_features;
    mck_panel panel = {room->panel, MCK_TILE_STRIDE, count, 2 * MCK_TILE};
    mck_located located = {room->locations + start * n_features, count, table->n_phased_features,
                           mck_min(table->n_smooth, table->n_phased_features), n_features};
    mck_stored_phases phases = mck_tile_phases(table, tile);
    table->kernels->stored_sincos(&panel, &located, &phases, room->is_between);
    table->backend->score(&panel, table->weights + tile * panel.width * n_outputs, n_outputs,
                          room->scores);
    for (size_t i = 0; i < count * n_outputs; i++)
        room->outputs[start * n_outputs + i] += room->scores[i];
    for (size_t i = 0; results->sincos && i < count; i++)
        memcpy(results->sincos + (first + start + i) * results->stride + tile * panel.width,
               room->panel + i * panel.stride, panel.width * sizeof(float));
}

static mck_status evaluate_block(const evaluation *job, workspace *room, size_t first) {
    size_t count = mck_min(job->block, job->rows->n_rows - first);
    size_t row_bytes = job->table->n_outputs * sizeof(double);
    memset(room->is_between, 0, job->table->n_features);
    for (size_t i = 0; i < count; i++) MCK_TRY(locate_row(job, room, first + i, i));
    for (size_t tile = 0; tile < job->table->n_tiles; tile++)
        for (size_t start = 0; start < count; start += PANEL_ROWS)
            add_fourier(job, room, tile, first, start, mck_min(PANEL_ROWS, count - start));
    if (job->results->outputs)
        memcpy(mck_at(job->results->outputs, first, row_bytes), room->outputs, count * row_bytes);
    return MCK_OK;
}

static mck_status run_blocks(mck_team *team, unsigned rank, void *context) {
    const evaluation *job = context;
    const mck_table *table = job->table;
    size_t n_rows = job->rows->n_rows, block = job->block, panel_rows = mck_min(PANEL_ROWS, block),
           first;
    workspace room;
    room.outputs = mck_alloc(block * table->n_outputs + table->n_inputs, sizeof(double));
    room.locations = mck_alloc(block * table->n_features, sizeof(mck_location));
    room.panel = mck_alloc(panel_rows * (MCK_TILE_STRIDE + table->n_outputs), sizeof(float));
    room.is_between = mck_alloc(table->n_features, 1);
    mck_status status =
        room.outputs && room.locations && room.is_between && room.panel ? MCK_OK : MCK_ERR_MEMORY;
    if (!status) {
        room.inputs = room.outputs + block * table->n_outputs;
        room.scores = room.panel + panel_rows * MCK_TILE_STRIDE;
    }
    while (!status && (first = mck_team_next_run(team, rank, n_rows, block)) < n_rows)
        status = evaluate_block(job, &room, first);
    mck_free(room.outputs), mck_free(room.locations), mck_free(room.is_between),
        mck_free(room.panel);
    return status;
}

mck_status mck_table_evaluate(const mck_table *table, const mck_coded_rows *rows,
                              const mck_table_results *results, unsigned threads) {
    if (!rows->n_rows) return MCK_OK;
    /* A feature's look-up in a tile costs about as much as 16 features. */
    double work = (double)rows->n_rows * (double)(table->n_features + 8) * 16;
    threads = mck_threads_for(threads, work * (double)(table->n_tiles + 1),
                              mck_ceil_div(rows->n_rows, MCK_TABLE_ROWS));
    evaluation job = {table, rows, results,
                      mck_min(BLOCK_ROWS, mck_ceil_div(rows->n_rows, threads))};
    return mck_team_run(threads, run_blocks, &job);
}
