/* Dates and times as text: ISO 8601, and the usual spellings, whatever the process's locale. */
#include "runtime/arrays.h"
#include "table/cells/scan.h"

#include <math.h>

enum { MAX_TIME_BYTES = 64, MS_PER_MINUTE = 60000, MS_PER_DAY = 86400000 };
enum { DAY_OF_A_CLOCK = -25567 }; /* a time with no date is on 1 January 1900 */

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

static int set_date(int year, int month, int day, int *days) {
    if (year < 1 || month < 1 || month > 12 || day < 1 || day > days_in_month(year, month))
        return 0;
    return *days = days_since_1970(year, month, day), 1;
}

/* The first week has the year's first Thursday, and so 4 January. */
static int first_monday(int year) {
    int fourth = days_since_1970(year, 1, 4);
    return fourth - ((fourth + 3) % 7 + 7) % 7;
}

/* 2024-01-31, 2024-01, 2024-031 or 2024-W05-3; the same without dashes; or a quarter, 2024Q1. */
static int take_iso_date(mck_text *text, int *days) {
    int year = take_digits(text, 4), has_dashes = take(text, '-');
    if (year < 1) return 0;
    if (take(text, 'q')) {
        int quarter = take_digits(text, 1);
        return set_date(year, 3 * quarter - 2, 1, days) && !text->size;
    }
    if (take(text, 'w')) {
        int week = take_digits(text, 2);
        int day = (has_dashes ? take(text, '-') : digits_next(text) > 0) ? take_digits(text, 1) : 1;
        *days = first_monday(year) + 7 * (week - 1) + day - 1;
        return week >= 1 && day >= 1 && day <= 7 && *days < first_monday(year + 1);
    }
    if (digits_next(text) == 3) {
        int day = take_digits(text, 3);
        *days = days_since_1970(year, 1, 1) + day - 1;
        return day >= 1 && *days < days_since_1970(year + 1, 1, 1);
    }
    if (digits_next(text) != (has_dashes ? 2u : 4u)) return 0;
    int month = take_digits(text, 2);
    if (has_dashes && !text->size) return set_date(year, month, 1, days);
    if (has_dashes && !take(text, '-')) return 0;
    return digits_next(text) == 2 && set_date(year, month, take_digits(text, 2), days);
}

static int is_letter(char byte) { return (byte >= 'a' && byte <= 'z') || byte & 0x80; }

static mck_text take_letters(mck_text *text) {
    mck_text word = {text->bytes, 0};
    while (text->size && is_letter(*text->bytes)) text->bytes++, text->size--, word.size++;
    return word;
}

/* Whether one of the names, which spaces separate, starts with the word. */
static int starts_a_name(mck_text word, const char *names) {
    for (const char *at = names; at; at = strchr(at + 1, ' '))
        if (!strncmp(at + (*at == ' '), word.bytes, word.size)) return 1;
    return 0;
}

/* From 1 to 12, by three letters or more of its name in English, German, French, Spanish, Italian,
 * Portuguese or Dutch; or 0. */
static int month_of(mck_text word) {
    static const char *const names[] = {
        "january januar j\303\244nner janvier enero gennaio janeiro januari",
        "february februar f\303\251vrier febrero febbraio fevereiro februari",
        "march m\303\244rz mrz mars marzo mar\303\247o maart mrt",
        "april avril abril aprile",
        "may mai mayo maggio maio mei",
        "june juni juin junio giugno junho",
        "july juli juillet julio luglio julho",
        "august ao\303\273t agosto augustus",
        "september septembre septiembre settembre setembro",
        "october oktober octobre octubre ottobre outubro",
        "november novembre noviembre novembro",
        "december dezember d\303\251cembre diciembre dicembre dezembro"};
    size_t n_letters = 0;
    int matched = 0;
    for (size_t i = 0; i < word.size; i++) n_letters += (word.bytes[i] & 0xC0) != 0x80;
    for (int month = 1; n_letters >= 3 && month <= 12; month++)
        if (starts_a_name(word, names[month - 1])) matched = matched ? -1 : month;
    return matched > 0 ? matched : 0;
}

static void skip_weekday(mck_text *text) {
    static const char names[] = "monday tuesday wednesday thursday friday saturday sunday";
    mck_text rest = *text, word = take_letters(&rest);
    take(&rest, ',');
    if (word.size >= 3 && starts_a_name(word, names) && take(&rest, ' ')) *text = rest;
}

/* The parts of a date: for each, Y for four digits, n for one or two, or b for a month's name. */
typedef struct {
    char kinds[4];
    int values[3];
    int has_points; /* between its parts */
    int is_alone;   /* no clock follows */
    size_t size;
} date_parts;

static int is_clock_next(mck_text text) { return take_up_to(&text, 2) >= 0 && take(&text, ':'); }

static void skip_joint(mck_text *text, date_parts *parts) {
    for (char joint = 1; joint; parts->has_points |= joint == '.') {
        if (take_word(text, " of ") || take_word(text, " de ")) continue;
        joint = take_any(text, "-/., ");
    }
}

static int take_part(mck_text *text, char *kind, int *value) {
    size_t count = digits_next(text);
    if (!count) return *kind = 'b', (*value = month_of(take_letters(text))) > 0;
    if (count == 3 || count > 4) return 0;
    *kind = count == 4 ? 'Y' : 'n', *value = take_digits(text, count);
    mck_text rest = *text, ending = take_letters(&rest);
    if (ending.size == 2 && starts_a_name(ending, "st nd rd th er")) *text = rest;
    return 1;
}

static int take_parts(mck_text *text, date_parts *parts) {
    const char *start = text->bytes;
    *parts = (date_parts){.size = 0};
    for (size_t i = 0; i < 3 && text->size && !is_clock_next(*text); i++) {
        if (!take_part(text, parts->kinds + i, parts->values + i)) return 0;
        parts->size = (size_t)(text->bytes - start);
        skip_joint(text, parts);
    }
    parts->is_alone = !text->size;
    return 1;
}

/* For each part, the field that it gives: Y, y for two digits of a year, m or d. */
static const char *meaning_of(const date_parts *parts, int is_month_first, unsigned *traits) {
    static const char *const meanings[][3] = {
        {"Ynn", "Ymd"}, {"Yn", "Ym"},   {"nY", "mY"},          {"nbY", "dmY"},
        {"bnY", "mdY"}, {"Ybn", "Ymd"}, {"nbn", "dmy"},        {"bnn", "mdy"},
        {"bY", "mY"},   {"Yb", "Ym"},   {"nnY", "dmY", "mdY"}, {"nnn", "dmy", "mdy"}};
    const char *kinds = parts->kinds;
    /* 2024.5 is a number, and 1.2.3 a version. */
    int is_doubtful = !strcmp(kinds, "Yn") || !strcmp(kinds, "nY") || !strcmp(kinds, "nnn");
    if (is_doubtful && parts->has_points && parts->is_alone && parts->size != 8) return NULL;
    for (size_t i = 0; i < sizeof meanings / sizeof *meanings; i++) {
        if (strcmp(kinds, meanings[i][0])) continue;
        *traits |= meanings[i][2] ? MCK_NEEDS_ORDER : 0;
        *traits |= strchr(meanings[i][1], 'y') ? MCK_HAS_SHORT_YEAR : 0;
        return meanings[i][is_month_first && meanings[i][2] ? 2 : 1];
    }
    return NULL;
}

static int take_spelt_date(mck_text *text, const mck_time_rules *rules, int *days,
                           unsigned *traits) {
    date_parts parts;
    skip_weekday(text);
    if (!take_parts(text, &parts)) return 0;
    if (!strcmp(parts.kinds, "nbY")) take(text, ':'); /* as in a web server's log */
    if (!*parts.kinds) return *days = DAY_OF_A_CLOCK, text->size > 0;
    const char *meaning = meaning_of(&parts, rules->is_month_first, traits);
    int year = 0, month = 0, day = 1, first_year = rules->first_year;
    for (size_t i = 0; meaning && meaning[i]; i++) {
        int value = parts.values[i];
        if (meaning[i] == 'Y') year = value;
        if (meaning[i] == 'y') year = first_year + (value + 100 - first_year % 100) % 100;
        if (meaning[i] == 'm') month = value;
        if (meaning[i] == 'd') day = value;
    }
    return set_date(year, month, day, days);
}

/* A number and the sign that follows it, of Chinese and Japanese or of Korean; or -1. */
static int take_signed(mck_text *text, size_t most_digits, const char *sign, const char *korean) {
    mck_text rest = *text;
    int value = take_up_to(&rest, most_digits);
    skip_spaces(&rest);
    if (value < 0 || !(take_word(&rest, sign) || take_word(&rest, korean))) return -1;
    skip_spaces(&rest);
    *text = rest;
    return value;
}

/* A date with the signs for year, month and day, and perhaps its weekday in brackets. */
static int take_east_asian_date(mck_text *text, int *days) {
    mck_text rest = *text;
    if (digits_next(&rest) != 4) return 0;
    int year = take_signed(&rest, 4, "\345\271\264", "\353\205\204");
    int month = take_signed(&rest, 2, "\346\234\210", "\354\233\224");
    int day = rest.size ? take_signed(&rest, 2, "\346\227\245", "\354\235\274") : 1;
    if (take(&rest, '(') && !(take_letters(&rest).size && take(&rest, ')'))) return 0;
    skip_spaces(&rest);
    if (!set_date(year, month, day, days)) return 0;
    *text = rest;
    return 1;
}

/* 2024-01-01/2024-01-07, as pandas writes a week, stands for its first day. */
static int take_week(mck_text *text, int *days) {
    mck_text rest = *text;
    int last;
    if (!take_iso_date(&rest, days) || !take(&rest, '/') || !take_iso_date(&rest, &last)) return 0;
    if (rest.size || last != *days + 6) return 0;
    *text = rest;
    return 1;
}

/* 9:30, 10:30:15.25 or 9:30 pm; and after a T also 10, 1030 and 103015. 24:00 ends the day. */
static int take_clock(mck_text *text, int may_be_tight, int *milliseconds) {
    int has_colons = is_clock_next(*text), parts[3] = {0}, unit = 3600000;
    if (!has_colons && !may_be_tight) return 0;
    parts[0] = has_colons ? take_up_to(text, 2) : take_digits(text, 2);
    for (size_t i = 1; i < 3 && (has_colons ? take(text, ':') : digits_next(text) > 0); i++)
        parts[i] = take_digits(text, 2), unit /= 60;
    double fraction = 0; /* of the last part */
    if (take_any(text, ".,")) {
        if (!digits_next(text)) return 0;
        size_t count = mck_min(digits_next(text), 9);
        fraction = floor((double)take_digits(text, count) * unit / pow(10, (double)count));
        while (take_digits(text, 1) >= 0) continue;
    }
    mck_text rest = *text;
    take(&rest, ' ');
    int is_pm = take_word(&rest, "pm");
    if (is_pm || take_word(&rest, "am")) {
        if (parts[0] > 12) return 0;
        *text = rest, parts[0] = parts[0] % 12 + 12 * is_pm;
    }
    *milliseconds = ((parts[0] * 60 + parts[1]) * 60 + parts[2]) * 1000 + (int)fraction;
    if (parts[0] < 0 || parts[1] < 0 || parts[1] > 59 || parts[2] < 0 || parts[2] > 60) return 0;
    return parts[0] < 24 || *milliseconds == MS_PER_DAY;
}

static int take_utc(mck_text *text) { return take_word(text, "utc") || take_word(text, "gmt"); }

/* Z, UTC, +02, +0200, +02:00 or GMT+2. Letters such as IST name several zones, so give no offset.
 */
static int take_zone(mck_text *text, double *minutes) {
    take(text, ' ');
    if (take_utc(text) || take(text, 'z')) *minutes = 0;
    int sign = take_sign(text);
    if (sign) {
        int hour = take_digits(text, digits_next(text) == 1 ? 1 : 2);
        int minute = take(text, ':') || digits_next(text) ? take_digits(text, 2) : 0;
        if (hour < 0 || hour > 23 || minute < 0 || minute > 59) return 0;
        *minutes = sign * (60 * hour + minute);
    }
    take(text, ' ');
    mck_text name = take_letters(text);
    if (!name.size || is_word(name, "utc") || is_word(name, "msk")) return 1;
    return name.size >= 3 && name.size <= 5 && name.bytes[name.size - 1] == 't';
}

/* What follows a date: nothing, or a clock and perhaps its zone. */
static int finish_time(mck_text text, int date, int is_iso, mck_time *time) {
    int clock = 0, has_t = take(&text, 't');
    double offset = NAN;
    if (is_iso && !has_t && text.size && !take(&text, ' ')) return 0;
    int may_be_tight = has_t || (is_iso && digits_next(&text) >= 4);
    if ((has_t || text.size) && !take_clock(&text, may_be_tight, &clock)) return 0;
    if (text.size && (!take_zone(&text, &offset) || text.size)) return 0;
    time->days = ((double)date * MS_PER_DAY + clock) / MS_PER_DAY, time->offset = offset;
    return 1;
}

int mck_parse_iso_time(mck_text text, mck_time *time) {
    char bytes[MAX_TIME_BYTES];
    int date;
    *time = (mck_time){NAN, NAN, 0};
    if (text.size > sizeof bytes || digits_next(&text) < 4) return 0;
    for (size_t i = 0; i < text.size; i++) bytes[i] = mck_lower(text.bytes[i]);
    text.bytes = bytes;
    return take_iso_date(&text, &date) && finish_time(text, date, 1, time);
}

int mck_parse_time(mck_text text, const mck_time_rules *rules, mck_time *time) {
    char bytes[MAX_TIME_BYTES + MCK_FOLD_SLACK];
    int date;
    if (mck_parse_iso_time(text, time)) return 1;
    if (text.size > MAX_TIME_BYTES) return 0;
    if (text.size > 1 && text.bytes[text.size - 1] == ']' && take(&text, '[')) text.size--;
    mck_text folded = mck_fold(bytes, MAX_TIME_BYTES, &text, 0);
    if (text.size || memchr(folded.bytes, 0, folded.size)) return 0;
    int has_date = take_week(&folded, &date) || take_east_asian_date(&folded, &date) ||
                   take_spelt_date(&folded, rules, &date, &time->traits);
    return has_date && finish_time(folded, date, 0, time);
}

double mck_on_clock(const mck_clock *clock, double days, double offset) {
    if (isnan(offset) || !clock->n_changes) return days;
    double in_utc = rint(days * MS_PER_DAY) - offset * MS_PER_MINUTE;
    double usual =
        clock->offsets[mck_last_not_above(clock->changes, clock->n_changes, in_utc / MS_PER_DAY)];
    /* One entry alone is an offset that training saw for part of a year, and so perhaps on only
     * one side of daylight saving. UTC has none. */
    if (clock->n_changes == 1 && offset != 0 && usual != 0 && fabs(offset - usual) == 60)
        return days;
    return (in_utc + usual * MS_PER_MINUTE) / MS_PER_DAY;
}
