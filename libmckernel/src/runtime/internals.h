/* What mck_internals points to: the pieces from which Python learns the model of a table. The
 * binding reads its declarations from this file. Only the binding calls these functions, so they
 * trust its arrays to be aligned, of the stated sizes, and within range. */
#ifndef MCK_INTERNALS_H
#define MCK_INTERNALS_H

#include "mckernel.h"

/* Text i is the UTF-8 in bytes[starts[i]] to bytes[starts[i + 1] - 1]. */
typedef struct {
    const char *bytes;
    const int64_t *starts;
} mck_texts;

/* Rows with one value for each column: a number, a time in days, or the index of a level, which is
 * -1 for an unknown one. NaN is missing. An unknown level of a column with text has that text. */
typedef struct {
    const double *values; /* (n_rows, columns) */
    size_t n_rows;
    mck_texts texts;       /* (n_rows, columns with text); `starts` is NULL if all are empty */
    const mck_cell *cells; /* or those texts are here, in the cells that gave the values */
} mck_coded_rows;

/* Rows as their position in each feature: the number of a bin, counted within the feature, plus the
 * fraction of the way to the next. Only the first n_smooth features have fractions. */
typedef struct {
    const float *positions; /* (n_rows, n_features) */
    size_t n_rows, n_features, n_smooth;
    const uint32_t *first_bins; /* of each feature, and then the number of all bins */
} mck_positions;

/* The losses that Fourier features train on beyond those of mck_loss, whose numbers they continue.
 */
enum {
    MCK_PINBALL = MCK_HUBER + 1, /* parameters: the quantile, and the width of the rounded corner */
    MCK_TWEEDIE                  /* the power, and the log mean of a score of 1 */
};

/* scores = weights [cos z, sin z] / sqrt(n_fourier) + bias, where z is the sum of the features'
 * rows of phases. A tile has 64 Fourier features. */
typedef struct {
    size_t n_tiles, n_outputs;
    int loss;
    double loss_parameters[2];
    float *phases;  /* (n_tiles, bins, 64) */
    float *weights; /* (n_outputs, n_tiles, 128): a tile's cosines, then its sines */
    float *bias;
    float *moments; /* 2 for each weight and bias, and 192 for each feature of a tile; 0 at first */
    uint64_t n_steps;
    /* The phases' prior: the first two for each feature, and the others as in mck_feature_step. */
    const uint8_t *is_ordered;
    const float *feature_rates, *shares, *line, *variance;
    /* As frequency_pace and frequency_decay in mck_spectrum. */
    double relative_phase_rate, phase_decay;
    double phase_lasso; /* a further decay, over the deviation of a feature's phases in a Fourier
                           feature */
} mck_fourier_model;

typedef struct mck_column mck_column;

/* A call on one vector, whose arguments have been checked. Each argument costs the binding as much
 * as 1,000 values cost C, so most of them wait here. With neither object, it is the transform. */
typedef struct {
    const mck_map *map;
    const mck_rotation *rotation;
    mck_dtype dtype;
    size_t length;
    double scale;
    unsigned threads;
} mck_quick_call;

typedef struct {
    /* Writes the result at the first cache line in `room`, and returns how many values in that is,
     * or else minus a status. */
    int (*quick_call)(const mck_quick_call *call, const void *in, void *room);
    /* Rounds float32 to a half type. */
    mck_status (*narrow)(void *to, mck_dtype to_type, const float *from, size_t count);

    /* From text to values, as in table/cells/cells.h. What cannot be read gives NaN. */
    const char *(*missing_word)(size_t index);
    void (*parse_numbers)(double *numbers, uint8_t *kinds, const mck_texts *texts, size_t count,
                          char decimal);
    /* 1 if a point makes the text a number, plus 2 if a comma does. */
    unsigned (*decimal_marks)(const char *bytes, size_t size);
    void (*parse_times)(double *days, double *offsets, uint8_t *traits, const mck_texts *texts,
                        size_t count, int is_month_first, int first_year);
    void (*on_clock)(double *days, const double *offsets, size_t count, const mck_column *column);
    void (*quantities)(double *numbers, const mck_texts *texts, size_t count, char decimal);
    /* A column from its bytes in a model file, which must outlive it. */
    mck_status (*open_column)(mck_column **column, const void *bytes, size_t size);
    void (*close_column)(mck_column *column);
    void (*find_levels)(double *codes, const mck_column *column, const mck_texts *texts,
                        size_t count, int were_numbers);

    /* From values to inputs. */
    void (*value_keys)(uint32_t *keys, const double *values, size_t count);
    void (*calendar)(double *parts, const double *days, size_t count);
    /* Text i gets the hashes from starts[i] on. With `hashes` NULL, it only finds `starts`. */
    mck_status (*hash_texts)(uint32_t *hashes, int64_t *starts, const mck_texts *texts,
                             size_t count);
    void (*locate)(float *positions, const double *inputs, size_t count, const double *knots,
                   size_t n_knots, int is_ordered);

    /* As in mck_lookup_kernels. */
    mck_status (*sum_rows)(float *out, const uint32_t *index, const int64_t *starts, size_t n_rows,
                           const float *table, size_t width);
    mck_status (*scatter_rows)(float *table, const uint32_t *index, const int64_t *starts,
                               size_t n_rows, const float *values, size_t width);

    /* With A the matrix that looks the rows up, these add the upper blocks of A' diag(weights) A
     * to `gram`, add A' values to `effects`, and set `out` to A effects. */
    mck_status (*add_gram)(double *gram, const mck_positions *rows, const double *weights);
    void (*add_effects)(double *effects, const mck_positions *rows, const double *values,
                        size_t n_outputs);
    void (*sum_effects)(double *out, const mck_positions *rows, const double *effects,
                        size_t n_outputs);

    /* One pass on one thread. Of the examples' x, only n_rows is read. `offsets` is NULL, or what
     * is added to each row's scores. */
    mck_status (*train_fourier)(mck_fourier_model *fourier, const mck_positions *rows,
                                const mck_examples *examples, const float *offsets,
                                const mck_pass *pass);
    mck_status (*score_fourier)(float *scores, const mck_fourier_model *fourier,
                                const mck_positions *rows);
    /* (n_rows, n_tiles, 128): each tile's cosines, then its sines. */
    mck_status (*fourier_features)(float *features, const float *phases, size_t n_tiles,
                                   const mck_positions *rows);

    /* Replaces the scores (n_rows, n_outputs) by a loss's slopes, as training finds them. */
    void (*loss_slopes)(int loss, const double parameters[2], const mck_examples *examples,
                        size_t n_outputs, double *scores);
    /* As in model/training/products.h. */
    int (*takes_short_products)(const mck_model *model);
    /* As in model/model.h. */
    mck_status (*greatest_rate)(const mck_model *model, const mck_rows *x, double *rate);

    mck_status (*set_distance)(mck_model *model, const mck_map *map, const float *mean,
                               const float *whitening);
    mck_status (*set_meanings)(mck_model *model, const uint32_t *meanings);
    void (*get_meanings)(const mck_model *model, uint32_t *meanings);
    /* As in model/outputs.h. */
    void (*finish_outputs)(const mck_model *model, double *out, size_t n_rows);
    /* Keeps releases before that format version from opening the model's file. */
    void (*require_version)(mck_model *model, unsigned version);
    /* As in table/table.h. */
    double (*multiple_at)(double level, const double *levels, const double *multiples,
                          size_t count);

    /* Exact kernels. `form` is an mck_kernel_form, or -1 for the squared distances. */
    mck_status (*kernel_matrix)(int form, double least_exponent, const mck_rows *x,
                                const mck_rows *z, void *out, int is_upper, unsigned threads);
    mck_status (*radial_values)(int form, double least_exponent, double gain,
                                const mck_rows *squares, void *values, void *slopes);
    mck_status (*create_exact)(mck_model **model, const void *bytes, size_t size, size_t n_inputs,
                               size_t n_outputs, mck_loss loss, uint64_t seed);
    const void *(*exact_bytes)(const mck_model *model, size_t *size);
    size_t (*exact_cell_size)(const mck_model *model); /* the rows of its first cell */

    /* A model with a table. */
    /* A copy of the model's further terms. */
    mck_status (*next_term)(mck_model **copy, const mck_model *model);
    /* The arrays that mck_model_set_warp took, of which it returns the counts, or NULL. */
    const uint32_t *(*get_warp)(const mck_model *model, const double **knots,
                                const double **values);
    mck_status (*create_table)(mck_model **model, const void *bytes, size_t size, size_t n_outputs,
                               mck_loss loss, uint64_t seed);
    const double *(*bias)(const mck_model *model);
    mck_status (*set_bias)(mck_model *model, const double *bias, uint64_t rows_seen);
    const void *(*table_bytes)(const mck_model *model, size_t *size);
    /* Its coded columns, those with text, its features, its Fourier features, the knots of its
     * error scale and the columns of its background; zeros if there is no table. */
    void (*table_sizes)(const mck_model *model, size_t sizes[6]);
    mck_status (*code_listed)(const mck_model *model, const mck_rows *x, double *values);
    mck_status (*table_positions)(const mck_model *model, const mck_coded_rows *rows,
                                  float *positions);
    /* (n_rows, features + 2 Fourier features): the features' coordinates, and each tile's cosines
     * and sines. */
    mck_status (*table_features)(const mck_model *model, const mck_coded_rows *rows, float *out);
    mck_status (*predict_coded)(const mck_model *model, const mck_coded_rows *rows, double *out,
                                unsigned threads);
    /* The same from cells. `n_unexpected` counts the missing values and levels that training did
     * not expect.
     */
    mck_status (*outputs_of_cells)(const mck_model *model, const mck_cell *cells, size_t n_rows,
                                   double *out, size_t *n_unexpected, unsigned threads);
    /* quantiles (n_rows, n_outputs, n_levels), and standard deviations unless they are NULL. */
    mck_status (*quantiles_coded)(const mck_model *model, const mck_coded_rows *rows,
                                  const double *levels, size_t n_levels, double *quantiles,
                                  double *deviations, unsigned threads);
    /* values (n_rows, columns, n_outputs). */
    mck_status (*explain_coded)(const mck_model *model, const mck_coded_rows *rows, double *values,
                                double *base, unsigned threads);
    /* As mck_user_column_means in table/table.h. */
    mck_status (*user_column_means)(const mck_model *model, const mck_coded_rows *rows,
                                    const double *weights, double *effect_means,
                                    double *sincos_means);
} mck_internal_functions;

/* It is exported for the Python package of this same build. What it points to is no part of the
 * API or the ABI, and changes between releases. */
MCK_API const void *mck_internals(void);

#endif
