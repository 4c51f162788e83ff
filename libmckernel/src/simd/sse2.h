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
/* Adding a large number of the same sign drops the fraction. Beyond that number there is none. */
INLINE vec vround(vec v) {
    vec sign = OP (and)(v, vset(-0.0f)), limit = vset(BY_PRECISION(0x1p23f, 0x1p52));
    vec large = vxor(sign, OP (and)(limit, OP(cmplt)(vxor(v, sign), limit)));
    return vsub(vadd(v, large), large);
}
#define HAS_POSITIVE_BITS
INLINE unsigned vpositive_bits(vec v) { return (unsigned)OP(movemask)(OP(cmpgt)(v, vset(0))); }

#if MCK_BITS == 32
#define SWAP(v, pattern) _mm_castsi128_ps(_mm_shuffle_epi32(_mm_castps_si128(v), pattern))
#include "shorts.h"
INLINE vint vround_to_int(vec v) { return (vint)_mm_cvtps_epi32(v); }
INLINE vshort vmul_q15(vshort a, vshort b) {
    __m128i high = _mm_mulhi_epi16((__m128i)a, (__m128i)b),
            low = _mm_mullo_epi16((__m128i)a, (__m128i)b);
    __m128i rounded = _mm_avg_epu16(_mm_srli_epi16(low, 14), _mm_setzero_si128());
    return (vshort)_mm_add_epi16(_mm_add_epi16(high, high), rounded);
}
INLINE vint vadd_products(vint sum, vshort a, vshort b, int in_pairs) {
    (void)in_pairs;
    return sum + (vint)_mm_madd_epi16((__m128i)a, (__m128i)b);
}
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
INLINE void vexchange(vec *a, vec *b, unsigned stage) {
    vec x = *a, y = *b;
    if (stage == 0) {
        *a = SWAP(_mm_shuffle_ps(x, y, 0x88), 0xD8), *b = SWAP(_mm_shuffle_ps(x, y, 0xDD), 0xD8);
    } else {
        *a = _mm_movelh_ps(x, y), *b = _mm_movehl_ps(y, x);
    }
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
INLINE void vexchange(vec *a, vec *b, unsigned stage) {
    vec low = _mm_unpacklo_pd(*a, *b);
    (void)stage;
    *b = _mm_unpackhi_pd(*a, *b), *a = low;
}
INLINE void vtranspose(vec *v) { vexchange(v, v + 1, 0); }
INLINE real vsum(vec v) { return _mm_cvtsd_f64(vadd(v, _mm_unpackhi_pd(v, v))); }
#endif

#include "unmasked.h"
