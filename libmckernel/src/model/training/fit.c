/* A whole fit in one call: scaling, calibration and shuffled epochs. */
#include "model/training/loss.h"
#include "runtime/arrays.h"

#include <math.h>

static void column_means(const mck_rows *x, double *means) {
    for (size_t j = 0; j < x->n_features; j++) means[j] = 0;
    for (size_t row = 0; row < x->n_rows; row++)
        for (size_t j = 0; j < x->n_features; j++)
            means[j] += mck_get(mck_row(x, row), x->dtype, j) / (double)x->n_rows;
}

static void learn_scaling(mck_model *model, const mck_examples *examples) {
    size_t n_rows = examples->x.n_rows, n_outputs = model->n_outputs;
    if (!model->warp) column_means(&examples->x, model->offset);
    if (!mck_is_regression(model->loss)) return;
    column_means(&(mck_rows){examples->values, MCK_F64, n_rows, n_outputs}, model->target_offset);
    for (size_t k = 0; k < n_outputs; k++) {
        double deviation = 0; /* the mean absolute deviation, which cannot overflow */
        for (size_t row = 0; row < n_rows; row++)
            deviation += fabs(examples->values[row * n_outputs + k] - model->target_offset[k]) /
                         (double)n_rows;
        model->target_scale[k] = deviation > 0 ? deviation : 1;
    }
}

static mck_status first_rate(mck_model *model, const mck_examples *examples, size_t batch_size,
                             double *rate) {
    size_t n_rows = examples->x.n_rows;
    double mean = examples->weights ? 0 : 1, heaviest = mean;
    for (size_t row = 0; examples->weights && row < n_rows; row++) {
        mean += examples->weights[row] / (double)n_rows;
        heaviest = fmax(heaviest, examples->weights[row]);
    }
    if (mean == 0) return MCK_ERR_ROW_WEIGHT;
    if (!model->rows_seen) learn_scaling(model, examples);
    MCK_TRY(mck_model_calibrate(model, &examples->x));
    MCK_TRY(mck_model_rate(model, mck_min(batch_size, n_rows), heaviest / mean, rate));
    *rate /= mean;
    if (!mck_is_regression(model->loss)) return MCK_OK;
    double greatest;
    MCK_TRY(mck_greatest_rate(model, &examples->x, &greatest));
    *rate = fmin(*rate, greatest / heaviest);
    return MCK_OK;
}

mck_status mck_model_fit(mck_model *model, const mck_examples *examples,
                         const mck_fit_options *given) {
    if (!examples) return MCK_ERR_NULL;
    const mck_rows *x = &examples->x;
    mck_fit_options options = given ? *given : (mck_fit_options){0};
    size_t epochs = options.epochs ? options.epochs : 10;
    mck_pass pass = {.batch_size = options.batch_size ? options.batch_size : MCK_DEFAULT_BATCH,
                     .first_rate = options.learning_rate,
                     .alpha = options.alpha,
                     .huber_epsilon = options.huber_epsilon,
                     .threads = options.threads};
    MCK_TRY(mck_model_train(model, examples, &pass, NULL)); /* no rows: this checks the settings */
    mck_objective objective = mck_objective_of(model, 0);
    MCK_TRY(mck_check_targets(&objective, examples, NULL, x->n_rows));
    /* Cached features would be stale once the offset is learnt. */
    if (!x->n_rows || (examples->features && !model->rows_seen)) return MCK_ERR_ARGUMENT;
    if (!mck_all_finite(x->data, x->dtype, x->n_rows * x->n_features)) return MCK_ERR_NOT_FINITE;

    double rate;
    MCK_TRY(first_rate(model, examples, pass.batch_size, &rate));
    if (options.learning_rate > 0) rate = options.learning_rate;
    size_t *order = mck_alloc(x->n_rows, sizeof *order);
    mck_status status = order ? MCK_OK : MCK_ERR_MEMORY;
    pass.order = order, pass.count = x->n_rows;
    for (size_t epoch = 0; !status && epoch < epochs; epoch++) {
        mck_shuffle(order, x->n_rows, options.seed, epoch);
        pass.first_rate = rate * (double)(epochs - epoch) / (double)epochs;
        pass.last_rate = rate * (double)(epochs - epoch - 1) / (double)epochs;
        status = mck_model_train(model, examples, &pass, NULL);
    }
    mck_free(order);
    return status;
}
