/* Missing values and numbers as people type them, whatever the process's locale. */
#include "table/cells/scan.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum { MAX_NUMBER_BYTES = 512, MAX_QUANTITY_BYTES = 32 };
/* Characters beyond ASCII stand as these bytes. */
enum { SIGN = 1, EN_DASH, EM_DASH, STROKED_L, CARON_C, OTHER };

const char *mck_missing_word(size_t index) {
    static const char *const words[] = {
        "", "na", "n/a", "<na>", "nan", "nat", "null", "none", "?", "-", ".",
        /* A spreadsheet's errors, and a database's unset dates. */
        "#n/a", "#num!", "#div/0!", "#value!", "#ref!", "#name?", "#null!", "#spill!", "#calc!",
        "0000-00-00", "0000-00-00 00:00:00"};
    return index < sizeof words / sizeof *words ? words[index] : NULL;
}

int mck_is_missing(mck_text text) {
    for (size_t i = 0; text.size < 20 && mck_missing_word(i); i++)
        if (is_word(text, mck_missing_word(i))) return 1;
    return 0;
}

int mck_parse_truth(mck_text text, double *value) {
    *value = is_word(text, "true");
    return *value || is_word(text, "false");
}

/* digits * 10^exponent, correctly rounded. */
static double decimal_value(char *digits, size_t count, int exponent) {
    static const double powers[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                    1e8,  1e9,  1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
                                    1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
    if (count <= 15 && abs(exponent) <= 22) { /* both factors are exact, so one rounding is left */
        int64_t whole = 0;
        for (size_t i = 0; i < count; i++) whole = 10 * whole + (digits[i] - '0');
        return exponent < 0 ? (double)whole / powers[-exponent] : (double)whole * powers[exponent];
    }
    snprintf(digits + count, 16, "e%d", exponent); /* with no point, the locale has no say */
    return strtod(digits, NULL);
}

typedef struct {
    char bytes[MAX_NUMBER_BYTES + 16];
    size_t count;
    int exponent;
} digit_list;

static size_t take_run(mck_text *text, digit_list *digits) {
    size_t count = digits_next(text);
    memcpy(digits->bytes + digits->count, text->bytes, count);
    digits->count += count, text->bytes += count, text->size -= count;
    return count;
}

/* One of the marks, and then exactly `count` digits. */
static int take_group(mck_text *text, const char *marks, size_t count, digit_list *digits) {
    mck_text rest = *text;
    if (!take_any(&rest, marks) || digits_next(&rest) != count) return 0;
    take_run(&rest, digits);
    return *text = rest, 1;
}

/* 12, 12.5 or .5. With `has_groups` also 1,234.5, 1 234.5, 1'234.5 and India's 12,34,567. */
static int take_unsigned(mck_text *text, char decimal, int has_groups, digit_list *digits) {
    digits->count = 0, digits->exponent = 0;
    size_t first = take_run(text, digits);
    if (has_groups && first >= 1 && first <= 3 && digits->bytes[0] != '0') {
        int has_lakhs = 0;
        while (decimal == '.' && first < 3 && take_group(text, ",", 2, digits)) has_lakhs = 1;
        if (has_lakhs && !take_group(text, ",", 3, digits)) return 0;
        while (!has_lakhs && take_group(text, decimal == '.' ? ", '" : ". '", 3, digits)) continue;
    }
    if (take(text, decimal)) digits->exponent = -(int)take_run(text, digits);
    return digits->count > 0;
}

static double value_of(digit_list *digits) {
    return decimal_value(digits->bytes, digits->count, digits->exponent);
}

static int parse_signed(mck_text text, char decimal, int has_groups, double *value) {
    digit_list digits;
    int is_negative = take_sign(&text) < 0;
    if (text.size > MAX_NUMBER_BYTES || !take_unsigned(&text, decimal, has_groups, &digits))
        return 0;
    if (take(&text, 'e')) {
        int is_small = take_sign(&text) < 0, power = 0;
        if (!digits_next(&text)) return 0;
        for (int digit; (digit = take_digits(&text, 1)) >= 0;)
            if (power < 10000) power = 10 * power + digit;
        digits.exponent += is_small ? -power : power;
    }
    if (text.size) return 0;
    *value = (is_negative ? -1 : 1) * value_of(&digits);
    return 1;
}

int mck_parse_number(mck_text text, double *value) { return parse_signed(text, '.', 0, value); }

static int is_currency_sign(uint32_t c) {
    static const uint32_t signs[] = {0xA2,  0xA3,  0xA4,   0xA5,   0x58F, 0x60B,
                                     0x7FE, 0x7FF, 0x9F2,  0x9F3,  0x9FB, 0xAF1,
                                     0xBF9, 0xE3F, 0x17DB, 0x5143, 0x5186};
    for (size_t i = 0; i < sizeof signs / sizeof *signs; i++)
        if (c == signs[i]) return 1;
    return c >= 0x20A0 && c <= 0x20C0;
}

static char as_byte(uint32_t c) {
    if (c >= 0xFF01 && c <= 0xFF5E) return (char)(c - 0xFEE0); /* full width */
    if (c == 0xA0 || c == 0x202F || c == 0x2009 || c == 0x3000 || c == '\t') return ' ';
    if (c >= ' ' && c < 0x80) return (char)c;
    switch (c) {
    case 0x2212: return '-';
    case 0x2019: return '\'';
    case 0x2013: return EN_DASH;
    case 0x2014: return EM_DASH;
    case 0x142: return STROKED_L;
    case 0x10D: return CARON_C;
    default: return is_currency_sign(c) ? SIGN : OTHER;
    }
}

/* The first `most` characters, as a byte each. */
static mck_text as_bytes(char *out, size_t most, mck_text text) {
    size_t size = 0;
    while (text.size && size < most) out[size++] = as_byte(mck_take_character(&text));
    return (mck_text){out, size};
}

static int is_capital(mck_text text, size_t at) {
    return at < text.size && text.bytes[at] >= 'A' && text.bytes[at] <= 'Z';
}

static int take_currency(mck_text *text) {
    static const char *const names[] = {
        "\001", "kr.", "kr",  "z\004", "K\005", "Ft",  "lei", "Rs.", "Rs",  "Rp",  "USD",
        "EUR",  "GBP", "CHF", "JPY",   "CNY",   "INR", "CAD", "AUD", "NZD", "SEK", "NOK",
        "DKK",  "PLN", "CZK", "HUF",   "BRL",   "MXN", "ZAR", "KRW", "SGD", "HKD"};
    size_t size = 0;
    while (size < 2 && is_capital(*text, size)) size++; /* as in US$ */
    size = size < text->size && text->bytes[size] == '$' ? size + 1 : 0;
    for (size_t i = 0; !size && text->size && i < sizeof names / sizeof *names; i++)
        if (names[i][0] == text->bytes[0] && strlen(names[i]) <= text->size &&
            !memcmp(text->bytes, names[i], strlen(names[i])))
            size = strlen(names[i]);
    text->bytes += size, text->size -= size;
    return size > 0;
}

/* A spreadsheet's "$ -". */
static int is_accounting_zero(mck_text text) {
    static const char dashes[] = {'-', EN_DASH, EM_DASH, 0};
    int is_dash_first = take_any(&text, dashes);
    skip_spaces(&text);
    if (!take_currency(&text)) return 0;
    skip_spaces(&text);
    return (is_dash_first || take_any(&text, dashes)) && !text.size;
}

/* A number with a currency, a percent sign, an accountant's brackets or a ledger's last minus. */
static int parse_amount(mck_text text, char decimal, double *value) {
    digit_list digits;
    int n_open = take(&text, '('), sign = n_open ? 0 : take_sign(&text);
    take(&text, ' '), take_currency(&text), skip_spaces(&text);
    n_open += take(&text, '(');
    if (!sign && !n_open) sign = take_sign(&text);
    mck_text start = text;
    if (!take_unsigned(&text, decimal, 1, &digits)) return 0;
    int has_mark = start.size - text.size > digits.count;
    if (text.bytes[-1] == decimal) take(&text, '-'); /* 100,- has no cents */
    else if (!sign && !n_open && has_mark && is_word(text, "-")) sign = take_sign(&text);
    take(&text, ' ');
    int is_percent = !take_currency(&text) && take(&text, '%');
    if (take(&text, ')') != n_open || text.size) return 0;
    *value = (sign < 0 || n_open ? -1 : 1) * value_of(&digits) / (is_percent ? 100 : 1);
    return 1;
}

/* 12:34, or 12:34:56.5, in units of its last part. */
static int take_sexagesimal(mck_text *text, size_t most_digits, size_t least_parts, double *value) {
    mck_text rest = *text;
    digit_list digits;
    int first = take_up_to(&rest, most_digits);
    size_t n_parts = 1;
    for (*value = first; first >= 0 && n_parts < 3 && take(&rest, ':'); n_parts++) {
        if (digits_next(&rest) != 2 || !take_unsigned(&rest, '.', 0, &digits)) return 0;
        *value = 60 * *value + value_of(&digits);
    }
    return n_parts >= least_parts && (*text = rest, 1);
}

/* In seconds, as pandas and Python write one: 3 days 04:05:06, or -1 day, 23:00:00. */
static int parse_duration(mck_text text, double *value) {
    int is_negative = take(&text, '-'), days = take_up_to(&text, 7);
    if (days < 0 || !take_word(&text, " day")) return 0;
    take(&text, 's'), take(&text, ',');
    if (!take(&text, ' ')) return 0;
    take(&text, '+');
    if (!take_sexagesimal(&text, 2, 3, value) || text.size) return 0;
    *value += (is_negative ? -86400.0 : 86400.0) * days;
    return 1;
}

mck_number_kind mck_read_number_cell(mck_text text, char decimal, double *value) {
    char bytes[MAX_NUMBER_BYTES];
    if (parse_signed(text, decimal, 0, value)) return MCK_NUMBER;
    *value = NAN;
    if (mck_is_missing(text)) return MCK_MISSING;
    if (text.size > MAX_NUMBER_BYTES) return MCK_NO_NUMBER;
    text = as_bytes(bytes, sizeof bytes, text);
    if (bytes[0] == EN_DASH) bytes[0] = '-'; /* a typesetter's minus */
    if (parse_signed(text, decimal, 1, value) || parse_amount(text, decimal, value))
        return MCK_NUMBER;
    if (is_accounting_zero(text)) return *value = 0, MCK_NUMBER;
    if (parse_duration(text, value)) return MCK_OTHER_NUMBER;
    int is_negative = take_sign(&text) < 0;
    if (!is_word(text, "inf") && !is_word(text, "infinity")) return *value = NAN, MCK_NO_NUMBER;
    return *value = is_negative ? -INFINITY : INFINITY, MCK_OTHER_NUMBER;
}

static int is_letter(char byte) { return (mck_lower(byte) >= 'a' && mck_lower(byte) <= 'z'); }

/* The factor of k, K, M, B, bn or T, where that is a whole word. */
static double take_magnitude(mck_text *text) {
    static const struct {
        const char *name;
        double factor;
    } magnitudes[] = {{"k", 1e3}, {"K", 1e3}, {"M", 1e6}, {"B", 1e9}, {"bn", 1e9}, {"T", 1e12}};
    mck_text rest = *text;
    take(&rest, ' ');
    size_t size = 0;
    while (size < rest.size && is_letter(rest.bytes[size])) size++;
    for (size_t i = 0; i < sizeof magnitudes / sizeof *magnitudes; i++)
        if (size == strlen(magnitudes[i].name) && !memcmp(rest.bytes, magnitudes[i].name, size))
            return magnitudes[i].factor;
    return 1;
}

/* Where both decimal marks give a number, the longer reading wins, and then the column's own. */
static double take_quantity(mck_text *text, char decimal) {
    digit_list digits[2];
    mck_text rests[2] = {*text, *text};
    double value;
    if (take_sexagesimal(text, 4, 2, &value)) return value;
    int is_read[2] = {take_unsigned(rests, decimal, 1, digits),
                      take_unsigned(rests + 1, decimal == '.' ? ',' : '.', 1, digits + 1)};
    size_t best = is_read[1] && (!is_read[0] || digits[1].count > digits[0].count);
    if (!is_read[best]) return NAN;
    *text = rests[best];
    return value_of(digits + best) * take_magnitude(text);
}

void mck_quantities(double quantities[MCK_N_QUANTITIES], mck_text text, char decimal) {
    static const char marks[] = {' ', '<', '>', '=', '~', '+', '(', OTHER, 0};
    char bytes[MAX_QUANTITY_BYTES];
    text = as_bytes(bytes, sizeof bytes, text);
    while (take_any(&text, marks) || take_currency(&text)) continue;
    double sign = take(&text, '-') ? -1 : 1;
    quantities[0] = digits_next(&text) ? sign * take_quantity(&text, decimal) : NAN;
    while (text.size && !digits_next(&text)) text.bytes++, text.size--;
    quantities[1] = isnan(quantities[0]) || !text.size ? NAN : take_quantity(&text, decimal);
}
