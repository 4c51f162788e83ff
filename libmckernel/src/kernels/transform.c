/* Compiled once for each instruction set (MCK_SIMD_HEADER) and precision (MCK_BITS). */
#include MCK_SIMD_HEADER

#include "runtime/transform_kernels.h"

#include "kernels/hadamard.h"
#include "kernels/mix.h"
#include "kernels/rotation.h"

const mck_transform_kernels MCK_TRANSFORM = {
    .size = sizeof(real),
    .lanes = LANES,
    .hadamard = hadamard,
    .combine = combine,
    .mix = mix,
    .rotate_rows = rotate_rows,
#if MCK_BITS == 32
    .narrow = narrow,
#endif
};
