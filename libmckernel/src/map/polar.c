/* The polar form of one output's weights, which is kept beside them. */
#include "map/expansion.h"
#include "runtime/arrays.h"
#include "runtime/random/samplers.h"

void *mck_alloc_weights(const mck_map *map, const mck_backend *backend, size_t n_outputs,
                        mck_polar *polar) {
    size_t width = mck_packed_width(map);
    *polar = (mck_polar){0};
    if (n_outputs > 1 || !backend->to_polar)
        return mck_alloc_zeros(width, n_outputs * backend->size);
    float *weights = mck_alloc_zeros(2 * width, sizeof *weights);
    if (weights) polar->R = weights + width, polar->phi = polar->R + width / 2;
    return weights;
}

void mck_update_polar(const mck_map *map, const mck_backend *backend, const void *packed,
                      mck_polar *polar) {
    if (!polar->R) return;
    double sums[8] = {0};
    for (size_t index = 0; index < map->n_tiles; index++) {
        mck_tile tile = mck_map_tile(map, index);
        const float *cosines = (const float *)packed + mck_packed_start(map, index);
        float *R = polar->R + tile.first, *phi = polar->phi + tile.first;
        backend->to_polar(R, phi, cosines, cosines + tile.padded, tile.padded);
        for (size_t i = 0; i < tile.padded; i += 8)
            for (size_t j = 0; j < 8; j++) sums[j] += cosines[i + j];
        if (tile.pairs < tile.count) { /* the odd column has a phase, and is not centred */
            phi[tile.pairs] = (float)(map->odd_phase / MCK_TWO_PI);
            sums[0] -= cosines[tile.pairs];
        }
    }
    polar->cosine_sum = 0;
    for (size_t j = 0; j < 8; j++) polar->cosine_sum += sums[j];
}
