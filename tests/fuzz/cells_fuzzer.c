/* libFuzzer's entry to the parsing of cells. The text goes into each column of a stored model in
 * turn. It must be refused with its column named, or give a finite prediction. */
#include "table/cells/cells.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { COLUMNS = 4 };

/* On the fuzzer's own bytes, which no zero ends. */
static void parse_every_way(const uint8_t *data, size_t size) {
    mck_text text = mck_trim((mck_text){(const char *)data, size});
    double values[MCK_N_QUANTITIES];
    mck_time time;
    for (int i = 0; i < 2; i++) {
        mck_number_kind kind = mck_read_number_cell(text, ".,"[i], values);
        if ((kind >= MCK_NUMBER) == (isnan(*values) != 0)) abort();
        mck_quantities(values, text, ".,"[i]);
        int is_time = mck_parse_time(text, &(mck_time_rules){i, 1969}, &time);
        if (is_time != (fabs(time.days) < 3e6)) abort();
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    static mck_model *model;
    if (!model && mck_model_load(&model, "tests/fixtures/v3/table.mck")) abort();
    char *text = memcpy(calloc(size + 1, 1), data, size);
    double value;
    if (mck_parse_number((mck_text){text, size}, &value) && value != strtod(text, NULL)) abort();
    parse_every_way(data, size);
    for (size_t j = 0; j < COLUMNS; j++) {
        mck_cell cells[COLUMNS] = {{"1", 0}, {"north", 0}, {"2024-07-01", 0}, {"good", 0}};
        size_t row, column;
        cells[j].text = text;
        mck_status status = mck_model_predict_cells(model, cells, 1, &value, 1);
        if (status != mck_model_check_cells(model, cells, 1, &row, &column)) abort();
        if (status ? column != j : !isfinite(value)) abort();
    }
    free(text);
    return 0;
}
