/* What a text gives a model: hashes of its words and n-grams, and the number that it starts with.
 * Stored models hold these hashes, so docs/format.md specifies the rules and none may change. */
#include "runtime/random/hash.h"
#include "runtime/sizes.h"
#include "table/table.h"

#include <math.h>

enum { WORD_SEED = 0, GRAM_SEED = 1, GRAM = 4 };

/* The letters, digits and bytes beyond ASCII, in lower case. Each run of others becomes a space,
 * and one stands at either end. Returns the length. */
static size_t spaced_words(unsigned char *out, const char *text, size_t size) {
    size_t length = 0;
    out[length++] = ' ';
    for (size_t i = 0; i < size; i++) {
        unsigned char byte = (unsigned char)mck_lower(text[i]);
        if (byte >= 0x80 || mck_is_digit(text[i]) || (byte >= 'a' && byte <= 'z'))
            out[length++] = byte;
        else if (out[length - 1] != ' ') out[length++] = ' ';
    }
    if (out[length - 1] != ' ') out[length++] = ' ';
    return length;
}

static int is_ascii(const char *text, size_t size) {
    char any = 0;
    for (size_t i = 0; i < size; i++) any |= text[i];
    return !(any & 0x80);
}

size_t mck_hash_text(const mck_lookup_kernels *kernels, uint32_t *hashes, const char *text,
                     size_t size) {
    unsigned char words[MCK_WORD_BYTES + 2];
    char bytes[MCK_WORD_BYTES + MCK_FOLD_SLACK];
    if (!is_ascii(text, mck_min(size, MCK_WORD_BYTES)))
        size = mck_fold(bytes, MCK_WORD_BYTES, &(mck_text){text, size}, 0).size, text = bytes;
    size_t length = spaced_words(words, text, mck_min(size, MCK_WORD_BYTES)), count = 0;
    /* Each word, and each two words that follow one another. */
    for (size_t before = 0, start = 1, end = 1; end < length; end++) {
        if (words[end] != ' ') continue;
        hashes[count++] = mck_murmur32(words + start, end - start, WORD_SEED);
        if (before) hashes[count++] = mck_murmur32(words + before, end - before, WORD_SEED);
        before = start, start = end + 1;
    }
    if (length < GRAM) return count;
    size_t n_grams = mck_min(length, MCK_GRAM_BYTES) - GRAM + 1;
    kernels->hash_grams(hashes + count, words, n_grams, GRAM_SEED);
    return count + n_grams;
}

static size_t digits_at(const char *text, size_t at, size_t size) {
    size_t end = at;
    while (end < size && mck_is_digit(text[end])) end++;
    return end - at;
}

/* For the models of earlier releases; mck_quantities has replaced it.
 * strtod would follow the locale. A comma before three digits groups them; any other is decimal. */
double mck_leading_number(const char *text, size_t size) {
    char bytes[32 + MCK_FOLD_SLACK];
    size_t at = 0;
    size = mck_min(mck_fold(bytes, 32, &(mck_text){text, size}, 0).size, 32), text = bytes;
    while (at < size && (text[at] == '<' || text[at] == '>' || text[at] == '$' || text[at] == ' '))
        at++;
    int is_negative = at < size && text[at] == '-';
    at += (size_t)is_negative;
    if (!digits_at(text, at, size)) return NAN;
    double digits = 0, divisor = 1;
    for (int is_fraction = 0; at < size; at++) {
        if (mck_is_digit(text[at])) {
            digits = 10 * digits + (text[at] - '0');
            divisor *= is_fraction ? 10 : 1;
            continue;
        }
        size_t following = digits_at(text, at + 1, size);
        if (is_fraction || !following || (text[at] != ',' && text[at] != '.')) break;
        is_fraction = text[at] == '.' || following != 3;
    }
    return (is_negative ? -digits : digits) / divisor;
}
