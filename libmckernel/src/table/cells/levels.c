/* Finds a category's level by any spelling that is equal. A key is a 64-bit hash of a spelling, and
 * lives only in memory. */
#include "runtime/arrays.h"
#include "table/cells/cells.h"

#include <math.h>

typedef enum { EXACT = 1, LOOSE, NUMBER, PADDED, SINGLE, INSTANT } key_kind;

/* FNV-1a, which takes a byte at a time, so that a spelling is tidied without being copied. */
static uint64_t absorb(uint64_t key, unsigned char byte) { return (key ^ byte) * 0x100000001b3u; }
static uint64_t first_key(key_kind kind) { return absorb(0xcbf29ce484222325u, kind); }

static uint64_t key_of_bytes(key_kind kind, const void *bytes, size_t size) {
    uint64_t key = first_key(kind);
    for (size_t i = 0; i < size; i++) key = absorb(key, ((const unsigned char *)bytes)[i]);
    return key;
}

static uint64_t key_of_number(key_kind kind, double number) {
    number += 0.0; /* -0 + 0 is 0 */
    return key_of_bytes(kind, &number, sizeof number);
}

/* A code such as 007. */
static int has_leading_zero(mck_text text) {
    size_t at = text.size && (text.bytes[0] == '-' || text.bytes[0] == '+');
    return at + 1 < text.size && text.bytes[at] == '0' && mck_is_digit(text.bytes[at + 1]);
}

/* A double cannot tell longer whole numbers apart, so those stay text. */
static int parse_exactly(mck_text text, double *number) {
    return mck_parse_number(text, number) && fabs(*number) < 0x1p53;
}

/* Equal for a fraction and its float32 copy. */
static uint64_t single_key(double number) { return key_of_number(SINGLE, (float)number); }
static int is_fraction(double number) { return number != floor(number); }

/* Equal in any case, spacing and Unicode form. */
static uint64_t key_of_words(mck_text text) {
    enum { PIECE = 512 };
    char bytes[PIECE + MCK_FOLD_SLACK];
    uint64_t key = first_key(LOOSE);
    for (int is_after_space = 0; text.size;) {
        mck_text folded = mck_fold(bytes, PIECE, &text, 1);
        for (size_t i = 0; i < folded.size; i++) {
            int is_space = mck_is_space(bytes[i]);
            if (!is_space || !is_after_space)
                key = absorb(key, is_space ? ' ' : (unsigned char)bytes[i]);
            is_after_space = is_space;
        }
    }
    return key;
}

/* Also equal for 1, 1.0 and TRUE, and for the spellings of one instant in ISO 8601. */
static uint64_t loose_key(mck_text text) {
    double number;
    mck_time time;
    if ((!has_leading_zero(text) && parse_exactly(text, &number)) || mck_parse_truth(text, &number))
        return key_of_number(NUMBER, number);
    int is_dated = text.size >= 10 && text.bytes[4] == '-' && text.bytes[7] == '-';
    if (is_dated && mck_parse_iso_time(text, &time))
        return key_of_number(INSTANT, rint(time.days * 864e5) -
                                          (isnan(time.offset) ? 0 : time.offset * 6e4));
    return key_of_words(text);
}

/* The bucket that has the key, or the empty one where it would go. A key's low bit is set. */
static size_t bucket_for(const mck_column *column, uint64_t key) {
    size_t mask = column->n_buckets - 1, at = (size_t)(key * 0x9e3779b97f4a7c15u >> 32) & mask;
    while (column->keys[at] && column->keys[at] != (key | 1)) at = (at + 1) & mask;
    return at;
}

/* Returns 0 if an earlier level has the key. */
static int insert(mck_column *column, uint64_t key, size_t level) {
    size_t at = bucket_for(column, key);
    if (column->keys[at]) return 0;
    column->keys[at] = key | 1, column->key_levels[at] = (uint32_t)level;
    return 1;
}

static double find(const mck_column *column, uint64_t key) {
    size_t at = bucket_for(column, key);
    return column->keys[at] ? (double)column->key_levels[at] : -1;
}

mck_status mck_index_levels(mck_column *column) {
    size_t most_keys = 3 * column->levels.count;
    for (column->n_buckets = 1; column->n_buckets <= most_keys + most_keys / 4;)
        column->n_buckets *= 2;
    column->keys = mck_alloc_zeros(column->n_buckets, sizeof(uint64_t) + sizeof(uint32_t));
    if (!column->keys) return MCK_ERR_MEMORY;
    column->key_levels = (uint32_t *)(column->keys + column->n_buckets);
    column->missing_code = NAN;
    for (size_t level = 0; level < column->levels.count; level++) {
        mck_text text = mck_trim(mck_text_at(&column->levels, level));
        double number;
        if (!insert(column, loose_key(text), level))
            column->has_exact_keys |=
                insert(column, key_of_bytes(EXACT, text.bytes, text.size), level);
        if (has_leading_zero(text) && parse_exactly(text, &number))
            insert(column, key_of_number(PADDED, number), level);
        if (parse_exactly(text, &number) && is_fraction(number))
            insert(column, single_key(number), level);
        if (mck_is_missing(text) && !(column->flags & MCK_LISTS_MISSING))
            column->missing_code = (double)level;
    }
    return MCK_OK;
}

double mck_level_of_number(const mck_column *column, double number) {
    if (isnan(number)) return column->missing_code;
    double level = find(column, key_of_number(NUMBER, number));
    if (level >= 0) return level;
    return find(column, is_fraction(number) ? single_key(number) : key_of_number(PADDED, number));
}

/* A number with the column's own decimal mark, or in another precision. */
static double level_of_fraction(const mck_column *column, mck_text text) {
    char bytes[64];
    double number;
    if (text.size > sizeof bytes || has_leading_zero(text)) return -1;
    for (size_t i = 0; i < text.size; i++)
        bytes[i] = text.bytes[i] == mck_decimal_of(column) ? '.' : text.bytes[i];
    if (!parse_exactly((mck_text){bytes, text.size}, &number)) return -1;
    return find(column, is_fraction(number) ? single_key(number) : key_of_number(NUMBER, number));
}

double mck_level_of_text(const mck_column *column, mck_text text, int was_number) {
    double level = -1, number;
    text = mck_trim(text);
    if (was_number && parse_exactly(text, &number)) return mck_level_of_number(column, number);
    if (column->has_exact_keys) level = find(column, key_of_bytes(EXACT, text.bytes, text.size));
    if (level < 0) level = find(column, loose_key(text));
    if (level < 0) level = level_of_fraction(column, text);
    return level < 0 && mck_is_missing(text) ? column->missing_code : level;
}
