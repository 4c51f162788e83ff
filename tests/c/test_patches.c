/* Stages of patches against their definition, on any threads, and through a file. */
#include "check.h"

enum { N = 9, H = 11, W = 14, C = 3, SIDE = 3, D = SIDE * SIDE * C, WIDTH = 200, K = 70 };
static uint8_t pixels[N][H][W][C];
static const mck_rows images = {pixels, MCK_U8, N, H * W * C};
static mck_patch_spec spec = {sizeof spec, H, W, C, SIDE, SIDE, 1,    1,
                              0,           0, 0, 0, 0,    NULL, NULL, NULL};

static void test_one_cell_is_the_mean(const mck_map *map) {
    mck_model *model;
    static float pooled[N][WIDTH];
    double patch[SIDE][SIDE][C], features[WIDTH], mean[WIDTH] = {0};
    OK(mck_model_create(&model, map, 0, MCK_SQUARED, MCK_F32));
    OK(mck_model_add_patches(model, map, &spec));
    OK(mck_model_pool(model, &images, *pooled, 1));
    for (int y = 0; y + SIDE <= H; y++)
        for (int x = 0; x + SIDE <= W; x++) {
            for (int i = 0; i < D; i++)
                patch[i / C / SIDE][i / C % SIDE][i % C] =
                    pixels[N - 1][y + i / C / SIDE][x + i / C % SIDE][i % C];
            OK(mck_map_transform(map, &(mck_rows){patch, MCK_F64, 1, D}, features, 1));
            for (int j = 0; j < WIDTH; j++)
                mean[j] += features[j] / (H - SIDE + 1) / (W - SIDE + 1);
        }
    for (int j = 0; j < WIDTH; j++) CHECK(fabs(pooled[N - 1][j] - mean[j]) < 1e-5);
    CHECK(mck_model_pool(model, &(mck_rows){pixels, MCK_U8, 1, W}, *pooled, 1) == MCK_ERR_WIDTH);
    CHECK(mck_map_transform(map, &(mck_rows){pixels, MCK_U8, 1, D}, features, 1) ==
          MCK_ERR_ARGUMENT);
    mck_patch_spec wide = spec;
    wide.dilation = 6;
    CHECK(mck_model_add_patches(model, map, &wide) == MCK_ERR_PATCH);
    mck_model_free(model);
}

static void test_a_whole_model(const mck_map *map) {
    mck_map *own;
    mck_model *model, *copy, *loaded;
    float *values = new_noise(MCK_F32, 13 * WIDTH * K);
    double scores[2][N];
    OK(mck_map_rbf(&own, &(mck_map_spec){.n_features = K, .n_components = 64, .sigma = 3}));
    OK(mck_model_create(&model, own, 1, MCK_HINGE, MCK_F32));
    OK(mck_model_set_weights(model, values, &(double){0}, 0));
    OK(mck_model_add_patches(model, map, &spec));
    CHECK(mck_model_predict(model, &images, scores[0], 1) == MCK_ERR_WIDTH);
    spec.grid_height = 3, spec.grid_width = 4, spec.padding = 2, spec.dilation = 2;
    spec.mean_share = 0.7, spec.softness = 0.03, spec.whitening = values;
    OK(mck_model_add_patches(model, map, &spec));
    OK(mck_model_set_projection(model, values, K));
    OK(mck_model_predict(model, &images, scores[0], 1));
    OK(mck_model_copy(&copy, model));
    size_t size = mck_model_encoded_size(copy);
    void *bytes = malloc(size);
    OK(mck_model_encode(copy, bytes, size));
    OK(mck_model_decode(&loaded, bytes, size));
    OK(mck_model_predict(loaded, &images, scores[1], 3));
    CHECK(!memcmp(scores[0], scores[1], sizeof scores[0]) && scores[0][0] != scores[0][1]);
    mck_model_free(model), mck_model_free(copy), mck_model_free(loaded), mck_map_free(own);
    free(bytes), free(values);
}

static void test_a_projection_of_all_results(const mck_map *map) {
    mck_model *model;
    static float pooled[N][WIDTH], projected[N][K];
    float *matrix = new_noise(MCK_F32, WIDTH * K);
    OK(mck_model_create(&model, map, 0, MCK_SQUARED, MCK_F32));
    OK(mck_model_add_patches(model, map, &spec));
    OK(mck_model_pool(model, &images, *pooled, 1));
    OK(mck_model_set_projection(model, matrix, K));
    OK(mck_model_pool(model, &images, *projected, 2));
    for (int k = 0; k < K; k++) {
        double sum = 0;
        for (int j = 0; j < WIDTH; j++) sum += pooled[N - 1][j] * matrix[j * K + k];
        CHECK(fabs(projected[N - 1][k] - sum) < 1e-4);
    }
    mck_model_free(model), free(matrix);
}

static void test_stacked_and_mirrored_stages(const mck_map *map) {
    mck_model *model, *loaded;
    static uint8_t reflected[N][H][W][C];
    static float pooled[2][N][2 * 2 * K];
    float *matrix = new_noise(MCK_F32, WIDTH * K);
    mck_patch_spec first = spec, second = spec;
    first.grid_height = second.height = 5, first.grid_width = second.width = 4;
    second.grid_height = second.grid_width = 2;
    mck_stage_options below = {sizeof below, 1, 0, 0, C, matrix};
    mck_stage_options above = {sizeof above, 1, 1, 1, K, matrix};
    OK(mck_model_create(&model, map, 0, MCK_SQUARED, MCK_F32));
    CHECK(mck_model_add_stage(model, map, &second, &above) == MCK_ERR_PATCH);
    OK(mck_model_add_stage(model, map, &first, &below));
    CHECK(mck_model_add_stage(model, map, &first, &above) == MCK_ERR_PATCH);
    OK(mck_model_add_stage(model, map, &second, &above));
    CHECK(mck_model_n_pooled(model) == 2 * 2 * K);
    OK(mck_model_pool(model, &images, *pooled[0], 1));

    size_t size = mck_model_encoded_size(model);
    void *bytes = malloc(size);
    OK(mck_model_encode(model, bytes, size));
    OK(mck_model_decode(&loaded, bytes, size));
    for (int i = 0; i < N * H * W; i++)
        memcpy(reflected[i / W / H][i / W % H][i % W], pixels[i / W / H][i / W % H][W - 1 - i % W],
               C);
    OK(mck_model_pool(loaded, &(mck_rows){reflected, MCK_U8, N, H * W * C}, *pooled[1], 3));
    CHECK(!memcmp(pooled[0], pooled[1], sizeof pooled[0]) && pooled[0][0][0] != pooled[0][1][0]);
    mck_model_free(model), mck_model_free(loaded), free(bytes), free(matrix);
}

int main(void) {
    skip_without_isa();
    mck_map *map;
    for (size_t i = 0; i < sizeof pixels; i++)
        ((uint8_t *)pixels)[i] = (uint8_t)(128 + 127 * noise());
    OK(mck_map_rbf(&map, &(mck_map_spec){.n_features = D, .n_components = WIDTH, .sigma = 400}));
    test_one_cell_is_the_mean(map);
    test_a_projection_of_all_results(map);
    test_stacked_and_mirrored_stages(map);
    test_a_whole_model(map);
    mck_map_free(map);
    return 0;
}
