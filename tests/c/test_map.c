/* The map and the layer against their formulas, evaluated slowly in double. */
#include "check.h"

static void slow_hadamard(double *values, size_t p) {
    for (size_t distance = 1; distance < p; distance *= 2)
        for (size_t i = 0; i < p; i++)
            if (!(i & distance)) {
                double a = values[i], b = values[i + distance];
                values[i] = a + b, values[i + distance] = a - b;
            }
}

static void slow_block(const mck_map_arrays *arrays, size_t first, size_t p, const mck_rows *x,
                       size_t row, double *z) {
    double *u = calloc(p, sizeof *u);
    for (size_t j = 0; j < x->n_features; j++) u[j] = mck_get(mck_row(x, row), x->dtype, j);
    for (int round = 0; round < (arrays->B ? 1 : arrays->perm ? 2 : 3); round++) {
        for (size_t j = 0; j < p; j++)
            u[j] *= (arrays->B ? arrays->B : arrays->signs[round])[first + j];
        slow_hadamard(u, p);
    }
    for (size_t j = 0; j < p; j++)
        z[j] = arrays->B ? arrays->G[first + j] * u[arrays->perm[first + j]] : u[j];
    if (arrays->B) slow_hadamard(z, p);
    for (size_t j = 0; arrays->perm && !arrays->B && j < p; j++) { /* a butterfly map */
        z[j] = 0;
        for (size_t k = 0; k < 16; k++)
            z[j] += (__builtin_parity(j / 16 & k) ? -1 : 1) *
                    u[arrays->perm[first + j / 256 * 256 + 16 * k + j % 16]];
    }
    for (size_t j = 0; j < p; j++) z[j] *= arrays->S[first + j];
    free(u);
}

static void against_formula(mck_dtype dtype, mck_method method, size_t d, size_t width,
                            size_t n_rows) {
    enum { OUTPUTS = 7 };
    mck_map *map;
    mck_map_info info;
    mck_map_arrays arrays;
    OK(mck_map_rbf(&map, &(mck_map_spec){d, width, sqrt((double)d) / 4, NULL, 5, method}));
    OK(mck_map_describe(map, &info));
    OK(mck_map_parameters(map, &arrays));
    size_t p = info.block_size, half = width / 2, size = mck_dtype_size(dtype);
    mck_rows x = {new_noise(dtype, n_rows * d), dtype, n_rows, d};
    void *out = malloc(n_rows * width * size), *alone = malloc(width * size),
         *W = new_noise(dtype, width * OUTPUTS);
    void *phases = malloc(n_rows * (width - half) * size), *dots = malloc(n_rows * OUTPUTS * size);
    OK(mck_map_transform(map, &x, out, 3));
    OK(mck_map_project(map, &x, phases, 3));
    OK(mck_map_dot(map, &x, W, OUTPUTS, dots, 3));

    double *z = malloc(info.n_blocks * p * sizeof *z), tolerance = dtype == MCK_F32 ? 2e-5 : 1e-13;
    for (size_t row = 0; row < n_rows; row += n_rows > 50 ? 23 : 1) {
        OK(mck_map_transform(map, &(mck_rows){mck_row(&x, row), dtype, 1, d}, alone, 1));
        CHECK(!memcmp(alone, mck_at(out, row * width, size), width * size));
        for (size_t first = 0; first < width - half; first += p)
            slow_block(&arrays, first, p, &x, row, z + first);
        for (size_t j = 0; j < width - half; j++)
            CHECK(fabs(mck_get(phases, dtype, row * (width - half) + j) - z[j]) < tolerance);
        double sums[OUTPUTS] = {0}, amplitude = sqrt(2 / (double)width);
        for (size_t j = 0; j < width; j++) {
            double feature = j < half       ? cos(z[j])
                             : j < 2 * half ? sin(z[j - half])
                                            : cos(z[half] + info.odd_phase);
            CHECK(fabs(mck_get(alone, dtype, j) / amplitude - feature) < tolerance);
            for (size_t k = 0; k < OUTPUTS; k++)
                sums[k] += amplitude * feature * mck_get(W, dtype, j * OUTPUTS + k);
        }
        for (size_t k = 0; k < OUTPUTS; k++)
            CHECK(fabs(mck_get(dots, dtype, row * OUTPUTS + k) - sums[k]) < tolerance);
    }
    free((void *)x.data), free(out), free(alone), free(W), free(phases), free(dots), free(z);
    mck_map_free(map);
}

/* A map of one frequency, 1, makes the features the cosine and sine of the input. */
static void sincos_accuracy(mck_dtype dtype) {
    enum { N = 20000 };
    mck_map *map;
    double one = 1;
    uint32_t zero = 0;
    OK(mck_map_from_parameters(&map, 1, 2, &one, &zero, &one, &one));
    void *z = malloc(N * 8), *out = malloc(N * 16);
    for (size_t i = 0; i < N; i++)
        mck_put(z, dtype, i, noise() * (i % 2 ? 100.000001 : pow(10, 19 + 19 * noise())));
    OK(mck_map_transform(map, &(mck_rows){z, dtype, N, 1}, out, 1));
    for (size_t i = 0; i < N; i++) {
        double bound = dtype == MCK_F32 ? 3e-7 : 1e-15, phase = mck_get(z, dtype, i);
#ifdef __MINGW32__
        /* Its libm, the reference here, reduces by the x87's pi of 66 bits. */
        if (fabs(phase) <= 0x1p40) bound += fabs(phase) * 0x1p-66;
#endif
        CHECK(fabs(mck_get(out, dtype, 2 * i) - cos(phase)) < bound);
        CHECK(fabs(mck_get(out, dtype, 2 * i + 1) - sin(phase)) < bound);
    }
    free(z), free(out);
    mck_map_free(map);
}

/* y is linear in x, B, G and S alike, so each times its gradient sums to y times its own. */
static void layer_gradients(size_t d, size_t p, size_t width, size_t n_rows) {
    mck_map *map;
    mck_map_arrays arrays;
    OK(mck_map_rbf(&map, &(mck_map_spec){p, 2 * width, 1, NULL, 1, MCK_FASTFOOD}));
    OK(mck_map_parameters(map, &arrays));
    size_t total = mck_round_up(width, p);
    mck_layer layer = {p, width, arrays.B, arrays.G, arrays.S, arrays.perm};
    double *data = new_noise(MCK_F64, n_rows * d), *grad_y = new_noise(MCK_F64, n_rows * width);
    double *y = malloc(n_rows * width * 8), *grad_x = malloc(n_rows * d * 8),
           *grads = malloc(3 * total * 8), *z = malloc(p * 8);
    mck_rows x = {data, MCK_F64, n_rows, d};
    OK(mck_layer_forward(&layer, &x, y, 2));
    OK(mck_layer_backward(&layer, &x, grad_y, grad_x, grads, 2));
    slow_block(&arrays, 0, p, &x, n_rows - 1, z);
    for (size_t j = 0; j < mck_min(p, width); j++)
        CHECK(fabs(y[(n_rows - 1) * width + j] - z[j]) < 1e-11);

    double expected = 0, sums[4] = {0};
    const double *diagonals[] = {arrays.B, arrays.G, arrays.S};
    for (size_t i = 0; i < n_rows * width; i++) expected += y[i] * grad_y[i];
    for (size_t i = 0; i < 3 * total; i++)
        sums[i / total] += grads[i] * diagonals[i / total][i % total];
    for (size_t i = 0; i < n_rows * d; i++) sums[3] += grad_x[i] * data[i];
    for (int i = 0; i < 4; i++) CHECK(fabs(sums[i] / expected - 1) < 1e-9);
    free(data), free(grad_y), free(y), free(grad_x), free(grads), free(z);
    mck_map_free(map);
}

static void refusals(void) {
    mck_map *map;
    mck_map_spec spec = {2, 8, 1, NULL, 0, MCK_FASTFOOD};
    CHECK(mck_map_rbf(&map, NULL) == MCK_ERR_NULL && !map);
    CHECK(mck_map_rbf(&map, &(mck_map_spec){.n_features = 2, .n_components = 8}) == MCK_ERR_SIGMA);
    CHECK(mck_map_rbf(&map, &(mck_map_spec){.n_components = 8, .sigma = 1}) == MCK_ERR_N_FEATURES);
    CHECK(
        mck_map_rbf(&map, &(mck_map_spec){.n_features = 2, .n_components = SIZE_MAX, .sigma = 1}) ==
        MCK_ERR_N_COMPONENTS);
    CHECK(mck_map_rbf_matern(&map, &spec, 0) == MCK_ERR_T);
    CHECK(mck_map_matern(&map, &spec, NAN) == MCK_ERR_NU);
    CHECK(mck_map_radial(&map, &spec, (double[]){1, 1, -1, 1}) == MCK_ERR_RADIUS);
    double ones[] = {1, 1};
    CHECK(mck_map_from_parameters(&map, 2, 4, ones, (uint32_t[]){1, 1}, ones, ones) ==
          MCK_ERR_PERMUTATION);
    CHECK(mck_map_from_parameters(&map, 2, 4, (double[]){1, 0}, (uint32_t[]){1, 0}, ones, ones) ==
          MCK_ERR_SIGNS);

    float x[8] = {1, INFINITY, 3e38f, 3e38f}, out[8];
    spec.sigma = 1e-3;
    OK(mck_map_rbf(&map, &spec));
    CHECK(mck_map_transform(map, &(mck_rows){x, MCK_F32, 1, 2}, out, 0) == MCK_ERR_NOT_FINITE);
    CHECK(mck_map_transform(map, &(mck_rows){x + 2, MCK_F32, 1, 2}, out, 0) == MCK_ERR_PHASE_RANGE);
    CHECK(mck_map_transform(map, &(mck_rows){x, MCK_F32, 1, 3}, out, 0) == MCK_ERR_WIDTH);
    CHECK(mck_map_transform(map, &(mck_rows){x, MCK_F32, 1, 2}, x, 0) == MCK_ERR_OVERLAP);
    CHECK(mck_map_transform(map, &(mck_rows){x, MCK_F32, SIZE_MAX / 16, 2}, out, 0) ==
          MCK_ERR_OVERFLOW);
    mck_map_free(map);
}

int main(void) {
    skip_without_isa();
    size_t shapes[][3] = {{1, 1, 3},        {3, 1027, 6},     {32, 130, 9},
                          {33, 1333, 27},   {100, 70, 19},    {257, 2049, 17},
                          {784, 4100, 310}, {5000, 40000, 2}, {64, 900001, 1}};
    EACH_DTYPE(dtype) {
        for (size_t i = 0; i < COUNT(shapes) - (size_t)is_emulated(); i++) {
            against_formula(dtype, MCK_FASTFOOD, shapes[i][0], shapes[i][1], shapes[i][2]);
            if (shapes[i][0] > 32 && i + 1 < COUNT(shapes))
                against_formula(dtype, MCK_ORTHOGONAL, shapes[i][0], shapes[i][1], shapes[i][2]);
            if (shapes[i][0] > 128)
                against_formula(dtype, MCK_BUTTERFLY, shapes[i][0], shapes[i][1], shapes[i][2]);
        }
        sincos_accuracy(dtype);
    }
    layer_gradients(5, 16, 37, 3);
    layer_gradients(900, 1024, 3000, 100);
    refusals();
    return 0;
}
