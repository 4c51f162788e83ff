/* The hot loops of a table's model for one instruction set, as a table. They work in float32. */
#ifndef MCK_LOOKUP_KERNELS_H
#define MCK_LOOKUP_KERNELS_H

#include "runtime/backend.h"

enum {
    MCK_TILE = 64, /* in a tile, which has a row of that many phases for each bin */
    MCK_FEATURE_MOMENTS = 3,
    MCK_SPARSE_UNIT = 8 /* sum_rows and scatter_rows take a multiple of this width */
};

/* Where a row lies in one feature: `fraction` of the way from `bin` to the next bin. */
typedef struct {
    uint32_t bin;
    float fraction;
} mck_location;

/* The locations of some rows, `stride` apart. Only the first n_smooth features have fractions. */
typedef struct {
    const mck_location *locations;
    size_t n_rows, n_features, n_smooth, stride;
} mck_located;

/* One tile of a stored table: a phase is an integer of 1 or 2 `bytes`, times its bin's unit. */
typedef struct {
    const void *multiples;
    const float *units;
    size_t bytes;
} mck_stored_phases;

/* One step of gradient descent on one feature's phases. The arrays have a value for each bin. */
typedef struct {
    size_t feature, first_bin, n_bins;
    int is_ordered; /* its bins are knots, and then one for missing values; otherwise all are levels
                     */
    const float *shares;   /* of the training rows: they sum to 1 over the knots, or the levels */
    const float *line;     /* the straight line through the knots, centred */
    const float *variance; /* of the rise from the knot before, or of a level's own phase */
    float line_rate, rate, keep, lasso, square_share;
} mck_feature_step;

/* A rule for integrals from 0 to 1. */
typedef struct {
    const double *nodes, *weights;
    size_t count;
} mck_quadrature;

/* Row r holds the entries index[starts[r]] to index[starts[r + 1] - 1], each of the value 1. */
typedef struct {
    const uint32_t *index;
    const int64_t *starts;
    size_t n_rows;
} mck_sparse_rows;

typedef struct {
    /* The locations of one row. Feature j has the bins from firsts[j], of which lasts[j] more may
     * be the near end of a step. */
    void (*locate)(mck_location *locations, const float *positions, const uint32_t *firsts,
                   const int32_t *lasts, size_t n_features);
    /* Each row of the panel becomes the cosines, then the sines, of one tile. */
    void (*sincos)(const mck_panel *panel, const mck_located *rows, const float *phases,
                   float amplitude);
    /* The same for a stored table. `is_between` is NULL, or marks the features in which some row
     * has a fraction, which spares a test that the CPU could not predict. */
    void (*stored_sincos)(const mck_panel *panel, const mck_located *rows,
                          const mck_stored_phases *tile, const uint8_t *is_between);
    /* dz (rows, MCK_TILE): the gradient of the phases of the panel's rows `active`, from that of
     * their scores. The weights are packed as for a linear model. */
    void (*phase_gradient)(float *dz, const mck_panel *panel, const size_t *active, size_t n_active,
                           const float *slopes, const float *weights, size_t n_outputs);
    /* `moments` has MCK_FEATURE_MOMENTS rows of MCK_TILE: the running mean squares of the steps'
     * and of the line's gradient, and the phases' variance. `scratch` has a row for each bin. */
    void (*step_feature)(float *phases, float *moments, float *scratch, const mck_located *rows,
                         const float *dz, const mck_feature_step *step);
    /* The same for a feature of many levels, of which it touches only those that the rows have. */
    void (*step_levels)(float *phases, float *moments, float *scratch, const mck_located *rows,
                        const float *dz, const mck_feature_step *step);
    /* Row j of the panel becomes column j's Shapley share of one tile's Fourier features, as
     * table/explain.c defines it. `u` is laid out as the panel is, and `means` without padding.
     * `scratch` has 4 MCK_TILE values for each column. */
    void (*shapley_shares)(const mck_panel *shares, const float *u, const float *means,
                           const mck_quadrature *rule, float *scratch);

    /* out (n_rows, width) = the sparse matrix times `table`. */
    void (*sum_rows)(float *out, const mck_sparse_rows *matrix, const float *table, size_t width);
    /* table += the sparse matrix's transpose times `values` (n_rows, width). */
    void (*scatter_rows)(float *table, const mck_sparse_rows *matrix, const float *values,
                         size_t width);
    /* MurmurHash3_x86_32 of the four bytes that start at each of `count` successive locations. */
    void (*hash_grams)(uint32_t *hashes, const unsigned char *bytes, size_t count, uint32_t seed);
} mck_lookup_kernels;

mck_status mck_lookup_kernels_for(const mck_lookup_kernels **kernels);

#endif
