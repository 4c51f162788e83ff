/* The two matrix products of a linear model, on a panel of features and packed weights. */
#ifndef MCK_KERNELS_LINEAR_H
#define MCK_KERNELS_LINEAR_H

#include "kernels/access.h"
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

INLINE void score_block(const real *x, size_t stride, size_t width, const real *weights,
                        size_t n_outputs, real *scores, const size_t rows, const size_t outputs) {
    vec sum[SCORE_ROWS][OUTPUTS];
    for (size_t r = 0; r < rows; r++)
        for (size_t k = 0; k < outputs; k++) sum[r][k] = vset(0);
    for (size_t i = 0; i < width; i += LANES, weights += n_outputs * LANES) {
        vec row[SCORE_ROWS];
        for (size_t r = 0; r < rows; r++) row[r] = vpinned(vload(x + r * stride + i));
        for (size_t k = 0; k < outputs; k++) {
            vec weight = vpinned(vload(weights + k * LANES));
            for (size_t r = 0; r < rows; r++) sum[r][k] = vfma(row[r], weight, sum[r][k]);
        }
    }
    for (size_t r = 0; r < rows; r++)
        for (size_t k = 0; k < outputs; k++) scores[r * n_outputs + k] += vsum(sum[r][k]);
}

static void score(const mck_panel *panel, const void *packed, size_t n_outputs, void *out) {
    size_t stride = panel->stride;
    memset(out, 0, panel->n_rows * n_outputs * sizeof(real));
    for (size_t column = 0; column < panel->width; column += SCORE_COLUMNS) {
        size_t width = mck_min(SCORE_COLUMNS, panel->width - column);
        for (size_t row = 0, rows; row < panel->n_rows; row += rows) {
            size_t left = panel->n_rows - row; /* 10 rows go as 5 + 5, and 16 as four fours */
            rows = left % SCORE_ROWS == 0 ? SCORE_ROWS : left >= FEWER_ROWS ? FEWER_ROWS : 1;
            const real *x = (const real *)panel->data + row * stride + column;
            for (size_t k = 0; k < n_outputs; k += OUTPUTS) {
                const real *weights = (const real *)packed + column * n_outputs + k * LANES;
                real *scores = (real *)out + row * n_outputs + k;
#define MANY_ROWS(outputs)                                                                         \
    score_block(x, stride, width, weights, n_outputs, scores, SCORE_ROWS, outputs)
#define SOME_ROWS(outputs)                                                                         \
    score_block(x, stride, width, weights, n_outputs, scores, FEWER_ROWS, outputs)
#define ONE_ROW(outputs) score_block(x, stride, width, weights, n_outputs, scores, 1, outputs)
                if (rows == 1) {
                    WITH_OUTPUTS(n_outputs - k, ONE_ROW);
                } else if (rows == SCORE_ROWS) {
                    WITH_OUTPUTS(n_outputs - k, MANY_ROWS);
                } else {
                    WITH_OUTPUTS(n_outputs - k, SOME_ROWS);
                }
            }
        }
    }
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

static void update(const mck_panel *panel, void *packed, size_t n_outputs, const size_t *rows,
                   size_t n_steps, const void *steps, double decay) {
    for (size_t at = 0; !at || at < n_steps; at += UPDATE_ROWS)
        update_by_few(panel, packed, n_outputs, rows + at, mck_min(UPDATE_ROWS, n_steps - at),
                      (const real *)steps + at * n_outputs, at ? 1 : decay);
}

#endif
