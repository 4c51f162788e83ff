#include "table/players.h"

#include "runtime/arrays.h"

static void group_fields(mck_players *players) {
    const mck_table *table = players->table;
    size_t *firsts = players->firsts;
    for (size_t j = 0; j < table->n_fields; j++) {
        firsts[table->fields[j].player]++;
        players->n_smooth[table->fields[j].player] += j < table->n_smooth;
    }
    for (size_t p = 1; p <= table->n_players; p++) firsts[p] += firsts[p - 1];
    for (size_t j = table->n_fields; j--;) players->fields[--firsts[table->fields[j].player]] = j;
}

mck_status mck_begin_players(mck_players *players, const mck_table *table) {
    size_t count = table->n_players;
    players->table = table;
    players->firsts = mck_alloc_zeros(2 * count + 1 + table->n_fields, sizeof(size_t));
    players->places = mck_alloc(MCK_PLAYER_ROWS * table->n_fields, sizeof(mck_place));
    players->inputs = mck_alloc_zeros(table->n_inputs + table->n_outputs, sizeof(double));
    players->waves = mck_alloc(table->n_tiles ? count : 0, MCK_PLAYER_ROWS * MCK_WAVE_STRIDE * 4);
    if (!players->firsts || !players->places || !players->inputs || !players->waves)
        return MCK_ERR_MEMORY;
    players->n_smooth = players->firsts + count + 1;
    players->fields = players->n_smooth + count;
    players->terms = players->inputs + table->n_inputs;
    group_fields(players);
    return MCK_OK;
}

void mck_end_players(mck_players *players) {
    mck_free(players->firsts), mck_free(players->places);
    mck_free(players->inputs), mck_free(players->waves);
}

mck_status mck_place_players(mck_players *players, const mck_coded_rows *rows, size_t row, size_t i,
                             double *effects) {
    const mck_table *table = players->table;
    MCK_TRY(mck_derive(table, rows, row, players->inputs, players->terms, players->keys));
    for (size_t p = 0; p < table->n_players; p++, effects += table->n_outputs) {
        size_t first = players->firsts[p], count = players->firsts[p + 1] - first;
        mck_place *places = players->places + first * MCK_PLAYER_ROWS + i * count;
        for (size_t own = 0; own < count; own++) {
            size_t j = players->fields[first + own];
            places[own] = mck_place_in(table, j, mck_position_in(table, j, players->inputs));
            mck_add_effect(effects, table, j, places[own]);
        }
    }
    return MCK_OK;
}

void mck_player_waves(mck_players *players, size_t player, size_t tile, size_t n_rows) {
    const mck_table *table = players->table;
    size_t first = players->firsts[player], count = players->firsts[player + 1] - first;
    while (count && players->fields[first + count - 1] >= table->n_wave_fields) count--;
    mck_panel panel = {players->waves + player * MCK_WAVE_STRIDE,
                       table->n_players * MCK_WAVE_STRIDE, n_rows, 2 * MCK_WAVES};
    mck_located rows = {players->places + first * MCK_PLAYER_ROWS, n_rows, count,
                        mck_min(players->n_smooth[player], count),
                        players->firsts[player + 1] - first};
    mck_stored_phases phases = mck_tile_phases(table, tile);
    table->kernels->stored_waves(&panel, &rows, &phases, NULL);
}

/* Adds the weighted rows of one block. Its rows of weight 0 come last for each player. */
static void add_wave_means(mck_players *players, const double *weights, size_t n_rows,
                           double *means) {
    size_t count = players->table->n_players;
    for (size_t tile = 0; tile < players->table->n_tiles; tile++)
        for (size_t p = 0; p < count; p++, means += 2 * MCK_WAVES) {
            if (weights[p] == 0) continue;
            mck_player_waves(players, p, tile, n_rows);
            for (size_t i = 0; i < n_rows; i++) {
                const float *waves = players->waves + (i * count + p) * MCK_WAVE_STRIDE;
                double weight = weights[i * count + p];
                for (size_t w = 0; w < 2 * MCK_WAVES; w++) means[w] += weight * waves[w];
            }
        }
}

mck_status mck_player_means(const mck_table *table, const mck_coded_rows *rows,
                            const double *weights, double *effect_means, double *wave_means) {
    size_t count = table->n_players, n_outputs = table->n_outputs;
    mck_players players;
    mck_status status = mck_begin_players(&players, table);
    double *effects = mck_alloc(count * n_outputs, sizeof *effects);
    if (!effects) status = MCK_ERR_MEMORY;
    for (size_t first = 0; !status && first < rows->n_rows; first += MCK_PLAYER_ROWS) {
        size_t n_rows = mck_min(MCK_PLAYER_ROWS, rows->n_rows - first);
        for (size_t i = 0; !status && i < n_rows; i++) {
            memset(effects, 0, count * n_outputs * sizeof *effects);
            status = mck_place_players(&players, rows, first + i, i, effects);
            for (size_t p = 0; p < count; p++)
                for (size_t at = p * n_outputs; at < (p + 1) * n_outputs; at++)
                    effect_means[at] += weights[(first + i) * count + p] * effects[at];
        }
        if (!status) add_wave_means(&players, weights + first * count, n_rows, wave_means);
    }
    mck_end_players(&players), mck_free(effects);
    return status;
}
