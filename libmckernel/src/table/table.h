/* The model of a table: f(x) = the sum of each field's effect + a sum of waves, both by look-up.
 *
 * A row's inputs are its coded columns, and then what the derivations make of those. A field places
 * one input among its slots, and each slot has an effect and a phase for each wave. docs/format.md
 * specifies the bytes. */
#ifndef MCK_TABLE_H
#define MCK_TABLE_H

#include "runtime/internals.h"
#include "runtime/lookup_kernels.h"

enum {
    MCK_CALENDAR_PARTS = 4,
    MCK_WORD_BYTES = 4096, /* of a text, in which words count */
    MCK_GRAM_BYTES = 256,  /* of its words and the spaces around them, in which n-grams count */
    MCK_MAX_TOKENS = MCK_WORD_BYTES + MCK_GRAM_BYTES,
    MCK_TABLE_ROWS = 64,                 /* that are predicted together */
    MCK_WAVE_STRIDE = 2 * MCK_WAVES + 16 /* of a panel's rows */
};

/* Flags. The listed columns are the value, or one for each level; and then one for each of the
 * first two flags that is set. */
enum { MCK_LISTS_GAPS = 1, MCK_LISTS_OTHERS = 2, MCK_IS_CATEGORY = 4, MCK_HAS_TEXT = 8 };

typedef struct {
    unsigned flags;
    size_t text_index; /* among the columns with text */
    size_t n_levels;
    uint32_t *level_ends; /* in level_bytes */
    const char *level_bytes;
} mck_column;

typedef enum { MCK_BY_VALUES, MCK_BY_WORDS, MCK_LEADING_NUMBER, MCK_CALENDAR } mck_derivation_kind;

/* Makes `width` inputs from some columns. The first two kinds look their keys up. */
typedef struct {
    mck_derivation_kind kind;
    int is_term; /* its results are added to the outputs, and are no inputs */
    size_t n_columns, width, n_entries;
    uint32_t *columns, *keys; /* an entry has a key for each column */
    float *values;
    uint32_t *buckets; /* open addressing: an entry's number + 1, or 0 */
    size_t n_buckets;
} mck_derivation;

/* Its slots are its knots; then, unless it is ordered, one for other values; then one for gaps. */
typedef struct {
    size_t input, first_slot, n_knots;
    int is_ordered;
    double *knots;
} mck_field;

typedef struct {
    unsigned char *bytes; /* its part of the model file */
    size_t size;
    const mck_backend *backend;
    const mck_lookup_kernels *kernels;

    size_t n_columns, n_texts, n_listed, n_derivations, n_inputs;
    size_t n_fields, n_smooth, n_slots, n_tiles, n_outputs;
    mck_column *columns;
    mck_derivation *derivations;
    mck_field *fields;
    double *effects;    /* (n_slots, n_outputs) */
    float *coordinates; /* of each slot, for a model's further terms */
    float *phases;      /* (n_tiles, n_slots, MCK_WAVES) */
    float *weights;     /* each tile's, packed for the backend */
} mck_table;

mck_status mck_table_decode(mck_table **table, const void *bytes, size_t size, size_t n_outputs);
void mck_table_free(mck_table *table);
/* Between (n_outputs, n_tiles, 2 MCK_WAVES) and the backend's order, or with `unpack` back. */
void mck_pack_waves(float *packed, float *weights, size_t n_tiles, size_t n_outputs, size_t lanes,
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
/* Fills n_inputs `inputs`, and adds the terms to `outputs`. `keys` has room for MCK_MAX_TOKENS. */
void mck_derive(const mck_table *table, const mck_coded_rows *rows, size_t row, double *inputs,
                double *outputs, uint32_t *keys);
/* As in mck_positions. */
double mck_locate(const mck_field *field, double input);

/* A smooth field is read at a slot and the next, so its last slot is the far end of a step. */
static inline mck_place mck_place_at(float position, uint32_t first, uint32_t end, int is_smooth) {
    uint32_t slot = (uint32_t)position;
    slot -= is_smooth && first + slot + 1 == end;
    return (mck_place){first + slot, position - (float)slot};
}

static inline void mck_places_of(mck_place *places, const mck_positions *rows, size_t row) {
    for (size_t j = 0; j < rows->n_fields; j++)
        places[j] = mck_place_at(rows->positions[row * rows->n_fields + j], rows->first_slots[j],
                                 rows->first_slots[j + 1], j < rows->n_smooth);
}

/* listed.c: values (n_rows, n_columns) from the columns that mck_model_name lists. */
mck_status mck_code_listed(const mck_table *table, const mck_rows *x, double *values);

/* predict.c: any of these may be NULL. */
typedef struct {
    double *outputs;    /* (n_rows, n_outputs), at any alignment */
    float *positions;   /* (n_rows, n_fields) */
    float *coordinates; /* rows of n_fields, `stride` apart */
    float *waves;       /* rows of each tile's cosines and sines, `stride` apart */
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
