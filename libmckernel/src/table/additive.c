/* The products with which an additive model is solved, without its matrix of bins being made. */
#include "runtime/arrays.h"
#include "table/table.h"

/* Each feature in turn takes this many rows, so that its part of the Gram matrix stays in cache. */
enum { BLOCK = 256 };

static void add_products(double *restrict sums, const mck_location *locations,
                         const mck_positions *rows, size_t first_feature, double weight) {
    size_t j = first_feature;
    for (; j < rows->n_smooth; j++) {
        double far = weight * locations[j].fraction;
        sums[locations[j].bin] += weight - far, sums[locations[j].bin + 1] += far;
    }
    for (; j < rows->n_features; j++) sums[locations[j].bin] += weight;
}

mck_status mck_add_gram(double *gram, const mck_positions *rows, const double *weights) {
    size_t d = rows->n_features, n_bins = rows->first_bins[d];
    mck_location *locations = mck_alloc(BLOCK, d * sizeof *locations);
    if (!locations) return MCK_ERR_MEMORY;
    for (size_t first = 0; first < rows->n_rows; first += BLOCK) {
        size_t count = mck_min(BLOCK, rows->n_rows - first);
        for (size_t i = 0; i < count; i++) mck_locations_of(locations + i * d, rows, first + i);
        for (size_t j = 0; j < d; j++)
            for (size_t i = 0; i < count; i++) {
                const mck_location *of_row = locations + i * d;
                double *sums = gram + of_row[j].bin * n_bins;
                double weight = weights[first + i], far = weight * of_row[j].fraction;
                add_products(sums, of_row, rows, j, weight - far);
                if (far != 0) add_products(sums + n_bins, of_row, rows, j, far);
            }
    }
    mck_free(locations);
    return MCK_OK;
}

static mck_location location_of(const mck_positions *rows, size_t row, size_t j) {
    return mck_location_at(rows->positions[row * rows->n_features + j], rows->first_bins[j],
                           rows->first_bins[j + 1], 1);
}

void mck_add_effects(double *effects, const mck_positions *rows, const double *values,
                     size_t n_outputs) {
    for (size_t row = 0; row < rows->n_rows; row++, values += n_outputs)
        for (size_t j = 0; j < rows->n_features; j++) {
            mck_location location = location_of(rows, row, j);
            double *left = effects + location.bin * n_outputs, far = location.fraction;
            for (size_t k = 0; k < n_outputs; k++)
                left[k] += (1 - far) * values[k], left[n_outputs + k] += far * values[k];
        }
}

void mck_sum_effects(double *out, const mck_positions *rows, const double *effects,
                     size_t n_outputs) {
    memset(out, 0, rows->n_rows * n_outputs * sizeof *out);
    for (size_t row = 0; row < rows->n_rows; row++, out += n_outputs)
        for (size_t j = 0; j < rows->n_features; j++) {
            mck_location location = location_of(rows, row, j);
            const double *left = effects + location.bin * n_outputs;
            double far = location.fraction;
            for (size_t k = 0; k < n_outputs; k++)
                out[k] += (1 - far) * left[k] + far * left[n_outputs + k];
        }
}
