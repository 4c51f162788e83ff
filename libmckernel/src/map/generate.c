/* Turns a map's recipe into its parameters. docs/algorithm.md specifies the scheme. */
#include "map/generate.h"

#include "runtime/arrays.h"
#include "runtime/random/samplers.h"
#include "runtime/transform_kernels.h"

#include <math.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

typedef double small_block[MCK_DENSE_BELOW / 2 * MCK_DENSE_BELOW / 2];

static void draw_signs(const mck_map *map, unsigned stream, size_t block, double *signs) {
    mck_draws draws = mck_draws_for(map->seed, stream, block, 0);
    uint64_t bits = 0;
    for (size_t i = 0; i < map->block_size; i++, bits >>= 1) {
        if (i % 64 == 0) bits = mck_draw_word(&draws);
        signs[i] = bits & 1 ? -1 : 1;
    }
}

static void draw_permutation(const mck_map *map, size_t block, uint32_t *perm) {
    mck_draw_permutation(mck_draws_for(map->seed, MCK_STREAM_PERM, block, 0), perm,
                         map->block_size);
}

static void draw_normals(const mck_map *map, unsigned stream, size_t block, double *values,
                         size_t count) {
    mck_draws draws = mck_draws_for(map->seed, stream, block, 0);
    for (size_t i = 0; i < count; i++) values[i] = mck_draw_normal(&draws);
}

static double draw_radius(const mck_map *map, size_t block, size_t i) {
    size_t p = map->block_size;
    if (map->kernel == MCK_RADIAL) return map->given.radii[block * p + i];
    mck_draws draws = mck_draws_for(map->seed, MCK_STREAM_RADIUS, block, i);
    if (map->kernel == MCK_RBF_MATERN) return mck_draw_ball_sum(&draws, p, (unsigned)map->shape);
    double chi = mck_draw_chi(&draws, (double)p);
    return map->kernel == MCK_MATERN ? chi * mck_draw_matern_factor(&draws, map->shape) : chi;
}

static double dot(const double *a, const double *b, size_t count) {
    double sum = 0;
    for (size_t i = 0; i < count; i++) sum += a[i] * b[i];
    return sum;
}

/* A uniformly random orthogonal matrix: Gram-Schmidt on Gaussian rows, twice for accuracy. */
static void draw_rotation(const mck_map *map, size_t block, double *rows) {
    size_t p = map->block_size;
    draw_normals(map, MCK_STREAM_ROTATION, block, rows, p * p);
    for (double *row = rows; row < rows + p * p; row += p) {
        for (int round = 0; round < 2; round++)
            for (const double *done = rows; done < row; done += p) {
                double overlap = dot(row, done, p);
                for (size_t j = 0; j < p; j++) row[j] -= overlap * done[j];
            }
        double length = sqrt(dot(row, row, p));
        for (size_t j = 0; j < p; j++) row[j] /= length;
    }
}

/* rows = H G P H B. */
static void multiply_out(const mck_transform_kernels *kernels, const mck_map *map, const double *B,
                         const uint32_t *perm, const double *G, double *rows) {
    size_t p = map->block_size;
    for (size_t i = 0; i < p; i++)
        for (size_t j = 0; j < p; j++)
            rows[i * p + j] = G[i] * (__builtin_parity(perm[i] & (unsigned)j) ? -B[j] : B[j]);
    kernels->hadamard(rows, rows, MCK_F64, p * p, map->log2_block, p, 1);
}

/* Puts the chunks in a random order, and the values of the j-th in the order of xor j. */
static void draw_chunks(mck_map *map, size_t block) {
    size_t p = map->block_size, first = block * p;
    uint32_t *chunks = map->chunks + first / MCK_CHUNK;
    mck_draw_permutation(mck_draws_for(map->seed, MCK_STREAM_CHUNKS, block, 0), chunks,
                         p / MCK_CHUNK);
    for (size_t j = 0; j < p / MCK_CHUNK; j++) {
        chunks[j] *= MCK_CHUNK;
        for (size_t l = 0; l < MCK_CHUNK; l++)
            map->perm[first + j * MCK_CHUNK + l] = chunks[j] + (uint32_t)(l ^ j % MCK_CHUNK);
        chunks[j] += (uint32_t)(first / mck_mixture_span(map) * p);
    }
}

/* Fills one block in double precision, but for S, and returns the length of its rows. */
static double generate_directions(const mck_transform_kernels *kernels, mck_map *map, size_t block,
                                  double *small_rows) {
    size_t p = map->block_size, first = block * p;
    void *const *diagonal = map->factors[MCK_F64].diagonal;
    if (mck_map_is_butterfly(map)) {
        size_t mixture = first / mck_mixture_span(map);
        for (unsigned i = 0; i < 2; i++)
            draw_signs(map, MCK_STREAM_SIGNS + i, mixture, (double *)diagonal[i] + first);
        draw_chunks(map, block);
        return (double)p * sqrt(MCK_CHUNK);
    }
    if (map->method != MCK_FASTFOOD) {
        if (mck_map_is_dense(map)) return draw_rotation(map, block, small_rows), 1;
        for (unsigned i = 0; i < 3; i++)
            draw_signs(map, MCK_STREAM_SIGNS + i, block, (double *)diagonal[i] + first);
        return (double)p * sqrt((double)p);
    }
    double *B = (double *)diagonal[0] + first, *G = (double *)diagonal[1] + first;
    uint32_t *perm = map->perm + first;
    if (map->kernel == MCK_CUSTOM) {
        memcpy(B, map->given.B + first, p * sizeof *B);
        memcpy(perm, map->given.perm + first, p * sizeof *perm);
        memcpy(G, map->given.G + first, p * sizeof *G);
    } else {
        draw_signs(map, MCK_STREAM_B, block, B);
        draw_permutation(map, block, perm);
        draw_normals(map, MCK_STREAM_G, block, G, p);
    }
    if (mck_map_is_dense(map)) multiply_out(kernels, map, B, perm, G, small_rows);
    return sqrt((double)p * dot(G, G, p));
}

static void generate_block(const mck_transform_kernels *kernels, mck_map *map, size_t block) {
    size_t p = map->block_size, first = block * p;
    double *S = map->factors[MCK_F64].S, *dense = map->factors[MCK_F64].dense;
    if (map->kernel == MCK_FREQUENCIES) { /* its blocks are single frequencies */
        S[block] = 1;
        for (size_t j = 0, d = map->n_features; j < d; j++)
            dense[mck_dense_index(d, block, j)] = map->given.V[block * d + j];
        return;
    }
    small_block rows;
    double length = generate_directions(kernels, map, block, rows);
    for (size_t i = 0; i < p; i++) {
        S[first + i] = map->kernel == MCK_CUSTOM
                           ? map->given.S[first + i]
                           : draw_radius(map, block, i) / (map->sigma * length);
        for (size_t j = 0; dense && j < map->n_features; j++)
            dense[mck_dense_index(map->n_features, first + i, j)] = rows[i * p + j];
    }
}

/* Points `factors` into `storage`, in the same order for both precisions. */
static void place_factors(const mck_map *map, mck_factors *factors, void *storage, size_t padded,
                          size_t n_diagonals, size_t size) {
    factors->S = storage;
    for (size_t i = 0; i < n_diagonals; i++)
        factors->diagonal[i] = mck_at(storage, (1 + i) * padded, size);
    if (mck_map_is_dense(map)) factors->dense = mck_at(storage, (1 + n_diagonals) * padded, size);
}

static mck_status generate(mck_map *map) {
    const mck_transform_kernels *kernels;
    MCK_TRY(mck_transform_kernels_for(MCK_F64, &kernels));
    int has_perm = (map->method == MCK_FASTFOOD && !map->given.V) || mck_map_is_butterfly(map),
        is_dense = mck_map_is_dense(map);
    size_t padded = mck_round_up(map->n_blocks * map->block_size, MCK_GROUP);
    size_t n_diagonals = has_perm ? 2 : is_dense ? 0 : 3;
    size_t n_arrays = 1 + n_diagonals + (is_dense ? map->n_features : 0), count = n_arrays * padded;
    /* One request, so that a map too large for the machine is refused before any of it is used. */
    double *doubles = mck_alloc_zeros(padded, n_arrays * (sizeof(double) + sizeof(float)) +
                                                  3 * sizeof(float) + 1);
    if (!doubles) return MCK_ERR_MEMORY;
    float *singles = (float *)(doubles + count);
    map->storage = doubles;
    map->turns_S = singles + count;
    map->short_S = map->turns_S + padded;
    map->perm = has_perm ? (uint32_t *)(map->short_S + padded) : NULL;
    if (mck_map_is_butterfly(map)) map->chunks = map->perm + padded;
    place_factors(map, &map->factors[MCK_F64], doubles, padded, n_diagonals, sizeof *doubles);
    place_factors(map, &map->factors[MCK_F32], singles, padded, n_diagonals, sizeof *singles);
    for (size_t block = 0; block < map->n_blocks; block++) generate_block(kernels, map, block);
    for (size_t i = 0; i < count; i++) singles[i] = (float)doubles[i];
    for (size_t i = 0; i < padded; i++) { /* S comes first */
        map->turns_S[i] = (float)(doubles[i] / MCK_TWO_PI);
        map->short_S[i] = map->turns_S[i] * 0x1p16f;
    }
    return MCK_OK;
}

/* The lock holds its owner's process ID. A child that inherits it from a thread of its parent takes
 * it over, and starts again. */
mck_status mck_map_ready(const mck_map *shared) {
    mck_map *map = (mck_map *)shared;
    while (!__atomic_load_n(&map->ready, __ATOMIC_ACQUIRE)) {
        long self = (long)getpid(), owner = __atomic_load_n(&map->generator, __ATOMIC_RELAXED);
        if (owner == self || !__atomic_compare_exchange_n(&map->generator, &owner, self, 0,
                                                          __ATOMIC_ACQUIRE, __ATOMIC_RELAXED)) {
            nanosleep(&(struct timespec){.tv_nsec = 100000}, NULL);
            continue;
        }
        mck_status status = __atomic_load_n(&map->ready, __ATOMIC_ACQUIRE) ? MCK_OK : generate(map);
        __atomic_store_n(&map->ready, !status, __ATOMIC_RELEASE);
        __atomic_store_n(&map->generator, 0, __ATOMIC_RELEASE);
        return status;
    }
    return MCK_OK;
}

mck_status mck_map_parameters(const mck_map *map, mck_map_arrays *arrays) {
    if (!map || !arrays) return MCK_ERR_NULL;
    MCK_TRY(mck_map_ready(map));
    const mck_factors *factors = &map->factors[MCK_F64];
    *arrays = (mck_map_arrays){.S = factors->S, .perm = map->perm};
    if (map->method == MCK_FASTFOOD)
        arrays->B = factors->diagonal[0], arrays->G = factors->diagonal[1];
    else
        for (int i = 0; i < 3; i++) arrays->signs[i] = factors->diagonal[i];
    return MCK_OK;
}
