/* The butterfly map: a row is mixed once, and then each frequency costs four additions. */
#ifndef MCK_KERNELS_BUTTERFLY_H
#define MCK_KERNELS_BUTTERFLY_H

#include "kernels/hadamard.h"
#include "map/recipe.h"

/* Replaces a padded row x by its mixtures y = H D2 H D1 x, one after another. */
static inline void mix_row(const mck_map *map, void *row) {
    size_t p = map->block_size;
    for (size_t index = mck_n_mixtures(map); index--;) { /* the first one overwrites x */
        real *y = (real *)row + index * p;
        size_t first = index * mck_mixture_span(map);
        const real *D1 = FACTORS(map)->diagonal[0], *D2 = FACTORS(map)->diagonal[1];
        hadamard_of(y, &(block_input){row, D1 + first, NULL, map->n_features, 0}, 0,
                    map->log2_block);
        hadamard_of(y, &(block_input){y, D2 + first, NULL, p, 0}, 0, map->log2_block);
    }
}

/* Lane l of the result is lane l ^ mask of v. */
INLINE vec vxor_lanes(vec v, const size_t mask) {
#if LOG2_LANES == 0
    (void)mask;
    return v;
#elif defined(__clang__)
    vec shuffled = v;
    UNROLLED for (size_t lane = 0; lane < LANES; lane++) shuffled[lane] = v[lane ^ mask];
    return shuffled;
#else
    BY_PRECISION(int32_t, int64_t) __attribute__((vector_size(sizeof v))) lanes = {0};
    UNROLLED for (size_t lane = 0; lane < LANES; lane++) lanes[lane] = (int32_t)(lane ^ mask);
    return __builtin_shuffle(v, lanes);
#endif
}

/* The three Hadamard stages across eight vectors. */
INLINE void three_stages(vec *v) {
    UNROLLED for (size_t distance = 1; distance < 8; distance *= 2) {
        UNROLLED for (size_t i = 0; i < 8; i++) {
            if (i & distance) continue;
            vec low = v[i];
            v[i] = vadd(low, v[i + distance]);
            v[i + distance] = vsub(low, v[i + distance]);
        }
    }
}

/* u[16 i + l] = the sum over j of H[i][j] y[chunks[j] + (l ^ j)], for i, j and l below 16. */
INLINE void butterfly_group(const real *y, const uint32_t *chunks, real *u) {
    for (size_t l = 0; l < MCK_CHUNK; l += LANES) {
        vec v[MCK_CHUNK];
        UNROLLED for (size_t j = 0; j < MCK_CHUNK; j++) {
            v[j] = vxor_lanes(vload(y + chunks[j] + (l ^ (j & -LANES))), j % LANES);
            if (j % 8 == 7) three_stages(v + j - 7);
        }
        UNROLLED for (size_t i = 0; i < 8; i++) {
            vstore(u + i * MCK_CHUNK + l, vadd(v[i], v[i + 8]));
            vstore(u + (i + 8) * MCK_CHUNK + l, vsub(v[i], v[i + 8]));
        }
    }
}

#endif
