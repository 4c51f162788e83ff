/* Look-ups, their gradient, and the hashes of n-grams. Compiled once for each instruction set. */
#include MCK_SIMD_HEADER

#include "runtime/lookup_kernels.h"
#include "runtime/random/hash.h"

#include "kernels/sincos.h"
#include "kernels/table/shapley.h"

/* The vectors of phases that are held in registers together. */
#define RUN (MCK_TILE / LANES < 8 ? MCK_TILE / LANES : 8)

/* The model's formula: a Fourier feature's phase is the sum over the features of a look-up. */
INLINE void sum_phases(vec *z, const mck_location *locations, const mck_located *rows,
                       const float *phases) {
    for (size_t v = 0; v < RUN; v++) z[v] = vset(0);
    for (size_t j = 0; j < rows->n_smooth; j++) {
        const float *left = phases + (size_t)locations[j].bin * MCK_TILE;
        vec far = vset(locations[j].fraction), near = vsub(vset(1), far);
        for (size_t v = 0; v < RUN; v++) z[v] = vfma(vload(left + v * LANES), near, z[v]);
        for (size_t v = 0; v < RUN; v++) z[v] = vfma(vload(left + MCK_TILE + v * LANES), far, z[v]);
    }
    for (size_t j = rows->n_smooth; j < rows->n_features; j++) {
        const float *of_level = phases + (size_t)locations[j].bin * MCK_TILE;
        for (size_t v = 0; v < RUN; v++) z[v] = vadd(z[v], vload(of_level + v * LANES));
    }
}

INLINE void store_sincos(float *cosines, const vec *z, float amplitude) {
    vec sine[RUN], cosine[RUN];
    for (size_t v = 0; v < RUN; v += CHAINS)
        vsincos(z + v, vset(amplitude), sine + v, cosine + v, CHAINS);
    for (size_t v = 0; v < RUN; v++) vstore(cosines + v * LANES, cosine[v]);
    for (size_t v = 0; v < RUN; v++) vstore(cosines + MCK_TILE + v * LANES, sine[v]);
}

static void look_up_sincos(const mck_panel *panel, const mck_located *rows, const float *phases,
                           float amplitude) {
    for (size_t row = 0; row < rows->n_rows; row++)
        for (size_t first = 0; first < MCK_TILE; first += RUN * LANES) {
            vec z[RUN];
            sum_phases(z, rows->locations + row * rows->stride, rows, phases + first);
            store_sincos((float *)panel->data + row * panel->stride + first, z, amplitude);
        }
}

#include "kernels/table/stored_sincos.h"

/* The chain rule through the Fourier features: dz = dsin cos - dcos sin. */
static void phase_gradient(float *dz, const mck_panel *panel, const size_t *active, size_t n_active,
                           const float *slopes, const float *weights, size_t n_outputs) {
    enum { PAIRS = 4 }; /* of vectors at once */
    for (size_t i = 0; i < n_active; i++, slopes += n_outputs)
        for (size_t first = 0; first < MCK_TILE; first += PAIRS * LANES) {
            const float *cosines = (const float *)panel->data + active[i] * panel->stride + first;
            const float *of_cos = weights + first * n_outputs;
            const float *of_sin = of_cos + MCK_TILE * n_outputs;
            vec dcos[PAIRS], dsin[PAIRS];
            for (size_t v = 0; v < PAIRS; v++) dcos[v] = dsin[v] = vset(0);
            for (size_t k = 0; k < n_outputs; k++)
                for (size_t v = 0; v < PAIRS; v++) {
                    size_t at = (v * n_outputs + k) * LANES;
                    dcos[v] = vfma(vload(of_cos + at), vset(slopes[k]), dcos[v]);
                    dsin[v] = vfma(vload(of_sin + at), vset(slopes[k]), dsin[v]);
                }
            for (size_t v = 0; v < PAIRS; v++)
                vstore(dz + i * MCK_TILE + first + v * LANES,
                       vsub(vmul(dsin[v], vload(cosines + v * LANES)),
                            vmul(dcos[v], vload(cosines + MCK_TILE + v * LANES))));
        }
}

/* The transpose of the look-up: each row's gradient goes to the bins that it read. */
static void gather_gradient(float *gradient, const mck_located *rows, const float *dz,
                            const mck_feature_step *step) {
    const mck_location *location = rows->locations + step->feature;
    int is_smooth = step->feature < rows->n_smooth;
    memset(gradient, 0, step->n_bins * MCK_TILE * sizeof *gradient);
    for (size_t row = 0; row < rows->n_rows; row++, location += rows->stride, dz += MCK_TILE) {
        float *left = gradient + (location->bin - step->first_bin) * MCK_TILE;
        float *right = left + MCK_TILE;
        vec far = vset(location->fraction), near = vsub(vset(1), far);
        if (is_smooth)
            for (size_t w = 0; w < MCK_TILE; w += LANES) {
                vec slope = vload(dz + w);
                vstore(left + w, vfma(slope, near, vload(left + w)));
                vstore(right + w, vfma(slope, far, vload(right + w)));
            }
        else
            for (size_t w = 0; w < MCK_TILE; w += LANES)
                vstore(left + w, vadd(vload(dz + w), vload(left + w)));
    }
}

/* RMSProp: the rate over the root of the running mean of `fresh`, which it replaces. */
static void adapt(float *restrict fresh, float *restrict squares, float rate, float share) {
    for (size_t w = 0; w < MCK_TILE; w++) {
        /* The tiny term keeps idle squares from becoming subnormal, which is slow. */
        squares[w] += share * (fresh[w] + 1e-20f - squares[w]);
        fresh[w] = rate / sqrtf(squares[w]);
    }
}

/* The kernels below work on this many vectors of a row at once, to hide the latency of their sums.
 */
enum { STRIP = 4 };

static inline float *vector_at(float *rows, size_t row, size_t v) {
    return rows + row * MCK_TILE + v * LANES;
}

/* Takes a strip of the gradient from the phases to the parameters, and multiplies it by their prior
 * variances. `slope` gets the line's gradient, `squares` the squared norm of the others', and
 * `mean` the mean change of the phases over the training rows. */
INLINE void gradient_of_parameters(float *gradient, float *slope, float *squares, float *mean,
                                   const mck_feature_step *step) {
    size_t n_main = step->n_bins - (size_t)step->is_ordered;
    vec total[STRIP], along_line[STRIP], tail_sum[STRIP], norm[STRIP], centre[STRIP];
    for (size_t v = 0; v < STRIP; v++) {
        total[v] = along_line[v] = vset(0);
        tail_sum[v] = norm[v] = centre[v] = vset(0);
    }
    for (size_t s = 0; s < n_main; s++)
        for (size_t v = 0; v < STRIP; v++) {
            vec of_bin = vload(vector_at(gradient, s, v));
            total[v] = vadd(total[v], of_bin);
            along_line[v] = vfma(of_bin, vset(step->line[s]), along_line[v]);
        }
    /* An increment lifts all the knots after it, so its gradient is the sum of theirs. */
    float carried = step->is_ordered ? 1 : 0, lifted_share = 0;
    for (size_t s = n_main; s--;) {
        lifted_share = carried * lifted_share + step->shares[s];
        for (size_t v = 0; v < STRIP; v++) {
            vec centred = vfma(total[v], vset(-step->shares[s]), vload(vector_at(gradient, s, v)));
            tail_sum[v] = vfma(tail_sum[v], vset(carried), centred);
            vec change = vmul(tail_sum[v], vset(step->variance[s]));
            norm[v] = vfma(change, tail_sum[v], norm[v]);
            centre[v] = vfma(change, vset(lifted_share), centre[v]);
            vstore(vector_at(gradient, s, v), change);
        }
    }
    for (size_t v = 0; v < STRIP; v++) {
        if (step->is_ordered) { /* the last bin is for missing values */
            vec of_missing = vload(vector_at(gradient, n_main, v));
            vec change = vmul(of_missing, vset(step->variance[n_main]));
            norm[v] = vfma(change, of_missing, norm[v]);
            vstore(vector_at(gradient, n_main, v), change);
        }
        vstore(slope + v * LANES, along_line[v]);
        vstore(squares + v * LANES, norm[v]);
        vstore(mean + v * LANES, centre[v]);
    }
}

/* For each column of a tile, what one step does to a feature's phases. */
typedef struct {
    float slope[MCK_TILE], mean[MCK_TILE], rate[MCK_TILE], line_rate[MCK_TILE], keep[MCK_TILE];
} phase_step;

/* Steps the strip of phases from column `first` on, and sets `variances` to their new variance. */
INLINE void step_phases(float *phases, float *variances, float *changes, const phase_step *by,
                        size_t first, const mck_feature_step *step) {
    size_t n_main = step->n_bins - (size_t)step->is_ordered;
    vec running_sum[STRIP], tilt[STRIP], keep[STRIP], norm[STRIP];
    vec carried = vset(step->is_ordered ? 1 : 0);
    for (size_t v = 0, at = first; v < STRIP; v++, at += LANES) {
        running_sum[v] = norm[v] = vset(0);
        keep[v] = vload(by->keep + at);
        tilt[v] = vmul(vload(by->slope + at), vload(by->line_rate + at));
    }
    for (size_t s = 0; s < n_main; s++)
        for (size_t v = 0, at = first; v < STRIP; v++, at += LANES) {
            running_sum[v] = vfma(running_sum[v], carried, vload(vector_at(changes, s, v)));
            vec change = vmul(vsub(running_sum[v], vload(by->mean + at)), vload(by->rate + at));
            change = vfma(tilt[v], vset(step->line[s]), change);
            vec phase = vfma(vload(vector_at(phases, s, v)), keep[v], change);
            norm[v] = vfma(vmul(phase, phase), vset(step->shares[s]), norm[v]);
            vstore(vector_at(phases, s, v), phase);
        }
    for (size_t v = 0, at = first; v < STRIP; v++, at += LANES) {
        if (step->is_ordered) {
            float *of_missing = vector_at(phases, n_main, v);
            vec change = vmul(vload(vector_at(changes, n_main, v)), vload(by->rate + at));
            vstore(of_missing, vfma(vload(of_missing), keep[v], change));
        }
        vstore(variances + at, norm[v]);
    }
}

/* The parameters are the line's slope, and each level's phase or each increment between knots, in
 * units of their prior deviation. They are never stored: the gradient is taken to them, and the
 * step is taken back to the phases, which stay centred on the training rows. */
static void step_feature(float *phases, float *moments, float *gradient, const mck_located *rows,
                         const float *dz, const mck_feature_step *step) {
    phase_step by;
    float *variances = moments + 2 * MCK_TILE;
    gather_gradient(gradient, rows, dz, step);
    for (size_t w = 0; w < MCK_TILE; w += STRIP * LANES)
        gradient_of_parameters(gradient + w, by.slope + w, by.rate + w, by.mean + w, step);
    for (size_t w = 0; w < MCK_TILE; w++) by.line_rate[w] = by.slope[w] * by.slope[w];
    adapt(by.rate, moments, -step->rate, step->square_share);
    adapt(by.line_rate, moments + MCK_TILE, -step->line_rate, step->square_share);
    /* A group lasso: the less a feature moves a phase, the faster that decays. */
    for (size_t w = 0; w < MCK_TILE; w++) {
        float shrunk = step->keep / (1 + step->lasso / sqrtf(variances[w] + 1e-8f));
        by.keep[w] = variances[w] > 0 ? shrunk : 1;
    }
    phases += step->first_bin * MCK_TILE;
    for (size_t w = 0; w < MCK_TILE; w += STRIP * LANES)
        step_phases(phases + w, variances, gradient + w, &by, w, step);
}

/* The other loops are left to the compiler, which vectorises them for this instruction set. */

/* The step is linear in the gradient, so each row applies its share. A level decays only when
 * it is visited, by as much as the steps between two visits would take on average. */
static void step_levels(float *restrict phases, float *restrict moments, float *restrict gradient,
                        const mck_located *rows, const float *restrict dz,
                        const mck_feature_step *step) {
    const mck_location *locations = rows->locations + step->feature;
    float rate[MCK_TILE] = {0}, norm[MCK_TILE] = {0}, decay[MCK_TILE];
    float *sizes = moments + 2 * MCK_TILE, n_rows = (float)rows->n_rows;
#define LEVEL (locations[row * rows->stride].bin - step->first_bin)
    for (size_t row = 0; row < rows->n_rows; row++)
        memset(gradient + LEVEL * MCK_TILE, 0, MCK_TILE * sizeof *gradient);
    for (size_t row = 0; row < rows->n_rows; row++) {
        float *sums = gradient + LEVEL * MCK_TILE;
        for (size_t w = 0; w < MCK_TILE; w++) sums[w] += dz[row * MCK_TILE + w];
    }
    for (size_t row = 0; row < rows->n_rows; row++) {
        const float *sums = gradient + LEVEL * MCK_TILE, variance = step->variance[LEVEL];
        for (size_t w = 0; w < MCK_TILE; w++)
            rate[w] += variance * sums[w] * dz[row * MCK_TILE + w];
    }
    for (size_t w = 0; w < MCK_TILE; w++)
        rate[w] = fabsf(rate[w]); /* a sum of squares, but for rounding */
    adapt(rate, moments, -step->rate, step->square_share);
    for (size_t w = 0; w < MCK_TILE; w++)
        decay[w] = sizes[w] > 0 ? 1 / step->keep - 1 + step->lasso / sqrtf(sizes[w] + 1e-8f) : 0;
    for (size_t row = 0; row < rows->n_rows; row++) {
        float *phase = phases + (step->first_bin + LEVEL) * MCK_TILE;
        float variance = step->variance[LEVEL];
        float steps_between = 1 / (n_rows * step->shares[LEVEL] + 1e-3f);
        for (size_t w = 0; w < MCK_TILE; w++) {
            phase[w] = phase[w] / (1 + decay[w] * steps_between) +
                       variance * rate[w] * dz[row * MCK_TILE + w];
            norm[w] += phase[w] * phase[w];
        }
    }
    if (rows->n_rows)
        for (size_t w = 0; w < MCK_TILE; w++) sizes[w] = norm[w] / n_rows;
}

static void locate(mck_location *restrict locations, const float *restrict positions,
                   const uint32_t *restrict firsts, const int32_t *restrict lasts,
                   size_t n_features) {
    for (size_t j = 0; j < n_features; j++) {
        int32_t bin = (int32_t)positions[j] < lasts[j] ? (int32_t)positions[j] : lasts[j];
        locations[j].bin = firsts[j] + (uint32_t)bin;
        locations[j].fraction = positions[j] - (float)bin;
    }
}

static void sum_rows(float *restrict out, const mck_sparse_rows *matrix,
                     const float *restrict table, size_t width) {
    typedef float unit __attribute__((vector_size(4 * MCK_SPARSE_UNIT), aligned(4), may_alias));
    for (size_t row = 0; row < matrix->n_rows; row++)
        for (size_t first = 0; first < width; first += MCK_SPARSE_UNIT) {
            unit sum = {0};
            for (int64_t i = matrix->starts[row]; i < matrix->starts[row + 1]; i++)
                sum += *(const unit *)(table + matrix->index[i] * width + first);
            *(unit *)(out + row * width + first) = sum;
        }
}

static void scatter_rows(float *restrict table, const mck_sparse_rows *matrix,
                         const float *restrict values, size_t width) {
    typedef float unit __attribute__((vector_size(4 * MCK_SPARSE_UNIT), aligned(4), may_alias));
    for (size_t row = 0; row < matrix->n_rows; row++)
        for (size_t first = 0; first < width; first += MCK_SPARSE_UNIT) {
            unit value = *(const unit *)(values + row * width + first);
            for (int64_t i = matrix->starts[row], end = matrix->starts[row + 1]; i < end; i++)
                *(unit *)(table + matrix->index[i] * width + first) += value;
        }
}

static void hash_grams(uint32_t *restrict hashes, const unsigned char *restrict bytes, size_t count,
                       uint32_t seed) {
    for (size_t i = 0; i < count; i++) {
        uint32_t word = bytes[i] | (uint32_t)bytes[i + 1] << 8 | (uint32_t)bytes[i + 2] << 16 |
                        (uint32_t)bytes[i + 3] << 24;
        hashes[i] = mck_murmur32_finish(mck_murmur32_absorb(seed, word), 4);
    }
}

const mck_lookup_kernels MCK_KERNELS = {
    .locate = locate,
    .sincos = look_up_sincos,
    .stored_sincos = stored_sincos,
    .phase_gradient = phase_gradient,
    .step_feature = step_feature,
    .step_levels = step_levels,
    .shapley_shares = shapley_shares,
    .sum_rows = sum_rows,
    .scatter_rows = scatter_rows,
    .hash_grams = hash_grams,
};
