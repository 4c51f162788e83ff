/* Portable C: a vector of one lane. */
#include "real.h"

#include <math.h>

typedef BY_PRECISION(float, double) vec;
typedef BY_PRECISION(uint32_t, uint64_t) vec_bits;
#define LOG2_LANES 0
#define REGISTERS 16
#define HAS_FMA 0

INLINE vec_bits bits_of(vec v) {
    vec_bits bits;
    memcpy(&bits, &v, sizeof v);
    return bits;
}
INLINE vec from_bits(vec_bits bits) {
    vec v;
    memcpy(&v, &bits, sizeof v);
    return v;
}

INLINE vec vload(const real *from) { return *from; }
INLINE void vstore(real *to, vec v) { *to = v; }
INLINE vec vset(real value) { return value; }
INLINE vec vadd(vec a, vec b) { return a + b; }
INLINE vec vsub(vec a, vec b) { return a - b; }
INLINE vec vmul(vec a, vec b) { return a * b; }
INLINE vec vfma(vec a, vec b, vec c) { return a * b + c; }
INLINE vec vmax(vec a, vec b) { return a > b ? a : b; }
INLINE vec vsqrt(vec v) { return BY_PRECISION(sqrtf, sqrt)(v); }
INLINE vec vround(vec v) { return BY_PRECISION(rintf, rint)(v); }
INLINE vec vxor(vec a, vec b) { return from_bits(bits_of(a) ^ bits_of(b)); }
INLINE vec vlow_bit_to_sign(vec v) { return from_bits(bits_of(v) << (MCK_BITS - 1)); }
INLINE vec vgather(const real *from, const uint32_t *index) { return from[*index]; }
INLINE vec vload_i8(const int8_t *from) { return *from; }
INLINE vec vload_i16(const int16_t *from) { return *from; }
INLINE real vsum(vec v) { return v; }
INLINE void vtranspose(vec *v) { (void)v; }
INLINE vec vbutterfly(vec v, unsigned stage) {
    (void)stage; /* one lane has no stage within it */
    return v;
}

#include "unmasked.h"
