/* libmckernel: the Fast Walsh-Hadamard Transform, Fastfood random features and linear
 * models on them.
 *
 * Conventions
 * - Functions return MCK_OK (0) or a status that mck_strerror explains. None aborts or prints.
 * - Matrices are row-major and contiguous. Data and output arrays may have any alignment.
 * - `threads` is the most threads to use, or 0 for the default. Results never depend on it.
 * - A map may be shared between threads. So may a model, while nobody changes it.
 * - Zero-initialise option structs: a zero field means its default. */
#ifndef MCKERNEL_H
#define MCKERNEL_H

#include <stddef.h>
#include <stdint.h>

#if defined(_WIN32) && defined(MCK_BUILDING)
#define MCK_API __declspec(dllexport)
#elif defined(__GNUC__) && !defined(_WIN32)
#define MCK_API __attribute__((visibility("default")))
#else
#define MCK_API
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Library ------------------------------------------------------------------------- */

/* Of this header. mck_version() gives that of the library which is loaded. */
#define MCK_VERSION_MAJOR 0
#define MCK_VERSION_MINOR 4
#define MCK_VERSION_PATCH 0
#define MCK_VERSION_STRING "0.4.0"

enum {
    MCK_ABI_VERSION = 1,
    MCK_FORMAT_VERSION = 5,
    MCK_MAX_LOG2_LENGTH = 40,       /* of a transform, and of a model file in bytes */
    MCK_MAX_FEATURES = 16777216,    /* 2^24 */
    MCK_MAX_COMPONENTS = 134217728, /* 2^27 */
    MCK_MAX_T = 10000,
    MCK_MAX_OUTPUTS = 65536,
    MCK_MAX_KNOTS = 1024, /* of one column's warp */
    MCK_MAX_TERMS = 256,
    MCK_MAX_PATCH_STAGES = 64,
    MCK_MAX_WHITENED = 1024 /* values in a patch that is whitened */
};

typedef enum {
    MCK_OK = 0,
    MCK_ERR_NULL = 1,
    MCK_ERR_ARGUMENT = 2,
    MCK_ERR_MEMORY = 3,
    MCK_ERR_OVERFLOW = 4,
    MCK_ERR_LENGTH = 5,
    MCK_ERR_WIDTH = 6,
    MCK_ERR_NOT_FINITE = 7,
    MCK_ERR_PHASE_RANGE = 8,
    MCK_ERR_SIGMA = 9,
    MCK_ERR_N_FEATURES = 10,
    MCK_ERR_N_COMPONENTS = 11,
    MCK_ERR_T = 12,
    MCK_ERR_NU = 13,
    MCK_ERR_RADIUS = 14,
    MCK_ERR_SIGNS = 15,
    MCK_ERR_PERMUTATION = 16,
    MCK_ERR_N_OUTPUTS = 17,
    MCK_ERR_LABEL = 18,
    MCK_ERR_ROW_WEIGHT = 19,
    MCK_ERR_DIVERGED = 20,
    MCK_ERR_OVERLAP = 21,
    MCK_ERR_ISA = 22,
    MCK_ERR_THREAD_SETTING = 23,
    MCK_ERR_IO = 24, /* errno holds the cause */
    MCK_ERR_FOREIGN = 25,
    MCK_ERR_TRUNCATED = 26,
    MCK_ERR_CORRUPT = 27,
    MCK_ERR_NEWER = 28,
    MCK_ERR_PATCH = 29,
    MCK_ERR_CELL = 30,
    MCK_ERR_NO_INTERVALS = 31,
    MCK_ERR_NO_EXPLANATION = 32,
    MCK_ERR_KIND = 33
} mck_status;

/* MCK_U8 is only for the pixels of a model with patches. The half types, IEEE's and bfloat16, are
 * for the input of the transform, a rotation or a map. Their arithmetic is that of MCK_F32. */
typedef enum { MCK_F32 = 0, MCK_F64 = 1, MCK_U8 = 2, MCK_F16 = 3, MCK_BF16 = 4 } mck_dtype;

MCK_API const char *mck_strerror(int status);
MCK_API const char *mck_version(void);
MCK_API int mck_abi_version(void);

/* Reads MCKERNEL_ISA and MCKERNEL_NUM_THREADS, once a process, and says whether they are
 * usable. Optional: every function that computes does the same. */
MCK_API mck_status mck_init(void);
/* The instruction set in use, or NULL if MCKERNEL_ISA names one that this CPU lacks. */
MCK_API const char *mck_isa(void);
/* The instruction sets of this CPU, slowest first; NULL past the last. */
MCK_API const char *mck_available_isa(size_t index);

/* The default thread count: the last one set, else MCKERNEL_NUM_THREADS, else
 * OMP_NUM_THREADS, else the CPUs that the process may use. Setting 0 undoes a setting. */
MCK_API unsigned mck_get_num_threads(void);
MCK_API void mck_set_num_threads(unsigned threads);

/* MurmurHash3_x64_128. */
MCK_API mck_status mck_murmur3(const void *key, size_t size, uint32_t seed, uint64_t hash[2]);
/* n_samples points, uniform in the unit ball of `dim` dimensions. */
MCK_API mck_status mck_sample_ball(double *out, size_t n_samples, size_t dim, uint64_t seed);
/* The permutation of 0 .. count - 1 that `seed` gives for `epoch`. */
MCK_API mck_status mck_shuffle(size_t *order, size_t count, uint64_t seed, uint64_t epoch);

/* ---- Transform ----------------------------------------------------------------------- */

/* Multiplies 2^log2n values in place by Sylvester's matrix of +-1. NaN passes through. */
MCK_API mck_status mck_fwht_f32(float *data, unsigned log2n);
MCK_API mck_status mck_fwht_f64(double *data, unsigned log2n);
/* The same for each of n_rows rows. */
MCK_API mck_status mck_fwht_batch_f32(float *data, size_t n_rows, unsigned log2n, unsigned threads);
MCK_API mck_status mck_fwht_batch_f64(double *data, size_t n_rows, unsigned log2n,
                                      unsigned threads);

/* out = scale * H in, along the middle axis of an (outer, n, inner) array. `out` is `in` or
 * does not overlap it. n is a power of two, or one times an order up to 512 that Paley's
 * constructions give: H is then kron(Paley's matrix, Sylvester's), and a non-zero `transpose`
 * applies its transpose. */
MCK_API mck_status mck_fwht_axis(void *out, const void *in, mck_dtype dtype, size_t outer, size_t n,
                                 size_t inner, double scale, int transpose, unsigned threads);
/* The same, where `out_type` is `in_type`, or MCK_F32 for a half type. A half is rounded once. */
MCK_API mck_status mck_fwht_mixed(void *out, mck_dtype out_type, const void *in, mck_dtype in_type,
                                  size_t outer, size_t n, size_t inner, double scale, int transpose,
                                  unsigned threads);

/* ---- Feature maps -------------------------------------------------------------------- */

typedef struct mck_map mck_map;

/* The last two approximate a kernel better than the first. The butterfly map is the quickest; on
 * 128 inputs or fewer it is the orthogonal one. */
typedef enum { MCK_FASTFOOD = 0, MCK_ORTHOGONAL = 1, MCK_BUTTERFLY = 2 } mck_method;
typedef enum {
    MCK_RBF = 0,
    MCK_RBF_MATERN = 1,
    MCK_MATERN = 2,
    MCK_RADIAL = 3,
    MCK_CUSTOM = 4,
    MCK_FREQUENCIES = 5
} mck_kernel;

typedef struct {
    size_t n_features;           /* input columns */
    size_t n_components;         /* output columns */
    double sigma;                /* bandwidth; required unless feature_sigma is given */
    const double *feature_sigma; /* NULL, or one bandwidth for each input column */
    uint64_t seed;
    mck_method method;
} mck_map_spec;

/* exp(-|x - y|^2 / (2 sigma^2)). */
MCK_API mck_status mck_map_rbf(mck_map **map, const mck_map_spec *spec);
/* The kernel whose frequencies are sums of t uniform points of the unit ball. */
MCK_API mck_status mck_map_rbf_matern(mck_map **map, const mck_map_spec *spec, unsigned t);
/* The Matern kernel of Gaussian processes, for any nu > 0. */
MCK_API mck_status mck_map_matern(mck_map **map, const mck_map_spec *spec, double nu);

/* Any radial kernel, in two steps. mck_radial_levels writes one level in (0, 1) for each of
 * the mck_radial_count frequencies (0 for a bad spec). Replace each level by that quantile
 * of |w| in mck_block_size dimensions, and hand the radii to mck_map_radial. */
MCK_API size_t mck_block_size(size_t n_features);
MCK_API size_t mck_radial_count(const mck_map_spec *spec);
MCK_API mck_status mck_radial_levels(const mck_map_spec *spec, double *levels);
MCK_API mck_status mck_map_radial(mck_map **map, const mck_map_spec *spec, const double *radii);

/* V = S H G P H B from the caller's arrays, which are copied. Each has whole blocks of
 * mck_block_size(n_features) values: as many as hold (n_components + 1) / 2 frequencies. */
MCK_API mck_status mck_map_from_parameters(mck_map **map, size_t n_features, size_t n_components,
                                           const double *B, const uint32_t *perm, const double *G,
                                           const double *S);

/* The map of any frequencies V (n_frequencies, n_features), which are copied. It has
 * 2 n_frequencies columns, and a block size of 1. */
MCK_API mck_status mck_map_from_frequencies(mck_map **map, size_t n_features, size_t n_frequencies,
                                            const float *V);

/* Maps are reference-counted. mck_map_free drops a reference, and accepts NULL. */
MCK_API mck_map *mck_map_retain(const mck_map *map);
MCK_API void mck_map_free(mck_map *map);

typedef struct {
    mck_map_spec spec;
    mck_kernel kernel;
    double shape; /* t or nu */
    size_t block_size, n_blocks;
    double odd_phase; /* b in the last column of an odd n_components, cos(z + b) */
} mck_map_info;
MCK_API mck_status mck_map_describe(const mck_map *map, mck_map_info *info);

/* Views of n_blocks * block_size values each, valid while the map lives; NULL where the map
 * has none. Orthogonal blocks of 64 or more are S H signs[2] H signs[1] H signs[0]. Butterfly
 * blocks of 256 or more are S K P H signs[1] H signs[0], where K multiplies each 16 x 16 values by
 * H. */
typedef struct {
    const double *B, *G, *S;
    const uint32_t *perm;
    const double *signs[3];
} mck_map_arrays;
MCK_API mck_status mck_map_parameters(const mck_map *map, mck_map_arrays *arrays);

typedef struct {
    const void *data;
    mck_dtype dtype;
    size_t n_rows, n_features;
} mck_rows;

/* In these three, `out` and `weights` have the type of x, or MCK_F32 for a half type, and `out`
 * does not overlap x. After an error the contents of `out` are unspecified. */

/* out (n_rows, n_components) = sqrt(2 / n_components) [cos V x, sin V x]. */
MCK_API mck_status mck_map_transform(const mck_map *map, const mck_rows *x, void *out,
                                     unsigned threads);
/* out (n_rows, (n_components + 1) / 2) = V x. */
MCK_API mck_status mck_map_project(const mck_map *map, const mck_rows *x, void *out,
                                   unsigned threads);
/* out (n_rows, n_outputs) = features times weights (n_components, n_outputs). The features
 * are never stored. */
MCK_API mck_status mck_map_dot(const mck_map *map, const mck_rows *x, const void *weights,
                               size_t n_outputs, void *out, unsigned threads);

/* ---- Random rotations ---------------------------------------------------------------- */

/* An orthogonal matrix R in any dimension, which mixes as a uniformly random one does. Its seed and
 * sizes give the same bits on every CPU and in every release. It may be shared between threads. */
typedef struct mck_rotation mck_rotation;

typedef struct {
    size_t n_features, n_components;
    uint64_t seed;
} mck_rotation_spec;

/* It keeps the first n_components of n_features values, or all with 0. */
MCK_API mck_status mck_rotation_create(mck_rotation **rotation, size_t n_features,
                                       size_t n_components, uint64_t seed);
MCK_API void mck_rotation_free(mck_rotation *rotation);
MCK_API mck_status mck_rotation_describe(const mck_rotation *rotation, mck_rotation_spec *spec);
MCK_API mck_status mck_rotation_save(const mck_rotation *rotation, const char *path);
MCK_API mck_status mck_rotation_load(mck_rotation **rotation, const char *path);

/* In these three, NaN passes through. `out_type` is as in mck_fwht_mixed. `out` does not overlap
 * the input, unless it is the input and its rows are as long. */

/* out (n_rows, n_components) = sqrt(n_features / n_components) times the first values of R x. */
MCK_API mck_status mck_rotation_transform(const mck_rotation *rotation, const mck_rows *x,
                                          void *out, mck_dtype out_type, unsigned threads);
/* out (n_rows, n_features): its transpose, which is its inverse if nothing is cut. */
MCK_API mck_status mck_rotation_inverse(const mck_rotation *rotation, const mck_rows *y, void *out,
                                        mck_dtype out_type, unsigned threads);
/* out (n_rows, (n_components + 7) / 8): bit i % 8 of byte i / 8 says that value i is above 0. */
MCK_API mck_status mck_rotation_signs(const mck_rotation *rotation, const mck_rows *x, uint8_t *out,
                                      unsigned threads);

/* ---- Linear models on a map ---------------------------------------------------------- */

/* output = target_offset + target_scale * (W (phi((x - offset) * scale) - c) + bias), where c
 * is centre * sqrt(2 / n_components) in the paired cosine columns and 0 in the others. */
typedef struct mck_model mck_model;

typedef enum {
    MCK_LOG_LOSS = 0, /* softmax; with one output, logistic regression on labels 0 and 1 */
    MCK_HINGE = 1,    /* one against the rest; with one output, labels 0 and 1 */
    MCK_SQUARED = 2,
    MCK_HUBER = 3
} mck_loss;

/* A model of zero weights, which keeps its own reference to the map. `dtype` is the type of
 * the weights and of the arithmetic; SGD needs MCK_F32. With no outputs, the model only
 * carries a map to or from a file. */
MCK_API mck_status mck_model_create(mck_model **model, const mck_map *map, size_t n_outputs,
                                    mck_loss loss, mck_dtype dtype);
/* A model that can change apart from `model`. It shares the map, and has no attachments. */
MCK_API mck_status mck_model_copy(mck_model **copy, const mck_model *model);
MCK_API void mck_model_free(mck_model *model);

/* What a model is, and so which functions apply to it. Later releases may add kinds. */
typedef enum {
    MCK_KIND_NONE = 0,     /* NULL */
    MCK_KIND_MAP = 1,      /* no outputs: it only carries a map, or stages of patches */
    MCK_KIND_KERNEL = 2,   /* linear on the features of rows of numbers */
    MCK_KIND_PATCHES = 3,  /* the same, on the pooled patches of images or signals */
    MCK_KIND_TABLE = 4,    /* an automatic model of raw columns, which takes cells */
    MCK_KIND_DETECTOR = 5, /* it takes rows as a table does; its output is below 0 for novel ones */
    MCK_KIND_EXACT = 6     /* an exact kernel on rows of numbers, which holds its training rows */
} mck_kind;
MCK_API mck_kind mck_model_kind(const mck_model *model);

typedef struct {
    const mck_map *map;
    size_t n_outputs;
    mck_loss loss;
    mck_dtype dtype;
    const double *offset, *scale;               /* n_features each */
    const double *target_offset, *target_scale; /* n_outputs each */
    double centre;
    uint64_t rows_seen;
} mck_model_info;
MCK_API mck_status mck_model_describe(const mck_model *model, mck_model_info *info);

/* A NULL array is left as it was. Only regression models scale their targets. */
MCK_API mck_status mck_model_set_scaling(mck_model *model, const double *offset,
                                         const double *scale, const double *target_offset,
                                         const double *target_scale);
/* Passes each column through a piecewise-linear function, before the offset and scale. Column j
 * has counts[j] rising knots and their values, after those of the columns before it. Past the last
 * knots the function goes on straight. A count of 0 leaves a column as it is, and NULL all. */
MCK_API mck_status mck_model_set_warp(mck_model *model, const uint32_t *counts, const double *knots,
                                      const double *values);
/* Adds the outputs of a copy of `term` to the model's predictions. Such a sum cannot be trained,
 * and the functions that describe or set a model reach only its first term. */
MCK_API mck_status mck_model_add(mck_model *model, const mck_model *term);
MCK_API size_t mck_model_n_terms(const mck_model *model);
/* weights is (n_outputs, n_components) of the model's type; bias has n_outputs values. */
MCK_API mck_status mck_model_get_weights(const mck_model *model, void *weights, double *bias);
MCK_API mck_status mck_model_set_weights(mck_model *model, const void *weights, const double *bias,
                                         uint64_t rows_seen);

/* out (n_rows, n_features): the rows as the map sees them, warped, centred and scaled. */
MCK_API mck_status mck_model_inputs(const mck_model *model, const mck_rows *x, float *out);
/* out (n_rows, n_components), of the model's type: phi((x - offset) * scale). */
MCK_API mck_status mck_model_features(const mck_model *model, const mck_rows *x, void *out,
                                      unsigned threads);
/* out (n_rows, n_outputs): class scores, or predicted values. x has the columns that
 * mck_model_name lists. An automatic model of a table takes NaN among them for a missing value. */
MCK_API mck_status mck_model_predict(const mck_model *model, const mck_rows *x, double *out,
                                     unsigned threads);
/* The index of each row's best class. */
MCK_API mck_status mck_model_classify(const mck_model *model, const mck_rows *x, int32_t *labels,
                                      unsigned threads);

/* ---- Raw rows ------------------------------------------------------------------------ */

/* UTF-8 text: a number or a time as the training table spelt it, a category's name or free text.
 * Or NULL and a number, which for a time is the days since 1970 by the local clock. NaN and empty
 * text are missing values. */
typedef struct {
    const char *text;
    double number;
} mck_cell;

/* The user's columns that the model reads, and their names, or NULL if they have none. A model
 * that is no automatic one of a table reads the numbers that mck_model_predict takes. */
MCK_API size_t mck_model_n_columns(const mck_model *model);
MCK_API const char *mck_model_column(const mck_model *model, size_t j);
/* The values that mck_model_predict_cells writes for a row: n_outputs, but 2 for two classes. */
MCK_API size_t mck_model_n_results(const mck_model *model);

/* In these four, `cells` is (n_rows, n_columns), and arrays are aligned for their type. */

/* out (n_rows, n_results): predicted values, or a probability for every class or label. With
 * hinge loss, the scores. */
MCK_API mck_status mck_model_predict_cells(const mck_model *model, const mck_cell *cells,
                                           size_t n_rows, double *out, unsigned threads);
/* Returns MCK_ERR_CELL if a cell cannot be read, and then says which is the first. */
MCK_API mck_status mck_model_check_cells(const mck_model *model, const mck_cell *cells,
                                         size_t n_rows, size_t *row, size_t *column);
/* out (n_rows, n_outputs, n_levels): the values below which a new observation falls with these
 * chances. The levels 0.05 and 0.95 give a 90% interval. */
MCK_API mck_status mck_model_predict_quantiles(const mck_model *model, const mck_cell *cells,
                                               size_t n_rows, const double *levels, size_t n_levels,
                                               double *out, unsigned threads);
/* values (n_rows, n_columns, n_outputs): each column's exact Shapley value. With base (n_outputs)
 * a row's values add up to its class scores, or to its predicted values before any is raised to 0.
 * After Poisson, gamma or Tweedie loss they add up to the logarithms of those values. */
MCK_API mck_status mck_model_explain(const mck_model *model, const mck_cell *cells, size_t n_rows,
                                     double *values, double *base, unsigned threads);

/* ---- Training ------------------------------------------------------------------------ */

typedef struct {
    mck_rows x;
    const int32_t *labels; /* classification: a class index for each row */
    const double *values;  /* regression: (n_rows, n_outputs) */
    const double *weights; /* NULL, or a weight >= 0 for each row */
    const float *features; /* NULL, or mck_model_features of x, which is then not read */
} mck_examples;

typedef struct {
    size_t epochs;        /* default 10 */
    size_t batch_size;    /* default 64 */
    double learning_rate; /* of the first step, for each row; default mck_model_rate */
    double alpha;         /* the objective is mean loss + alpha |W|^2 / 2 */
    double huber_epsilon; /* in units of target_scale; default 0.25 */
    uint64_t seed;
    unsigned threads;
} mck_fit_options;

/* Shuffled mini-batch SGD at a rate that falls linearly to 0. A model that has seen no rows
 * first takes its offset and target scaling from the examples. `options` may be NULL. Bad
 * examples are refused before the model changes. */
MCK_API mck_status mck_model_fit(mck_model *model, const mck_examples *examples,
                                 const mck_fit_options *options);

/* The pieces of mck_model_fit, for data that comes in batches. mck_model_calibrate measures the
 * variance of the features on a sample of x (the first call also fixes the centre), and
 * mck_model_rate derives from it a learning rate that suits the loss. `row_weight` is the
 * weight of the heavy rows relative to the mean weight: 1 without weights. */
MCK_API mck_status mck_model_calibrate(mck_model *model, const mck_rows *x);
MCK_API mck_status mck_model_rate(const mck_model *model, size_t batch_size, double row_weight,
                                  double *rate);

typedef struct {
    const size_t *order; /* the rows to visit, or NULL for 0 .. count - 1 */
    size_t count;
    size_t batch_size;
    double first_rate, last_rate; /* the rate moves linearly between these */
    double alpha, huber_epsilon;
    unsigned threads;
} mck_pass;

/* One pass of SGD. The sum of the weighted losses goes to `loss`, which may be NULL. A row
 * that is not finite ends the pass; the batches before it stay applied. A classifier of 1,024
 * components or more takes an approximate gradient: from 16-bit products, and from a sample of the
 * rows that it already fits well. */
MCK_API mck_status mck_model_train(mck_model *model, const mck_examples *examples,
                                   const mck_pass *pass, double *loss);

/* ---- Learning the kernel ------------------------------------------------------------- */

enum { MCK_BAND = 128 }; /* the functions here take a multiple of this many frequencies */

/* For a map from mck_map_from_frequencies: from some rows' features and the gradient of those,
 * grad_x (n_rows, n_features). All have the type of the features. */
MCK_API mck_status mck_map_backward(const mck_map *map, const mck_rows *features,
                                    const void *grad_features, void *grad_x, unsigned threads);

/* scores = weights phi(x) + bias, where phi is the map of `frequencies`, in the caller's arrays. */
typedef struct {
    size_t size; /* sizeof(mck_spectrum) */
    size_t n_features, n_frequencies, n_outputs;
    mck_loss loss;
    float *frequencies; /* (n_frequencies, n_features) */
    float *weights;     /* (n_outputs, 2 n_frequencies) */
    float *bias;
    float *moments;         /* Adam's: two for each value of those three arrays, zero at first */
    uint64_t n_steps;       /* taken so far */
    double frequency_pace;  /* the frequencies' rate, over the weights' */
    double frequency_decay; /* as the pass's alpha is for the weights */
} mck_spectrum;

/* One pass of Adam over float32 rows, which moves the frequencies too. A step divides the weights
 * by 1 + rate * alpha. After an error, only the moments have changed. */
MCK_API mck_status mck_spectrum_train(mck_spectrum *spectrum, const mck_examples *examples,
                                      const mck_pass *pass, double *loss);

/* ---- Patches of images and signals --------------------------------------------------- */

/* A row is an image (height, width, channels), or a signal, whose height is 1. Each patch p
 * (patch_height, patch_width, channels) of (pixel - offset) * scale goes through these steps:
 *   p -= mean_share * mean(p);  p = p whitening;  p /= sqrt(|p|^2 + softness).
 * Its features are then averaged into the cells of a grid, with triangular weights. */
typedef struct {
    size_t size; /* sizeof(mck_patch_spec) */
    size_t height, width, channels;
    size_t patch_height, patch_width, grid_height, grid_width;
    size_t stride, dilation;     /* between patches, and between a patch's pixels; default 1 */
    size_t padding;              /* copies of the edge, along each axis where the patch is over 1 */
    double mean_share, softness; /* a softness of 0 leaves the division out */
    const double *offset, *scale; /* NULL, or one for each channel */
    const float *whitening;       /* NULL, or a square matrix of the patch's size */
} mck_patch_spec;

/* Puts a stage of patches in front of the model, after any that it has, on the same images. `map`
 * takes a patch, and has an even n_components. mck_model_predict and mck_model_classify then take
 * pixels, and the model's own map takes the stages' results side by side. Other functions still
 * take those results. A model of no outputs only carries the stages. */
MCK_API mck_status mck_model_add_patches(mck_model *model, const mck_map *map,
                                         const mck_patch_spec *spec);
/* What a stage may do besides. All zeros give the stage of mck_model_add_patches. */
typedef struct {
    size_t size; /* sizeof(mck_stage_options) */
    /* A phase z gives max(z, 0) and max(-z, 0) in place of its cosine and sine, and a cell holds
     * their root mean square. */
    int is_rectified;
    /* The image is the grid of the stage before, whose results are then no longer the model's. */
    int is_stacked;
    /* The results are the mean of those for the pixels and for their reflection from left to
     * right. Nothing can be stacked on such a stage. */
    int is_mirrored;
    size_t n_projected;
    const float *projection; /* NULL, or (n_components, n_projected): it multiplies every cell */
} mck_stage_options;

/* As mck_model_add_patches, with options. */
MCK_API mck_status mck_model_add_stage(mck_model *model, const mck_map *map,
                                       const mck_patch_spec *spec,
                                       const mck_stage_options *options);
/* Multiplies the stages' results by `matrix` (their width, n_columns), which is copied. The
 * products are the results from then on, and no stage can be added. */
MCK_API mck_status mck_model_set_projection(mck_model *model, const float *matrix,
                                            size_t n_columns);
/* The width of the rows that mck_model_predict takes. A signal may also have another length. */
MCK_API size_t mck_model_n_inputs(const mck_model *model);
/* The width of the stages' results; 0 if there are none. */
MCK_API size_t mck_model_n_pooled(const mck_model *model);
/* out (n_rows, n_pooled): each stage's (grid_height, grid_width, n_components or n_projected), or
 * their projection. The features of single patches are never stored. */
MCK_API mck_status mck_model_pool(const mck_model *model, const mck_rows *x, float *out,
                                  unsigned threads);

/* ---- Model files --------------------------------------------------------------------- */

typedef enum {
    MCK_LABELS = 0,  /* class names: UTF-8, each ended by a zero byte */
    MCK_COLUMNS = 1, /* input column names, likewise */
    MCK_NOTES = 2,   /* JSON that the library does not interpret */
    MCK_STATE = 3    /* bytes that the library does not interpret */
} mck_attachment;

/* Copies bytes into the model, to be saved with it. */
MCK_API mck_status mck_model_attach(mck_model *model, mck_attachment which, const void *bytes,
                                    size_t size);
MCK_API mck_status mck_model_attachment(const mck_model *model, mck_attachment which,
                                        const void **bytes, size_t *size);
/* Name `index` of MCK_LABELS or MCK_COLUMNS, or NULL if there is none. */
MCK_API const char *mck_model_name(const mck_model *model, mck_attachment which, size_t index);

/* Saving is atomic. Loading allocates in proportion to the bytes that it has checked; the
 * map's parameters are generated at their first use. */
MCK_API mck_status mck_model_save(const mck_model *model, const char *path);
MCK_API mck_status mck_model_load(mck_model **model, const char *path);
/* The same bytes in memory. `bytes` has room for mck_model_encoded_size of them. */
MCK_API size_t mck_model_encoded_size(const mck_model *model);
MCK_API mck_status mck_model_encode(const mck_model *model, void *bytes, size_t capacity);
MCK_API mck_status mck_model_decode(mck_model **model, const void *bytes, size_t size);

/* ---- Learnable layer ----------------------------------------------------------------- */

/* y = S H G P H B x, cut to n_outputs columns, on the caller's arrays, which are not copied.
 * block_size is a power of two, at least 16 and at least the width of x. Each array has
 * whole blocks, as many as hold n_outputs. B, G, S and all results have the type of x. */
typedef struct {
    size_t block_size, n_outputs;
    const void *B, *G, *S;
    const uint32_t *perm;
} mck_layer;

MCK_API mck_status mck_layer_forward(const mck_layer *layer, const mck_rows *x, void *y,
                                     unsigned threads);
/* From the gradient of y, writes that of x, and those of B, G and S one after another. */
MCK_API mck_status mck_layer_backward(const mck_layer *layer, const mck_rows *x, const void *grad_y,
                                      void *grad_x, void *grad_BGS, unsigned threads);

#ifdef __cplusplus
}
#endif

#endif
