/* Each allocation fails in turn, and threads fail to start. The linker sends the library's calls
 * to the __wrap_ functions. */
#include "check.h"

#include <errno.h>
#include <pthread.h>
#include <unistd.h>

int __real_posix_memalign(void **, size_t, size_t);
void __real_free(void *);
int __real_pthread_create(pthread_t *, const pthread_attr_t *, void *(*)(void *), void *);

enum { MAX_LIVE = 256, ROWS = 64, D = 3, WIDTH = 13000, P = 16 };
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static void *live[MAX_LIVE];
static long allocations_left = -1, threads_left = -1, threads_refused;
static int has_failed;

static void swap_live(void *old, void *new) {
    for (int i = 0; i < MAX_LIVE; i++)
        if (live[i] == old) {
            live[i] = new;
            return;
        }
    CHECK(old); /* memory from libc is not tracked, but ours must find a place */
}

int __wrap_posix_memalign(void **block, size_t alignment, size_t size) {
    pthread_mutex_lock(&lock);
    int error = allocations_left-- == 0 ? ENOMEM : __real_posix_memalign(block, alignment, size);
    if (error) has_failed = 1;
    else swap_live(NULL, *block);
    pthread_mutex_unlock(&lock);
    return error;
}

void __wrap_free(void *block) {
    pthread_mutex_lock(&lock);
    if (block) swap_live(block, NULL);
    pthread_mutex_unlock(&lock);
    __real_free(block);
}

int __wrap_pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*run)(void *),
                          void *argument) {
    if (threads_left == 0) return threads_refused++, EAGAIN;
    threads_left--;
    return __real_pthread_create(thread, attributes, run, argument);
}

static float data[ROWS][D], ones[WIDTH], features[ROWS * WIDTH];
static int32_t labels[ROWS];
static char path[] = "failures-XXXXXX";

#define STEP(call) status = status ? status : (call)

static mck_status learnt_sum(mck_model *sum, const mck_examples *examples) {
    static float V[MCK_BAND * D], W[2 * MCK_BAND], bias, moments[2 * MCK_BAND * (D + 2) + 2];
    memset(V, 0, sizeof V), memset(W, 0, sizeof W), memset(moments, 0, sizeof moments), bias = 0;
    mck_spectrum spectrum = {sizeof spectrum, D, MCK_BAND, 1, MCK_LOG_LOSS, V, W, &bias,
                             moments,         0, 1,        0};
    mck_map *map = NULL;
    mck_model *term = NULL;
    float out[D];
    mck_status status = mck_spectrum_train(&spectrum, examples, &(mck_pass){.count = 4}, NULL);
    STEP(mck_map_from_frequencies(&map, D, MCK_BAND, V));
    STEP(mck_map_backward(map, &(mck_rows){ones, MCK_F32, 1, 2 * MCK_BAND}, ones, out, 1));
    STEP(mck_model_create(&term, map, 1, MCK_LOG_LOSS, MCK_F32));
    STEP(mck_model_set_warp(term, (uint32_t[D]){2}, (double[]){0, 1}, (double[]){0, 2}));
    STEP(mck_model_inputs(term, &(mck_rows){data, MCK_F32, 1, D}, out));
    STEP(mck_model_add(sum, term));
    mck_model_free(term), mck_map_free(map);
    return status;
}

static mck_status on_patches(const mck_map *map) {
    mck_patch_spec spec = {.size = sizeof spec,
                           .height = 1,
                           .width = 2 * D,
                           .channels = 1,
                           .patch_height = 1,
                           .patch_width = D,
                           .grid_height = 1,
                           .grid_width = 1};
    mck_model *model = NULL, *copy = NULL;
    double score;
    mck_status status = mck_model_create(&model, map, 1, MCK_SQUARED, MCK_F32);
    STEP(mck_model_add_patches(model, map, &spec));
    spec.width = spec.patch_width = 1, spec.channels = D;
    mck_stage_options below = {sizeof below, 1, 0, 0, D, ones},
                      above = {sizeof above, 1, 1, 1, 0, NULL};
    mck_patch_spec first = spec;
    first.width = 2 * D, first.patch_width = D, first.channels = 1;
    STEP(mck_model_add_stage(model, map, &first, &below));
    STEP(mck_model_add_stage(model, map, &spec, &above));
    STEP(mck_model_set_projection(model, ones, D));
    STEP(mck_model_copy(&copy, model));
    STEP(mck_model_predict(copy, &(mck_rows){data, MCK_F32, 1, 2 * D}, &score, 1));
    mck_model_free(model), mck_model_free(copy);
    return status;
}

static mck_status on_cells(void) {
    mck_cell row[] = {{"0.5", 0}, {"north", 0}, {"2024-07-01", 0}, {"very good", 0}};
    mck_model *model = NULL;
    double out[COUNT(row)], base;
    mck_status status = mck_model_load(&model, FIXTURES "/v3/table.mck");
    STEP(mck_model_predict_cells(model, row, 1, out, 1));
    STEP(mck_model_predict_quantiles(model, row, 1, (double[]){0.5}, 1, out, 1));
    STEP(mck_model_explain(model, row, 1, out, &base, 1));
    mck_model_free(model);
    return status;
}

static mck_status on_exact_kernel(const char *path, size_t width) {
    mck_model *model = NULL, *copy = NULL;
    double row[70] = {0.5, -0.25}, out[3];
    mck_status status = mck_model_load(&model, path);
    STEP(mck_model_copy(&copy, model));
    STEP(mck_model_predict(copy, &(mck_rows){row, MCK_F64, 1, width}, out, 1));
    /* The regression learnt sin(x0) + x1. */
    if (!status && width == 2) CHECK(fabs(out[0] - 0.2294) < 1e-3);
    if (!status) CHECK(mck_model_kind(copy) == MCK_KIND_EXACT);
    mck_model_free(model), mck_model_free(copy);
    return status;
}

static mck_status rotate(const mck_rows *x) {
    mck_rotation *rotation = NULL;
    mck_status status = mck_rotation_create(&rotation, D, 0, 0);
    STEP(mck_rotation_transform(rotation, x, features, MCK_F32, 1));
    STEP(mck_rotation_inverse(rotation, x, features, MCK_F32, 1));
    mck_rotation_free(rotation);
    return status;
}

/* Every function that allocates. With `threads` above 1, the sizes are large enough to use them. */
static mck_status everything(unsigned threads, uint64_t digest[2]) {
    size_t width = threads > 1 ? WIDTH : 8;
    double unit[] = {1, 1, 1, 1}, scores[ROWS];
    uint32_t perm[P] = {3, 2, 1, 0, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    mck_map *map = NULL, *custom = NULL, *radial = NULL;
    mck_model *model = NULL, *loaded = NULL;
    mck_rows x = {data, MCK_F32, ROWS, D};
    mck_layer layer = {P, P, ones, ones, ones, perm};
    int32_t classes[ROWS];
    mck_status status = MCK_OK;

    STEP(mck_map_from_parameters(&custom, D, 8, unit, perm, unit, unit));
    STEP(mck_map_radial(&radial, &(mck_map_spec){D, 8, 1, unit, 0, MCK_ORTHOGONAL}, unit));
    STEP(on_patches(custom));
    if (threads == 1) STEP(on_cells());
    if (threads == 1) STEP(on_exact_kernel(FIXTURES "/v5/cells.mck", 2));
    if (threads == 1) STEP(on_exact_kernel(FIXTURES "/v5/sparse.mck", 70));
    STEP(rotate(&x));
    STEP(mck_map_rbf(&map, &(mck_map_spec){D, width, 1, unit, 0, MCK_FASTFOOD}));
    STEP(mck_layer_forward(&layer, &x, features, threads));
    STEP(mck_layer_backward(&layer, &x, ones, features, features + ROWS * D, threads));
    STEP(mck_map_dot(map, &x, ones, 1, features, threads));
    STEP(mck_map_transform(map, &x, features, threads));
    STEP(mck_fwht_batch_f32(features, ROWS * width / 64, 6, threads));
    STEP(mck_model_create(&model, threads > 1 ? map : custom, 1, MCK_LOG_LOSS, MCK_F32));
    STEP(mck_model_fit(model, &(mck_examples){.x = x, .labels = labels},
                       &(mck_fit_options){.epochs = 1, .batch_size = 16, .threads = threads}));
    STEP(learnt_sum(model, &(mck_examples){.x = x, .labels = labels}));
    STEP(mck_model_attach(model, MCK_LABELS, "a\0b", 4));
    STEP(mck_model_save(model, path));
    STEP(mck_model_load(&loaded, path));
    STEP(mck_model_classify(loaded, &x, classes, threads));
    STEP(mck_model_predict(loaded, &x, scores, threads));
    STEP(mck_murmur3(features, ROWS * width * sizeof(float), 0, digest));
    STEP(mck_murmur3(scores, sizeof scores, (uint32_t)digest[0], digest));

    mck_model_free(model), mck_model_free(loaded);
    mck_map_free(map), mck_map_free(custom), mck_map_free(radial);
    for (int i = 0; i < MAX_LIVE; i++) CHECK(!live[i]);
    return status;
}

int main(void) {
    skip_without_isa();
    close(mkstemp(path));
    fill_with_noise(data, MCK_F32, ROWS * D);
    for (int i = 0; i < WIDTH; i++) ones[i] = 1;
    for (int i = 0; i < ROWS; i++) labels[i] = data[i][0] > 0;

    uint64_t expected[2], digest[2];
    /* First, while the pool is empty: no thread can start, and then only one of those wanted. */
    for (long allowed = 0; allowed < 2; allowed++) {
        threads_left = allowed, threads_refused = 0;
        OK(everything(3, allowed ? digest : expected));
        CHECK(threads_refused > 0 && (!allowed || digest[0] == expected[0]));
    }

    /* The threaded sweep is slow and the same on every instruction set, so one of them runs it. */
    int is_threaded = !is_emulated() && (!strcmp(mck_isa(), "sse2") || !strcmp(mck_isa(), "neon"));
    for (unsigned threads = 1; threads <= (is_threaded ? 2u : 1u); threads++) {
        allocations_left = -1;
        OK(everything(threads, expected));
        long turn = 0;
        do {
            allocations_left = turn++, has_failed = 0;
            mck_status status = everything(threads, digest);
            if (status) CHECK(has_failed && status == MCK_ERR_MEMORY);
            else CHECK(!has_failed && digest[0] == expected[0]);
        } while (has_failed);
        CHECK(turn > 50);
    }

    unlink(path);
    return 0;
}
