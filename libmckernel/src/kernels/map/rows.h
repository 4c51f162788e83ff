/* Brings a caller's row into aligned scratch: converted, shifted, scaled, padded and checked. */
#ifndef MCK_KERNELS_ROWS_H
#define MCK_KERNELS_ROWS_H

#include "kernels/convert.h"
#include "runtime/arrays.h"

/* to[i] = (from[i] - offset[i]) * gain[i]. The arithmetic is in double, so that a large offset
 * costs no digits. */
INLINE void convert_run(real *restrict to, const void *from, const mck_dtype type, size_t first,
                        size_t count, const double *offset, const double *gain) {
    for (size_t i = first; i < first + count; i++) {
        double x =
            type == MCK_F32 ? ((const loose_float *)from)[i] : ((const loose_double *)from)[i];
        to[i] = (real)(offset ? (x - offset[i]) * gain[i] : gain ? x * gain[i] : x);
    }
}

/* Main memory is slow enough to matter, so a later row is fetched line by line meanwhile. */
INLINE void convert_row(real *restrict to, const void *from, const mck_dtype type, size_t count,
                        const double *offset, const double *gain, const char *later) {
    enum { RUN = 32 };
    size_t size = mck_dtype_size(type), i = 0;
    for (; i + RUN <= count; i += RUN) {
        for (size_t at = 0; at < RUN * size; at += 64)
            __builtin_prefetch(later + i * size + at, 0, 2);
        if (offset) convert_run(to, from, type, i, RUN, offset, gain);
        else if (gain) convert_run(to, from, type, i, RUN, NULL, gain);
        else convert_run(to, from, type, i, RUN, NULL, NULL);
    }
    if (i < count) __builtin_prefetch(later + i * size, 0, 2);
    convert_run(to, from, type, i, count - i, offset, gain);
}

static mck_status load_row(void *to_values, const void *from, mck_dtype from_type, size_t count,
                           size_t padded, const double *offset, const double *gain,
                           const void *later) {
    real *restrict to = to_values;
    const loose_float *restrict singles = from;
    const loose_double *restrict doubles = from;
    size_t whole = count - count % LANES;
    for (size_t i = whole; i < padded; i += LANES) vstore(to + i, vset(0));

#if MCK_BITS == 32
    if (mck_is_half(from_type)) { /* only a map's own calls bring these, and they have no offset */
        widen(to, from, from_type, count);
        if (!mck_all_finite(to, MCK_F32, count)) return MCK_ERR_NOT_FINITE;
        for (size_t i = 0; gain && i < count; i++) to[i] = (real)(to[i] * gain[i]);
        return !gain || mck_all_finite(to, MCK_F32, count) ? MCK_OK : MCK_ERR_PHASE_RANGE;
    }
#endif

    if (from_type == MCK_F32) convert_row(to, from, MCK_F32, count, offset, gain, later);
    else convert_row(to, from, MCK_F64, count, offset, gain, later);

    /* x - x is 0 unless x is NaN or infinite, and then it is NaN. */
    vec residue = vset(0);
    for (size_t i = 0; i < count; i += LANES)
        residue = vadd(residue, vsub(vload(to + i), vload(to + i)));
    if (vsum(residue) == 0) return MCK_OK;
    for (size_t i = 0; i < count; i++)
        if (!isfinite(from_type == MCK_F32 ? singles[i] : doubles[i])) return MCK_ERR_NOT_FINITE;
    return MCK_ERR_PHASE_RANGE;
}

#endif
