/* Evaluates a table's model on coded rows, a block at a time. */
#include "runtime/arrays.h"
#include "runtime/team.h"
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
    mck_place *places;
    uint8_t *is_between; /* for each field: some row of the block lies between its knots */
    float *panel, *scores;
    uint32_t keys[MCK_MAX_TOKENS];
} workspace;

/* Of values that lie `stride` apart from slot to slot. */
static double look_up(const float *values, size_t stride, mck_place place) {
    double left = values[place.slot * stride], far = place.fraction;
    return far == 0 ? left : (1 - far) * left + far * values[(place.slot + 1) * stride];
}

static void add_scales(double *sums, const mck_table *table, mck_place place) {
    const mck_spread *spread = &table->spread;
    size_t n_outputs = table->n_outputs;
    for (size_t k = 0; k < n_outputs; k++, sums += 3) {
        for (size_t side = 0; side < 2; side++)
            sums[side] += look_up(spread->effects + 2 * k + side, 2 * n_outputs, place);
        if (spread->zero_effects) sums[2] += look_up(spread->zero_effects + k, n_outputs, place);
    }
}

/* Finds the row's places, and sums its fields' effects. */
static mck_status place_row(const evaluation *job, workspace *room, size_t row, size_t i) {
    const mck_table *table = job->table;
    const mck_table_results *results = job->results;
    size_t n_outputs = table->n_outputs;
    double *outputs = room->outputs + i * n_outputs;
    memset(outputs, 0, n_outputs * sizeof *outputs);
    MCK_TRY(mck_derive(table, job->rows, row, room->inputs, outputs, room->keys));
    for (size_t j = 0; j < table->n_fields; j++) {
        float position = mck_position_in(table, j, room->inputs);
        mck_place place = room->places[i * table->n_fields + j] = mck_place_in(table, j, position);
        room->is_between[j] |= place.fraction != 0;
        mck_add_effect(outputs, table, j, place);
        if (results->positions) results->positions[row * table->n_fields + j] = position;
        if (results->coordinates)
            results->coordinates[row * results->stride + j] =
                (float)look_up(table->coordinates, 1, place);
        if (results->log_scales)
            add_scales(results->log_scales + row * 3 * n_outputs, table, place);
    }
    return MCK_OK;
}

/* For the rows of a panel, which starts at row `start` of the block that starts at `first`. */
static void add_waves(const evaluation *job, workspace *room, size_t tile, size_t first,
                      size_t start, size_t count) {
    const mck_table *table = job->table;
    const mck_table_results *results = job->results;
    size_t n_outputs = table->n_outputs, n_fields = table->n_fields;
    mck_panel panel = {room->panel, MCK_WAVE_STRIDE, count, 2 * MCK_WAVES};
    mck_located located = {room->places + start * n_fields, count, table->n_wave_fields,
                           mck_min(table->n_smooth, table->n_wave_fields), n_fields};
    mck_stored_phases phases = mck_tile_phases(table, tile);
    table->kernels->stored_waves(&panel, &located, &phases, room->is_between);
    table->backend->score(&panel, table->weights + tile * panel.width * n_outputs, n_outputs,
                          room->scores);
    for (size_t i = 0; i < count * n_outputs; i++)
        room->outputs[start * n_outputs + i] += room->scores[i];
    for (size_t i = 0; results->waves && i < count; i++)
        memcpy(results->waves + (first + start + i) * results->stride + tile * panel.width,
               room->panel + i * panel.stride, panel.width * sizeof(float));
}

static mck_status evaluate_block(const evaluation *job, workspace *room, size_t first) {
    size_t count = mck_min(job->block, job->rows->n_rows - first);
    size_t row_bytes = job->table->n_outputs * sizeof(double);
    memset(room->is_between, 0, job->table->n_fields);
    for (size_t i = 0; i < count; i++) MCK_TRY(place_row(job, room, first + i, i));
    for (size_t tile = 0; tile < job->table->n_tiles; tile++)
        for (size_t start = 0; start < count; start += PANEL_ROWS)
            add_waves(job, room, tile, first, start, mck_min(PANEL_ROWS, count - start));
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
    room.places = mck_alloc(block * table->n_fields, sizeof(mck_place));
    room.panel = mck_alloc(panel_rows * (MCK_WAVE_STRIDE + table->n_outputs), sizeof(float));
    room.is_between = mck_alloc(table->n_fields, 1);
    mck_status status =
        room.outputs && room.places && room.is_between && room.panel ? MCK_OK : MCK_ERR_MEMORY;
    if (!status) {
        room.inputs = room.outputs + block * table->n_outputs;
        room.scores = room.panel + panel_rows * MCK_WAVE_STRIDE;
    }
    while (!status && (first = mck_team_next_run(team, rank, n_rows, block)) < n_rows)
        status = evaluate_block(job, &room, first);
    mck_free(room.outputs), mck_free(room.places), mck_free(room.is_between), mck_free(room.panel);
    return status;
}

mck_status mck_table_evaluate(const mck_table *table, const mck_coded_rows *rows,
                              const mck_table_results *results, unsigned threads) {
    if (!rows->n_rows) return MCK_OK;
    /* A field's look-up in a tile costs about as much as 16 features. */
    double work = (double)rows->n_rows * (double)(table->n_fields + 8) * 16;
    threads = mck_threads_for(threads, work * (double)(table->n_tiles + 1),
                              mck_ceil_div(rows->n_rows, MCK_TABLE_ROWS));
    evaluation job = {table, rows, results,
                      mck_min(BLOCK_ROWS, mck_ceil_div(rows->n_rows, threads))};
    return mck_team_run(threads, run_blocks, &job);
}
