/* Look-ups, their gradient, and the hashes of n-grams. Compiled once for each instruction set. */
#include MCK_SIMD_HEADER

#include "runtime/hash.h"
#include "runtime/lookup_kernels.h"

#include "kernels/shapley.h"
#include "kernels/sincos.h"

/* The vectors of phases that are held in registers together. */
#define RUN (MCK_WAVES / LANES < 8 ? MCK_WAVES / LANES : 8)
#define EACH_VECTOR for (size_t v = 0; v < RUN; v++)
#define EACH_WAVE for (size_t w = 0; w < MCK_WAVES; w++)

/* The model's formula: a wave's phase is the sum over the fields of a look-up. */
INLINE void sum_phases(vec *z, const mck_place *places, const mck_located *rows,
                       const float *phases) {
    EACH_VECTOR z[v] = vset(0);
    for (size_t j = 0; j < rows->n_smooth; j++) {
        const float *left = phases + (size_t)places[j].slot * MCK_WAVES;
        vec far = vset(places[j].fraction), near = vsub(vset(1), far);
        EACH_VECTOR z[v] = vfma(vload(left + v * LANES), near, z[v]);
        EACH_VECTOR z[v] = vfma(vload(left + MCK_WAVES + v * LANES), far, z[v]);
    }
    for (size_t j = rows->n_smooth; j < rows->n_fields; j++) {
        const float *own = phases + (size_t)places[j].slot * MCK_WAVES;
        EACH_VECTOR z[v] = vadd(z[v], vload(own + v * LANES));
    }
}

INLINE void store_waves(float *cosines, const vec *z, float amplitude) {
    vec sine[RUN], cosine[RUN];
    for (size_t v = 0; v < RUN; v += CHAINS)
        vsincos(z + v, vset(amplitude), sine + v, cosine + v, CHAINS);
    EACH_VECTOR vstore(cosines + v * LANES, cosine[v]);
    EACH_VECTOR vstore(cosines + MCK_WAVES + v * LANES, sine[v]);
}

static void look_up_waves(const mck_panel *panel, const mck_located *rows, const float *phases,
                          float amplitude) {
    for (size_t row = 0; row < rows->n_rows; row++)
        for (size_t first = 0; first < MCK_WAVES; first += RUN * LANES) {
            vec z[RUN];
            sum_phases(z, rows->places + row * rows->stride, rows, phases + first);
            store_waves((float *)panel->data + row * panel->stride + first, z, amplitude);
        }
}

#include "kernels/stored_waves.h"

/* The chain rule through the waves: dz = dsin cos - dcos sin. */
static void phase_gradient(float *dz, const mck_panel *panel, const size_t *active, size_t n_active,
                           const float *slopes, const float *weights, size_t n_outputs) {
    enum { PAIRS = 4 }; /* of vectors at once */
    for (size_t i = 0; i < n_active; i++, slopes += n_outputs)
        for (size_t first = 0; first < MCK_WAVES; first += PAIRS * LANES) {
            const float *cosines = (const float *)panel->data + active[i] * panel->stride + first;
            const float *of_cos = weights + first * n_outputs;
            const float *of_sin = of_cos + MCK_WAVES * n_outputs;
            vec dcos[PAIRS], dsin[PAIRS];
            for (size_t v = 0; v < PAIRS; v++) dcos[v] = dsin[v] = vset(0);
            for (size_t k = 0; k < n_outputs; k++)
                for (size_t v = 0; v < PAIRS; v++) {
                    size_t at = (v * n_outputs + k) * LANES;
                    dcos[v] = vfma(vload(of_cos + at), vset(slopes[k]), dcos[v]);
                    dsin[v] = vfma(vload(of_sin + at), vset(slopes[k]), dsin[v]);
                }
            for (size_t v = 0; v < PAIRS; v++)
                vstore(dz + i * MCK_WAVES + first + v * LANES,
                       vsub(vmul(dsin[v], vload(cosines + v * LANES)),
                            vmul(dcos[v], vload(cosines + MCK_WAVES + v * LANES))));
        }
}

/* The transpose of the look-up: each row's gradient goes to the slots that it read. */
static void gather_gradient(float *gradient, const mck_located *rows, const float *dz,
                            const mck_field_step *step) {
    const mck_place *place = rows->places + step->field;
    int is_smooth = step->field < rows->n_smooth;
    memset(gradient, 0, step->n_slots * MCK_WAVES * sizeof *gradient);
    for (size_t row = 0; row < rows->n_rows; row++, place += rows->stride, dz += MCK_WAVES) {
        float *left = gradient + (place->slot - step->first_slot) * MCK_WAVES;
        float *right = left + MCK_WAVES;
        vec far = vset(place->fraction), near = vsub(vset(1), far);
        if (is_smooth)
            for (size_t w = 0; w < MCK_WAVES; w += LANES) {
                vec slope = vload(dz + w);
                vstore(left + w, vfma(slope, near, vload(left + w)));
                vstore(right + w, vfma(slope, far, vload(right + w)));
            }
        else
            for (size_t w = 0; w < MCK_WAVES; w += LANES)
                vstore(left + w, vadd(vload(dz + w), vload(left + w)));
    }
}

/* RMSProp: the rate over the root of the running mean of `fresh`, which it replaces. */
static void adapt(float *restrict fresh, float *restrict squares, float rate, float share) {
    EACH_WAVE {
        /* The tiny term keeps idle squares from becoming subnormal, which is slow. */
        squares[w] += share * (fresh[w] + 1e-20f - squares[w]);
        fresh[w] = rate / sqrtf(squares[w]);
    }
}

#define AT(array, slot) ((array) + (slot) * MCK_WAVES + first + v * LANES)
#define EACH_RUN for (size_t first = 0; first < MCK_WAVES; first += FEW * LANES)
#define EACH_OF_FEW for (size_t v = 0; v < FEW; v++)
enum { FEW = 4 }; /* vectors, whose sums over the slots hide each other's latency */

/* The parameters are the line's slope, and each level's phase or each rise between knots, in units
 * of their prior deviation. They are never stored: the gradient is taken to them, and the step is
 * taken back to the phases, which stay centred on the training rows. */
static void step_field(float *phases, float *moments, float *gradient, const mck_located *rows,
                       const float *dz, const mck_field_step *step) {
    size_t n_main = step->n_slots - (size_t)step->is_ordered;
    float slope[MCK_WAVES], mean[MCK_WAVES], rate[MCK_WAVES], line_rate[MCK_WAVES];
    gather_gradient(gradient, rows, dz, step);
    EACH_RUN {
        vec total[FEW], along[FEW], tail[FEW], size[FEW], centre[FEW];
        EACH_OF_FEW total[v] = along[v] = tail[v] = size[v] = centre[v] = vset(0);
        for (size_t s = 0; s < n_main; s++) EACH_OF_FEW {
                vec own = vload(AT(gradient, s));
                total[v] = vadd(total[v], own);
                along[v] = vfma(own, vset(step->line[s]), along[v]);
            }
        EACH_OF_FEW vstore(AT(slope, 0), along[v]);
        EACH_OF_FEW vstore(AT(line_rate, 0), vmul(along[v], along[v]));
        /* A rise lifts all the knots after it, so its gradient is the sum of theirs. */
        float carried = (float)step->is_ordered, lifted = 0;
        for (size_t s = n_main; s--;) {
            lifted = carried * lifted + step->shares[s];
            EACH_OF_FEW {
                vec own = vfma(total[v], vset(-step->shares[s]), vload(AT(gradient, s)));
                tail[v] = vfma(tail[v], vset(carried), own);
                vec change = vmul(tail[v], vset(step->variance[s]));
                size[v] = vfma(change, tail[v], size[v]);
                centre[v] = vfma(change, vset(lifted), centre[v]);
                vstore(AT(gradient, s), change);
            }
        }
        for (size_t s = n_main; s < step->n_slots; s++) EACH_OF_FEW {
                vec own = vload(AT(gradient, s)), change = vmul(own, vset(step->variance[s]));
                size[v] = vfma(change, own, size[v]);
                vstore(AT(gradient, s), change);
            }
        EACH_OF_FEW vstore(AT(rate, 0), size[v]), vstore(AT(mean, 0), centre[v]);
    }
    adapt(rate, moments, -step->rate, step->square_share);
    adapt(line_rate, moments + MCK_WAVES, -step->line_rate, step->square_share);
    /* A group lasso: the smaller a field's phases in a wave, the faster they decay. */
    float *sizes = moments + 2 * MCK_WAVES, keeps[MCK_WAVES];
    EACH_WAVE {
        float shrunk = step->keep / (1 + step->lasso / sqrtf(sizes[w] + 1e-8f));
        keeps[w] = sizes[w] > 0 ? shrunk : 1;
    }
    phases += step->first_slot * MCK_WAVES;
    EACH_RUN {
        vec risen[FEW], tilt[FEW], keep[FEW], norm[FEW], carried = vset((float)step->is_ordered);
        EACH_OF_FEW keep[v] = vload(AT(keeps, 0)), norm[v] = vset(0);
        EACH_OF_FEW risen[v] = vset(0),
                    tilt[v] = vmul(vload(AT(slope, 0)), vload(AT(line_rate, 0)));
        for (size_t s = 0; s < n_main; s++) EACH_OF_FEW {
                risen[v] = vfma(risen[v], carried, vload(AT(gradient, s)));
                vec change = vmul(vsub(risen[v], vload(AT(mean, 0))), vload(AT(rate, 0)));
                change = vfma(tilt[v], vset(step->line[s]), change);
                vec own = vfma(vload(AT(phases, s)), keep[v], change);
                norm[v] = vfma(vmul(own, own), vset(step->shares[s]), norm[v]);
                vstore(AT(phases, s), own);
            }
        for (size_t s = n_main; s < step->n_slots; s++) EACH_OF_FEW {
                vec change = vmul(vload(AT(gradient, s)), vload(AT(rate, 0)));
                vstore(AT(phases, s), vfma(vload(AT(phases, s)), keep[v], change));
            }
        EACH_OF_FEW vstore(AT(sizes, 0), norm[v]);
    }
}

/* The other loops are left to the compiler, which vectorises them for this instruction set. */

/* The step is linear in the gradient, so each row applies its own part. A level decays only when
 * it is visited, by as much as the steps between two visits would take on average. */
static void step_levels(float *restrict phases, float *restrict moments, float *restrict gradient,
                        const mck_located *rows, const float *restrict dz,
                        const mck_field_step *step) {
    const mck_place *places = rows->places + step->field;
    float rate[MCK_WAVES] = {0}, norm[MCK_WAVES] = {0}, decay[MCK_WAVES];
    float *sizes = moments + 2 * MCK_WAVES, n_rows = (float)rows->n_rows;
#define EACH_ROW for (size_t row = 0; row < rows->n_rows; row++)
#define LEVEL (places[row * rows->stride].slot - step->first_slot)
    EACH_ROW memset(gradient + LEVEL * MCK_WAVES, 0, MCK_WAVES * sizeof *gradient);
    EACH_ROW {
        float *sums = gradient + LEVEL * MCK_WAVES;
        EACH_WAVE sums[w] += dz[row * MCK_WAVES + w];
    }
    EACH_ROW {
        const float *sums = gradient + LEVEL * MCK_WAVES, variance = step->variance[LEVEL];
        EACH_WAVE rate[w] += variance * sums[w] * dz[row * MCK_WAVES + w];
    }
    EACH_WAVE rate[w] = fabsf(rate[w]); /* a sum of squares, but for rounding */
    adapt(rate, moments, -step->rate, step->square_share);
    EACH_WAVE decay[w] =
        sizes[w] > 0 ? 1 / step->keep - 1 + step->lasso / sqrtf(sizes[w] + 1e-8f) : 0;
    EACH_ROW {
        float *own = phases + (step->first_slot + LEVEL) * MCK_WAVES,
              variance = step->variance[LEVEL];
        float steps_between = 1 / (n_rows * step->shares[LEVEL] + 1e-3f);
        EACH_WAVE {
            own[w] = own[w] / (1 + decay[w] * steps_between) +
                     variance * rate[w] * dz[row * MCK_WAVES + w];
            norm[w] += own[w] * own[w];
        }
    }
    if (rows->n_rows) EACH_WAVE sizes[w] = norm[w] / n_rows;
}

static void place(mck_place *restrict places, const float *restrict positions,
                  const uint32_t *restrict firsts, const int32_t *restrict lasts, size_t n_fields) {
    for (size_t j = 0; j < n_fields; j++) {
        int32_t slot = (int32_t)positions[j] < lasts[j] ? (int32_t)positions[j] : lasts[j];
        places[j].slot = firsts[j] + (uint32_t)slot;
        places[j].fraction = positions[j] - (float)slot;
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

static void spread_rows(float *restrict table, const mck_sparse_rows *matrix,
                        const float *restrict values, size_t width) {
    typedef float unit __attribute__((vector_size(4 * MCK_SPARSE_UNIT), aligned(4), may_alias));
    for (size_t row = 0; row < matrix->n_rows; row++)
        for (size_t first = 0; first < width; first += MCK_SPARSE_UNIT) {
            unit own = *(const unit *)(values + row * width + first);
            for (int64_t i = matrix->starts[row], end = matrix->starts[row + 1]; i < end; i++)
                *(unit *)(table + matrix->index[i] * width + first) += own;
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
    .place = place,
    .waves = look_up_waves,
    .stored_waves = stored_waves,
    .phase_gradient = phase_gradient,
    .step_field = step_field,
    .step_levels = step_levels,
    .share_waves = share_waves,
    .sum_rows = sum_rows,
    .spread_rows = spread_rows,
    .hash_grams = hash_grams,
};
