/* A map's recipe and lifetime. */
#include "map/recipe.h"

#include "runtime/arrays.h"
#include "runtime/random/samplers.h"

#include <math.h>

size_t mck_block_size(size_t n_features) {
    if (n_features < 1 || n_features > MCK_MAX_FEATURES) return 0;
    size_t size = 1;
    while (size < n_features) size *= 2;
    return size;
}

static int is_bandwidth(double sigma) {
    return sigma > 0 && isfinite(sigma) && isfinite(1 / sigma);
}

static mck_status check_spec(const mck_map_spec *spec) {
    if (!spec) return MCK_ERR_NULL;
    if (!mck_block_size(spec->n_features)) return MCK_ERR_N_FEATURES;
    if (spec->n_components < 1 || spec->n_components > MCK_MAX_COMPONENTS)
        return MCK_ERR_N_COMPONENTS;
    if ((unsigned)spec->method > MCK_BUTTERFLY) return MCK_ERR_ARGUMENT;
    if (!spec->feature_sigma) return is_bandwidth(spec->sigma) ? MCK_OK : MCK_ERR_SIGMA;
    for (size_t j = 0; j < spec->n_features; j++)
        if (!is_bandwidth(spec->feature_sigma[j])) return MCK_ERR_SIGMA;
    return MCK_OK;
}

size_t mck_radial_count(const mck_map_spec *spec) {
    if (check_spec(spec)) return 0;
    return mck_round_up((spec->n_components + 1) / 2, mck_block_size(spec->n_features));
}

mck_status mck_radial_levels(const mck_map_spec *spec, double *levels) {
    MCK_TRY(check_spec(spec));
    if (!levels) return MCK_ERR_NULL;
    size_t p = mck_block_size(spec->n_features), count = mck_radial_count(spec);
    for (size_t i = 0; i < count; i++) {
        mck_draws draws = mck_draws_for(spec->seed, MCK_STREAM_RADIUS, i / p, i % p);
        levels[i] = mck_draw_uniform(&draws);
    }
    return MCK_OK;
}

mck_status mck_check_permutations(const uint32_t *perm, size_t n_blocks, size_t block_size,
                                  uint32_t *inverse) {
    for (size_t block = 0; block < n_blocks; block++, perm += block_size, inverse += block_size) {
        for (size_t i = 0; i < block_size; i++) inverse[i] = UINT32_MAX;
        for (size_t i = 0; i < block_size; i++) {
            if (perm[i] >= block_size || inverse[perm[i]] != UINT32_MAX) return MCK_ERR_PERMUTATION;
            inverse[perm[i]] = (uint32_t)i;
        }
    }
    return MCK_OK;
}

static mck_status keep_custom(mck_map *map, const mck_given *given, size_t count) {
    if (!given->B || !given->perm || !given->G || !given->S) return MCK_ERR_NULL;
    for (size_t i = 0; i < count; i++)
        if (fabs(given->B[i]) != 1) return MCK_ERR_SIGNS;
    if (!mck_all_finite(given->G, MCK_F64, count) || !mck_all_finite(given->S, MCK_F64, count))
        return MCK_ERR_NOT_FINITE;
    mck_given *kept = &map->given;
    kept->B = mck_alloc_copy(given->B, count, sizeof(double));
    kept->G = mck_alloc_copy(given->G, count, sizeof(double));
    kept->S = mck_alloc_copy(given->S, count, sizeof(double));
    kept->perm = mck_alloc_copy(given->perm, count, sizeof(uint32_t));
    uint32_t *inverse = mck_alloc(count, sizeof *inverse);
    mck_status status = MCK_ERR_MEMORY;
    if (kept->B && kept->G && kept->S && kept->perm && inverse)
        status = mck_check_permutations(given->perm, map->n_blocks, map->block_size, inverse);
    mck_free(inverse);
    return status;
}

static mck_status keep_kernel(mck_map *map, const mck_given *given) {
    size_t count = map->n_blocks * map->block_size;
    switch (map->kernel) {
    case MCK_RBF: return MCK_OK;
    case MCK_RBF_MATERN:
        return map->shape >= 1 && map->shape <= MCK_MAX_T && map->shape == floor(map->shape)
                   ? MCK_OK
                   : MCK_ERR_T;
    case MCK_MATERN: return map->shape > 0 ? MCK_OK : MCK_ERR_NU;
    case MCK_RADIAL:
        if (!given->radii) return MCK_ERR_NULL;
        for (size_t i = 0; i < count; i++)
            if (!(given->radii[i] >= 0 && isfinite(given->radii[i]))) return MCK_ERR_RADIUS;
        map->given.radii = mck_alloc_copy(given->radii, count, sizeof(double));
        return map->given.radii ? MCK_OK : MCK_ERR_MEMORY;
    case MCK_FREQUENCIES:
        if (!given->V) return MCK_ERR_NULL;
        if (map->n_components % 2 || map->method != MCK_FASTFOOD) return MCK_ERR_ARGUMENT;
        if (!mck_all_finite(given->V, MCK_F32, count * map->n_features)) return MCK_ERR_NOT_FINITE;
        map->given.V = mck_alloc_copy(given->V, count * map->n_features, sizeof(float));
        return map->given.V ? MCK_OK : MCK_ERR_MEMORY;
    case MCK_CUSTOM:
        return map->method == MCK_FASTFOOD ? keep_custom(map, given, count) : MCK_ERR_ARGUMENT;
    }
    return MCK_ERR_ARGUMENT;
}

static mck_status keep_feature_sigma(mck_map *map, const double *feature_sigma) {
    map->sigma = 1;
    map->feature_sigma = mck_alloc_copy(feature_sigma, map->n_features, sizeof(double));
    map->gain = mck_alloc(map->n_features, sizeof(double));
    if (!map->feature_sigma || !map->gain) return MCK_ERR_MEMORY;
    for (size_t j = 0; j < map->n_features; j++) map->gain[j] = 1 / feature_sigma[j];
    return MCK_OK;
}

static void lay_out(mck_map *map) {
    map->n_frequencies = (map->n_components + 1) / 2;
    map->block_size = map->kernel == MCK_FREQUENCIES ? 1 : mck_block_size(map->n_features);
    map->log2_block = mck_log2(map->block_size);
    map->n_blocks = mck_ceil_div(map->n_frequencies, map->block_size);
    map->tile = mck_max(map->block_size, MCK_MIN_TILE);
    map->row_stride =
        mck_map_is_dense(map) ? mck_round_up(map->n_features, MCK_PAD) : map->block_size + MCK_PAD;
    if (mck_map_is_butterfly(map)) {
        map->tile = MCK_STRIP;
        map->row_stride = mck_n_mixtures(map) * map->block_size + MCK_PAD;
    }
    map->n_tiles = mck_ceil_div(map->n_frequencies, map->tile);
    map->amplitude = sqrt(2 / (double)map->n_components);
    size_t odd = map->n_components / 2;
    mck_draws draws = mck_draws_for(map->seed, MCK_STREAM_ODD_PHASE, odd / map->block_size,
                                    odd % map->block_size);
    map->odd_phase = MCK_TWO_PI * mck_draw_uniform(&draws);
}

mck_status mck_map_declare(mck_map **out, mck_kernel kernel, const mck_map_spec *spec, double shape,
                           const mck_given *given) {
    if (!out) return MCK_ERR_NULL;
    *out = NULL;
    MCK_TRY(check_spec(spec));
    mck_map *map = mck_alloc(1, sizeof *map);
    if (!map) return MCK_ERR_MEMORY;
    *map = (mck_map){.kernel = kernel,
                     .method = spec->method,
                     .n_features = spec->n_features,
                     .n_components = spec->n_components,
                     .seed = spec->seed,
                     .sigma = spec->sigma,
                     .shape = shape,
                     .references = 1};
    lay_out(map);
    mck_status status = keep_kernel(map, given);
    if (!status && spec->feature_sigma) status = keep_feature_sigma(map, spec->feature_sigma);
    if (status) mck_map_free(map);
    else *out = map;
    return status;
}

mck_map *mck_map_retain(const mck_map *shared) {
    mck_map *map = (mck_map *)shared;
    if (map) __atomic_add_fetch(&map->references, 1, __ATOMIC_RELAXED);
    return map;
}

void mck_map_free(mck_map *map) {
    if (!map || __atomic_sub_fetch(&map->references, 1, __ATOMIC_ACQ_REL)) return;
    void *owned[] = {map->feature_sigma, map->gain,    map->storage,    map->given.B,
                     map->given.G,       map->given.S, map->given.perm, map->given.radii,
                     map->given.V,       map};
    for (size_t i = 0; i < sizeof owned / sizeof owned[0]; i++) mck_free(owned[i]);
}

mck_status mck_map_describe(const mck_map *map, mck_map_info *info) {
    if (!map || !info) return MCK_ERR_NULL;
    *info = (mck_map_info){
        .spec = {map->n_features, map->n_components, map->sigma, map->feature_sigma, map->seed,
                 map->method},
        .kernel = map->kernel,
        .shape = map->shape,
        .block_size = map->block_size,
        .n_blocks = map->n_blocks,
        .odd_phase = map->odd_phase,
    };
    return MCK_OK;
}
