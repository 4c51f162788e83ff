/* Text in one form and case: Unicode's NFKC, and then lower case or case folding. */
#include "table/cells/cells.h"

#include <stdlib.h>
#include <string.h>

typedef struct {
    uint32_t character;
    uint16_t start, count; /* in `replaced` */
} replacement;
typedef struct {
    uint32_t mark, letter, both;
} composition;
typedef struct {
    uint32_t character;
    uint8_t rank; /* its canonical combining class */
} combining_mark;

#include "folding_tables.h"

#define COUNT_OF(array) (sizeof(array) / sizeof *(array))
enum { FIRST_MARK = 0x300, NO_CHARACTER = 0x110000, MAX_MARK_BYTES = 32 };

uint32_t mck_take_character(mck_text *text) {
    const unsigned char *bytes = (const unsigned char *)text->bytes;
    size_t count = bytes[0] < 0xC2 ? 1 : bytes[0] < 0xE0 ? 2 : bytes[0] < 0xF0 ? 3 : 4;
    uint32_t character = count == 1 ? bytes[0] : bytes[0] & (0x7Fu >> count);
    int is_valid = bytes[0] < 0x80 || (count > 1 && count <= text->size && bytes[0] < 0xF5);
    for (size_t i = 1; is_valid && i < count; i++) {
        is_valid = (bytes[i] & 0xC0) == 0x80;
        character = character << 6 | (bytes[i] & 0x3F);
    }
    if (!is_valid || character >= NO_CHARACTER) character = NO_CHARACTER + bytes[0], count = 1;
    text->bytes += count, text->size -= count;
    return character;
}

/* Returns the number of bytes, of up to 4. A byte that was no UTF-8 is written as it came. */
static size_t put_character(char *out, uint32_t character) {
    if (character < 0x80 || character >= NO_CHARACTER) return *out = (char)(character & 0xFF), 1;
    size_t count = character < 0x800 ? 2 : character < 0x10000 ? 3 : 4;
    for (size_t i = count - 1; i; i--, character >>= 6) out[i] = (char)(0x80 | (character & 0x3F));
    out[0] = (char)((0xF00u >> count & 0xFF) | character);
    return count;
}

/* For any table whose entries begin with their character. */
static int compare_characters(const void *character, const void *entry) {
    uint32_t wanted = *(const uint32_t *)character, stored = *(const uint32_t *)entry;
    return (wanted > stored) - (wanted < stored);
}

static int compare_compositions(const void *first, const void *second) {
    const composition *a = first, *b = second;
    if (a->mark != b->mark) return a->mark > b->mark ? 1 : -1;
    return (a->letter > b->letter) - (a->letter < b->letter);
}

static const replacement *replacement_of(uint32_t character, int is_key) {
    const replacement *match = NULL;
    if (is_key)
        match =
            bsearch(&character, for_keys, COUNT_OF(for_keys), sizeof *match, compare_characters);
    if (match) return match;
    return bsearch(&character, for_words, COUNT_OF(for_words), sizeof *match, compare_characters);
}

/* 0 for all but combining marks. */
static int rank_of(uint32_t character) {
    if (character < FIRST_MARK) return 0;
    const combining_mark *match =
        bsearch(&character, marks, COUNT_OF(marks), sizeof *match, compare_characters);
    return match ? match->rank : 0;
}

/* The one character that these two make, or 0. */
static uint32_t composed(uint32_t letter, uint32_t mark) {
    /* Hangul: a leading consonant takes a vowel, and then a trailing consonant. */
    enum { LEADING = 0x1100, VOWEL = 0x1161, TRAILING = 0x11A7, SYLLABLE = 0xAC00 };
    if (mark < FIRST_MARK) return 0;
    if (letter - LEADING < 19 && mark - VOWEL < 21)
        return SYLLABLE + ((letter - LEADING) * 21 + mark - VOWEL) * 28;
    if (letter - SYLLABLE < 11172 && (letter - SYLLABLE) % 28 == 0 && mark - TRAILING - 1 < 27)
        return letter + mark - TRAILING;
    const composition *match = bsearch(&(composition){mark, letter, 0}, compositions,
                                       COUNT_OF(compositions), sizeof *match, compare_compositions);
    return match ? match->both : 0;
}

typedef struct {
    char *out;
    size_t size, last_start;
    uint32_t last;
    int is_key;
} folding;

/* Puts a mark after the last letter's marks of no greater rank. */
static void insert_mark(folding *text, uint32_t mark, int rank) {
    char bytes[4];
    size_t count = put_character(bytes, mark), at = text->last_start;
    mck_text rest = {text->out + at, text->size - at};
    while (rest.size && rank_of(mck_take_character(&rest)) <= rank) at = text->size - rest.size;
    memmove(text->out + at + count, text->out + at, text->size - at);
    memcpy(text->out + at, bytes, count);
    text->size += count;
    text->last = 0;
}

static void append(folding *text, uint32_t character) {
    /* Models store the hashes of words, so those keep their marks as typed. */
    int rank = text->is_key ? rank_of(character) : 0;
    if (rank) {
        insert_mark(text, character, rank);
        return;
    }
    uint32_t both = composed(text->last, character);
    if (!both) text->last_start = text->size;
    text->last = both ? both : character;
    text->size = text->last_start + put_character(text->out + text->last_start, text->last);
}

/* A key does not end between a letter and its marks. */
static int has_room(const folding *folded, size_t most, mck_text rest) {
    if (folded->size < most) return 1;
    if (!folded->is_key || folded->size >= most + MAX_MARK_BYTES) return 0;
    uint32_t next = mck_take_character(&rest);
    return rank_of(next) || composed(folded->last, next);
}

mck_text mck_fold(char *out, size_t most, mck_text *text, int is_key) {
    folding folded = {out, 0, 0, 0, is_key};
    while (text->size && has_room(&folded, most, *text)) {
        uint32_t character = mck_take_character(text);
        const replacement *stored = character < 0x80 ? NULL : replacement_of(character, is_key);
        if (!stored)
            append(&folded, character < 0x80 ? (uint32_t)mck_lower((char)character) : character);
        for (size_t i = 0; stored && i < stored->count; i++)
            append(&folded, replaced[stored->start + i]);
    }
    return (mck_text){out, folded.size};
}

/* White space, as Python's str.strip has it. */
static int is_white(uint32_t c) {
    if (c < 0x80) return mck_is_space((char)c) || (c >= 0x1C && c <= 0x1F);
    return c == 0x85 || c == 0xA0 || c == 0x1680 || (c >= 0x2000 && c <= 0x200A) || c == 0x2028 ||
           c == 0x2029 || c == 0x202F || c == 0x205F || c == 0x3000;
}

static int may_be_white(char byte) { return byte & 0x80 || byte <= ' '; }

mck_text mck_trim(mck_text text) {
    for (mck_text rest = text;
         rest.size && may_be_white(*rest.bytes) && is_white(mck_take_character(&rest));)
        text = rest;
    while (text.size && may_be_white(text.bytes[text.size - 1])) {
        size_t start = text.size - 1;
        while (start && text.size - start < 3 && (text.bytes[start] & 0xC0) == 0x80) start--;
        mck_text last = {text.bytes + start, text.size - start};
        if (!is_white(mck_take_character(&last)) || last.size) break;
        text.size = start;
    }
    return text;
}
