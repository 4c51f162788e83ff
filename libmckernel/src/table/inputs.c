/* From a coded row to its inputs, and from an input to its position in a feature. */
#include "runtime/arrays.h"
#include "runtime/random/hash.h"
#include "table/table.h"

#include <float.h>
#include <math.h>

/* Fractions are rounded to float32, so that a value matches itself in either precision. */
uint32_t mck_value_key(double value) {
    if (isnan(value)) return UINT32_MAX;
    if (fabs(value) > 0x1p24 && fabs(value) < 0x1p53) return (uint32_t)(int64_t)value;
    float single = fabs(value) < FLT_MAX ? (float)value + 0.0f : FLT_MAX; /* -0 + 0 is 0 */
    uint32_t key;
    return memcpy(&key, &single, sizeof key), key;
}

/* The day of the year, the day of the month, the weekday and the hour, each counted from 0. */
void mck_calendar(double *parts, double days) {
    enum { ERA = 146097, CENTURY = 36524, LEAP_CYCLE = 1461, FROM_YEAR_0 = 719468, DAY = 86400 };
    for (int i = 0; i < MCK_CALENDAR_PARTS; i++) parts[i] = NAN;
    if (!(fabs(days) < 1e9)) return;
    /* Times are whole milliseconds, and 23:59:59.999 is in its own day. */
    int64_t seconds = (int64_t)floor(days * DAY + 0.0005), second = (seconds % DAY + DAY) % DAY;
    int64_t date = (seconds - second) / DAY;
    /* In years that begin on 1 March, the leap day is the last, and months follow a pattern. */
    int64_t day = ((date + FROM_YEAR_0) % ERA + ERA) % ERA;
    day -= CENTURY * (int64_t)mck_min(3, (size_t)(day / CENTURY));
    day %= LEAP_CYCLE;
    day -= 365 * (int64_t)mck_min(3, (size_t)(day / 365));
    int64_t month = (5 * day + 2) / 153;
    parts[0] = (double)((day + 60) % 366); /* as in a leap year, so that a date has one number */
    parts[1] = (double)(day - (153 * month + 2) / 5);
    parts[2] = (double)(((date + 3) % 7 + 7) % 7); /* 1970 began on a Thursday */
    parts[3] = (double)second / 3600;
}

/* The bucket of the entry with these keys, or the empty one where it would go. */
static uint32_t *bucket_for(const mck_derivation *derivation, const uint32_t *keys) {
    size_t count = derivation->n_columns, mask = derivation->n_buckets - 1;
    uint32_t hash = 0;
    for (size_t j = 0; j < count; j++) hash = mck_murmur32_absorb(hash, keys[j]);
    for (size_t at = mck_murmur32_finish(hash, 0) & mask;; at = (at + 1) & mask) {
        uint32_t *bucket = derivation->buckets + at;
        if (!*bucket) return bucket;
        const uint32_t *entry_keys = derivation->keys + (*bucket - 1) * count;
        size_t same = 0;
        while (same < count && entry_keys[same] == keys[same]) same++;
        if (same == count) return bucket;
    }
}

mck_status mck_index_entries(mck_derivation *derivation) {
    derivation->n_buckets = 1;
    while (derivation->n_buckets <= 2 * derivation->n_entries) derivation->n_buckets *= 2;
    derivation->buckets = mck_alloc_zeros(derivation->n_buckets, sizeof(uint32_t));
    if (!derivation->buckets) return MCK_ERR_MEMORY;
    for (size_t i = 0; i < derivation->n_entries; i++)
        *bucket_for(derivation, derivation->keys + i * derivation->n_columns) = (uint32_t)i + 1;
    return MCK_OK;
}

size_t mck_find_entry(const mck_derivation *derivation, const uint32_t *keys) {
    return *bucket_for(derivation, keys);
}

void mck_keys_of(uint32_t *keys, const mck_derivation *derivation, const double *inputs) {
    for (size_t j = 0; j < derivation->n_columns; j++)
        keys[j] = mck_value_key(inputs[derivation->columns[j]]);
}

static void add_entry(double *sums, const mck_derivation *derivation, const uint32_t *keys,
                      double factor) {
    size_t entry = mck_find_entry(derivation, keys), width = derivation->width;
    for (size_t k = 0; entry && k < width; k++)
        sums[k] += factor * derivation->values[(entry - 1) * width + k];
}

/* A known level's text is the model's own. */
static mck_text text_of(const mck_table *table, const mck_coded_rows *rows, size_t row,
                        size_t index) {
    const mck_column *column = table->columns + index;
    size_t at = row * table->n_columns + index;
    double code = rows->values[at];
    if (code >= 0 && code < (double)column->levels.count)
        return mck_text_at(&column->levels, (size_t)code);
    if (code < 0 && rows->cells && rows->cells[at].text)
        return mck_trim((mck_text){rows->cells[at].text, strlen(rows->cells[at].text)});
    if (!rows->texts.starts) return (mck_text){"", 0};
    const int64_t *start = rows->texts.starts + row * table->n_texts + column->text_index;
    return (mck_text){rows->texts.bytes + start[0], (size_t)(start[1] - start[0])};
}

/* Adds to `results` what the derivation makes of one row, whose columns are `inputs`. */
static void derive(const mck_table *table, const mck_derivation *derivation,
                   const mck_coded_rows *rows, size_t row, double *results, uint32_t *keys) {
    const double *inputs = rows->values + row * table->n_columns;
    size_t first = derivation->columns[0];
    if (derivation->kind == MCK_BY_VALUES) {
        mck_keys_of(keys, derivation, inputs);
        add_entry(results, derivation, keys, 1);
    } else if (derivation->kind == MCK_CALENDAR) {
        mck_calendar(results, inputs[first]);
    } else if (derivation->kind == MCK_QUANTITIES) {
        mck_quantities(results, text_of(table, rows, row, first),
                       mck_decimal_of(table->columns + first));
    } else if (derivation->kind == MCK_LEADING_NUMBER) {
        mck_text text = text_of(table, rows, row, first);
        *results = mck_leading_number(text.bytes, text.size);
    } else {
        mck_text text = text_of(table, rows, row, first);
        size_t count = mck_hash_text(table->kernels, keys, text.bytes, text.size);
        double factor = count ? 1 / sqrt((double)count) : 0;
        for (size_t t = 0; t < count; t++) add_entry(results, derivation, keys + t, factor);
    }
}

mck_status mck_tabulate_levels(mck_table *table) {
    /* Of the levels' texts and of the results, in all, so that loading stays quick. */
    size_t bytes_left = 1 << 20;
    uint32_t keys[MCK_MAX_TOKENS];
    double *codes = mck_alloc_zeros(table->n_columns, sizeof *codes);
    mck_coded_rows row = {.values = codes, .n_rows = 1};
    mck_status status = codes ? MCK_OK : MCK_ERR_MEMORY;
    for (size_t i = 0; !status && i < table->n_derivations; i++) {
        mck_derivation *derivation = table->derivations + i;
        size_t column = derivation->columns[0], width = derivation->width;
        size_t count = table->columns[column].levels.count, bytes = 0;
        if (derivation->n_columns > 1 || !count) continue;
        for (size_t level = 0; level < count && bytes <= bytes_left; level++) {
            codes[column] = (double)level;
            bytes += 1 + width * sizeof(double) + text_of(table, &row, 0, column).size;
        }
        if (bytes > bytes_left) {
            bytes_left /= 2; /* even the counting must end */
            continue;
        }
        bytes_left -= bytes;
        derivation->by_level = mck_alloc_zeros(count * width, sizeof(double));
        if (!derivation->by_level) status = MCK_ERR_MEMORY;
        for (size_t level = 0; !status && level < count; level++) {
            codes[column] = (double)level;
            derive(table, derivation, &row, 0, derivation->by_level + level * width, keys);
        }
    }
    mck_free(codes);
    return status;
}

mck_status mck_derive(const mck_table *table, const mck_coded_rows *rows, size_t row,
                      double *inputs, double *outputs, uint32_t *keys) {
    double *next = inputs + table->n_columns;
    memcpy(inputs, rows->values + row * table->n_columns, table->n_columns * sizeof *inputs);
    for (size_t j = 0; j < table->n_columns; j++)
        if (isinf(inputs[j])) return MCK_ERR_NOT_FINITE;
    memset(next, 0, (table->n_inputs - table->n_columns) * sizeof *next);
    for (size_t i = 0; i < table->n_derivations; i++) {
        const mck_derivation *derivation = table->derivations + i;
        double *results = derivation->is_term ? outputs : next;
        size_t first = derivation->columns[0], width = derivation->width;
        double code = inputs[first];
        if (derivation->by_level && code >= 0 &&
            code < (double)table->columns[first].levels.count && code == (double)(size_t)code)
            for (size_t k = 0; k < width; k++)
                results[k] += derivation->by_level[(size_t)code * width + k];
        else derive(table, derivation, rows, row, results, keys);
        if (!derivation->is_term) next += width;
    }
    return MCK_OK;
}

double mck_locate(const mck_feature *feature, double input) {
    const double *knots = feature->knots;
    size_t count = feature->n_knots;
    if (isnan(input)) return (double)(count + !feature->is_ordered);
    size_t at = mck_last_not_above(knots, count, input);
    if (!feature->is_ordered) return (double)(knots[at] == input ? at : count);
    if (at + 1 == count || input <= knots[at]) return (double)at;
    return (double)at + (input - knots[at]) / (knots[at + 1] - knots[at]);
}
