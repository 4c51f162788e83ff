/* AVX2 with FMA and F16C. */
#if !defined(__AVX2__) || !defined(__FMA__) || !defined(__F16C__)
#error "compile with -mavx2 -mfma -mf16c"
#endif
#include "gather.h"
#include "real.h"

typedef BY_PRECISION(__m256, __m256d) vec;
#define OP(name) BY_PRECISION(_mm256_##name##_ps, _mm256_##name##_pd)
#define LOG2_LANES BY_PRECISION(3, 2)
#define REGISTER_CLASS "x"
#define REGISTERS 16
#define HAS_FMA 1
/* Masked stores are slow on AMD, so only halves are joined. NumPy's large arrays need just that. */
#define JOINS_ENDS(head) (2 * (head) == LANES)

INLINE __m256i first_lanes(size_t n) {
    __m256i words = _mm256_set1_epi32((int)n * (MCK_BITS / 32));
    return _mm256_cmpgt_epi32(words, _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
}

INLINE vec vload(const real *from) { return OP(loadu)((const void *)from); }
INLINE void vstore(real *to, vec v) { OP(storeu)((void *)to, v); }
INLINE vec vload_part(const real *from, size_t n) {
    return OP(maskload)((const void *)from, first_lanes(n));
}
INLINE void vstore_part(real *to, vec v, size_t n) { OP(maskstore)((void *)to, first_lanes(n), v); }
INLINE vec vload_ends(const real *from, size_t head, size_t run) {
    __m256i low = _mm256_castsi128_si256(_mm_loadu_si128((const void *)from));
    (void)head;
    return (vec)_mm256_inserti128_si256(low,
                                        _mm_loadu_si128((const void *)(from + run - LANES / 2)), 1);
}
INLINE void vstore_ends(real *to, vec v, size_t head, size_t run) {
    (void)head;
    _mm_storeu_si128((void *)to, _mm256_castsi256_si128((__m256i)v));
    _mm_storeu_si128((void *)(to + run - LANES / 2), _mm256_extracti128_si256((__m256i)v, 1));
}
INLINE vec vset(real value) { return OP(set1)(value); }
INLINE vec vadd(vec a, vec b) { return OP(add)(a, b); }
INLINE vec vsub(vec a, vec b) { return OP(sub)(a, b); }
INLINE vec vmul(vec a, vec b) { return OP(mul)(a, b); }
INLINE vec vfma(vec a, vec b, vec c) { return OP(fmadd)(a, b, c); }
INLINE vec vmax(vec a, vec b) { return OP(max)(a, b); }
INLINE vec vsqrt(vec v) { return OP(sqrt)(v); }
INLINE vec vround(vec v) { return OP(round)(v, _MM_FROUND_NO_EXC); }
#define HAS_STREAMS
INLINE void vstream(real *to, vec v) { OP(stream)((void *)to, v); }
INLINE void vend_streams(void) { _mm_sfence(); }
INLINE vec vxor(vec a, vec b) { return OP(xor)(a, b); }
#define HAS_POSITIVE_BITS
INLINE unsigned vpositive_bits(vec v) {
    return (unsigned)OP(movemask)(OP(cmp)(v, vset(0), _CMP_GT_OQ));
}

#if MCK_BITS == 32
#include "shorts.h"
INLINE vint vround_to_int(vec v) { return (vint)_mm256_cvtps_epi32(v); }
INLINE vshort vmul_q15(vshort a, vshort b) {
    return (vshort)_mm256_mulhrs_epi16((__m256i)a, (__m256i)b);
}
INLINE vint vadd_products(vint sum, vshort a, vshort b, int in_pairs) {
    (void)in_pairs;
    return sum + (vint)_mm256_madd_epi16((__m256i)a, (__m256i)b);
}
INLINE vec vload_i8(const void *from) {
    return _mm256_cvtepi32_ps(_mm256_cvtepi8_epi32(_mm_loadl_epi64(from)));
}
INLINE vec vload_i16(const void *from) {
    return _mm256_cvtepi32_ps(_mm256_cvtepi16_epi32(_mm_loadu_si128(from)));
}
#define HAS_HALVES
INLINE vec vload_f16(const void *from) { return _mm256_cvtph_ps(_mm_loadu_si128(from)); }
INLINE vec vload_bf16(const void *from) {
    /* Each half of the vector takes four of the values, as the high bytes of its lanes. */
    __m256i order = _mm256_setr_epi32(0x01008080, 0x03028080, 0x05048080, 0x07068080, 0x09088080,
                                      0x0B0A8080, 0x0D0C8080, 0x0F0E8080);
    return (vec)_mm256_shuffle_epi8(_mm256_broadcastsi128_si256(_mm_loadu_si128(from)), order);
}
INLINE void vstore_f16(void *to, vec v) {
    _mm_storeu_si128(to, _mm256_cvtps_ph(v, _MM_FROUND_TO_NEAREST_INT));
}
INLINE vec vlow_bit_to_sign(vec v) {
    return _mm256_castsi256_ps(_mm256_slli_epi32(_mm256_castps_si256(v), 31));
}
INLINE vec vbutterfly(vec v, unsigned stage) {
    if (stage == 0)
        return vfma(v, _mm256_setr_ps(1, -1, 1, -1, 1, -1, 1, -1), _mm256_permute_ps(v, 0xB1));
    if (stage == 1)
        return vfma(v, _mm256_setr_ps(1, 1, -1, -1, 1, 1, -1, -1), _mm256_permute_ps(v, 0x4E));
    return vfma(v, _mm256_setr_ps(1, 1, 1, 1, -1, -1, -1, -1), _mm256_permute2f128_ps(v, v, 1));
}
INLINE vec vgather(const real *from, const uint32_t *index) { return gather_8(from, index); }
INLINE vec vshuffle(vec v, const uint32_t *lanes) {
    return _mm256_permutevar8x32_ps(v, _mm256_loadu_si256((const void *)lanes));
}
INLINE real vsum(vec v) {
    __m128 half = _mm_add_ps(_mm256_castps256_ps128(v), _mm256_extractf128_ps(v, 1));
    half = _mm_add_ps(half, _mm_movehl_ps(half, half));
    return _mm_cvtss_f32(_mm_add_ss(half, _mm_movehdup_ps(half)));
}
#else
INLINE vec vlow_bit_to_sign(vec v) {
    return _mm256_castsi256_pd(_mm256_slli_epi64(_mm256_castpd_si256(v), 63));
}
INLINE vec vbutterfly(vec v, unsigned stage) {
    if (stage == 0) return vfma(v, _mm256_setr_pd(1, -1, 1, -1), _mm256_permute_pd(v, 5));
    return vfma(v, _mm256_setr_pd(1, 1, -1, -1), _mm256_permute2f128_pd(v, v, 1));
}
INLINE vec vgather(const real *from, const uint32_t *index) { return gather_4(from, index); }
INLINE real vsum(vec v) {
    __m128d half = _mm_add_pd(_mm256_castpd256_pd128(v), _mm256_extractf128_pd(v, 1));
    return _mm_cvtsd_f64(_mm_add_sd(half, _mm_unpackhi_pd(half, half)));
}
#endif

INLINE void vexchange(vec *a, vec *b, unsigned stage) {
    vec x = *a, y = *b;
    if (stage + 1 == LOG2_LANES) {
        *a = OP(permute2f128)(x, y, 0x20), *b = OP(permute2f128)(x, y, 0x31);
        return;
    }
#if MCK_BITS == 32
    if (stage == 1) {
        *a = _mm256_shuffle_ps(x, y, 0x44), *b = _mm256_shuffle_ps(x, y, 0xEE);
        return;
    }
    *a = _mm256_blend_ps(x, _mm256_moveldup_ps(y), 0xAA);
    *b = _mm256_blend_ps(_mm256_movehdup_ps(x), y, 0xAA);
#else
    *a = _mm256_unpacklo_pd(x, y), *b = _mm256_unpackhi_pd(x, y);
#endif
}

#include "transpose.h"
