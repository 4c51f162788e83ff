/* Runs of values, between the kernels' precision and the half types. */
#ifndef MCK_KERNELS_CONVERT_H
#define MCK_KERNELS_CONVERT_H

#include "runtime/sizes.h"
#include "simd/halves.h"

#define OWN_TYPE BY_PRECISION(MCK_F32, MCK_F64)

INLINE const void *skip_values(const void *values, mck_dtype type, size_t count) {
    return (const char *)values + count * (type == OWN_TYPE ? sizeof(real) : 2);
}

#if MCK_BITS == 32
INLINE vec vload_half(const half *from, mck_dtype type) {
    return type == MCK_F16 ? vload_f16(from) : vload_bf16(from);
}

/* No byte past either run is touched. */
static void widen(real *to, const half *from, mck_dtype type, size_t count) {
    size_t whole = count - count % LANES;
    for (size_t i = 0; i < whole; i += LANES) vstore(to + i, vload_half(from + i, type));
    if (whole == count) return;
    half rest[LANES] = {0};
    memcpy(rest, from + whole, (count - whole) * sizeof(half));
    vstore_part(to + whole, vload_half(rest, type), count - whole);
}

static inline void narrow(void *to_values, mck_dtype type, const void *from_values, size_t count) {
    half *restrict to = to_values, rest[LANES];
    const real *restrict from = from_values;
    if (type == MCK_BF16) {
        for (size_t i = 0; i < count; i++) to[i] = to_bf16(from[i]);
        return;
    }
    size_t whole = count - count % LANES;
    for (size_t i = 0; i < whole; i += LANES) vstore_f16(to + i, vload(from + i));
    if (whole == count) return;
    vstore_f16(rest, vload_part(from + whole, count - whole));
    memcpy(to + whole, rest, (count - whole) * sizeof(half));
}
#endif

/* Returns the values in the kernels' precision: where they are, or converted in `room`. */
INLINE const real *widened(real *room, const void *from, mck_dtype type, size_t count) {
#if MCK_BITS == 32
    if (type != OWN_TYPE) return widen(room, from, type, count), room;
#endif
    (void)room, (void)type, (void)count;
    return from;
}

#endif
