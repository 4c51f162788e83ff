/* Every array ends, or starts, at a page that faults, so a tail that strays ends the test. */
#include "check.h"

#ifdef _WIN32
#include <windows.h>
#else
#include <sys/mman.h>
#endif

enum { ROOM = 1 << 20, GUARD = 1 << 16, ARRAYS = 8 };
static char *regions[ARRAYS];
static int at_start;

static void *placed(int index, size_t bytes) {
    CHECK(bytes <= ROOM);
    return regions[index] + (at_start ? 0 : ROOM - bytes);
}

static void *guarded(int index, mck_dtype dtype, size_t count) {
    return fill_with_noise(placed(index, count * mck_dtype_size(dtype)), dtype, count);
}

static void transforms(mck_dtype dtype) {
    size_t lengths[] = {1, 2, 4, 8, 12, 16, 36, 40, 64, 112, 512};
    for (size_t i = 0; i < COUNT(lengths); i++)
        for (size_t inner = 1; inner < 80; inner += inner < 9 ? 1 : 13) {
            size_t count = 3 * lengths[i] * inner;
            OK(mck_fwht_axis(guarded(0, dtype, count), guarded(1, dtype, count), dtype, 3,
                             lengths[i], inner, 0.5, 0, 1));
        }
}

static void rotations(mck_dtype in, mck_dtype out, size_t d, size_t k) {
    mck_rotation *rotation;
    OK(mck_rotation_create(&rotation, d, k, 0));
    mck_rows x = {placed(0, 3 * d * mck_dtype_size(in)), in, 3, d};
    mck_rows y = {placed(1, 3 * k * mck_dtype_size(in)), in, 3, k};
    OK(mck_rotation_transform(rotation, &x, placed(2, 3 * k * mck_dtype_size(out)), out, 1));
    OK(mck_rotation_inverse(rotation, &y, placed(2, 3 * d * mck_dtype_size(out)), out, 1));
    OK(mck_rotation_signs(rotation, &x, placed(2, 3 * ((k + 7) / 8)), 1));
    if (!(d & (d - 1)))
        OK(mck_fwht_mixed(placed(2, 3 * d * mck_dtype_size(out)), out, x.data, in, 3, d, 1, 1, 0,
                          1));
    mck_rotation_free(rotation);
}

static void maps(mck_dtype dtype, size_t d, size_t width, size_t n_rows) {
    mck_map *map;
    mck_model *model;
    mck_rows x = {guarded(0, dtype, n_rows * d), dtype, n_rows, d};
    double *sigma = guarded(1, MCK_F64, d);
    for (size_t j = 0; j < d; j++) sigma[j] = 1;
    OK(mck_map_rbf(&map,
                   &(mck_map_spec){d, width, 1, width % 3 ? NULL : sigma, 0, (mck_method)(d % 2)}));
    OK(mck_map_transform(map, &x, guarded(1, dtype, n_rows * width), 1));
    OK(mck_map_project(map, &x, guarded(1, dtype, n_rows * ((width + 1) / 2)), 1));
    OK(mck_map_dot(map, &x, guarded(1, dtype, width * 3), 3, guarded(2, dtype, n_rows * 3), 1));

    OK(mck_model_create(&model, map, 2, MCK_SQUARED, MCK_F32));
    mck_examples examples = {.x = x, .values = guarded(1, MCK_F64, n_rows * 2)};
    OK(mck_model_fit(model, &examples, &(mck_fit_options){.epochs = 1}));
    float *features = guarded(2, MCK_F32, n_rows * width);
    OK(mck_model_features(model, &x, features, 1));
    examples.features = features;
    OK(mck_model_fit(model, &examples, &(mck_fit_options){.epochs = 1}));
    OK(mck_model_predict(model, &x, guarded(2, MCK_F64, n_rows * 2), 1));
    mck_model_free(model);
    mck_map_free(map);
}

static void layers(mck_dtype dtype, size_t d, size_t width) {
    size_t p = mck_max(16, mck_block_size(d)), total = mck_round_up(width, p);
    uint32_t *perm = guarded(0, MCK_F32, total);
    for (size_t i = 0; i < total; i++) perm[i] = (uint32_t)(p - 1 - i % p);
    mck_layer layer = {
        p,   width, guarded(1, dtype, total), guarded(2, dtype, total), guarded(3, dtype, total),
        perm};
    mck_rows x = {guarded(4, dtype, 2 * d), dtype, 2, d};
    void *y = guarded(5, dtype, 2 * width);
    OK(mck_layer_forward(&layer, &x, y, 1));
    OK(mck_layer_backward(&layer, &x, y, guarded(6, dtype, 2 * d), guarded(7, dtype, 3 * total),
                          1));
}

static char *new_region(void) {
#ifdef _WIN32
    char *block = VirtualAlloc(NULL, ROOM + 2 * GUARD, MEM_RESERVE, PAGE_NOACCESS);
    CHECK(block && VirtualAlloc(block + GUARD, ROOM, MEM_COMMIT, PAGE_READWRITE));
#else
    char *block = mmap(NULL, ROOM + 2 * GUARD, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(block != MAP_FAILED && !mprotect(block + GUARD, ROOM, PROT_READ | PROT_WRITE));
#endif
    return block + GUARD;
}

int main(void) {
    skip_without_isa();
    for (int i = 0; i < ARRAYS; i++) regions[i] = new_region();
    size_t features[] = {1, 3, 17, 34, 65, 300}, widths[] = {1, 2, 7, 30, 33, 129, 1025};
    for (at_start = 0; at_start < 2; at_start++) {
        mck_dtype types[][2] = {{MCK_F32, MCK_F32},
                                {MCK_F64, MCK_F64},
                                {MCK_F16, MCK_F32},
                                {MCK_F16, MCK_F16},
                                {MCK_BF16, MCK_BF16}};
        for (size_t i = 0; i < COUNT(types); i++)
            for (size_t d = 1; d < 300; d += d < 70 ? 1 : 29) {
                rotations(types[i][0], types[i][1], d, d);
                rotations(types[i][0], types[i][1], d, (d + 2) / 3);
            }
        EACH_DTYPE(dtype) {
            transforms(dtype);
            for (size_t i = 0; i < COUNT(features); i++)
                for (size_t j = 0; j < COUNT(widths); j++) {
                    maps(dtype, features[i], widths[j], 1 + (5 * i + 3 * j) % 19);
                    layers(dtype, features[i], widths[j]);
                }
        }
    }
    return 0;
}
