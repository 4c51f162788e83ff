/* The two matrix products of a linear model, on a panel of features and packed weights. */
#ifndef MCK_KERNELS_LINEAR_H
#define MCK_KERNELS_LINEAR_H

#include "kernels/access.h"
#include "runtime/backend.h"
#include "runtime/sizes.h"

/* Register blocks: OUTPUTS x SCORE_ROWS sums when scoring, OUTPUTS x UPDATE_VECTORS when updating.
 */
#define OUTPUTS 5
#define SCORE_ROWS (REGISTERS == 32 ? 5 : 2)
#define FEWER_ROWS (REGISTERS == 32 ? 4 : 2)
#define UPDATE_VECTORS (REGISTERS == 32 ? 4 : 2)
/* The hardware's prefetcher follows this many rows at once, but not a whole batch. */
#define UPDATE_ROWS 16
/* The weights of ten outputs for this many columns stay in L1 while the rows go by. */
#define SCORE_COLUMNS (MCK_SCORE_BYTES / sizeof(real))

/* Expands `call` with a constant count, so that its loops unroll into registers. */
#define WITH_OUTPUTS(count, call)                                                                  \
    switch (count) {                                                                               \
    case 1: call(1); break;                                                                        \
    case 2: call(2); break;                                                                        \
    case 3: call(3); break;                                                                        \
    case 4: call(4); break;                                                                        \
    default: call(OUTPUTS);                                                                        \
    }

#if LOG2_LANES > 0
INLINE void vsum_stage(vec *v, const size_t count, const unsigned stage) {
    UNROLLED for (size_t i = 0; i < count; i += 2) {
        vec a = v[i], b = v[i + 1 < count ? i + 1 : i];
        vexchange(&a, &b, stage);
        v[i / 2] = vadd(a, b);
    }
}
#endif

/* Sums the lanes of each vector. Sum i ends in lane i % LANES of v[i / LANES]. Pairs of vectors
 * share their shuffles, and the order of a vector's additions does not depend on its index. */
INLINE void vsum_each(vec *v, size_t count) {
#if LOG2_LANES > 0
    vsum_stage(v, count, 0);
    if (LOG2_LANES > 1) vsum_stage(v, (count + 1) / 2, 1);
    if (LOG2_LANES > 2) vsum_stage(v, (count + 3) / 4, 2);
    if (LOG2_LANES > 3) vsum_stage(v, (count + 7) / 8, 3);
#else
    (void)v, (void)count;
#endif
}

/* sum + x * weight. With `is_short`, the three vectors hold integers. */
INLINE vec vadd_product(vec sum, vec x, vec weight, const int is_short) {
#ifdef HAS_SHORTS
    if (is_short) return vpinned((vec)vadd_products((vint)sum, (vshort)x, (vshort)weight, 0));
#endif
    (void)is_short;
    return vfma(x, weight, sum);
}

INLINE void score_block(const real *x, size_t stride, size_t width, const real *weights,
                        size_t n_outputs, real *scores, const size_t rows, const size_t outputs,
                        const int is_short) {
    vec sum[SCORE_ROWS * OUTPUTS];
    UNROLLED for (size_t i = 0; i < rows * outputs; i++) sum[i] = vset(0);
    for (size_t i = 0; i < width; i += LANES, weights += n_outputs * LANES) {
        vec row[SCORE_ROWS];
        for (size_t r = 0; r < rows; r++) row[r] = vpinned(vload(x + r * stride + i));
        for (size_t k = 0; k < outputs; k++) {
            vec weight = vpinned(vload(weights + k * LANES));
            for (size_t r = 0; r < rows; r++)
                sum[r * outputs + k] = vadd_product(sum[r * outputs + k], row[r], weight, is_short);
        }
    }
#ifdef HAS_SHORTS
    UNROLLED for (size_t i = 0; i < rows * outputs; i++) sum[i] =
        is_short ? vto_float((vint)sum[i]) : sum[i];
#endif
    vsum_each(sum, rows * outputs);
    real totals[SCORE_ROWS * OUTPUTS + LANES];
    for (size_t i = 0; i < rows * outputs; i += LANES) vstore(totals + i, sum[i / LANES]);
    for (size_t r = 0; r < rows; r++)
        for (size_t k = 0; k < outputs; k++) scores[r * n_outputs + k] += totals[r * outputs + k];
}

/* Adds the products of `width` values of each row, from the `first` on. */
INLINE void score_strip(const mck_panel *panel, size_t first, size_t width, const real *packed,
                        size_t n_outputs, real *out, const int is_short) {
    size_t stride = panel->stride;
    for (size_t row = 0, rows; row < panel->n_rows; row += rows) {
        size_t left = panel->n_rows - row; /* 10 rows go as 5 + 5, and 16 as four fours */
        rows = left % SCORE_ROWS == 0 && !is_short ? SCORE_ROWS
               : left >= FEWER_ROWS                ? FEWER_ROWS
                                                   : 1;
        const real *x = (const real *)panel->data + row * stride + first;
        for (size_t k = 0; k < n_outputs; k += OUTPUTS) {
            const real *weights = packed + first * n_outputs + k * LANES;
            real *scores = out + row * n_outputs + k;
#define SCORE(rows, outputs)                                                                       \
    score_block(x, stride, width, weights, n_outputs, scores, rows, outputs, is_short)
#define MANY_ROWS(outputs) SCORE(SCORE_ROWS, outputs)
#define SOME_ROWS(outputs) SCORE(FEWER_ROWS, outputs)
#define ONE_ROW(outputs) SCORE(1, outputs)
            if (rows == 1) {
                WITH_OUTPUTS(n_outputs - k, ONE_ROW);
            } else if (rows == FEWER_ROWS) {
                WITH_OUTPUTS(n_outputs - k, SOME_ROWS);
            } else if (!is_short) {
                WITH_OUTPUTS(n_outputs - k, MANY_ROWS);
            }
        }
    }
}

static inline void score(const mck_panel *panel, const void *packed, size_t n_outputs, void *out) {
    memset(out, 0, panel->n_rows * n_outputs * sizeof(real));
    for (size_t column = 0; column < panel->width; column += SCORE_COLUMNS)
        score_strip(panel, column, mck_min(SCORE_COLUMNS, panel->width - column), packed, n_outputs,
                    out, 0);
}

INLINE void update_block(const real *x, size_t stride, const size_t *rows, size_t n_steps,
                         const real *steps, real *weights, size_t n_outputs, real decay,
                         size_t turn, const size_t outputs) {
    vec sum[UPDATE_VECTORS][OUTPUTS];
    for (size_t v = 0; v < UPDATE_VECTORS; v++)
        for (size_t k = 0; k < outputs; k++)
            sum[v][k] = vmul(vload(weights + (v * n_outputs + k) * LANES), vset(decay));
    for (size_t i = 0; i < n_steps; i++, steps += n_outputs) {
        const real *row = x + rows[i] * stride;
        /* Successive blocks of outputs take turns to fetch the lines of the next columns. */
        for (size_t line = 0; line < UPDATE_VECTORS * LANES; line += 2 * LINE_VALUES)
            fetch_to_l1(row + line, UPDATE_VECTORS * LANES + turn * LINE_VALUES);
        for (size_t k = 0; k < outputs; k++)
            for (size_t v = 0; v < UPDATE_VECTORS; v++)
                sum[v][k] = vfma(vload(row + v * LANES), vset(steps[k]), sum[v][k]);
    }
    for (size_t v = 0; v < UPDATE_VECTORS; v++)
        for (size_t k = 0; k < outputs; k++)
            vstore(weights + (v * n_outputs + k) * LANES, sum[v][k]);
}

static void update_by_few(const mck_panel *panel, void *packed, size_t n_outputs,
                          const size_t *rows, size_t n_steps, const void *steps, double decay) {
    for (size_t column = 0; column < panel->width; column += UPDATE_VECTORS * LANES) {
        const real *x = (const real *)panel->data + column;
        for (size_t k = 0; k < n_outputs; k += OUTPUTS) {
            real *weights = (real *)packed + column * n_outputs + k * LANES;
#define UPDATE(outputs)                                                                            \
    update_block(x, panel->stride, rows, n_steps, (const real *)steps + k, weights, n_outputs,     \
                 (real)decay, k / OUTPUTS % 2, outputs)
            WITH_OUTPUTS(n_outputs - k, UPDATE);
        }
    }
}

static inline void update(const mck_panel *panel, void *packed, size_t n_outputs,
                          const size_t *rows, size_t n_steps, const void *steps, double decay) {
    for (size_t at = 0; !at || at < n_steps; at += UPDATE_ROWS)
        update_by_few(panel, packed, n_outputs, rows + at, mck_min(UPDATE_ROWS, n_steps - at),
                      (const real *)steps + at * n_outputs, at ? 1 : decay);
}

#endif
