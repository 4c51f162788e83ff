/* Brings a caller's row into aligned scratch: converted, shifted, scaled, padded and checked. */
#ifndef MCK_KERNELS_ROWS_H
#define MCK_KERNELS_ROWS_H

#include "kernels/convert.h"
#include "runtime/arrays.h"

static mck_status load_row(void *to_values, const void *from, mck_dtype from_type, size_t count,
                           size_t padded, const double *offset, const double *gain) {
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

    /* The arithmetic is in double, so that a large offset costs no digits. */
#define CONVERT(x)                                                                                 \
    if (offset)                                                                                    \
        for (size_t i = 0; i < count; i++) to[i] = (real)((x[i] - offset[i]) * gain[i]);           \
    else if (gain)                                                                                 \
        for (size_t i = 0; i < count; i++) to[i] = (real)(x[i] * gain[i]);                         \
    else                                                                                           \
        for (size_t i = 0; i < count; i++) to[i] = (real)x[i];
    if (from_type == MCK_F32) {
        CONVERT(singles)
    } else {
        CONVERT(doubles)
    }
#undef CONVERT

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
