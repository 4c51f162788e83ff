/* One column of a table's model: its stored form, and the value that it gives a raw cell. */
#include "runtime/arrays.h"
#include "table/cells/cells.h"

#include <math.h>
#include <stdio.h>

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
    column->flags = (unsigned)mck_read_up_to(in, 2 * MCK_IS_MONTH_FIRST - 1);
    MCK_TRY(read_name(in, column));
    mck_text_list folded; /* by earlier releases, which is now done as cells are read */
    read_texts(in, &column->levels), read_texts(in, &folded);
    mck_free(folded.ends);
    mck_require(in, !folded.count || folded.count == column->levels.count);
    mck_clock *clock = &column->clock;
    clock->n_changes = mck_read_up_to(in, UINT32_MAX);
    clock->changes = mck_read_finite(in, clock->n_changes, MCK_F64);
    clock->offsets = mck_read_finite(in, clock->n_changes, MCK_F64);
    if (column->flags & MCK_HAS_SPELLING) column->first_year = (int)mck_read_up_to(in, 9900);
    MCK_TRY(in->status);
    return column->flags & MCK_IS_CATEGORY ? mck_index_levels(column) : MCK_OK;
}

void mck_release_column(mck_column *column) {
    mck_free(column->name), mck_free(column->levels.ends), mck_free(column->keys);
    mck_free(column->clock.changes), mck_free(column->clock.offsets);
}

typedef enum { UNREADABLE, IS_WORD, IS_READ } reading;

static reading read_number(const mck_column *column, mck_text text, double *value) {
    if (mck_read_number_cell(text, mck_decimal_of(column), value)) return IS_READ;
    return mck_parse_truth(text, value) ? IS_READ : IS_WORD;
}

/* If training did not settle the order of day and month, the cell itself must. */
static reading read_time(const mck_column *column, mck_text text, double *value) {
    int has_order = column->flags & (MCK_IS_DAY_FIRST | MCK_IS_MONTH_FIRST);
    mck_time_rules rules = {(column->flags & MCK_IS_MONTH_FIRST) != 0, column->first_year};
    mck_time time, other;
    int is_read = mck_parse_time(text, &rules, &time);
    rules.is_month_first = 1;
    if (!has_order && time.traits & MCK_NEEDS_ORDER && mck_parse_time(text, &rules, &other)) {
        if (is_read && other.days != time.days) return UNREADABLE;
        time = other, is_read = 1;
    }
    *value = mck_on_clock(&column->clock, time.days, time.offset);
    return is_read || mck_is_missing(text) ? IS_READ : IS_WORD;
}

/* For a column that does not know its spelling: only what any spelling would read alike. */
static reading read_plainly(const mck_column *column, mck_text text, double *value) {
    mck_time time;
    if (column->flags & MCK_IS_TIME && mck_parse_iso_time(text, &time))
        return *value = mck_on_clock(&column->clock, time.days, time.offset), IS_READ;
    if (!(column->flags & MCK_IS_TIME) &&
        (mck_parse_number(text, value) || mck_parse_truth(text, value)))
        return IS_READ;
    mck_number_kind kind = mck_read_number_cell(text, '.', value);
    if (kind) return kind == MCK_MISSING ? IS_READ : UNREADABLE;
    for (size_t i = 0; i < text.size; i++)
        if (mck_is_digit(text.bytes[i]) || text.bytes[i] & 0x80) return UNREADABLE;
    return IS_WORD;
}

static int code_text(const mck_column *column, mck_text text, double *value) {
    reading outcome = !(column->flags & MCK_HAS_SPELLING) ? read_plainly(column, text, value)
                      : column->flags & MCK_IS_TIME       ? read_time(column, text, value)
                                                          : read_number(column, text, value);
    if (outcome == IS_WORD) return *value = NAN, (column->flags & MCK_WORDS_ARE_MISSING) != 0;
    return outcome == IS_READ && !isinf(*value);
}

/* No time is a million days from 1970, so such a number is a date as 20240131 is. */
static int is_compact_date(const mck_column *column, double number) {
    return column->flags & MCK_IS_TIME && number >= 1e6 && number < 1e8 && number == floor(number);
}

int mck_code_cell(const mck_column *column, const mck_cell *cell, double *value) {
    mck_text text = {cell->text, cell->text ? strlen(cell->text) : 0};
    if (column->flags & MCK_IS_CATEGORY) {
        *value = cell->text ? mck_level_of_text(column, text, 0)
                            : mck_level_of_number(column, cell->number);
        return 1;
    }
    if (cell->text) return code_text(column, mck_trim(text), value);
    if (column->flags & MCK_HAS_SPELLING && is_compact_date(column, cell->number)) {
        char digits[16];
        int size = snprintf(digits, sizeof digits, "%d", (int)cell->number);
        return code_text(column, (mck_text){digits, (size_t)size}, value);
    }
    *value = cell->number;
    return !isinf(*value);
}
