/* Prediction in float32, with phases in turns. Those need no range reduction but a rounding, and no
 * check: an infinite one makes the scores NaN. Large ones round otherwise than in radians, which is
 * why features that are handed out do not come from here.
 *
 * A model of one output needs one cosine a frequency, since a cos z + b sin z = R cos(z + phi). */
#ifndef MCK_KERNELS_TURNS_H
#define MCK_KERNELS_TURNS_H

#include "kernels/sincos.h"
#include "map/recipe.h"

/* Fits in r^2 on |r| <= 1/2 of sin(pi r) / r and cos(pi r), to 6e-7 and 5e-8. */
static const float HALF_TURN_SIN_FIT[] = {3.14158202f, -5.16714273f, 2.54189839f, -0.554634489f};
static const float HALF_TURN_COS_FIT[] = {0.999999953f, -4.93479286f, 4.05841189f, -1.33187996f,
                                          0.219696332f};

/* Fits in t^2 of cos(2 pi t) on |t| <= 1/2, to 8e-7, and of atan(t) / (2 pi t) on |t| <= 1. */
static const float TURN_COS_FIT[] = {0.999999222f, -19.7389825f, 64.9287268f,
                                     -85.2723987f, 58.7940467f,  -21.0767953f};
static const float ATAN_FIT[] = {0.159154837f,  -0.053046121f,   0.0317459457f,  -0.022136274f,
                                 0.0153460404f, -0.00889873238f, 0.00347960418f, -0.00064530616f};

/* R takes the sign of a. If all were positive, the mean error of the cosine would add up. */
static inline void to_polar(float *restrict R, float *restrict phi, const float *a, const float *b,
                            size_t count) {
    for (size_t i = 0; i < count; i++) {
        float x = fabsf(a[i]), y = fabsf(b[i]), larger = x > y ? x : y, smaller = x < y ? x : y;
        float ratio = smaller / (larger + 0x1p-126f), angle = 0;
        for (size_t k = COUNT_OF(ATAN_FIT); k--;) angle = angle * (ratio * ratio) + ATAN_FIT[k];
        angle = 0.125f + copysignf(0.125f - angle * ratio, y - x); /* atan(y / x) */
        R[i] = copysignf(larger * sqrtf(1 + ratio * ratio), a[i]);
        phi[i] = -copysignf(angle, b[i]) * copysignf(1, a[i]);
    }
}

#ifdef HAS_SHORTS
/* As sincos_row, for a multiple of CHAINS vectors, but S gives turns. */
INLINE void sincos_of_turns(const real *u, const float *S, size_t count, float amplitude,
                            float centre, real *cosines, real *sines) {
    const size_t n = CHAINS;
    for (size_t i = 0; i < count; i += n * LANES) {
        vec r[CHAINS], r2[CHAINS], sign[CHAINS], fitted[CHAINS];
        EACH_CHAIN r[v] = vmul(vload(u + i + v * LANES), vload(S + i + v * LANES));
        EACH_CHAIN r[v] = vpinned(vadd(r[v], r[v]));
        EACH_CHAIN sign[v] = vpinned(vlow_bit_to_sign((vec)vround_to_int(r[v])));
        EACH_CHAIN r[v] = vpinned(vsub(r[v], vround(r[v])));
        EACH_CHAIN r2[v] = vpinned(vmul(r[v], r[v]));
        vseries(r2, HALF_TURN_SIN_FIT, COUNT_OF(HALF_TURN_SIN_FIT), vset(amplitude), fitted, n);
        EACH_CHAIN vstore(sines + i + v * LANES, vmul(fitted[v], vxor(r[v], sign[v])));
        vseries(r2, HALF_TURN_COS_FIT, COUNT_OF(HALF_TURN_COS_FIT), vset(amplitude), fitted, n);
        EACH_CHAIN vstore(cosines + i + v * LANES, vsub(vxor(fitted[v], sign[v]), vset(centre)));
    }
}
#endif

/* Replaces CHAINS vectors of angles by their cosines. */
INLINE void vcos_of_turns(vec *t) {
    const size_t n = CHAINS;
    vec t2[CHAINS];
    EACH_CHAIN t[v] = vpinned(vsub(t[v], vround(t[v])));
    EACH_CHAIN t2[v] = vpinned(vmul(t[v], t[v]));
    vseries(t2, TURN_COS_FIT, COUNT_OF(TURN_COS_FIT), vset(1), t, n);
}

/* Lane l of `sums` gains R cos(S u + phi) of every frequency that is l modulo LANES. They are added
 * strip by strip, as a bundle's are, so that a row gets the same bits either way. */
INLINE void add_polar_row(const real *u, const float *S, const float *R, const float *phi,
                          size_t count, float *sums) {
    const size_t n = CHAINS;
    for (size_t i = 0; i < count;) {
        vec sum = vset(0), t[CHAINS];
        for (size_t end = mck_min(count, i + MCK_STRIP); i < end; i += n * LANES) {
            EACH_CHAIN {
                size_t at = i + v * LANES;
                t[v] = vfma(vload(u + at), vload(S + at), vload(phi + at));
            }
            vcos_of_turns(t);
            EACH_CHAIN sum = vfma(t[v], vload(R + i + v * LANES), sum);
        }
        vstore(sums, vadd(vload(sums), sum));
    }
}

/* The same for one strip of a bundle, which need not be transposed. Vector l of `sums` has what
 * would be each row's lane l. */
INLINE void add_polar_bundle(const real *u, const float *S, const float *R, const float *phi,
                             size_t count, float *sums) {
    const size_t n = CHAINS;
    for (size_t lane = 0; lane < LANES; lane += n) {
        vec sum[CHAINS], t[CHAINS];
        EACH_CHAIN sum[v] = vset(0);
        for (size_t i = lane; i < count; i += LANES) {
            EACH_CHAIN t[v] = vfma(vload(u + (i + v) * LANES), vset(S[i + v]), vset(phi[i + v]));
            vcos_of_turns(t);
            EACH_CHAIN sum[v] = vfma(t[v], vset(R[i + v]), sum[v]);
        }
        EACH_CHAIN vstore(sums + (lane + v) * LANES,
                          vadd(vload(sums + (lane + v) * LANES), sum[v]));
    }
}

#endif
