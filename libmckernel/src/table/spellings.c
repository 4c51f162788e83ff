/* Gaps, numbers and ISO 8601 times as text, whatever the process's locale. */
#include "table/cells.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_NUMBER_BYTES = 128, MS_PER_DAY = 86400000 };

mck_text mck_trim(mck_text text) {
    while (text.size && mck_is_space(text.bytes[0])) text.bytes++, text.size--;
    while (text.size && mck_is_space(text.bytes[text.size - 1])) text.size--;
    return text;
}

static int is_word(mck_text text, const char *word) {
    size_t i = 0;
    while (i < text.size && word[i] && mck_lower(text.bytes[i]) == word[i]) i++;
    return i == text.size && !word[i];
}

int mck_is_gap(mck_text text) {
    static const char *const words[] = {"",      "na",      "n/a",     "<na>", "nan", "nat",
                                        "null",  "none",    "?",       "-",    ".",   "#n/a",
                                        "#num!", "#div/0!", "#value!", "#ref!"};
    for (size_t i = 0; text.size < 8 && i < sizeof words / sizeof *words; i++)
        if (is_word(text, words[i])) return 1;
    return 0;
}

int mck_parse_truth(mck_text text, double *value) {
    *value = is_word(text, "true");
    return *value || is_word(text, "false");
}

/* These take what they read off the front of the text. */

static int take(mck_text *text, char wanted) {
    if (!text->size || mck_lower(text->bytes[0]) != wanted) return 0;
    text->bytes++, text->size--;
    return 1;
}

static int has_digit_next(const mck_text *text) {
    return text->size && mck_is_digit(text->bytes[0]);
}

static int take_digit(mck_text *text) {
    text->size--;
    return *text->bytes++ - '0';
}

/* A number of exactly `count` digits, or -1. */
static int take_digits(mck_text *text, int count) {
    int value = 0;
    for (; count && has_digit_next(text); count--) value = 10 * value + take_digit(text);
    return count ? -1 : value;
}

static int take_sign(mck_text *text) { return take(text, '-') ? -1 : take(text, '+'); }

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

int mck_parse_number(mck_text text, double *value) {
    if (text.size > MAX_NUMBER_BYTES) return 0;
    char digits[MAX_NUMBER_BYTES + 16];
    size_t count = 0;
    int is_negative = take_sign(&text) < 0, exponent = 0;
    while (has_digit_next(&text)) digits[count++] = (char)('0' + take_digit(&text));
    if (take(&text, '.'))
        for (; has_digit_next(&text); exponent--) digits[count++] = (char)('0' + take_digit(&text));
    if (take(&text, 'e')) {
        int is_small = take_sign(&text) < 0, power = 0;
        if (!has_digit_next(&text)) return 0;
        while (has_digit_next(&text) && power < 10000) power = 10 * power + take_digit(&text);
        exponent += is_small ? -power : power;
    }
    if (!count || text.size) return 0;
    *value = (is_negative ? -1 : 1) * decimal_value(digits, count, exponent);
    return 1;
}

static int days_in_month(int year, int month) {
    int is_leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
    if (month == 2) return 28 + is_leap;
    return month == 4 || month == 6 || month == 9 || month == 11 ? 30 : 31;
}

/* In years that begin on 1 March, the leap day is the last, and months follow a pattern. */
static int days_since_1970(int year, int month, int day) {
    enum { FROM_YEAR_0 = 719468 };
    year -= month < 3;
    int day_of_year = (153 * ((month + 9) % 12) + 2) / 5 + day - 1;
    return 365 * year + year / 4 - year / 100 + year / 400 + day_of_year - FROM_YEAR_0;
}

/* 2024-01-31, 2024-01, or 20240131 before a T. */
static int take_date(mck_text *text, int *days) {
    int year = take_digits(text, 4), has_dashes = take(text, '-'), month = take_digits(text, 2);
    int day = 1;
    if (!has_dashes || take(text, '-')) day = take_digits(text, 2);
    else if (text->size) return 0;
    if (year < 1 || month < 1 || month > 12 || day < 1 || day > days_in_month(year, month))
        return 0;
    *days = days_since_1970(year, month, day);
    return has_dashes || text->size;
}

/* 10:30, 10:30:15 or 10:30:15.25, or the same without colons. */
static int take_clock(mck_text *text, int *milliseconds) {
    int hour = take_digits(text, 2), has_colons = take(text, ':'), minute = take_digits(text, 2);
    int second = 0, fraction = 0;
    if (has_colons ? take(text, ':') : has_digit_next(text)) {
        second = take_digits(text, 2);
        if (take(text, '.') || take(text, ',')) {
            if (!has_digit_next(text)) return 0;
            for (int unit = 100; has_digit_next(text); unit /= 10)
                fraction += unit * take_digit(text);
        }
    }
    *milliseconds = ((hour * 60 + minute) * 60 + second) * 1000 + fraction;
    return hour >= 0 && hour < 24 && minute >= 0 && minute < 60 && second >= 0 && second <= 60;
}

/* Z, +02, +0200 or +02:00. */
static int take_offset(mck_text *text, double *minutes) {
    take(text, ' ');
    if (take(text, 'z')) return *minutes = 0, 1;
    int sign = take_sign(text), hour = take_digits(text, 2);
    int minute = take(text, ':') || text->size ? take_digits(text, 2) : 0;
    *minutes = sign * (60 * hour + minute);
    return sign && hour >= 0 && hour < 24 && minute >= 0 && minute < 60;
}

int mck_parse_time(mck_text text, double *days, double *offset) {
    int date, clock = 0;
    *offset = NAN;
    if (!take_date(&text, &date)) return 0;
    if (text.size && !((take(&text, 't') || take(&text, ' ')) && take_clock(&text, &clock)))
        return 0;
    if (text.size && !take_offset(&text, offset)) return 0;
    *days = ((double)date * MS_PER_DAY + clock) / MS_PER_DAY;
    return !text.size;
}
