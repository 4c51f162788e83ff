/* SSE2, the x86-64 baseline. */
#ifndef __SSE2__
#error "compile with -msse2"
#endif
#include "real.h"
#include <emmintrin.h>

typedef BY_PRECISION(__m128, __m128d) vec;
#define OP(name) BY_PRECISION(_mm_##name##_ps, _mm_##name##_pd)
#define LOG2_LANES BY_PRECISION(2, 1)
#define REGISTER_CLASS "x"
#define REGISTERS 16
#define HAS_FMA 0

INLINE vec vload(const real *from) { return OP(loadu)((const void *)from); }
INLINE void vstore(real *to, vec v) { OP(storeu)((void *)to, v); }
INLINE vec vset(real value) { return OP(set1)(value); }
INLINE vec vadd(vec a, vec b) { return OP(add)(a, b); }
INLINE vec vsub(vec a, vec b) { return OP(sub)(a, b); }
INLINE vec vmul(vec a, vec b) { return OP(mul)(a, b); }
INLINE vec vfma(vec a, vec b, vec c) { return vadd(vmul(a, b), c); }
INLINE vec vmax(vec a, vec b) { return OP(max)(a, b); }
INLINE vec vsqrt(vec v) { return OP(sqrt)(v); }
INLINE vec vxor(vec a, vec b) { return OP(xor)(a, b); }
#define HAS_POSITIVE_BITS
INLINE unsigned vpositive_bits(vec v) { return (unsigned)OP(movemask)(OP(cmpgt)(v, vset(0))); }

#if MCK_BITS == 32
#define SWAP(v, pattern) _mm_castsi128_ps(_mm_shuffle_epi32(_mm_castps_si128(v), pattern))
/* Each value is repeated to fill its lane, and then shifted down with its sign. */
INLINE vec vload_i8(const void *from) {
    int four;
    memcpy(&four, from, sizeof four);
    __m128i pairs = _mm_unpacklo_epi8(_mm_cvtsi32_si128(four), _mm_cvtsi32_si128(four));
    return _mm_cvtepi32_ps(_mm_srai_epi32(_mm_unpacklo_epi16(pairs, pairs), 24));
}
INLINE vec vload_i16(const void *from) {
    __m128i four = _mm_loadl_epi64(from);
    return _mm_cvtepi32_ps(_mm_srai_epi32(_mm_unpacklo_epi16(four, four), 16));
}
INLINE vec vlow_bit_to_sign(vec v) {
    return _mm_castsi128_ps(_mm_slli_epi32(_mm_castps_si128(v), 31));
}
INLINE vec vbutterfly(vec v, unsigned stage) {
    if (stage == 0) return vadd(SWAP(v, 0xB1), vxor(v, _mm_setr_ps(0.0f, -0.0f, 0.0f, -0.0f)));
    return vadd(SWAP(v, 0x4E), vxor(v, _mm_setr_ps(0.0f, 0.0f, -0.0f, -0.0f)));
}
INLINE vec vgather(const real *from, const uint32_t *index) {
    return _mm_setr_ps(from[index[0]], from[index[1]], from[index[2]], from[index[3]]);
}
INLINE void vtranspose(vec *v) { _MM_TRANSPOSE4_PS(v[0], v[1], v[2], v[3]); }
INLINE real vsum(vec v) {
    v = vadd(v, SWAP(v, 0x4E));
    return _mm_cvtss_f32(vadd(v, SWAP(v, 0xB1)));
}
#else
INLINE vec vlow_bit_to_sign(vec v) {
    return _mm_castsi128_pd(_mm_slli_epi64(_mm_castpd_si128(v), 63));
}
INLINE vec vbutterfly(vec v, unsigned stage) {
    (void)stage;
    return vadd(_mm_shuffle_pd(v, v, 1), vxor(v, _mm_setr_pd(0.0, -0.0)));
}
INLINE vec vgather(const real *from, const uint32_t *index) {
    return _mm_setr_pd(from[index[0]], from[index[1]]);
}
INLINE void vtranspose(vec *v) {
    vec low = _mm_unpacklo_pd(v[0], v[1]);
    v[1] = _mm_unpackhi_pd(v[0], v[1]), v[0] = low;
}
INLINE real vsum(vec v) { return _mm_cvtsd_f64(vadd(v, _mm_unpackhi_pd(v, v))); }
#endif

#include "unmasked.h"
