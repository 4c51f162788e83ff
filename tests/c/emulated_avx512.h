/* The AVX-512 intrinsics that simd/avx512.h uses, lane by lane, so that its tests run on a CPU with
 * only AVX2. The option emulate_avx512 puts this before the kernels. */
#include <immintrin.h>
#include <stdint.h>
#include <string.h>

#define EMULATION static inline __attribute__((unused))
#define EACH_LANE(v) for (unsigned i = 0; i < sizeof(v) / sizeof((v)[0]); i++)
/* A function whose result has `value` in lane i. */
#define BY_LANE(type, name, parameters, value)                                                     \
    EMULATION type name parameters {                                                               \
        type result = {0};                                                                         \
        EACH_LANE(result) result[i] = value;                                                       \
        return result;                                                                             \
    }
#define IS_SET(mask) ((mask) >> i & 1)
/* Two bits of `code` choose among the four lanes, or four quarters, for place `place`. */
#define CHOICE(code, place) ((code) >> 2 * ((place) % 4) & 3)

typedef uint32_t u32x16 __attribute__((vector_size(64)));
typedef uint64_t u64x8 __attribute__((vector_size(64)));
typedef uint32_t u32x8 __attribute__((vector_size(32)));
typedef int8_t i8x16 __attribute__((vector_size(16)));
typedef int16_t i16x16 __attribute__((vector_size(32)));
typedef uint16_t u16x16 __attribute__((vector_size(32)));
typedef int16_t i16x32 __attribute__((vector_size(64)));

#if MCK_BITS == 32
typedef float lane;
typedef __m512 wide;
typedef __m256 half_wide;
typedef u32x16 wide_bits;
#define FUSED __builtin_fmaf
#else
typedef double lane;
typedef __m512d wide;
typedef __m256d half_wide;
typedef u64x8 wide_bits;
#define FUSED __builtin_fma
#endif
typedef lane loose_lane __attribute__((aligned(1), may_alias));
enum { N_LANES = 64 / sizeof(lane), QUARTER = N_LANES / 4 };

/* These serve the precision that is being compiled. */
EMULATION wide e_loadu(const void *from) {
    wide v;
    return memcpy(&v, from, sizeof v), v;
}
EMULATION void e_storeu(void *to, wide v) { memcpy(to, &v, sizeof v); }
EMULATION void e_mask_storeu(void *to, unsigned mask, wide v) {
    EACH_LANE(v) if (IS_SET(mask))((loose_lane *)to)[i] = v[i];
}
BY_LANE(wide, e_mask_loadu, (wide v, unsigned mask, const void *from),
        IS_SET(mask) ? ((const loose_lane *)from)[i] : v[i])
BY_LANE(wide, e_set1, (lane value), value)
BY_LANE(wide, e_fmadd, (wide a, wide b, wide c), FUSED(a[i], b[i], c[i]))
BY_LANE(wide, e_max, (wide a, wide b), a[i] > b[i] ? a[i] : b[i])
BY_LANE(wide, e_sqrt, (wide v), (lane)__builtin_sqrt(v[i]))
BY_LANE(wide, e_rint, (wide v), (lane)__builtin_rint(v[i]))
BY_LANE(u32x16, e_to_int, (__m512 v), (uint32_t)_mm_cvtss_si32(_mm_set_ss(v[i])))
BY_LANE(i16x32, e_mulhrs, (i16x32 a, i16x32 b), (int16_t)((a[i] * b[i] + 0x4000) >> 15))
BY_LANE(u32x16, e_madd, (i16x32 a, i16x32 b),
        (uint32_t)(a[2 * i] * b[2 * i]) + (uint32_t)(a[2 * i + 1] * b[2 * i + 1]))
BY_LANE(wide, e_permutexvar, (wide_bits lanes, wide v), v[lanes[i] % N_LANES])
BY_LANE(wide, e_blend, (wide v, unsigned mask, wide set), IS_SET(mask) ? set[i] : v[i])
BY_LANE(wide, e_quarters, (wide a, wide b, unsigned code),
        (i < N_LANES / 2 ? a : b)[CHOICE(code, i / QUARTER) * QUARTER + i % QUARTER])
BY_LANE(wide, e_fours, (wide a, wide b, unsigned code),
        (i % 4 < 2 ? a : b)[i / 4 * 4 + CHOICE(code, i)])
BY_LANE(wide, e_pairs, (wide a, wide b, unsigned odd), (i % 2 ? b : a)[i / 2 * 2 + IS_SET(odd)])
BY_LANE(wide, e_twice, (half_wide v), v[i % (N_LANES / 2)])
EMULATION unsigned e_greater(wide a, wide b) {
    unsigned mask = 0;
    EACH_LANE(a) mask |= (unsigned)(a[i] > b[i]) << i;
    return mask;
}
EMULATION lane e_reduce_add(wide v) {
    for (unsigned half = N_LANES / 2; half; half /= 2)
        for (unsigned i = 0; i < half; i++) v[i] += v[i + half];
    return v[0];
}
BY_LANE(u32x16, e_widen_16, (u16x16 v), v[i])
BY_LANE(u32x16, e_extend_8, (i8x16 v), (uint32_t)v[i])
BY_LANE(u32x16, e_extend_16, (i16x16 v), (uint32_t)v[i])
BY_LANE(__m512, e_to_float, (u32x16 v), (float)(int32_t)v[i])
BY_LANE(u64x8, e_widen_32, (u32x8 v), v[i])
BY_LANE(__m512, e_from_f16, (u16x16 v), _cvtsh_ss(v[i]))
BY_LANE(u16x16, e_to_f16, (__m512 v),
        (uint16_t)_mm_extract_epi16(_mm_cvtps_ph(_mm_set_ss(v[i]), 0), 0))

/* The compiler's own may be macros. */
#undef _mm512_cmp_pd_mask
#undef _mm512_cmp_ps_mask
#undef _mm512_cvtps_ph
#undef _mm512_insertf32x8
#undef _mm512_insertf64x4
#undef _mm512_mask_permutex_pd
#undef _mm512_mask_shuffle_f32x4
#undef _mm512_permute_pd
#undef _mm512_permute_ps
#undef _mm512_shuffle_f32x4
#undef _mm512_shuffle_f64x2
#undef _mm512_shuffle_ps
#undef _mm512_slli_epi32
#undef _mm512_slli_epi64

#define OP(name) e_##name
#define e_maskz_loadu(mask, from) e_mask_loadu(e_set1(0), mask, from)
#define e_roundscale(v, to_nearest) e_rint(v)
#define e_stream e_storeu
#define e_add(a, b) ((a) + (b))
#define e_sub(a, b) ((a) - (b))
#define e_mul(a, b) ((a) * (b))
#define e_xor(a, b) ((wide)((wide_bits)(a) ^ (wide_bits)(b)))

#define _mm512_loadu_si512(from) ((u32x16)e_loadu(from))
#define _mm512_castps_si512(v) ((u32x16)(v))
#define _mm512_castpd_si512(v) ((u64x8)(v))
#define _mm512_castsi512_ps(v) ((wide)(v))
#define _mm512_castsi512_pd(v) ((wide)(v))
#define _mm512_slli_epi32(v, bits) ((v) << (bits))
#define _mm512_slli_epi64(v, bits) ((v) << (bits))
#define _mm512_cvtepu16_epi32(v) e_widen_16((u16x16)(v))
#define _mm512_cvtepi8_epi32(v) e_extend_8((i8x16)(v))
#define _mm512_cvtepi16_epi32(v) e_extend_16((i16x16)(v))
#define _mm512_cvtepi32_ps e_to_float
#define _mm512_cvtps_epi32 e_to_int
#define _mm512_mulhrs_epi16(a, b) e_mulhrs((i16x32)(a), (i16x32)(b))
#define _mm512_madd_epi16(a, b) e_madd((i16x32)(a), (i16x32)(b))
#define _mm512_cvtepu32_epi64(v) e_widen_32((u32x8)(v))
#define _mm512_cvtph_ps(v) e_from_f16((u16x16)(v))
#define _mm512_cvtps_ph(v, to_nearest) ((__m256i)e_to_f16(v))
#define _mm512_cmp_ps_mask(a, b, greater) e_greater(a, b)
#define _mm512_cmp_pd_mask(a, b, greater) e_greater(a, b)
#define _mm512_castps256_ps512 e_twice
#define _mm512_castpd256_pd512 e_twice
#define _mm512_insertf32x8(v, half, place) e_blend(v, 0xFF << 8 * (place), e_twice(half))
#define _mm512_insertf64x4(v, half, place) e_blend(v, 0xF << 4 * (place), e_twice(half))
#define _mm512_shuffle_f32x4 e_quarters
#define _mm512_shuffle_f64x2 e_quarters
#define _mm512_shuffle_ps e_fours
#define _mm512_permute_ps(v, code) e_fours(v, v, code)
#define _mm512_permute_pd(v, odd) e_pairs(v, v, odd)
#define _mm512_unpacklo_pd(a, b) e_pairs(a, b, 0)
#define _mm512_unpackhi_pd(a, b) e_pairs(a, b, ~0u)
#define _mm512_mask_moveldup_ps(v, mask, a) e_blend(v, mask, e_pairs(a, a, 0))
#define _mm512_mask_movehdup_ps(v, mask, a) e_blend(v, mask, e_pairs(a, a, ~0u))
#define _mm512_mask_shuffle_f32x4(v, mask, a, b, code) e_blend(v, mask, e_quarters(a, b, code))
#define _mm512_mask_permutex_pd(v, mask, a, code) e_blend(v, mask, e_fours(a, a, code))
