/* Sine and cosine of a vector from one range reduction.
 *
 * z = k pi + r with |r| <= pi / 2, so both results are a polynomial in r times (-1)^k. Up to
 * FAST_PHASE the absolute error is under 3e-7 in float32 and 1e-15 in float64. Larger phases are
 * rare, and go to libm. */
#ifndef MCK_KERNELS_SINCOS_H
#define MCK_KERNELS_SINCOS_H

#include "kernels/access.h"

#include <math.h>

/* Fits in r^2 on |r| <= pi / 2 + 0.005 of sin r / r and cos r. The
 * margin covers a k that was rounded the wrong way. PI_PARTS sums to pi; without FMA its leading
 * parts are short enough that their products with k are exact. */
#if MCK_BITS == 32
static const float SIN_FIT[] = {1, -0.16666665945868006f, 0.008333240397856278f,
                                -0.0001982250582266809f, 2.6340017912994464e-06f};
static const float COS_FIT[] = {1, -0.49999930566959f, 0.04166393857829177f, -0.001385551299881223f,
                                2.318442205296776e-05f};
#define ROUNDER 0x1.8p23f
#if HAS_FMA
static const float PI_PARTS[] = {0x1.921fb6p+1f, -0x1.777a5cp-24f};
#define FAST_PHASE 0x1p15f
#else
static const float PI_PARTS[] = {0x1.92p+1f, 0x1.fb4p-11f, 0x1.4442d2p-23f};
#define FAST_PHASE 0x1p14f
#endif
#else
static const double SIN_FIT[] = {1,
                                 -0.16666666666666666,
                                 0.008333333333333316,
                                 -0.00019841269841254397,
                                 2.7557319219008227e-06,
                                 -2.505210759731904e-08,
                                 1.6058976040751679e-10,
                                 -7.64392982363224e-13,
                                 2.7309417155713186e-15};
static const double COS_FIT[] = {1,
                                 -0.5,
                                 0.04166666666666632,
                                 -0.0013888888888859618,
                                 2.4801587292152554e-05,
                                 -2.755731773004265e-07,
                                 2.087662845823365e-09,
                                 -1.1464613212602994e-11,
                                 4.6267230065313355e-14};
#define ROUNDER 0x1.8p52
#if HAS_FMA
static const double PI_PARTS[] = {0x1.921fb54442d18p+1, 0x1.1a62633145c07p-53};
#define FAST_PHASE 0x1p40
#else
static const double PI_PARTS[] = {0x1.921fb548p+1, -0x1.de973dc8p-30, -0x1.9d9cceba3f91fp-61};
#define FAST_PHASE 0x1p24
#endif
#endif
#define COUNT_OF(array) (sizeof(array) / sizeof(array)[0])

/* Each result is a long chain of dependent steps, so several are computed side by side. */
#define CHAINS (REGISTERS == 32 ? 4 : 2)
#define EACH_CHAIN for (size_t v = 0; v < n; v++)

/* The fit at x, times a factor. That goes into the coefficients, outside the caller's loop. */
INLINE void vseries(const vec *x, const real *fit, size_t count, vec factor, vec *sum,
                    const size_t n) {
    EACH_CHAIN sum[v] = vmul(factor, vset(fit[count - 1]));
    while (--count)
        EACH_CHAIN sum[v] = vpinned(vfma(sum[v], x[v], vmul(factor, vset(fit[count - 1]))));
}

INLINE void vsincos(const vec *z, vec amplitude, vec *sine, vec *cosine, const size_t n) {
    vec k[CHAINS], r[CHAINS], r2[CHAINS], sign[CHAINS];
    /* Adding ROUNDER leaves the nearest integer in the low bits. */
    EACH_CHAIN k[v] = vpinned(vfma(z[v], vset((real)0.31830988618379067154), vset(ROUNDER)));
    EACH_CHAIN sign[v] = vpinned(vlow_bit_to_sign(k[v]));
    EACH_CHAIN k[v] = vpinned(vsub(k[v], vset(ROUNDER))), r[v] = z[v];
    for (size_t i = 0; i < COUNT_OF(PI_PARTS); i++)
        EACH_CHAIN r[v] = vpinned(vfma(k[v], vset(-PI_PARTS[i]), r[v]));
    EACH_CHAIN r2[v] = vpinned(vmul(r[v], r[v]));
    vseries(r2, SIN_FIT, COUNT_OF(SIN_FIT), amplitude, sine, n);
    EACH_CHAIN sine[v] = vpinned(vmul(sine[v], vxor(r[v], sign[v])));
    vseries(r2, COS_FIT, COUNT_OF(COS_FIT), amplitude, cosine, n);
    EACH_CHAIN cosine[v] = vxor(cosine[v], sign[v]);
}

/* Mends the results that vsincos could not give. */
static inline mck_status large_phases(const real *u, const real *S, size_t count, real amplitude,
                                      real centre, real *cosines, real *sines) {
    for (size_t i = 0; i < count; i++) {
        real z = u[i] * S[i];
        if (fabs(z) <= FAST_PHASE) continue;
        if (!isfinite(z)) return MCK_ERR_PHASE_RANGE;
        cosines[i] = (real)(amplitude * cos(z)) - centre;
        sines[i] = (real)(amplitude * sin(z));
    }
    return MCK_OK;
}

typedef enum { STORED, CENTRED, STREAMED } store_kind;

INLINE void vstore_as(real *to, vec v, const store_kind kind) {
#ifdef HAS_STREAMS
    if (kind == STREAMED) {
        vstream(to, v);
        return;
    }
#endif
    (void)kind;
    vstore(to, v);
}

/* n vectors of the results of sincos_row. */
INLINE void sincos_vectors(const real *u, const real *S, real amplitude, real centre, real *cosines,
                           real *sines, vec *squares, const store_kind kind, const size_t n) {
    vec z[CHAINS], sine[CHAINS], cosine[CHAINS];
    EACH_CHAIN z[v] = vmul(vload(u + v * LANES), vload(S + v * LANES));
    EACH_CHAIN *squares = vfma(z[v], z[v], *squares);
    vsincos(z, vset(amplitude), sine, cosine, n);
    EACH_CHAIN vstore_as(cosines + v * LANES,
                         kind == CENTRED ? vsub(cosine[v], vset(centre)) : cosine[v], kind);
    EACH_CHAIN vstore_as(sines + v * LANES, sine[v], kind);
}

/* amplitude * cos(S u) - centre, and amplitude * sin(S u). u and S are padded to whole vectors.
 * Streamed results must fill whole cache lines. Otherwise the outputs `ahead` values further on,
 * which are written next, are fetched meanwhile. */
INLINE mck_status sincos_row(const real *u, const real *S, size_t count, real amplitude,
                             real centre, real *cosines, real *sines, size_t ahead,
                             const store_kind kind) {
    /* One running sum of squares notices a large phase, infinity and NaN alike. */
    vec squares = vset(0);
    size_t i = 0;
    for (; i + CHAINS * LANES <= count; i += CHAINS * LANES) {
        for (size_t line = 0; kind != STREAMED && line < CHAINS * LANES; line += LINE_VALUES)
            fetch_to_write(cosines + i + line, ahead), fetch_to_write(sines + i + line, ahead);
        sincos_vectors(u + i, S + i, amplitude, centre, cosines + i, sines + i, &squares, kind,
                       CHAINS);
    }
    for (; i + LANES <= count; i += LANES)
        sincos_vectors(u + i, S + i, amplitude, centre, cosines + i, sines + i, &squares, kind, 1);
    if (i < count) {
        real cosine[LANES], sine[LANES];
        sincos_vectors(u + i, S + i, amplitude, centre, cosine, sine, &squares, CENTRED, 1);
        vstore_part(cosines + i, vload(cosine), count - i);
        vstore_part(sines + i, vload(sine), count - i);
    }
    if (vall_below(squares, FAST_PHASE * FAST_PHASE)) return MCK_OK;
    return large_phases(u, S, count, amplitude, centre, cosines, sines);
}

#endif
