/* Compiled once for each instruction set (MCK_SIMD_HEADER) and precision (MCK_BITS). */
#include MCK_SIMD_HEADER

#include "runtime/backend.h"

#include "kernels/hadamard.h"
#include "kernels/layer.h"
#include "kernels/linear.h"
#include "kernels/map/features.h"
#include "kernels/map/rows.h"
#include "kernels/patches.h"
#include "kernels/radial.h"
#include "kernels/spectrum.h"

const mck_backend MCK_BACKEND = {
    .size = sizeof(real),
    .lanes = LANES,
    .load_row = load_row,
    .bundle = bundle,
    .mix_row = mix_row,
    .features = features,
    .score = score,
    .update = update,
#if MCK_BITS == 32
    .to_polar = to_polar,
#endif
    .squared_distances = squared_distances,
    .radial_values = radial_values,
    .band_features = band_features,
    .band_slopes = band_slopes,
    .phase_slopes = phase_slopes,
    .adam = adam,
    .take_patches = take_patches,
    .normalise_patches = normalise_patches,
    .dense_phases = dense_phases,
    .pool = pool,
    .pool_rectified = pool_rectified,
    .cell_means = cell_means,
    .project = project,
    .layer_forward = layer_forward,
    .layer_backward = layer_backward,
};
