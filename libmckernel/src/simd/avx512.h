/* AVX-512 F, DQ and BW. */
#if !(defined(__AVX512DQ__) && defined(__AVX512BW__)) && !defined(MCK_EMULATES_AVX512)
#error "compile with -mavx512f -mavx512dq -mavx512bw"
#endif
#include "gather.h"
#include "real.h"

typedef BY_PRECISION(__m512, __m512d) vec;
typedef BY_PRECISION(__mmask16, __mmask8) lane_mask;
#ifndef MCK_EMULATES_AVX512
#define OP(name) BY_PRECISION(_mm512_##name##_ps, _mm512_##name##_pd)
#define REGISTER_CLASS "v"
#endif
#define LOG2_LANES BY_PRECISION(4, 3)
#define REGISTERS 32
#define HAS_FMA 1
#define JOINS_ENDS(head) ((head) != 0)

INLINE lane_mask first_lanes(size_t n) { return (lane_mask)((1u << n) - 1); }

INLINE vec vload(const real *from) { return OP(loadu)(from); }
INLINE void vstore(real *to, vec v) { OP(storeu)(to, v); }
INLINE vec vload_part(const real *from, size_t n) { return OP(maskz_loadu)(first_lanes(n), from); }
INLINE void vstore_part(real *to, vec v, size_t n) { OP(mask_storeu)(to, first_lanes(n), v); }
/* The cache line that holds the first `head` values, which begins before them. */
INLINE real *line_of(const real *values, size_t head) {
    return (real *)((uintptr_t)values - (LANES - head) * sizeof(real));
}
INLINE vec vload_ends(const real *from, size_t head, size_t run) {
    lane_mask tail = first_lanes(LANES - head);
    return OP(mask_loadu)(OP(maskz_loadu)(tail, line_of(from + run, head)), (lane_mask)~tail,
                          line_of(from, head));
}
INLINE void vstore_ends(real *to, vec v, size_t head, size_t run) {
    lane_mask tail = first_lanes(LANES - head);
    OP(mask_storeu)(line_of(to, head), (lane_mask)~tail, v);
    OP(mask_storeu)(line_of(to + run, head), tail, v);
}
INLINE vec vset(real value) { return OP(set1)(value); }
INLINE vec vadd(vec a, vec b) { return OP(add)(a, b); }
INLINE vec vsub(vec a, vec b) { return OP(sub)(a, b); }
INLINE vec vmul(vec a, vec b) { return OP(mul)(a, b); }
INLINE vec vfma(vec a, vec b, vec c) { return OP(fmadd)(a, b, c); }
INLINE vec vmax(vec a, vec b) { return OP(max)(a, b); }
INLINE vec vsqrt(vec v) { return OP(sqrt)(v); }
INLINE vec vround(vec v) { return OP(roundscale)(v, _MM_FROUND_NO_EXC); }
#define HAS_STREAMS
INLINE void vstream(real *to, vec v) { OP(stream)((void *)to, v); }
INLINE void vend_streams(void) { _mm_sfence(); }
INLINE vec vxor(vec a, vec b) { return OP(xor)(a, b); }
INLINE vec vshuffle(vec v, const uint32_t *lanes) {
    return OP(permutexvar)(
        BY_PRECISION(_mm512_loadu_si512(lanes),
                     _mm512_cvtepu32_epi64(_mm256_loadu_si256((const void *)lanes))),
        v);
}
INLINE real vsum(vec v) { return OP(reduce_add)(v); }

/* -1 in the lanes whose index has this bit, 1 in the others. */
INLINE vec signs(unsigned bit) {
    static const real table[4][16] = {
        {1, -1, 1, -1, 1, -1, 1, -1, 1, -1, 1, -1, 1, -1, 1, -1},
        {1, 1, -1, -1, 1, 1, -1, -1, 1, 1, -1, -1, 1, 1, -1, -1},
        {1, 1, 1, 1, -1, -1, -1, -1, 1, 1, 1, 1, -1, -1, -1, -1},
        {1, 1, 1, 1, 1, 1, 1, 1, -1, -1, -1, -1, -1, -1, -1, -1},
    };
    return vload(table[bit]);
}

#define HAS_POSITIVE_BITS
INLINE unsigned vpositive_bits(vec v) {
    return BY_PRECISION(_mm512_cmp_ps_mask(v, vset(0), _CMP_GT_OQ),
                        _mm512_cmp_pd_mask(v, vset(0), _CMP_GT_OQ));
}

#if MCK_BITS == 32
#include "shorts.h"
INLINE vint vround_to_int(vec v) { return (vint)_mm512_cvtps_epi32(v); }
INLINE vshort vmul_q15(vshort a, vshort b) {
    return (vshort)_mm512_mulhrs_epi16((__m512i)a, (__m512i)b);
}
INLINE vint vadd_products(vint sum, vshort a, vshort b, int in_pairs) {
    (void)in_pairs;
#ifdef __AVX512VNNI__
    return (vint)_mm512_dpwssd_epi32((__m512i)sum, (__m512i)a, (__m512i)b);
#else
    return sum + (vint)_mm512_madd_epi16((__m512i)a, (__m512i)b);
#endif
}
#define HAS_HALVES
INLINE vec vload_f16(const void *from) { return _mm512_cvtph_ps(_mm256_loadu_si256(from)); }
INLINE vec vload_bf16(const void *from) {
    return (vec)_mm512_slli_epi32(_mm512_cvtepu16_epi32(_mm256_loadu_si256(from)), 16);
}
INLINE void vstore_f16(void *to, vec v) {
    _mm256_storeu_si256(to, _mm512_cvtps_ph(v, _MM_FROUND_TO_NEAREST_INT));
}
INLINE vec vload_i8(const void *from) {
    return _mm512_cvtepi32_ps(_mm512_cvtepi8_epi32(_mm_loadu_si128(from)));
}
INLINE vec vload_i16(const void *from) {
    return _mm512_cvtepi32_ps(_mm512_cvtepi16_epi32(_mm256_loadu_si256(from)));
}
INLINE vec vlow_bit_to_sign(vec v) {
    return _mm512_castsi512_ps(_mm512_slli_epi32(_mm512_castps_si512(v), 31));
}
INLINE vec vbutterfly(vec v, unsigned stage) {
    if (stage == 0) return vfma(v, signs(0), _mm512_permute_ps(v, 0xB1));
    if (stage == 1) return vfma(v, signs(1), _mm512_permute_ps(v, 0x4E));
    if (stage == 2) return vfma(v, signs(2), _mm512_shuffle_f32x4(v, v, 0xB1));
    return vfma(v, signs(3), _mm512_shuffle_f32x4(v, v, 0x4E));
}
INLINE vec vgather(const real *from, const uint32_t *index) {
    return _mm512_insertf32x8(_mm512_castps256_ps512(gather_8(from, index)),
                              gather_8(from, index + 8), 1);
}
#else
INLINE vec vlow_bit_to_sign(vec v) {
    return _mm512_castsi512_pd(_mm512_slli_epi64(_mm512_castpd_si512(v), 63));
}
INLINE vec vbutterfly(vec v, unsigned stage) {
    if (stage == 0) return vfma(v, signs(0), _mm512_permute_pd(v, 0x55));
    if (stage == 1) return vfma(v, signs(1), _mm512_shuffle_f64x2(v, v, 0xB1));
    return vfma(v, signs(2), _mm512_shuffle_f64x2(v, v, 0x4E));
}
INLINE vec vgather(const real *from, const uint32_t *index) {
    return _mm512_insertf64x4(_mm512_castpd256_pd512(gather_4(from, index)),
                              gather_4(from, index + 4), 1);
}
#endif

INLINE void vexchange(vec *a, vec *b, unsigned stage) {
    vec x = *a, y = *b;
#if MCK_BITS == 32
    if (stage == 0)
        *a = _mm512_mask_moveldup_ps(x, 0xAAAA, y), *b = _mm512_mask_movehdup_ps(y, 0x5555, x);
    if (stage == 1) *a = _mm512_shuffle_ps(x, y, 0x44), *b = _mm512_shuffle_ps(x, y, 0xEE);
    if (stage == 2)
        *a = _mm512_mask_shuffle_f32x4(x, 0xF0F0, y, y, 0xA0),
        *b = _mm512_mask_shuffle_f32x4(y, 0x0F0F, x, x, 0xF5);
    if (stage == 3) *a = _mm512_shuffle_f32x4(x, y, 0x44), *b = _mm512_shuffle_f32x4(x, y, 0xEE);
#else
    if (stage == 0) *a = _mm512_unpacklo_pd(x, y), *b = _mm512_unpackhi_pd(x, y);
    if (stage == 1)
        *a = _mm512_mask_permutex_pd(x, 0xCC, y, 0x44),
        *b = _mm512_mask_permutex_pd(y, 0x33, x, 0xEE);
    if (stage == 2) *a = _mm512_shuffle_f64x2(x, y, 0x44), *b = _mm512_shuffle_f64x2(x, y, 0xEE);
#endif
}

#include "transpose.h"
