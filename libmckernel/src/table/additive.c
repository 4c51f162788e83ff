/* The products with which an additive model is solved, without its matrix of slots being made. */
#include "runtime/arrays.h"
#include "table/table.h"

/* Each field in turn takes this many rows, so that its part of the Gram matrix stays in cache. */
enum { BLOCK = 256 };

static void add_products(double *restrict sums, const mck_place *places, const mck_positions *rows,
                         size_t first_field, double weight) {
    size_t j = first_field;
    for (; j < rows->n_smooth; j++) {
        double far = weight * places[j].fraction;
        sums[places[j].slot] += weight - far, sums[places[j].slot + 1] += far;
    }
    for (; j < rows->n_fields; j++) sums[places[j].slot] += weight;
}

mck_status mck_add_gram(double *gram, const mck_positions *rows, const double *weights) {
    size_t d = rows->n_fields, n_slots = rows->first_slots[d];
    mck_place *places = mck_alloc(BLOCK, d * sizeof *places);
    if (!places) return MCK_ERR_MEMORY;
    for (size_t first = 0; first < rows->n_rows; first += BLOCK) {
        size_t count = mck_min(BLOCK, rows->n_rows - first);
        for (size_t i = 0; i < count; i++) mck_places_of(places + i * d, rows, first + i);
        for (size_t j = 0; j < d; j++)
            for (size_t i = 0; i < count; i++) {
                const mck_place *own = places + i * d;
                double *sums = gram + own[j].slot * n_slots;
                double weight = weights[first + i], far = weight * own[j].fraction;
                add_products(sums, own, rows, j, weight - far);
                if (far != 0) add_products(sums + n_slots, own, rows, j, far);
            }
    }
    mck_free(places);
    return MCK_OK;
}

static mck_place place_of(const mck_positions *rows, size_t row, size_t j) {
    return mck_place_at(rows->positions[row * rows->n_fields + j], rows->first_slots[j],
                        rows->first_slots[j + 1], 1);
}

void mck_add_effects(double *effects, const mck_positions *rows, const double *values,
                     size_t n_outputs) {
    for (size_t row = 0; row < rows->n_rows; row++, values += n_outputs)
        for (size_t j = 0; j < rows->n_fields; j++) {
            mck_place place = place_of(rows, row, j);
            double *left = effects + place.slot * n_outputs, far = place.fraction;
            for (size_t k = 0; k < n_outputs; k++)
                left[k] += (1 - far) * values[k], left[n_outputs + k] += far * values[k];
        }
}

void mck_sum_effects(double *out, const mck_positions *rows, const double *effects,
                     size_t n_outputs) {
    memset(out, 0, rows->n_rows * n_outputs * sizeof *out);
    for (size_t row = 0; row < rows->n_rows; row++, out += n_outputs)
        for (size_t j = 0; j < rows->n_fields; j++) {
            mck_place place = place_of(rows, row, j);
            const double *left = effects + place.slot * n_outputs;
            double far = place.fraction;
            for (size_t k = 0; k < n_outputs; k++)
                out[k] += (1 - far) * left[k] + far * left[n_outputs + k];
        }
}
