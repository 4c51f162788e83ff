/* Raw cells as the values of coded columns. docs/c.md states the rules for users. */
#ifndef MCK_CELLS_H
#define MCK_CELLS_H

#include "runtime/internals.h"
#include "runtime/reader.h"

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
    MCK_LISTS_GAPS = 1,
    MCK_LISTS_OTHERS = 2,
    MCK_IS_CATEGORY = 4,
    MCK_HAS_TEXT = 8,
    MCK_IS_TIME = 16,
    MCK_WORDS_ARE_GAPS = 32, /* as they were in training */
    MCK_CONTINUES_VECTOR = 64,
    MCK_INCREASING = 128, /* the outputs never fall as the column rises */
    MCK_DECREASING = 256
};

struct mck_column {
    unsigned flags;
    char *name;
    size_t text_index; /* among the columns with text */
    size_t player;     /* its column of the user's, in which a vector is one */

    mck_text_list levels;
    mck_text_list folded; /* none, or each level's folded spelling where that differs */
    uint64_t *keys;       /* open addressing; 0 is an empty bucket */
    uint32_t *key_levels;
    size_t n_buckets;
    int has_exact_keys;
    double gap_code; /* NaN, or a level such as "NA" that stands for gaps */

    /* From changes[i] on, in days of UTC, the column's clock is offsets[i] minutes ahead. */
    size_t n_changes;
    double *changes, *offsets;
};

/* column.c. The column points into the reader's bytes. */
mck_status mck_read_column(mck_reader *in, mck_column *column);
void mck_release_column(mck_column *column);
/* The value is NaN for a gap, and -1 for an unknown level. Returns 0 if the cell is unreadable. */
int mck_code_cell(const mck_column *column, const mck_cell *cell, double *value);

/* levels.c */
mck_status mck_index_levels(mck_column *column);
/* With `was_number`, 7 also finds the level 007. */
double mck_level_of_text(const mck_column *column, mck_text text, int was_number);
double mck_level_of_number(const mck_column *column, double number);

/* spellings.c. The parsers take trimmed text, and return 0 if it is not what they read. */
mck_text mck_trim(mck_text text);
int mck_is_gap(mck_text text);
int mck_parse_truth(mck_text text, double *value);
int mck_parse_number(mck_text text, double *value);
/* `days` since 1970 are by the time's own clock, which is `offset` minutes ahead of UTC, or NaN. */
int mck_parse_time(mck_text text, double *days, double *offset);

static inline int mck_is_digit(char byte) { return byte >= '0' && byte <= '9'; }
static inline int mck_is_space(char byte) { return byte == ' ' || (byte >= '\t' && byte <= '\r'); }
static inline char mck_lower(char byte) {
    return byte >= 'A' && byte <= 'Z' ? (char)(byte - 'A' + 'a') : byte;
}

#endif
