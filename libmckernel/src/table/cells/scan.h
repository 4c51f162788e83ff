/* Small steps of a parser. Each takes what it reads off the front of the text. */
#ifndef MCK_SCAN_H
#define MCK_SCAN_H

#include "table/cells/cells.h"

#include <string.h>

/* `wanted` is in lower case, and matches either. */
static inline int take(mck_text *text, char wanted) {
    if (!text->size || mck_lower(text->bytes[0]) != wanted) return 0;
    text->bytes++, text->size--;
    return 1;
}

/* Any one of these bytes. Returns it, or 0. */
static inline char take_any(mck_text *text, const char *bytes) {
    for (; *bytes; bytes++)
        if (take(text, *bytes)) break;
    return *bytes;
}

static inline int take_word(mck_text *text, const char *word) {
    mck_text rest = *text;
    for (; *word; word++)
        if (!take(&rest, *word)) return 0;
    return *text = rest, 1;
}

static inline int is_word(mck_text text, const char *word) {
    return take_word(&text, word) && !text.size;
}

static inline void skip_spaces(mck_text *text) {
    while (take(text, ' ')) continue;
}

static inline size_t digits_next(const mck_text *text) {
    size_t count = 0;
    while (count < text->size && mck_is_digit(text->bytes[count])) count++;
    return count;
}

/* A number of exactly `count` digits, up to 9; or -1, with nothing taken. */
static inline int take_digits(mck_text *text, size_t count) {
    int value = 0;
    if (count > 9 || digits_next(text) < count) return -1;
    for (; count; count--, text->size--) value = 10 * value + (*text->bytes++ - '0');
    return value;
}

/* All the digits that come next, if there are from 1 to `most`; or -1. */
static inline int take_up_to(mck_text *text, size_t most) {
    size_t count = digits_next(text);
    return count && count <= most ? take_digits(text, count) : -1;
}

/* -1, 1, or 0 if there is none. */
static inline int take_sign(mck_text *text) { return take(text, '-') ? -1 : take(text, '+'); }

#endif
