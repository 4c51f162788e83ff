/* A stored model of a table: its raw rows, quantiles and explanations, from many threads too. */
#include "check.h"

#include <pthread.h>

enum { COLUMNS = 4, ROWS = 300, THREADS = 4 };
static mck_model *model;
static mck_cell cells[ROWS][COLUMNS] = {
    {{"0.5", 0}, {"north", 0}, {"2024-07-01T10:30:00Z", 0}, {"very good", 0}},
    {{NULL, NAN}, {"west", 0}, {"2024-01-05T23:00:00+01:00", 0}, {"late", 0}},
    {{NULL, 0.5}, {" NORTH ", 0}, {"2024-07-01 12:30", 0}, {"Very, good!", 0}}};
static double predicted[ROWS];

static void *serve_each_row(void *unused) {
    double levels[] = {0.05, 0.95};
    for (size_t row = 0; row < ROWS; row += is_emulated() ? 50 : 1) {
        double value, bounds[2], effects[COLUMNS], sum;
        OK(mck_model_predict_cells(model, cells[row], 1, &value, 1));
        CHECK(value == predicted[row]);
        OK(mck_model_predict_quantiles(model, cells[row], 1, levels, 2, bounds, 1));
        CHECK(0 <= bounds[0] && bounds[0] < value && value < bounds[1]);
        OK(mck_model_explain(model, cells[row], 1, effects, &sum, 1));
        for (size_t j = 0; j < COLUMNS; j++) sum += effects[j];
        CHECK(fabs(sum - value) < 1e-4);
    }
    return unused;
}

static void unreadable_cells_are_located(void) {
    const char *bad[][2] = {{"1.2.3", "2024-02-30"}, {"1e999", "2024-01-05T25:00"}};
    for (size_t i = 0; i < COUNT(bad); i++)
        for (size_t which = 0; which < 2; which++) {
            mck_cell *cell = &cells[7][2 * which], kept = *cell;
            size_t row, column;
            cell->text = bad[i][which];
            CHECK(mck_model_predict_cells(model, *cells, ROWS, predicted, 2) == MCK_ERR_CELL);
            CHECK(mck_model_check_cells(model, *cells, ROWS, &row, &column) == MCK_ERR_CELL);
            CHECK(row == 7 && column == 2 * which);
            *cell = kept;
        }
}

int main(void) {
    skip_without_isa();
    OK(mck_model_load(&model, FIXTURES "/v3/table.mck"));
    CHECK(mck_model_n_columns(model) == COLUMNS && !strcmp(mck_model_column(model, 2), "when"));
    for (size_t row = 3; row < ROWS; row++) {
        memcpy(cells[row], cells[row % 3], sizeof cells[row]);
        cells[row][0] = (mck_cell){NULL, noise()};
    }
    OK(mck_model_predict_cells(model, *cells, ROWS, predicted, 2));
    CHECK(fabs(predicted[0] - 2.430396) < 1e-4 && fabs(predicted[1] - 2.401078) < 1e-4);
    CHECK(fabs(predicted[2] - predicted[0]) < 1e-6);

    pthread_t threads[THREADS];
    for (int i = 0; i < THREADS; i++)
        CHECK(!pthread_create(&threads[i], NULL, serve_each_row, NULL));
    for (int i = 0; i < THREADS; i++) CHECK(!pthread_join(threads[i], NULL));
    unreadable_cells_are_located();
    mck_model_free(model);
    return 0;
}
