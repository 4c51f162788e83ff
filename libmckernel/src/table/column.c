/* One column of a table's model: its stored form, and the value that it gives a raw cell. */
#include "runtime/arrays.h"
#include "table/cells.h"

#include <math.h>

static void read_texts(mck_reader *in, mck_text_list *list) {
    size_t end = 0;
    list->count = mck_read_up_to(in, MCK_MAX_FEATURES);
    list->ends = mck_read_array(in, list->count, 4);
    for (size_t i = 0; !in->status && i < list->count; end = list->ends[i++])
        mck_require(in, list->ends[i] >= end);
    list->bytes = (const char *)mck_read_bytes(in, end);
}

static mck_status read_name(mck_reader *in, mck_column *column) {
    size_t size = mck_read_up_to(in, UINT32_MAX);
    const unsigned char *bytes = mck_read_bytes(in, size);
    MCK_TRY(in->status);
    if (!(column->name = mck_alloc_zeros(size + 1, 1))) return MCK_ERR_MEMORY;
    memcpy(column->name, bytes, size);
    return MCK_OK;
}

mck_status mck_read_column(mck_reader *in, mck_column *column) {
    column->flags = (unsigned)mck_read_up_to(in, 2 * MCK_DECREASING - 1);
    MCK_TRY(read_name(in, column));
    read_texts(in, &column->levels), read_texts(in, &column->folded);
    mck_require(in, !column->folded.count || column->folded.count == column->levels.count);
    column->n_changes = mck_read_up_to(in, UINT32_MAX);
    column->changes = mck_read_finite(in, column->n_changes, MCK_F64);
    column->offsets = mck_read_finite(in, column->n_changes, MCK_F64);
    MCK_TRY(in->status);
    return column->flags & MCK_IS_CATEGORY ? mck_index_levels(column) : MCK_OK;
}

void mck_release_column(mck_column *column) {
    mck_free(column->name), mck_free(column->levels.ends), mck_free(column->folded.ends);
    mck_free(column->keys), mck_free(column->changes), mck_free(column->offsets);
}

/* What the column's clock shows when one that is `offset` minutes ahead of UTC shows `days`. */
static double by_the_column_s_clock(const mck_column *column, double days, double offset) {
    const double ms_per_minute = 6e4, ms_per_day = 864e5;
    if (isnan(offset) || !column->n_changes) return days;
    double in_utc = rint(days * ms_per_day) - offset * ms_per_minute;
    double own =
        column
            ->offsets[mck_last_not_above(column->changes, column->n_changes, in_utc / ms_per_day)];
    /* With one fixed offset, training may have seen only one side of daylight saving. */
    if (column->n_changes == 1 && offset != 0 && fabs(offset - own) == 60) return days;
    return (in_utc + own * ms_per_minute) / ms_per_day;
}

static int has_digit(mck_text text) {
    for (size_t i = 0; i < text.size; i++)
        if (mck_is_digit(text.bytes[i]) || text.bytes[i] & 0x80) return 1; /* or may have one */
    return 0;
}

static int code_text(const mck_column *column, mck_text text, double *value) {
    double offset;
    if (!(column->flags & MCK_IS_TIME)) {
        if (mck_parse_number(text, value) || mck_parse_truth(text, value)) return 1;
    } else if (mck_parse_time(text, value, &offset)) {
        return *value = by_the_column_s_clock(column, *value, offset), 1;
    }
    /* Python may be able to read what has a digit, such as "$5", so that is never a gap here. */
    *value = NAN;
    return mck_is_gap(text) || (column->flags & MCK_WORDS_ARE_GAPS && !has_digit(text));
}

int mck_code_cell(const mck_column *column, const mck_cell *cell, double *value) {
    mck_text text = {cell->text, cell->text ? strlen(cell->text) : 0};
    if (column->flags & MCK_IS_CATEGORY)
        *value = cell->text ? mck_level_of_text(column, text, 0)
                            : mck_level_of_number(column, cell->number);
    else if (!cell->text) *value = cell->number;
    else if (!code_text(column, mck_trim(text), value)) return 0;
    return !isinf(*value);
}
