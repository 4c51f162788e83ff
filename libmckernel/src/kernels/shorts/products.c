/* A linear model's products on 16-bit features. In the backward pass the float32 weights take exact
 * integer sums, and are then rounded again for the next forward pass.
 *
 * Compiled once for each instruction set (MCK_SIMD_HEADER). */
#include MCK_SIMD_HEADER

#include "runtime/short_kernels.h"

#ifndef HAS_SHORTS
const mck_short_kernels MCK_KERNELS = {0};
#else
#include "kernels/linear.h"
#include "kernels/shorts/features.h"

static void score_shorts(const mck_panel *panel, const mck_short_weights *strip, float feature_unit,
                         float *out) {
    size_t n_pairs = panel->width / 2,
           most = MCK_SHORT_ROWS / 2 * LANES; /* before a lane overflows */
    size_t count = panel->n_rows * strip->n_outputs;
    memset(out, 0, count * sizeof *out);
    for (size_t pair = 0; pair < n_pairs; pair += most)
        score_strip(panel, pair, mck_min(most, n_pairs - pair), strip->rounded, strip->n_outputs,
                    out, 1);
    float unit = *strip->unit * feature_unit;
    for (size_t i = 0; i < count; i++) out[i] *= unit;
}

INLINE vec vabs(vec v) { return (vec)((vbits)v & 0x7FFFFFFF); }

/* The least power of two in which all the weights are below 2^13. It depends on nothing else, so
 * neither does a model on where its passes were cut. */
static float unit_for(vec greatest) {
    real lanes[LANES];
    vstore(lanes, greatest);
    float top = 0x1p-100f;
    for (size_t i = 0; i < LANES; i++) top = lanes[i] > top ? lanes[i] : top;
    uint32_t bits;
    memcpy(&bits, &top, sizeof bits);
    bits &= 0x7F800000; /* the exponent alone */
    memcpy(&top, &bits, sizeof bits);
    return top * 0x1p-12f;
}

INLINE void store_rounded(real *to, vec low, vec high, vec per_unit) {
    vint lows = vround_to_int(vmul(low, per_unit)), highs = vround_to_int(vmul(high, per_unit));
    vstore_shorts(to, vpair_lows(lows, highs));
}

/* Fills the shorts from `width` columns of the exact weights. */
static void round_weights(const mck_short_weights *strip, size_t width) {
    size_t n_outputs = strip->n_outputs, apart = n_outputs * LANES;
    vec per_unit = vset(1 / *strip->unit);
    for (size_t column = 0; column < width; column += 2 * LANES)
        for (size_t k = 0; k < n_outputs; k++) {
            const real *weights = strip->exact + column * n_outputs + k * LANES;
            store_rounded(strip->rounded + column / 2 * n_outputs + k * LANES, vload(weights),
                          vload(weights + apart), per_unit);
        }
}

typedef vshort row_pairs[MCK_SHORT_ROWS / 2][UPDATE_VECTORS];

/* Puts the features of each two rows side by side, as their steps are. */
INLINE void pair_rows(row_pairs pairs, const real *const *rows, size_t count, size_t at) {
    for (size_t i = 0; i < count; i += 2)
        for (size_t v = 0; v < UPDATE_VECTORS; v += 2) {
            const real *first = rows[i] + at + v / 2 * LANES,
                       *second = rows[i + 1] + at + v / 2 * LANES;
            fetch_to_l1(first, 2 * LINE_VALUES), fetch_to_l1(second, 2 * LINE_VALUES);
            pairs[i / 2][v] = vpair_lows((vint)vload(first), (vint)vload(second));
            pairs[i / 2][v + 1] = vpair_highs((vint)vload(first), (vint)vload(second));
        }
}

/* Updates UPDATE_VECTORS of columns, for the outputs from `first` on. Returns the greatest sizes.
 */
INLINE vec update_short_block(row_pairs pairs, const mck_short_steps *steps,
                              const mck_short_weights *strip, size_t column, size_t first,
                              vec per_unit, const size_t outputs) {
    size_t n_outputs = strip->n_outputs;
    vec sum[UPDATE_VECTORS][OUTPUTS];
    UNROLLED for (size_t i = 0; i < UPDATE_VECTORS * outputs; i++) sum[i / outputs][i % outputs] =
        vset(0);
    const real *step = (const real *)steps->pairs + first;
    for (size_t i = 0; 2 * i < steps->count; i++, step += n_outputs)
        for (size_t k = 0; k < outputs; k++) {
            vshort both = (vshort)((vint){0} + ((const int32_t *)step)[k]);
            for (size_t v = 0; v < UPDATE_VECTORS; v++)
                sum[v][k] = vpinned((vec)vadd_products((vint)sum[v][k], pairs[i][v], both, 1));
        }
    real *exact = strip->exact + column * n_outputs + first * LANES;
    real *rounded = strip->rounded + column / 2 * n_outputs + first * LANES;
    vec greatest = vset(0), decay = vset(steps->decay);
    const float *units = steps->units + first;
    size_t ahead = 8 * LINE_VALUES * n_outputs;
    UNROLLED for (size_t k = 0; k < outputs; k++) {
        vec weights[UPDATE_VECTORS], unit = vset(units[k]);
        for (size_t v = 0; v < UPDATE_VECTORS; v++) {
            real *at = exact + (v * n_outputs + k) * LANES;
            fetch_to_l1(at, ahead);
            weights[v] = vfma(vto_float((vint)sum[v][k]), unit, vmul(vload(at), decay));
            vstore(at, weights[v]);
        }
        for (size_t v = 0; v < UPDATE_VECTORS; v += 2) {
            store_rounded(rounded + (v / 2 * n_outputs + k) * LANES, weights[v], weights[v + 1],
                          per_unit);
            greatest = vmax(greatest, vmax(vabs(weights[v]), vabs(weights[v + 1])));
        }
    }
    return greatest;
}

static void update_shorts(const mck_panel *panel, const mck_short_weights *given,
                          const mck_short_steps *given_steps) {
    const mck_short_weights strip = *given; /* copies, which the stores below cannot alias */
    const mck_short_steps steps = *given_steps;
    const real *rows[MCK_SHORT_ROWS];
    for (size_t i = 0; i < mck_round_up(steps.count, 2); i++) /* an odd row is paired with itself */
        rows[i] =
            (const real *)panel->data + steps.rows[mck_min(i, steps.count - 1)] * panel->stride;
    vec greatest = vset(0), per_unit = vset(1 / *strip.unit);
    for (size_t column = 0; column < panel->width; column += UPDATE_VECTORS * LANES) {
        row_pairs pairs;
        pair_rows(pairs, rows, steps.count, column / 2);
        for (size_t k = 0; k < strip.n_outputs; k += OUTPUTS) {
#define UPDATE_SHORTS(outputs)                                                                     \
    greatest =                                                                                     \
        vmax(greatest, update_short_block(pairs, &steps, &strip, column, k, per_unit, outputs))
            WITH_OUTPUTS(strip.n_outputs - k, UPDATE_SHORTS);
        }
    }
    /* The unit seldom changes, so the weights were rounded in the old one. */
    float unit = unit_for(greatest);
    if (unit == *strip.unit) return;
    *strip.unit = unit;
    round_weights(&strip, panel->width);
}

const mck_short_kernels MCK_KERNELS = {score_shorts, update_shorts};
#endif
