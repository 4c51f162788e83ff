/* Raw cells as the values of coded columns. docs/c.md states the rules for users. */
#ifndef MCK_CELLS_H
#define MCK_CELLS_H

#include "runtime/files/reader.h"
#include "runtime/internals.h"

typedef struct {
    const char *bytes;
    size_t size;
} mck_text;

/* Text i of a list ends at ends[i], and starts where the one before it ends. */
typedef struct {
    size_t count;
    uint32_t *ends;
    const char *bytes;
} mck_text_list;

static inline mck_text mck_text_at(const mck_text_list *list, size_t i) {
    size_t start = i ? list->ends[i - 1] : 0;
    return (mck_text){list->bytes + start, list->ends[i] - start};
}

/* Flags. The listed columns are the value, or one for each level; and then one for each of the
 * first two flags that is set. */
enum {
    MCK_LISTS_MISSING = 1,
    MCK_LISTS_OTHERS = 2,
    MCK_IS_CATEGORY = 4,
    MCK_HAS_TEXT = 8,
    MCK_IS_TIME = 16,
    MCK_WORDS_ARE_MISSING = 32, /* as they were in training */
    MCK_CONTINUES_VECTOR = 64,
    MCK_INCREASING = 128, /* the outputs never fall as the column rises */
    MCK_DECREASING = 256,
    /* The column knows how its cells are spelt, by these flags and its first year. Without that,
     * as in earlier releases' models, only plain numbers and ISO 8601 are read. */
    MCK_HAS_SPELLING = 512,
    MCK_HAS_DECIMAL_COMMA = 1024,
    MCK_IS_DAY_FIRST = 2048,
    MCK_IS_MONTH_FIRST = 4096
};

/* From changes[i] on, in days of UTC, the clock is offsets[i] minutes ahead. */
typedef struct {
    size_t n_changes;
    double *changes, *offsets;
} mck_clock;

struct mck_column {
    unsigned flags;
    char *name;
    size_t text_index;  /* among the columns with text */
    size_t user_column; /* its column of the user's, in which a vector is one */

    mck_text_list levels;
    uint64_t *keys; /* open addressing; 0 is an empty bucket */
    uint32_t *key_levels;
    size_t n_buckets;
    int has_exact_keys;
    double missing_code; /* NaN, or a level such as "NA" that stands for missing values */

    mck_clock clock;
    int first_year; /* of the hundred that two digits stand for */
};

static inline char mck_decimal_of(const mck_column *column) {
    return column->flags & MCK_HAS_DECIMAL_COMMA ? ',' : '.';
}

/* column.c. The column points into the reader's bytes. */
mck_status mck_read_column(mck_reader *in, mck_column *column);
void mck_release_column(mck_column *column);
/* The value is NaN for a missing value, and -1 for an unknown level. Returns 0 if the cell is
 * unreadable. */
int mck_code_cell(const mck_column *column, const mck_cell *cell, double *value);

/* levels.c */
mck_status mck_index_levels(mck_column *column);
/* With `was_number`, 7 also finds the level 007. */
double mck_level_of_text(const mck_column *column, mck_text text, int was_number);
double mck_level_of_number(const mck_column *column, double number);

/* fold.c */
enum { MCK_FOLD_SLACK = 128 }; /* bytes: what one character folds to, and the marks after it */
/* Of a text that is not empty. A byte that is no UTF-8 gives a value beyond Unicode. */
uint32_t mck_take_character(mck_text *text);
/* Takes characters off the text until `out` has `most` bytes, and up to MCK_FOLD_SLACK more. They
 * are in NFKC and lower case; or for a key folded, so that the sharp s is ss, with their marks
 * apart and in canonical order. */
mck_text mck_fold(char *out, size_t most, mck_text *text, int is_key);
mck_text mck_trim(mck_text text);

/* numbers.c. All parsers take trimmed text, and return 0 if it is not what they read. */
const char *mck_missing_word(size_t index); /* NULL after the last */
int mck_is_missing(mck_text text);
int mck_parse_truth(mck_text text, double *value);
int mck_parse_number(mck_text text, double *value); /* a plain one, with a point */
/* The last is a duration or infinity, whose spelling says nothing of the decimal mark. */
typedef enum { MCK_NO_NUMBER, MCK_MISSING, MCK_NUMBER, MCK_OTHER_NUMBER } mck_number_kind;
mck_number_kind mck_read_number_cell(mck_text text, char decimal, double *value);
/* The number that a text starts with and the next one, or NaN: 45:12, 12 500 km, 1.2M, 120/80. */
enum { MCK_N_QUANTITIES = 2 };
void mck_quantities(double quantities[MCK_N_QUANTITIES], mck_text text, char decimal);

/* times.c */
enum { MCK_NEEDS_ORDER = 1, MCK_HAS_SHORT_YEAR = 2 };
typedef struct {
    double days, offset; /* since 1970 by its own clock, which is so many minutes ahead, or NaN */
    unsigned traits;     /* of its spelling, even if no such date exists */
} mck_time;
typedef struct {
    int is_month_first, first_year;
} mck_time_rules;
int mck_parse_iso_time(mck_text text, mck_time *time);
int mck_parse_time(mck_text text, const mck_time_rules *rules, mck_time *time);
/* What the clock shows when one that is `offset` minutes ahead of UTC shows `days`. */
double mck_on_clock(const mck_clock *clock, double days, double offset);

static inline int mck_is_digit(char byte) { return byte >= '0' && byte <= '9'; }
static inline int mck_is_space(char byte) { return byte == ' ' || (byte >= '\t' && byte <= '\r'); }
static inline char mck_lower(char byte) {
    return byte >= 'A' && byte <= 'Z' ? (char)(byte - 'A' + 'a') : byte;
}

#endif
