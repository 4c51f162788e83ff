/* The inside of a feature map. Its frequencies are cut into tiles that stay in cache:
 * whole blocks, or groups of a butterfly map. */
#ifndef MCK_RECIPE_H
#define MCK_RECIPE_H

#include "runtime/backend.h"
#include "runtime/sizes.h"

enum {
    MCK_GROUP = 64,       /* frequencies are padded to a multiple of this */
    MCK_DENSE_BELOW = 64, /* smaller blocks are multiplied out */
    MCK_DENSE_ROWS = 4,   /* and applied to this many rows at once */
    MCK_MIN_TILE = 512,
    MCK_STRIP = 256, /* frequencies of a bundle that are turned back into rows at once */
    MCK_CHUNK =
        16, /* a butterfly makes MCK_STRIP frequencies from this many chunks of this length */
    MCK_MOST_GROUPS = 16,          /* that a butterfly map makes at once */
    MCK_MIXTURE_FREQUENCIES = 8192 /* that share one mixture of a row, if a block has fewer */
};

/* The parameters in one precision. */
typedef struct {
    void *diagonal[3]; /* B and G, or the signs of an orthogonal or butterfly block */
    void *S;
    void *dense; /* the blocks without S, at mck_dense_index */
} mck_factors;

/* The caller's arrays of a custom map, the radii of a radial one, or the frequencies. */
typedef struct {
    double *B, *G, *S, *radii;
    uint32_t *perm;
    float *V;
} mck_given;

struct mck_map {
    /* The recipe. */
    mck_kernel kernel;
    mck_method method;
    size_t n_features, n_components;
    uint64_t seed;
    double sigma, shape;
    double *feature_sigma;
    mck_given given;

    /* What follows from it. */
    size_t n_frequencies, block_size, n_blocks, tile, n_tiles, row_stride;
    unsigned log2_block;
    double amplitude, odd_phase;
    double *gain; /* NULL, or 1 / feature_sigma */

    /* Filled by mck_map_ready, in one allocation. */
    void *storage;
    mck_factors factors[2]; /* by mck_dtype */
    uint32_t *perm;
    uint32_t
        *chunks; /* of a butterfly map: where each of its groups' starts, among a row's mixtures */
    float *turns_S, *short_S; /* S for phases in turns, and in 2^-16 turns */

    long generator; /* see mck_map_ready */
    int ready, references;
};

/* Checks and copies a recipe, without generating the parameters. */
mck_status mck_map_declare(mck_map **map, mck_kernel kernel, const mck_map_spec *spec, double shape,
                           const mck_given *given);
mck_status mck_check_permutations(const uint32_t *perm, size_t n_blocks, size_t block_size,
                                  uint32_t *inverse);

static inline int mck_map_is_dense(const mck_map *map) { return map->block_size < MCK_DENSE_BELOW; }

static inline int mck_map_is_butterfly(const mck_map *map) {
    return map->method == MCK_BUTTERFLY && map->block_size >= MCK_STRIP;
}
static inline size_t mck_mixture_span(const mck_map *map) {
    return mck_max(map->block_size, MCK_MIXTURE_FREQUENCIES);
}
static inline size_t mck_n_mixtures(const mck_map *map) {
    return mck_ceil_div(map->n_frequencies, mck_mixture_span(map));
}

static inline size_t mck_dense_index(size_t n_features, size_t frequency, size_t feature) {
    return (frequency / MCK_GROUP * n_features + feature) * MCK_GROUP + frequency % MCK_GROUP;
}

/* Several tiles as one, which only a butterfly map can make at once. */
static inline mck_tile mck_map_tiles(const mck_map *map, size_t index, size_t n_tiles) {
    size_t first = index * map->tile,
           count = mck_min(n_tiles * map->tile, map->n_frequencies - first);
    return (mck_tile){first, count, mck_min(count, map->n_components / 2 - first),
                      mck_round_up(count, MCK_GROUP)};
}
static inline mck_tile mck_map_tile(const mck_map *map, size_t index) {
    return mck_map_tiles(map, index, 1);
}

#endif
