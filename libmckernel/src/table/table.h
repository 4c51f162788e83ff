/* The model of a table: f(x) = the sum of each feature's effect + a sum of Fourier features, both
 * by look-up.
 *
 * A row's inputs are its coded columns, and then what the derivations make of those. A feature
 * locates one input among its bins, and each bin has an effect and a phase for each Fourier
 * feature. docs/format.md specifies the bytes. */
#ifndef MCK_TABLE_H
#define MCK_TABLE_H

#include "runtime/lookup_kernels.h"
#include "table/cells/cells.h"

enum {
    MCK_CALENDAR_PARTS = 4,
    MCK_WORD_BYTES = 4096, /* of a text, in which words count */
    MCK_GRAM_BYTES = 256,  /* of its words and the spaces around them, in which n-grams count */
    MCK_MAX_TOKENS = MCK_WORD_BYTES + MCK_GRAM_BYTES,
    MCK_MAX_USER_COLUMNS = 1024,        /* of a table that can be explained */
    MCK_TABLE_ROWS = 64,                /* that are predicted together */
    MCK_TILE_STRIDE = 2 * MCK_TILE + 16 /* of a panel's rows */
};

typedef enum {
    MCK_BY_VALUES,
    MCK_BY_WORDS,
    MCK_LEADING_NUMBER,
    MCK_CALENDAR,
    MCK_QUANTITIES
} mck_derivation_kind;

/* Makes `width` inputs from some columns. The first two kinds look their keys up. */
typedef struct {
    mck_derivation_kind kind;
    int is_term; /* its results are added to the outputs, and are no inputs */
    size_t n_columns, width, n_entries, first_input;
    uint32_t *columns, *keys; /* an entry has a key for each column */
    float *values;
    uint32_t *buckets; /* open addressing: an entry's number + 1, or 0 */
    size_t n_buckets;
    double *by_level; /* NULL, or its results for each of its one column's levels */
} mck_derivation;

/* Its bins are its knots; then, unless it is ordered, one for other values; then one for missing
 * values. */
typedef struct {
    size_t input, first_bin, n_knots;
    size_t user_column; /* of the column that the input comes from */
    int is_ordered;
    double *knots;
} mck_feature;

/* How far observations lie below and above their prediction. The logarithm of each side's scale is
 * a sum of the features' effects and of a function of the prediction. Arrays are by output, then
 * side. */
typedef struct {
    size_t n_knots, n_levels;   /* no knots, if the table has no error scale */
    double *knots, *at_knots;   /* of that function */
    float *effects;             /* for each bin */
    double *ceilings;           /* of each output's log scales */
    double *squares;            /* each side's part of the variance, in its scale */
    double *levels, *multiples; /* quantiles of the held-out errors, in their side's scale */
    /* NULL, or likewise the log odds that an observation is exactly 0. All else is then of the
     * others. */
    double *zero_at_knots;
    float *zero_effects;
} mck_error_scale;

/* The training means from which explanations start. */
typedef struct {
    double *effects;        /* (n_user_columns, n_outputs); NULL if the table has no background */
    float *sincos;          /* (n_tiles, n_user_columns, 2 MCK_TILE): of each column's own phases */
    mck_derivation *shares; /* for each column: of the training rows that have each key */
} mck_background;

typedef struct {
    unsigned char *bytes; /* its part of the model file */
    size_t size;
    const mck_backend *backend;
    const mck_lookup_kernels *kernels;

    size_t n_columns, n_texts, n_listed, n_user_columns, n_derivations, n_inputs;
    size_t n_features, n_smooth, n_bins, n_tiles, n_outputs;
    size_t n_phased_features, n_phased_bins; /* the first ones, which alone have phases */
    mck_column *columns;
    mck_derivation *derivations;
    mck_feature *features;
    double *effects;          /* (n_bins, n_outputs) */
    float *coordinates;       /* of each bin, for a model's further terms */
    mck_stored_phases phases; /* of all the tiles: (n_tiles, n_phased_bins, MCK_TILE) */
    float *weights;           /* each tile's, packed for the backend */
    mck_error_scale error_scale;
    mck_background background;
} mck_table;

mck_status mck_table_decode(mck_table **table, const void *bytes, size_t size, size_t n_outputs);
void mck_table_free(mck_table *table);
/* Between (n_outputs, n_tiles, 2 MCK_TILE) and the backend's order, or with `unpack` back. */
void mck_pack_tiles(float *packed, float *weights, size_t n_tiles, size_t n_outputs, size_t lanes,
                    int unpack);

/* words.c */
/* Writes up to MCK_MAX_TOKENS hashes, and returns their number. */
size_t mck_hash_text(const mck_lookup_kernels *kernels, uint32_t *hashes, const char *text,
                     size_t size);
double mck_leading_number(const char *text, size_t size);

/* inputs.c */
uint32_t mck_value_key(double value);
void mck_calendar(double *parts, double days);
mck_status mck_index_entries(mck_derivation *derivation);
/* The entry's number + 1, or 0 if there is none. */
size_t mck_find_entry(const mck_derivation *derivation, const uint32_t *keys);
void mck_keys_of(uint32_t *keys, const mck_derivation *derivation, const double *inputs);
/* Works out once what each derivation makes of each known level, if that is quick. */
mck_status mck_tabulate_levels(mck_table *table);
/* Fills n_inputs `inputs`, and adds the terms to `outputs`. `keys` has room for MCK_MAX_TOKENS. */
mck_status mck_derive(const mck_table *table, const mck_coded_rows *rows, size_t row,
                      double *inputs, double *outputs, uint32_t *keys);
/* As in mck_positions. */
double mck_locate(const mck_feature *feature, double input);

/* A smooth feature is read at a bin and the next, so its last bin is the far end of a step. */
static inline mck_location mck_location_at(float position, uint32_t first, uint32_t end,
                                           int is_smooth) {
    uint32_t bin = (uint32_t)position;
    bin -= is_smooth && first + bin + 1 == end;
    return (mck_location){first + bin, position - (float)bin};
}

static inline void mck_locations_of(mck_location *locations, const mck_positions *rows,
                                    size_t row) {
    for (size_t j = 0; j < rows->n_features; j++)
        locations[j] =
            mck_location_at(rows->positions[row * rows->n_features + j], rows->first_bins[j],
                            rows->first_bins[j + 1], j < rows->n_smooth);
}

static inline float mck_position_in(const mck_table *table, size_t j, const double *inputs) {
    return (float)mck_locate(table->features + j, inputs[table->features[j].input]);
}

static inline mck_location mck_location_in(const mck_table *table, size_t j, float position) {
    const mck_feature *feature = table->features + j;
    size_t end = feature->first_bin + feature->n_knots + 1 + !feature->is_ordered;
    return mck_location_at(position, (uint32_t)feature->first_bin, (uint32_t)end,
                           j < table->n_smooth);
}

static inline mck_stored_phases mck_tile_phases(const mck_table *table, size_t tile) {
    mck_stored_phases phases = table->phases;
    phases.multiples =
        (const char *)phases.multiples + tile * table->n_phased_bins * MCK_TILE * phases.bytes;
    phases.units += tile * table->n_phased_bins;
    return phases;
}

static inline void mck_add_effect(double *outputs, const mck_table *table, size_t j,
                                  mck_location location) {
    size_t count = table->n_outputs;
    const double *left = table->effects + location.bin * count;
    const double *right = j < table->n_smooth ? left + count : left;
    double far = location.fraction;
    /* In this form rounding cannot break the order of a monotone column. */
    for (size_t k = 0; k < count; k++) outputs[k] += left[k] + far * (right[k] - left[k]);
}

/* error_scale.c */
mck_status mck_read_error_scale(mck_reader *in, mck_table *table);
void mck_release_error_scale(mck_error_scale *error_scale);
mck_status mck_read_zero_mass(mck_reader *in, mck_table *table);
/* Turns the sums of the features' effects into output k's two scales, and its chance of 0. */
void mck_finish_scales(const mck_error_scale *error_scale, size_t k, double prediction,
                       double sums[3]);
double mck_multiple_at(double level, const double *levels, const double *multiples, size_t count);

/* user_columns.c: adds a background's first two arrays to the means. `weights` is (rows, columns).
 */
mck_status mck_user_column_means(const mck_table *table, const mck_coded_rows *rows,
                                 const double *weights, double *effect_means, double *sincos_means);
/* explain.c: values (n_rows, n_user_columns, n_outputs), which add up with `base` to the outputs.
 */
mck_status mck_table_explain(const mck_table *table, const mck_coded_rows *rows, double *values,
                             double *base, unsigned threads);

/* listed.c: values (n_rows, n_columns) from the columns that mck_model_name lists. */
mck_status mck_code_listed(const mck_table *table, const mck_rows *x, double *values);

/* predict.c: any of these may be NULL. */
typedef struct {
    double *outputs;    /* (n_rows, n_outputs), at any alignment */
    double *log_scales; /* (n_rows, n_outputs, 3): adds the error scale's effects, and those on 0 */
    float *positions;   /* (n_rows, n_features) */
    float *coordinates; /* rows of n_features, `stride` apart */
    float *sincos;      /* rows of each tile's cosines and sines, `stride` apart */
    size_t stride;
} mck_table_results;
mck_status mck_table_evaluate(const mck_table *table, const mck_coded_rows *rows,
                              const mck_table_results *results, unsigned threads);

/* additive.c: as in mck_internal_functions. */
mck_status mck_add_gram(double *gram, const mck_positions *rows, const double *weights);
void mck_add_effects(double *effects, const mck_positions *rows, const double *values,
                     size_t n_outputs);
void mck_sum_effects(double *out, const mck_positions *rows, const double *effects,
                     size_t n_outputs);

#endif
