/* Quantiles of a new observation: the prediction, plus a multiple of the scale on that side. */
#include "runtime/arrays.h"
#include "table/table.h"

#include <math.h>

static int rises(const double *values, size_t count, int strictly) {
    for (size_t i = 1; i < count; i++)
        if (values[i] < values[i - 1] || (strictly && values[i] == values[i - 1])) return 0;
    return 1;
}

mck_status mck_read_error_scale(mck_reader *in, mck_table *table) {
    mck_error_scale *error_scale = &table->error_scale;
    size_t n_outputs = table->n_outputs, n_knots = mck_read_up_to(in, MCK_MAX_KNOTS);
    if (!(error_scale->n_knots = n_knots)) return in->status;
    error_scale->knots = mck_read_finite(in, n_outputs * n_knots, MCK_F64);
    error_scale->at_knots = mck_read_finite(in, 2 * n_outputs * n_knots, MCK_F64);
    error_scale->effects = mck_read_finite(in, mck_times(table->n_bins, 2 * n_outputs), MCK_F32);
    error_scale->ceilings = mck_read_finite(in, n_outputs, MCK_F64);
    error_scale->squares = mck_read_finite(in, 2 * n_outputs, MCK_F64);
    size_t n_levels = error_scale->n_levels = mck_read_up_to(in, MCK_MAX_KNOTS);
    const double *levels = error_scale->levels = mck_read_finite(in, n_levels, MCK_F64);
    error_scale->multiples = mck_read_finite(in, n_outputs * n_levels, MCK_F64);
    MCK_TRY(in->status);
    MCK_TRY(mck_require(in, n_levels > 1 && rises(levels, n_levels, 1)));
    mck_require(in, levels[0] > 0 && levels[0] < 0.5);
    mck_require(in, levels[n_levels - 1] > 0.5 && levels[n_levels - 1] < 1);
    for (size_t k = 0; k < n_outputs; k++)
        mck_require(in, rises(error_scale->knots + k * n_knots, n_knots, 1) &&
                            rises(error_scale->multiples + k * n_levels, n_levels, 0));
    return in->status;
}

mck_status mck_read_zero_mass(mck_reader *in, mck_table *table) {
    mck_error_scale *error_scale = &table->error_scale;
    MCK_TRY(mck_require(in, error_scale->n_knots > 0));
    error_scale->zero_at_knots =
        mck_read_finite(in, table->n_outputs * error_scale->n_knots, MCK_F64);
    error_scale->zero_effects =
        mck_read_finite(in, mck_times(table->n_bins, table->n_outputs), MCK_F32);
    return in->status;
}

void mck_release_error_scale(mck_error_scale *error_scale) {
    mck_free(error_scale->zero_at_knots), mck_free(error_scale->zero_effects);
    mck_free(error_scale->knots), mck_free(error_scale->at_knots), mck_free(error_scale->effects);
    mck_free(error_scale->ceilings);
    mck_free(error_scale->squares), mck_free(error_scale->levels), mck_free(error_scale->multiples);
}

/* It is flat beyond the knots. */
static double interpolate(double x, const double *knots, const double *values, size_t count) {
    size_t at = mck_last_not_above(knots, count, x);
    if (at + 1 == count || x <= knots[at]) return values[at];
    return values[at] +
           (values[at + 1] - values[at]) * ((x - knots[at]) / (knots[at + 1] - knots[at]));
}

/* Past the held-out rows, an exponential tail goes on through the median and the last of them. */
double mck_multiple_at(double level, const double *levels, const double *multiples, size_t count) {
    size_t end = level < 0.5 ? 0 : count - 1;
    double tail = fmin(level, 1 - level), last_tail = fmin(levels[end], 1 - levels[end]);
    if (tail >= last_tail) return interpolate(level, levels, multiples, count);
    double median = interpolate(0.5, levels, multiples, count);
    return median + (multiples[end] - median) * (log(2 * tail) / log(2 * last_tail));
}

void mck_finish_scales(const mck_error_scale *error_scale, size_t k, double prediction,
                       double sums[3]) {
    size_t count = error_scale->n_knots;
    const double *knots = error_scale->knots + k * count;
    for (size_t side = 0; side < 2; side++) {
        sums[side] +=
            interpolate(prediction, knots, error_scale->at_knots + (2 * k + side) * count, count);
        sums[side] = exp(fmin(sums[side], error_scale->ceilings[k]));
    }
    if (!error_scale->zero_at_knots) return;
    sums[2] += interpolate(prediction, knots, error_scale->zero_at_knots + k * count, count);
    sums[2] = 1 / (1 + exp(-sums[2]));
}
