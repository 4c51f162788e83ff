#include "table/user_columns.h"

#include "runtime/arrays.h"

static void group_features(mck_user_columns *user_columns) {
    const mck_table *table = user_columns->table;
    size_t *firsts = user_columns->firsts;
    for (size_t j = 0; j < table->n_features; j++) {
        firsts[table->features[j].user_column]++;
        user_columns->n_smooth[table->features[j].user_column] += j < table->n_smooth;
    }
    for (size_t p = 1; p <= table->n_user_columns; p++) firsts[p] += firsts[p - 1];
    for (size_t j = table->n_features; j--;)
        user_columns->features[--firsts[table->features[j].user_column]] = j;
}

mck_status mck_begin_user_columns(mck_user_columns *user_columns, const mck_table *table) {
    size_t count = table->n_user_columns;
    user_columns->table = table;
    user_columns->firsts = mck_alloc_zeros(2 * count + 1 + table->n_features, sizeof(size_t));
    user_columns->locations =
        mck_alloc(MCK_USER_COLUMN_ROWS * table->n_features, sizeof(mck_location));
    user_columns->inputs = mck_alloc_zeros(table->n_inputs + table->n_outputs, sizeof(double));
    user_columns->sincos =
        mck_alloc(table->n_tiles ? count : 0, MCK_USER_COLUMN_ROWS * MCK_TILE_STRIDE * 4);
    if (!user_columns->firsts || !user_columns->locations || !user_columns->inputs ||
        !user_columns->sincos)
        return MCK_ERR_MEMORY;
    user_columns->n_smooth = user_columns->firsts + count + 1;
    user_columns->features = user_columns->n_smooth + count;
    user_columns->terms = user_columns->inputs + table->n_inputs;
    group_features(user_columns);
    return MCK_OK;
}

void mck_end_user_columns(mck_user_columns *user_columns) {
    mck_free(user_columns->firsts), mck_free(user_columns->locations);
    mck_free(user_columns->inputs), mck_free(user_columns->sincos);
}

mck_status mck_locate_user_columns(mck_user_columns *user_columns, const mck_coded_rows *rows,
                                   size_t row, size_t i, double *effects) {
    const mck_table *table = user_columns->table;
    MCK_TRY(mck_derive(table, rows, row, user_columns->inputs, user_columns->terms,
                       user_columns->keys));
    for (size_t p = 0; p < table->n_user_columns; p++, effects += table->n_outputs) {
        size_t first = user_columns->firsts[p], count = user_columns->firsts[p + 1] - first;
        mck_location *locations =
            user_columns->locations + first * MCK_USER_COLUMN_ROWS + i * count;
        for (size_t k = 0; k < count; k++) {
            size_t j = user_columns->features[first + k];
            locations[k] =
                mck_location_in(table, j, mck_position_in(table, j, user_columns->inputs));
            mck_add_effect(effects, table, j, locations[k]);
        }
    }
    return MCK_OK;
}

void mck_user_column_sincos(mck_user_columns *user_columns, size_t user_column, size_t tile,
                            size_t n_rows) {
    const mck_table *table = user_columns->table;
    size_t first = user_columns->firsts[user_column],
           count = user_columns->firsts[user_column + 1] - first;
    while (count && user_columns->features[first + count - 1] >= table->n_phased_features) count--;
    mck_panel panel = {user_columns->sincos + user_column * MCK_TILE_STRIDE,
                       table->n_user_columns * MCK_TILE_STRIDE, n_rows, 2 * MCK_TILE};
    mck_located rows = {user_columns->locations + first * MCK_USER_COLUMN_ROWS, n_rows, count,
                        mck_min(user_columns->n_smooth[user_column], count),
                        user_columns->firsts[user_column + 1] - first};
    mck_stored_phases phases = mck_tile_phases(table, tile);
    table->kernels->stored_sincos(&panel, &rows, &phases, NULL);
}

/* Adds the weighted rows of one block. Its rows of weight 0 come last for each column. */
static void add_sincos_means(mck_user_columns *user_columns, const double *weights, size_t n_rows,
                             double *means) {
    size_t count = user_columns->table->n_user_columns;
    for (size_t tile = 0; tile < user_columns->table->n_tiles; tile++)
        for (size_t p = 0; p < count; p++, means += 2 * MCK_TILE) {
            if (weights[p] == 0) continue;
            mck_user_column_sincos(user_columns, p, tile, n_rows);
            for (size_t i = 0; i < n_rows; i++) {
                const float *sincos = user_columns->sincos + (i * count + p) * MCK_TILE_STRIDE;
                double weight = weights[i * count + p];
                for (size_t w = 0; w < 2 * MCK_TILE; w++) means[w] += weight * sincos[w];
            }
        }
}

mck_status mck_user_column_means(const mck_table *table, const mck_coded_rows *rows,
                                 const double *weights, double *effect_means,
                                 double *sincos_means) {
    size_t count = table->n_user_columns, n_outputs = table->n_outputs;
    mck_user_columns user_columns;
    mck_status status = mck_begin_user_columns(&user_columns, table);
    double *effects = mck_alloc(count * n_outputs, sizeof *effects);
    if (!effects) status = MCK_ERR_MEMORY;
    for (size_t first = 0; !status && first < rows->n_rows; first += MCK_USER_COLUMN_ROWS) {
        size_t n_rows = mck_min(MCK_USER_COLUMN_ROWS, rows->n_rows - first);
        for (size_t i = 0; !status && i < n_rows; i++) {
            memset(effects, 0, count * n_outputs * sizeof *effects);
            status = mck_locate_user_columns(&user_columns, rows, first + i, i, effects);
            for (size_t p = 0; p < count; p++)
                for (size_t at = p * n_outputs; at < (p + 1) * n_outputs; at++)
                    effect_means[at] += weights[(first + i) * count + p] * effects[at];
        }
        if (!status) add_sincos_means(&user_columns, weights + first * count, n_rows, sincos_means);
    }
    mck_end_user_columns(&user_columns), mck_free(effects);
    return status;
}
