/* The columns that mck_model_name lists, with one for each level, as coded columns. */
#include "runtime/arrays.h"
#include "table/table.h"

#include <math.h>

static double level_of(const void *listed, mck_dtype dtype, size_t first, size_t n_levels) {
    for (size_t level = 0; level < n_levels; level++)
        if (mck_get(listed, dtype, first + level) > 0.5) return (double)level;
    return -1;
}

mck_status mck_code_listed(const mck_table *table, const mck_rows *x, double *values) {
    MCK_TRY(mck_check_rows(x, table->n_listed));
    for (size_t row = 0; row < x->n_rows; row++) {
        const void *listed = mck_row(x, row);
        for (size_t j = 0, at = 0; j < table->n_columns; j++) {
            const mck_column *column = table->columns + j;
            int is_category = column->flags & MCK_IS_CATEGORY;
            double value = is_category ? level_of(listed, x->dtype, at, column->levels.count)
                                       : mck_get(listed, x->dtype, at);
            if (isinf(value)) return MCK_ERR_NOT_FINITE;
            at += is_category ? column->levels.count : 1;
            if (column->flags & MCK_LISTS_MISSING && mck_get(listed, x->dtype, at++) > 0.5)
                value = NAN;
            at += !!(column->flags & MCK_LISTS_OTHERS);
            *values++ = value;
        }
    }
    return MCK_OK;
}
