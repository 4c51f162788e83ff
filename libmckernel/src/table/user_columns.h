/* A block of rows, seen one of the user's columns at a time, each with all the
 * features that come from it. Explanations and the means that they start from share this. */
#ifndef MCK_USER_COLUMNS_H
#define MCK_USER_COLUMNS_H

#include "table/table.h"

enum { MCK_USER_COLUMN_ROWS = 16 }; /* in a block */

typedef struct {
    const mck_table *table;
    size_t *firsts;   /* where each column's features start in `features`, and then their number */
    size_t *features; /* by column, and otherwise in their own order */
    size_t *n_smooth; /* of each column's features */
    mck_location *locations; /* for each column, (MCK_USER_COLUMN_ROWS, its features) */
    double *inputs, *terms;
    float *sincos; /* (MCK_USER_COLUMN_ROWS, columns, MCK_TILE_STRIDE) */
    uint32_t keys[MCK_MAX_TOKENS];
} mck_user_columns;

/* mck_end_user_columns is due even after an error. */
mck_status mck_begin_user_columns(mck_user_columns *user_columns, const mck_table *table);
void mck_end_user_columns(mck_user_columns *user_columns);
/* Makes `row` the block's row i, and adds each column's effect to `effects` (columns, outputs). */
mck_status mck_locate_user_columns(mck_user_columns *user_columns, const mck_coded_rows *rows,
                                   size_t row, size_t i, double *effects);
/* Fills one column's `sincos` with the cosines and sines of its own part of a tile's phases. */
void mck_user_column_sincos(mck_user_columns *user_columns, size_t user_column, size_t tile,
                            size_t n_rows);

#endif
