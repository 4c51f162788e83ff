/* 256 bits of from[index[i]]. x86's gather instructions are slow on AMD, and on Intel with the
 * microcode for Downfall. Broadcasts are plain loads, and blends run on any port. */
#include "real.h"
#include <immintrin.h>

#if MCK_BITS == 32
INLINE __m256 gather_2(const real *from, const uint32_t *index) {
    uint64_t both;
    memcpy(&both, index, sizeof both);
    return _mm256_blend_ps(_mm256_set1_ps(from[(uint32_t)both]), _mm256_set1_ps(from[both >> 32]),
                           0xAA);
}
INLINE __m256 gather_8(const real *from, const uint32_t *index) {
    __m256 low = _mm256_blend_ps(gather_2(from, index), gather_2(from, index + 2), 0xCC);
    __m256 high = _mm256_blend_ps(gather_2(from, index + 4), gather_2(from, index + 6), 0xCC);
    return _mm256_blend_ps(low, high, 0xF0);
}
#else
INLINE __m256d gather_4(const real *from, const uint32_t *index) {
    return _mm256_setr_pd(from[index[0]], from[index[1]], from[index[2]], from[index[3]]);
}
#endif
