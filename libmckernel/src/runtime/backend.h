/* The hot loops of one instruction set and one precision, as a table. Pointers are to values of
 * that precision, and strides count values. */
#ifndef MCK_BACKEND_H
#define MCK_BACKEND_H

#include "mckernel.h"

/* One thread's input rows, map->row_stride apart. The first n_bundled are in bundles: groups of
 * `lanes` rows, transposed so that each row has a lane. The results are the same, bit for bit. */
typedef struct {
    void *rows, *bundles, *scratch;
    size_t n_rows, n_bundled;
} mck_workspace;

/* Some of a map's frequencies. */
typedef struct {
    size_t first, count;
    size_t pairs; /* those with both a cosine and a sine */
    size_t padded;
} mck_tile;

typedef enum {
    MCK_TO_PHASES, /* in `cos` */
    MCK_TO_FEATURES,
    MCK_TO_MEMORY,     /* features that the cache could not hold, so they pass it by */
    MCK_TO_PREDICTION, /* features that may come from kernels/map/turns.h */
    MCK_TO_SHORTS,     /* features as in kernels/shorts/features.h */
    MCK_TO_POLAR_SUMS  /* `cos` has `lanes` sums for each row, as in kernels/map/turns.h */
} mck_sink_kind;

/* Where the results for some rows go. */
typedef struct {
    mck_sink_kind kind;
    void *cos, *sin;
    void *odd; /* the last column of an odd n_components; used by the last tile alone */
    size_t stride;
    double centre;        /* subtracted from the cosines */
    int short_centre;     /* the same, as a 16-bit feature */
    const float *R, *phi; /* of every frequency, for polar sums */
} mck_sink;

/* Features held for a linear model: `width` columns, a multiple of 128, of some rows. */
typedef struct {
    void *data;
    size_t stride, n_rows, width;
} mck_panel;

/* A score is summed over strips of a panel this wide, in order, so threads can share them. */
enum { MCK_SCORE_BYTES = 2048 };

/* What one row of a learnable layer reads and writes. */
typedef struct {
    const mck_layer *layer;
    const uint32_t *inverse_perm;
    size_t n_features;
    void *scratch; /* MCK_LAYER_SCRATCH blocks, each followed by MCK_PAD values */
} mck_layer_work;
enum { MCK_LAYER_SCRATCH = 4 };

/* value = keep * value - rate * mean / sqrt(square), after each moment takes in its share. */
typedef struct {
    double rate, keep, mean_share, square_share;
} mck_adam_step;

typedef enum { MCK_MATERN_1_2, MCK_MATERN_3_2, MCK_MATERN_5_2, MCK_GAUSSIAN } mck_kernel_form;

/* An exact kernel, of the squared distance times `gain`. Its exponential stops falling at
 * 2^least_exponent, since products of smaller numbers would be slow. */
typedef struct {
    mck_kernel_form form;
    double gain, least_exponent;
} mck_exact_kernel;

typedef struct mck_patches mck_patches;

/* Some patches' phases for one tile, all of which go to the same two cells of two rows of a grid.
 */
typedef struct {
    void *phases;
    size_t stride, n_patches, count; /* count is a multiple of MCK_GROUP */
    const float *rights;             /* each patch's share for the second cell of a row */
    float lower;                     /* the share of the second row */
    void *cells[2][2];               /* each one's cosines, which its sines follow at `sines` */
    size_t sines;
} mck_patch_run;

typedef struct {
    size_t size, lanes;

    /* to = (from - offset) * gain, then zeros up to `padded`. Either array may be NULL. `later` is
     * a row like `from`, which is fetched into the cache. */
    mck_status (*load_row)(void *to, const void *from, mck_dtype from_type, size_t count,
                           size_t padded, const double *offset, const double *gain,
                           const void *later);
    /* Makes a bundle of the first `count` columns of `lanes` rows. */
    void (*bundle)(void *to, const void *rows, size_t stride, size_t count);
    /* Turns a loaded row into what a butterfly map reads. */
    void (*mix_row)(const mck_map *map, void *row);
    mck_status (*features)(const mck_map *map, mck_tile tile, const mck_workspace *rows,
                           const mck_sink *sink);

    /* Weights are packed as [column / lanes][output][lane]. */
    /* scores (n_rows, n_outputs) = panel times weights. */
    void (*score)(const mck_panel *panel, const void *weights, size_t n_outputs, void *scores);
    /* weights = decay * weights + the sum over i of steps[i] times the panel's row rows[i]. */
    void (*update)(const mck_panel *panel, void *weights, size_t n_outputs, const size_t *rows,
                   size_t n_steps, const void *steps, double decay);

    /* a cos z + b sin z = R cos(z + 2 pi phi). It is NULL in float64. */
    void (*to_polar)(float *R, float *phi, const float *a, const float *b, size_t count);

    /* The panel becomes the squared distances from its rows, each of `width` values, to rows that
     * are packed at mck_dense_index. It may have any width. */
    void (*squared_distances)(const mck_panel *out, const void *rows, size_t width,
                              const void *packed);
    /* The kernel's values, which may replace the squares, and its slopes unless those are NULL. */
    void (*radial_values)(const mck_exact_kernel *kernel, const void *squares, size_t count,
                          void *values, void *slopes);

    /* The panel becomes [cos, sin] of the rows x times one band of packed frequencies. */
    mck_status (*band_features)(const mck_panel *panel, const void *x, size_t n_features,
                                const void *V, double amplitude);
    /* dz (n_active, MCK_BAND): the gradient of those rows' phases, from that of their scores. */
    void (*band_slopes)(void *dz, const mck_panel *panel, const size_t *active, size_t n_active,
                        const void *slopes, const void *W, size_t n_outputs);
    /* The same for one band of one row, from the gradient of its features. */
    void (*phase_slopes)(void *dz, const void *cosines, const void *sines, const void *dcos,
                         const void *dsin);
    /* `moments` holds `count` means, then as many squares. */
    void (*adam)(void *values, void *gradient, void *moments, size_t count,
                 const mck_adam_step *step);

    /* Copies `count` patches that lie `stride` apart into a sheet. With a stride of 1 it reads and
     * writes up to MCK_PAD values too many. */
    void (*take_patches)(void *sheet, const void *corner, const size_t *offsets, size_t size,
                         size_t count, size_t stride);
    /* The steps of mck_patch_spec, and the map's gain. The sheet is overwritten. */
    void (*normalise_patches)(void *bundles, void *sheet, size_t count, const mck_patches *stage);
    /* phases (count, MCK_GROUP) of a dense map, from frequency `first` on. */
    void (*dense_phases)(void *phases, const void *bundles, size_t count, const mck_map *map,
                         size_t first);
    /* Adds the phases' cosines and sines to the cells. */
    mck_status (*pool)(const mck_patch_run *run);
    /* Adds the squares of their positive and of their negative parts instead. */
    void (*pool_rectified)(const mck_patch_run *run);
    /* means = factor * sums, or its root, in whole vectors. */
    mck_status (*cell_means)(void *means, const void *sums, size_t count, double factor,
                             int takes_root);
    /* sums (n_rows, MCK_GROUP) += `count` columns of x times (count, MCK_GROUP) of a matrix. n_rows
     * is a multiple of MCK_DENSE_ROWS. */
    void (*project)(void *sums, const void *x, size_t stride, size_t n_rows, const void *matrix,
                    size_t count);

    void (*layer_forward)(const mck_layer_work *work, const void *x, void *y);
    /* Adds to grad_BGS, and writes grad_x. */
    void (*layer_backward)(const mck_layer_work *work, const void *x, const void *grad_y,
                           void *grad_x, void *grad_BGS);
} mck_backend;

mck_status mck_backend_for(mck_dtype dtype, const mck_backend **backend);

#endif
