#include "runtime/random/samplers.h"

#include "runtime/random/hash.h"
#include "runtime/sizes.h"

#include <math.h>

mck_draws mck_draws_for(uint64_t seed, unsigned stream, uint64_t block, uint64_t element) {
    return (mck_draws){.seed = seed, .stream = stream, .block = block, .index = element << 32};
}

uint64_t mck_draw_word(mck_draws *draws) {
    draws->has_spare = !draws->has_spare;
    if (!draws->has_spare) return draws->words[1];
    mck_hash_words(draws->seed, draws->stream, draws->block, draws->index++, draws->words);
    return draws->words[0];
}

uint64_t mck_draw_below(mck_draws *draws, uint64_t bound) {
    uint64_t word = mck_draw_word(draws);
    /* The lowest 2^64 mod bound words would favour the small results. */
    while (word < bound && word < -bound % bound) word = mck_draw_word(draws);
    return word % bound;
}

void mck_draw_permutation(mck_draws draws, uint32_t *perm, size_t count) {
    for (size_t i = 0; i < count; i++) perm[i] = (uint32_t)i;
    for (size_t i = count - 1; i > 0; i--) { /* Fisher-Yates */
        size_t j = (size_t)mck_draw_below(&draws, i + 1);
        uint32_t chosen = perm[j];
        perm[j] = perm[i], perm[i] = chosen;
    }
}

double mck_draw_uniform(mck_draws *draws) {
    return ((double)(mck_draw_word(draws) >> 12) + 0.5) * 0x1p-52;
}

/* Box-Muller. */
double mck_draw_normal(mck_draws *draws) {
    double radius = sqrt(-2 * log(mck_draw_uniform(draws)));
    return radius * cos(MCK_TWO_PI * mck_draw_uniform(draws));
}

/* The logarithm of a Gamma(shape) variate, by Marsaglia and Tsang. For a small shape the variate
 * itself underflows. */
static double draw_log_gamma(mck_draws *draws, double shape) {
    double boost = shape < 1 ? log(mck_draw_uniform(draws)) / shape : 0;
    double d = (shape < 1 ? shape + 1 : shape) - 1.0 / 3, c = 1 / sqrt(9 * d);
    for (;;) {
        double z = mck_draw_normal(draws), u = mck_draw_uniform(draws), root = 1 + c * z;
        if (root <= 0) continue;
        double v = root * root * root;
        if (log(u) < z * z / 2 + d * (1 - v + log(v))) return log(d * v) + boost;
    }
}

double mck_draw_chi(mck_draws *draws, double degrees) {
    return sqrt(2 * exp(draw_log_gamma(draws, degrees / 2)));
}

/* One coordinate of a uniform point on the sphere. Its first two coordinates lie at a uniform
 * angle, and their squared length is Beta(1, dim / 2 - 1). */
static double draw_sphere_coordinate(mck_draws *draws, size_t dim) {
    double angle = mck_draw_uniform(draws);
    if (dim == 1) return angle < 0.5 ? 1 : -1;
    double length = dim == 2 ? 1 : sqrt(1 - pow(mck_draw_uniform(draws), 2 / ((double)dim - 2)));
    return length * cos(MCK_TWO_PI * angle);
}

/* By the law of cosines, which costs O(t) where summing the points costs O(t dim). */
double mck_draw_ball_sum(mck_draws *draws, size_t dim, unsigned t) {
    double squared = 0;
    for (unsigned i = 0; i < t; i++) {
        double step = pow(mck_draw_uniform(draws), 1 / (double)dim);
        double cosine = draw_sphere_coordinate(draws, dim);
        squared = fmax(0, squared + step * step + 2 * sqrt(squared) * step * cosine);
    }
    return sqrt(squared);
}

double mck_draw_matern_factor(mck_draws *draws, double nu) {
    if (nu > 1e12) return 1; /* within 1e-6 of the limit, and safe for an infinite nu */
    /* The cap keeps phases finite in float32. It alters the kernel only at distances of
     * about 1e-15 sigma and less. */
    return fmin(1e15, exp((log(nu) - draw_log_gamma(draws, nu)) / 2));
}

mck_status mck_sample_ball(double *out, size_t n_samples, size_t dim, uint64_t seed) {
    if (dim < 1 || dim > MCK_MAX_FEATURES) return MCK_ERR_N_FEATURES;
    if (mck_times(n_samples, dim * sizeof *out) == SIZE_MAX) return MCK_ERR_OVERFLOW;
    if (n_samples && !out) return MCK_ERR_NULL;
    for (size_t row = 0; row < n_samples; row++, out += dim) {
        mck_draws draws = mck_draws_for(seed, MCK_STREAM_BALL, row, 0);
        double squared = 0;
        for (size_t j = 0; j < dim; j++)
            out[j] = mck_draw_normal(&draws), squared += out[j] * out[j];
        double scale = pow(mck_draw_uniform(&draws), 1 / (double)dim) / sqrt(squared);
        for (size_t j = 0; j < dim; j++) out[j] *= scale;
    }
    return MCK_OK;
}

mck_status mck_shuffle(size_t *order, size_t count, uint64_t seed, uint64_t epoch) {
    if (count && !order) return MCK_ERR_NULL;
    mck_draws draws = mck_draws_for(seed, MCK_STREAM_SHUFFLE, epoch, 0);
    for (size_t i = 0; i < count; i++) { /* Fisher-Yates, inside out */
        size_t j = (size_t)mck_draw_below(&draws, i + 1);
        order[i] = j == i ? i : order[j];
        order[j] = i;
    }
    return MCK_OK;
}
