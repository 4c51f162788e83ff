/* Mini-batch training of Fourier features: Adam on their weights, and RMSProp on each feature's
 * phases.
 *
 * It takes one thread. An ensemble's members share the threads, and need no barrier. */
#include "model/training/fourier.h"

#include "model/training/loss.h"
#include "runtime/arrays.h"

#include <math.h>

/* Of each new gradient in the running mean, and in the running mean square. */
#define MEAN_SHARE 0.1
#define SQUARE_SHARE 0.01
#define BIAS_PACE 0.1

enum { WIDTH = 2 * MCK_TILE, AHEAD = 12 /* rows, whose positions are fetched early */ };

typedef struct {
    const mck_fourier_model *fourier;
    const mck_positions *rows;
    const mck_backend *backend;
    const mck_lookup_kernels *kernels;
    size_t batch, n_bins, n_active;
    mck_location *locations;
    int32_t *lasts; /* as the kernel takes them */
    size_t *active; /* the rows of the batch whose loss has a slope */
    double *scores;
    float *weights; /* packed; one allocation with all that follow */
    float *panels, *dz, *feature_gradient, *weight_gradient, *bias_gradient, *slopes;
} batch_work;

static mck_status begin(batch_work *work, const mck_fourier_model *fourier,
                        const mck_positions *rows, size_t batch) {
    size_t n_outputs = fourier->n_outputs, n_bins = rows->first_bins[rows->n_features];
    *work = (batch_work){.fourier = fourier, .rows = rows, .batch = batch, .n_bins = n_bins};
    MCK_TRY(mck_backend_for(MCK_F32, &work->backend));
    MCK_TRY(mck_lookup_kernels_for(&work->kernels));
    size_t n_weights = fourier->n_tiles * WIDTH * n_outputs;
    size_t n_features = fourier->n_tiles * batch * MCK_TILE_STRIDE;
    size_t others = (batch + n_bins) * MCK_TILE + (WIDTH + 1 + batch) * n_outputs;
    work->locations = mck_alloc(batch, rows->n_features * sizeof *work->locations);
    work->lasts = mck_alloc(rows->n_features, sizeof *work->lasts);
    work->active = mck_alloc(batch, sizeof *work->active);
    work->scores = mck_alloc(batch, n_outputs * sizeof *work->scores);
    work->weights = mck_alloc_zeros(n_weights + n_features + others, sizeof(float));
    if (!work->locations || !work->lasts || !work->active || !work->scores || !work->weights)
        return MCK_ERR_MEMORY;
    for (size_t j = 0; j < rows->n_features; j++)
        work->lasts[j] =
            (int32_t)(rows->first_bins[j + 1] - rows->first_bins[j]) - 1 - (j < rows->n_smooth);
    work->panels = work->weights + n_weights;
    work->dz = work->panels + n_features;
    work->feature_gradient = work->dz + batch * MCK_TILE;
    work->weight_gradient = work->feature_gradient + n_bins * MCK_TILE;
    work->bias_gradient = work->weight_gradient + WIDTH * n_outputs;
    work->slopes = work->bias_gradient + n_outputs;
    mck_pack_tiles(work->weights, fourier->weights, fourier->n_tiles, n_outputs,
                   work->backend->lanes, 0);
    return MCK_OK;
}

static void end(batch_work *work) {
    mck_free(work->locations), mck_free(work->active), mck_free(work->scores);
    mck_free(work->lasts), mck_free(work->weights);
}

static mck_panel panel_of(const batch_work *work, size_t tile, size_t n_rows) {
    return (mck_panel){work->panels + tile * work->batch * MCK_TILE_STRIDE, MCK_TILE_STRIDE, n_rows,
                       WIDTH};
}

static mck_located located(const batch_work *work, size_t n_rows) {
    return (mck_located){work->locations, n_rows, work->rows->n_features, work->rows->n_smooth,
                         work->rows->n_features};
}

/* The scores of the rows order[0] to order[count - 1], or with no order of those from `first`. */
static void forward(batch_work *work, const size_t *order, size_t first, size_t count) {
    const mck_fourier_model *fourier = work->fourier;
    size_t n_outputs = fourier->n_outputs, d = work->rows->n_features;
    const float *positions = work->rows->positions;
    float amplitude = 1 / sqrtf((float)(fourier->n_tiles * MCK_TILE));
    mck_located rows = located(work, count);
    for (size_t i = 0; i < count; i++) {
        if (order && i + AHEAD < count) {
            __builtin_prefetch(positions + order[i + AHEAD] * d);
            __builtin_prefetch(positions + order[i + AHEAD] * d + d - 1);
        }
        work->kernels->locate(work->locations + i * d,
                              positions + (order ? order[i] : first + i) * d,
                              work->rows->first_bins, work->lasts, d);
        for (size_t k = 0; k < n_outputs; k++) work->scores[i * n_outputs + k] = fourier->bias[k];
    }
    for (size_t tile = 0; tile < fourier->n_tiles; tile++) {
        mck_panel panel = panel_of(work, tile, count);
        work->kernels->sincos(&panel, &rows, fourier->phases + tile * work->n_bins * MCK_TILE,
                              amplitude);
        work->backend->score(&panel, work->weights + tile * WIDTH * n_outputs, n_outputs,
                             work->slopes);
        for (size_t i = 0; i < count * n_outputs; i++) work->scores[i] += work->slopes[i];
    }
}

/* Starts to fetch what find_slopes reads of these rows, which lie anywhere in memory. */
static void fetch_targets(const mck_examples *examples, const float *offsets, size_t n_outputs,
                          const size_t *order, size_t count) {
    for (size_t i = 0; i < count; i++) {
        if (examples->values) __builtin_prefetch(examples->values + order[i] * n_outputs, 0, 2);
        else __builtin_prefetch(examples->labels + order[i], 0, 2);
        if (examples->weights) __builtin_prefetch(examples->weights + order[i], 0, 2);
        if (offsets) __builtin_prefetch(offsets + order[i] * n_outputs, 0, 2);
    }
}

/* Rows that are already right beyond what float32 can tell are left out of the step. */
static void find_slopes(batch_work *work, const mck_examples *examples, const float *offsets,
                        const size_t *order, size_t count) {
    size_t n_outputs = work->fourier->n_outputs, d = work->rows->n_features;
    const double *parameters = work->fourier->loss_parameters;
    mck_objective objective = {
        work->fourier->loss, n_outputs, {parameters[0], parameters[1]}, NULL, NULL, 0};
    work->n_active = 0;
    for (size_t i = 0; i < count; i++) {
        double *scores = work->scores + i * n_outputs;
        double weight = examples->weights ? examples->weights[order[i]] : 1;
        float *slopes = work->slopes + work->n_active * n_outputs;
        for (size_t k = 0; offsets && k < n_outputs; k++)
            scores[k] += offsets[order[i] * n_outputs + k];
        mck_loss_slopes(&objective, examples, order[i], scores);
        int moves = 0;
        for (size_t k = 0; k < n_outputs; k++) {
            slopes[k] = fabs(scores[k]) > MCK_NEGLIGIBLE_SLOPE ? (float)(weight * scores[k]) : 0;
            work->bias_gradient[k] += slopes[k];
            moves |= slopes[k] != 0;
        }
        if (!moves) continue;
        if (work->n_active < i)
            memcpy(work->locations + work->n_active * d, work->locations + i * d,
                   d * sizeof(mck_location));
        work->active[work->n_active++] = i;
    }
}

static void step_phases(const batch_work *work, size_t tile, float *moments, double rate,
                        double square_share) {
    const mck_fourier_model *fourier = work->fourier;
    mck_located rows = located(work, work->n_active);
    for (size_t j = 0; j < rows.n_features; j++) {
        size_t first = work->rows->first_bins[j];
        mck_feature_step step = {.feature = j,
                                 .first_bin = first,
                                 .n_bins = work->rows->first_bins[j + 1] - first,
                                 .is_ordered = fourier->is_ordered[j],
                                 .shares = fourier->shares + first,
                                 .line = fourier->line + first,
                                 .variance = fourier->variance + first,
                                 .line_rate = (float)(rate * fourier->relative_phase_rate),
                                 .rate = (float)(rate * fourier->relative_phase_rate) *
                                         fourier->feature_rates[j],
                                 .keep = (float)(1 / (1 + rate * fourier->phase_decay)),
                                 .lasso = (float)(rate * fourier->phase_lasso),
                                 .square_share = (float)square_share};
        int is_sparse = !step.is_ordered && step.n_bins > work->batch;
        (is_sparse ? work->kernels->step_levels
                   : work->kernels->step_feature)(fourier->phases + tile * work->n_bins * MCK_TILE,
                                                  moments + j * MCK_FEATURE_MOMENTS * MCK_TILE,
                                                  work->feature_gradient, &rows, work->dz, &step);
    }
}

static void backward(batch_work *work, double rate, double alpha) {
    const mck_fourier_model *fourier = work->fourier;
    size_t n_outputs = fourier->n_outputs, n_weights = WIDTH * n_outputs;
    size_t tile_moments = 2 * n_weights + work->rows->n_features * MCK_FEATURE_MOMENTS * MCK_TILE;
    /* Sharing a moment's first steps evenly is Adam's correction of its bias towards 0. */
    double even = 1 / (double)fourier->n_steps;
    mck_adam_step step = {rate, 1 / (1 + rate * alpha), fmax(MEAN_SHARE, even),
                          fmax(SQUARE_SHARE, even)};
    /* Backwards, to start with the tile that is still in cache. */
    for (size_t tile = fourier->n_tiles; tile--;) {
        mck_panel panel = panel_of(work, tile, 0);
        float *weights = work->weights + tile * n_weights;
        float *moments = fourier->moments + tile * tile_moments;
        work->kernels->phase_gradient(work->dz, &panel, work->active, work->n_active, work->slopes,
                                      weights, n_outputs);
        work->backend->update(&panel, work->weight_gradient, n_outputs, work->active,
                              work->n_active, work->slopes, 1);
        work->backend->adam(weights, work->weight_gradient, moments, n_weights, &step);
        step_phases(work, tile, moments + 2 * n_weights, rate, step.square_share);
    }
    step.rate *= BIAS_PACE, step.keep = 1;
    work->backend->adam(fourier->bias, work->bias_gradient,
                        fourier->moments + fourier->n_tiles * tile_moments, n_outputs, &step);
}

mck_status mck_train_fourier(mck_fourier_model *fourier, const mck_positions *rows,
                             const mck_examples *examples, const float *offsets,
                             const mck_pass *pass) {
    batch_work work;
    mck_status status = begin(&work, fourier, rows, pass->batch_size);
    for (size_t done = 0; !status && done < pass->count; done += pass->batch_size) {
        size_t count = mck_min(pass->batch_size, pass->count - done);
        double share = (double)done / (double)pass->count;
        fetch_targets(examples, offsets, fourier->n_outputs, pass->order + done, count);
        forward(&work, pass->order + done, 0, count);
        if (!mck_all_finite(work.scores, MCK_F64, count * fourier->n_outputs)) {
            status = MCK_ERR_DIVERGED;
            break;
        }
        find_slopes(&work, examples, offsets, pass->order + done, count);
        fourier->n_steps++;
        backward(&work, pass->first_rate + share * (pass->last_rate - pass->first_rate),
                 pass->alpha);
    }
    if (!status)
        mck_pack_tiles(work.weights, fourier->weights, fourier->n_tiles, fourier->n_outputs,
                       work.backend->lanes, 1);
    end(&work);
    return status;
}

mck_status mck_score_fourier(float *scores, const mck_fourier_model *fourier,
                             const mck_positions *rows) {
    batch_work work;
    mck_status status = begin(&work, fourier, rows, MCK_TABLE_ROWS);
    for (size_t first = 0; !status && first < rows->n_rows; first += MCK_TABLE_ROWS) {
        size_t count = mck_min(MCK_TABLE_ROWS, rows->n_rows - first);
        forward(&work, NULL, first, count);
        for (size_t i = 0; i < count * fourier->n_outputs; i++) *scores++ = (float)work.scores[i];
    }
    end(&work);
    return status;
}

mck_status mck_fourier_features(float *features, const float *phases, size_t n_tiles,
                                const mck_positions *rows) {
    enum { BLOCK_ROWS = 256 };
    const mck_lookup_kernels *kernels;
    MCK_TRY(mck_lookup_kernels_for(&kernels));
    size_t d = rows->n_features, tile_size = (size_t)rows->first_bins[d] * MCK_TILE,
           stride = n_tiles * WIDTH;
    mck_location *locations = mck_alloc(BLOCK_ROWS, d * sizeof *locations);
    if (!locations) return MCK_ERR_MEMORY;
    for (size_t first = 0; first < rows->n_rows; first += BLOCK_ROWS) {
        mck_located block = {locations, mck_min(BLOCK_ROWS, rows->n_rows - first), d,
                             rows->n_smooth, d};
        for (size_t i = 0; i < block.n_rows; i++)
            mck_locations_of(locations + i * d, rows, first + i);
        for (size_t tile = 0; tile < n_tiles; tile++) {
            mck_panel panel = {features + first * stride + tile * WIDTH, stride, block.n_rows,
                               WIDTH};
            kernels->sincos(&panel, &block, phases + tile * tile_size, 1);
        }
    }
    mck_free(locations);
    return MCK_OK;
}
