/* The learning rate that needs no tuning. A step on a batch of b rows is stable while the rate
 * times the top eigenvalue of their Gram matrix is small. That eigenvalue is about total_variance +
 * (b - 1) top_variance, and a sample of rows and one tile of columns estimate both. */
#include "model/model.h"
#include "runtime/arrays.h"
#include "runtime/random/samplers.h"

#include <math.h>
#include <string.h>

enum { MAX_SAMPLE = 512, SAMPLE_VALUES = 1 << 21, POWER_STEPS = 8, PRIOR_ROWS = 4 };

static double squared_length(const float *values, size_t count) {
    double sums[8] = {0};
    for (size_t i = 0; i < count; i += 8)
        for (size_t j = 0; j < 8; j++) sums[j] += (double)values[i + j] * values[i + j];
    return sums[0] + sums[1] + sums[2] + sums[3] + sums[4] + sums[5] + sums[6] + sums[7];
}

/* The mean cosine, pulled towards 1/2: a first batch of one row would otherwise centre to zero. */
static double find_centre(const mck_map *map, const mck_panel *panel, size_t pairs) {
    double sum = 0;
    for (size_t row = 0; row < panel->n_rows; row++)
        for (size_t j = 0; j < pairs; j++) sum += ((float *)panel->data)[row * panel->stride + j];
    sum /= map->amplitude * (double)mck_max(1, pairs);
    return (sum + 0.5 * PRIOR_ROWS) / (double)(panel->n_rows + PRIOR_ROWS);
}

/* Of the panel's Gram matrix, by power iteration. `direction` has room for one of its rows. */
static double top_eigenvalue(const mck_backend *backend, const mck_panel *panel, float *direction) {
    float mixture[MAX_SAMPLE];
    size_t rows[MAX_SAMPLE];
    mck_draws draws = mck_draws_for(0, MCK_STREAM_SHUFFLE, 0, 1);
    for (size_t i = 0; i < panel->n_rows; i++)
        rows[i] = i, mixture[i] = (float)mck_draw_normal(&draws);
    double eigenvalue = 0;
    memset(direction, 0, panel->width * sizeof *direction);
    for (int step = 0; step < POWER_STEPS; step++) {
        backend->update(panel, direction, 1, rows, panel->n_rows, mixture, 0);
        backend->score(panel, direction, 1, mixture);
        double length = 0;
        for (size_t i = 0; i < panel->n_rows; i++) length += (double)mixture[i] * mixture[i];
        if (length == 0) return 0;
        eigenvalue = sqrt(length); /* the mixture had length 1, from the second step on */
        for (size_t i = 0; i < panel->n_rows; i++) mixture[i] /= (float)eigenvalue;
    }
    return eigenvalue;
}

/* Follows a rise at once, for safety, and a fall slowly. */
static double track(double old, double seen) { return fmax(seen, 0.9 * old + 0.1 * seen); }

static mck_status measure(mck_model *model, mck_expansion *expansion,
                          const mck_workspace *workspace, float *storage) {
    const mck_map *map = model->map;
    mck_tile tile = mck_map_tile(map, 0);
    mck_panel panel = mck_panel_at(expansion, 0, workspace->n_rows, storage);
    if (model->total_variance == 0 && model->rows_seen == 0) {
        expansion->centre = 0;
        MCK_TRY(mck_panel_fill(&panel, expansion, 0, workspace));
        model->centre = find_centre(map, &panel, tile.pairs);
        expansion->centre = model->centre * map->amplitude;
    }
    MCK_TRY(mck_panel_fill(&panel, expansion, 0, workspace));

    double n = (double)panel.n_rows, total = 0;
    double whole = (double)map->n_components / (double)(tile.count + tile.pairs);
    for (size_t row = 0; row < panel.n_rows; row++)
        total += squared_length(storage + row * panel.stride, panel.width);
    total = fmax(whole * total / n, 1e-12);
    double top =
        whole * top_eigenvalue(model->backend, &panel, storage + panel.n_rows * panel.stride);
    if (n > 1) model->top_variance = track(model->top_variance, fmax(0, top - total) / (n - 1));
    model->total_variance = track(model->total_variance, total);
    return MCK_OK;
}

mck_status mck_model_calibrate(mck_model *model, const mck_rows *x) {
    mck_expansion expansion;
    MCK_TRY(mck_model_expansion(model, x, &expansion));
    if (model->dtype != MCK_F32 || !x->n_rows) return MCK_ERR_ARGUMENT;
    size_t count =
        mck_min(x->n_rows, mck_max(16, mck_min(MAX_SAMPLE, SAMPLE_VALUES / model->map->tile)));
    size_t sample[MAX_SAMPLE];
    mck_draws draws = mck_draws_for(0, MCK_STREAM_SHUFFLE, 0, 2);
    for (size_t i = 0; i < count; i++) { /* one row from each stretch, in case they are sorted */
        size_t first = mck_share(x->n_rows, count, i);
        sample[i] =
            first + (size_t)mck_draw_below(&draws, mck_share(x->n_rows, count, i + 1) - first);
    }
    mck_workspace workspace;
    mck_status status = mck_workspace_create(&workspace, &expansion, count);
    float *storage = mck_alloc(count + 1, mck_panel_stride(&expansion) * sizeof *storage);
    if (!storage) status = MCK_ERR_MEMORY;
    if (!status) status = mck_workspace_load(&workspace, &expansion, x, sample, 0, count);
    if (!status) status = measure(model, &expansion, &workspace, storage);
    mck_free(workspace.rows), mck_free(storage);
    return status;
}

mck_status mck_model_rate(const mck_model *model, size_t batch_size, double row_weight,
                          double *rate) {
    /* Squared loss is stable below 2. The others have bounded slopes and flatten as they fit, so
     * they gain from a rate that starts above the stable one and falls. */
    static const double boldness[] = {
        [MCK_LOG_LOSS] = 16, [MCK_HINGE] = 4, [MCK_SQUARED] = 1.25, [MCK_HUBER] = 1.25};
    if (!model || !rate) return MCK_ERR_NULL;
    if (!(model->total_variance > 0 && row_weight > 0 && isfinite(row_weight)))
        return MCK_ERR_ARGUMENT;
    double others = (double)((batch_size ? batch_size : MCK_DEFAULT_BATCH) - 1);
    *rate =
        boldness[model->loss] / (row_weight * model->total_variance + others * model->top_variance);
    return MCK_OK;
}

static size_t farthest_row(const mck_model *model, const mck_rows *x) {
    size_t farthest = 0;
    double greatest = 0;
    for (size_t row = 0; row < x->n_rows; row++) {
        double squares = 0;
        for (size_t j = 0; j < x->n_features; j++) {
            double value = mck_get(mck_row(x, row), x->dtype, j);
            value = (value - model->offset[j]) * model->gain[j];
            squares += value * value;
        }
        if (squares > greatest) greatest = squares, farthest = row;
    }
    return farthest;
}

/* Under a wide kernel most rows' centred features are short, so the rate is high. A far row's are
 * long, and a step on it multiplies its error by 1 - rate * its squared length. A sample may miss
 * such a row, so this looks at them all. */
mck_status mck_greatest_rate(const mck_model *model, const mck_rows *x, double *rate) {
    MCK_TRY(mck_check_rows(x, model->map->n_features));
    size_t width = model->map->n_components;
    float *features = mck_alloc(width, sizeof *features);
    if (!features) return MCK_ERR_MEMORY;
    mck_rows row = {mck_row(x, farthest_row(model, x)), x->dtype, 1, x->n_features};
    mck_status status = mck_model_features(model, &row, features, 1);
    double squares = 1e-12;
    for (size_t j = 0; !status && j < width; j++) {
        double centred = features[j] - (j < width / 2 ? model->centre * model->map->amplitude : 0);
        squares += centred * centred;
    }
    *rate = 2 / squares;
    mck_free(features);
    return status;
}
