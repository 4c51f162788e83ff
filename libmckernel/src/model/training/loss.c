#include "model/training/loss.h"

#include "runtime/arrays.h"

#include <math.h>

static double softmax(double *scores, size_t count, size_t label) {
    double top = scores[0], total = 0, of_label = scores[label];
    for (size_t k = 1; k < count; k++) top = scores[k] > top ? scores[k] : top;
    for (size_t k = 0; k < count; k++) total += scores[k] = exp(scores[k] - top);
    for (size_t k = 0; k < count; k++) scores[k] *= 1 / total;
    scores[label] -= 1;
    return log(total) + top - of_label;
}

static double logistic(double *score, double sign) {
    double margin = sign * *score;
    *score = -sign / (1 + exp(margin));
    return fmax(-margin, 0) + log1p(exp(-fabs(margin)));
}

static double hinge(double *score, double sign) {
    double shortfall = 1 - sign * *score;
    *score = shortfall > 0 ? -sign : 0;
    return shortfall <= 0 ? 0 : shortfall;
}

/* Squared loss is the case of an infinite epsilon. */
static double huber(double *score, double target, double epsilon) {
    double residual = *score - target;
    *score = residual > epsilon ? epsilon : residual < -epsilon ? -epsilon : residual;
    return *score * (residual - *score / 2);
}

/* The pinball loss of that quantile, with a parabola of that width in place of its corner. */
static double pinball(double *score, double target, double quantile, double width) {
    double line = (*score - target) / width + 0.5 - quantile;
    *score = line < -quantile ? -quantile : line > 1 - quantile ? 1 - quantile : line;
    return width * *score * (line - *score / 2);
}

/* The mean is exp(unit * score). No caller reports this loss, so only its slope is found. */
static double tweedie(double *score, double target, double power, double unit) {
    double log_mean = fmax(-30, fmin(unit * *score, 30)), mean = exp(log_mean);
    double weight = power == 1 ? 1 : power == 2 ? 1 / mean : exp((1 - power) * log_mean);
    *score = weight * (mean - target) / unit;
    return 0;
}

static int has_labels(const mck_objective *objective) {
    return (objective->loss == MCK_LOG_LOSS || objective->loss == MCK_HINGE) &&
           !objective->is_multilabel;
}

static double loss_of_value(const mck_objective *objective, double *score, double target) {
    const double *parameters = objective->parameters;
    switch (objective->loss) {
    case MCK_LOG_LOSS: return logistic(score, target > 0.5 ? 1 : -1);
    case MCK_HINGE: return hinge(score, target > 0.5 ? 1 : -1);
    case MCK_HUBER: return huber(score, target, parameters[0]);
    case MCK_PINBALL: return pinball(score, target, parameters[0], parameters[1]);
    case MCK_TWEEDIE: return tweedie(score, target, parameters[0], parameters[1]);
    default: return huber(score, target, HUGE_VAL);
    }
}

double mck_loss_slopes(const mck_objective *objective, const mck_examples *examples, size_t row,
                       double *scores) {
    size_t n_outputs = objective->n_outputs;
    double loss = 0;
    if (!has_labels(objective)) {
        for (size_t k = 0; k < n_outputs; k++) {
            double target = examples->values[row * n_outputs + k];
            if (objective->target_offset)
                target = (target - objective->target_offset[k]) / objective->target_scale[k];
            loss += loss_of_value(objective, scores + k, target);
        }
        return loss;
    }
    size_t label = (size_t)examples->labels[row];
    if (n_outputs == 1)
        return (objective->loss == MCK_HINGE ? hinge : logistic)(scores, label ? 1 : -1);
    if (objective->loss == MCK_LOG_LOSS) return softmax(scores, n_outputs, label);
    for (size_t k = 0; k < n_outputs; k++) loss += hinge(scores + k, k == label ? 1 : -1);
    return loss;
}

mck_status mck_check_targets(const mck_objective *objective, const mck_examples *examples,
                             const size_t *order, size_t count) {
    int is_regression = !has_labels(objective);
    size_t n_outputs = objective->n_outputs;
    if (count && (is_regression ? !examples->values : !examples->labels)) return MCK_ERR_NULL;
    for (size_t i = 0; i < count; i++) {
        size_t row = order ? order[i] : i;
        if (row >= examples->x.n_rows) return MCK_ERR_ARGUMENT;
        if (examples->weights && !(examples->weights[row] >= 0 && isfinite(examples->weights[row])))
            return MCK_ERR_ROW_WEIGHT;
        if (is_regression) {
            if (!mck_all_finite(examples->values + row * n_outputs, MCK_F64, n_outputs))
                return MCK_ERR_NOT_FINITE;
        } else if (examples->labels[row] < 0 ||
                   (size_t)examples->labels[row] >= mck_max(2, n_outputs)) {
            return MCK_ERR_LABEL;
        }
    }
    return MCK_OK;
}

mck_status mck_settle_pass(mck_pass *pass) {
    double settings[] = {pass->first_rate, pass->last_rate, pass->alpha, pass->huber_epsilon};
    for (int i = 0; i < 4; i++)
        if (!(settings[i] >= 0 && isfinite(settings[i]))) return MCK_ERR_ARGUMENT;
    pass->batch_size =
        mck_max(1, mck_min(pass->batch_size ? pass->batch_size : MCK_DEFAULT_BATCH, pass->count));
    if (pass->huber_epsilon == 0) pass->huber_epsilon = 0.25;
    return MCK_OK;
}
