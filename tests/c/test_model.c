/* Training, prediction and model files. */
#include "check.h"

#include <errno.h>
#include <pthread.h>
#include <unistd.h>

enum { ROWS = 600, D = 40, WIDTH = 2307, CLASSES = 3 };
static float data[ROWS][D];
static int32_t labels[ROWS];
static double values[ROWS];
static const mck_examples examples = {{data, MCK_F32, ROWS, D}, labels, values, NULL, NULL};

static mck_model *trained(mck_loss loss, unsigned threads) {
    mck_map *map;
    mck_model *model;
    OK(mck_map_matern(&map, &(mck_map_spec){.n_features = D, .n_components = WIDTH, .sigma = 1},
                      2.5));
    OK(mck_model_create(&model, map, loss >= MCK_SQUARED ? 1 : CLASSES, loss, MCK_F32));
    mck_map_free(map);
    OK(mck_model_fit(model, &examples,
                     &(mck_fit_options){.epochs = 3, .batch_size = 21, .threads = threads}));
    return model;
}

static int same_bytes(const mck_model *a, const mck_model *b) {
    size_t size = mck_model_encoded_size(a);
    char *bytes = malloc(2 * size);
    OK(mck_model_encode(a, bytes, size));
    OK(mck_model_encode(b, bytes + size, size));
    int same = !memcmp(bytes, bytes + size, size);
    free(bytes);
    return same;
}

static void learns_on_any_number_of_threads(mck_loss loss) {
    mck_model *model = trained(loss, 1), *threaded = trained(loss, 3);
    CHECK(same_bytes(model, threaded));
    int32_t classes[ROWS];
    double outputs[ROWS], error = 0;
    OK(loss >= MCK_SQUARED ? mck_model_predict(model, &examples.x, outputs, 2)
                           : mck_model_classify(model, &examples.x, classes, 2));
    for (int i = 0; i < ROWS; i++)
        error +=
            loss >= MCK_SQUARED ? fabs(outputs[i] - values[i]) / 1000 : classes[i] != labels[i];
    CHECK(error / ROWS < 0.1);
    mck_model_free(model), mck_model_free(threaded);
}

static void *predict_one(void *model) {
    double scores[CLASSES];
    OK(mck_model_predict(model, &(mck_rows){data, MCK_F32, 1, D}, scores, 1));
    return NULL;
}

static void files(mck_model *model) {
    char path[] = "model-XXXXXX";
    close(mkstemp(path));
    OK(mck_model_attach(model, MCK_LABELS, "low\0mid\0high", 13));
    OK(mck_model_save(model, path));
    mck_model *loaded;
    OK(mck_model_load(&loaded, path));
    CHECK(same_bytes(model, loaded));
    CHECK(!strcmp(mck_model_name(loaded, MCK_LABELS, 2), "high") &&
          !mck_model_name(loaded, MCK_LABELS, 3));

    pthread_t threads[4]; /* they race to generate the map */
    for (int i = 0; i < 4; i++) CHECK(!pthread_create(&threads[i], NULL, predict_one, loaded));
    for (int i = 0; i < 4; i++) pthread_join(threads[i], NULL);
    mck_model_free(loaded);

    CHECK(!truncate(path, 1000));
    CHECK(mck_model_load(&loaded, path) == MCK_ERR_TRUNCATED && !loaded);
    unlink(path);
    CHECK(mck_model_load(&loaded, path) == MCK_ERR_IO && errno == ENOENT);
    CHECK(mck_model_save(model, ".") == MCK_ERR_IO && errno == EISDIR);
    CHECK(mck_model_save(model, "no/such/folder") == MCK_ERR_IO && errno == ENOENT);
}

static void refusals_change_nothing(mck_model *model) {
    mck_model *twin;
    OK(mck_model_copy(&twin, model));
    labels[ROWS - 1] += CLASSES;
    CHECK(mck_model_fit(model, &examples, NULL) == MCK_ERR_LABEL);
    labels[ROWS - 1] -= CLASSES;
    CHECK(mck_model_fit(model, &examples, &(mck_fit_options){.alpha = -1}) == MCK_ERR_ARGUMENT);
    data[ROWS - 1][D - 1] = NAN;
    CHECK(mck_model_fit(model, &examples, NULL) == MCK_ERR_NOT_FINITE);
    CHECK(same_bytes(model, twin));
    CHECK(mck_model_train(twin, &examples, &(mck_pass){.count = ROWS, .threads = 3}, NULL) ==
          MCK_ERR_NOT_FINITE);
    data[ROWS - 1][D - 1] = 0;
    mck_model_free(twin);

    twin = trained(MCK_SQUARED, 1);
    CHECK(mck_model_fit(twin, &examples, &(mck_fit_options){.learning_rate = 1e6, .threads = 3}) ==
          MCK_ERR_DIVERGED);
    mck_model_free(twin);
}

int main(void) {
    skip_without_isa();
    for (int i = 0; i < ROWS; i++) {
        double x = noise(), y = noise(), radius = x * x + y * y;
        data[i][0] = (float)(100 + x), data[i][D - 1] = (float)y;
        labels[i] = (radius > 0.4) + (radius > 0.9);
        values[i] = 1e6 + 1000 * radius;
    }
    for (mck_loss loss = MCK_LOG_LOSS; loss <= (is_emulated() ? MCK_LOG_LOSS : MCK_HUBER); loss++)
        learns_on_any_number_of_threads(loss);
    mck_model *model = trained(MCK_LOG_LOSS, 1);
    refusals_change_nothing(model);
    files(model);
    mck_model_free(model);
    return 0;
}
