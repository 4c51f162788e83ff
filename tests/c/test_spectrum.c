/* Learnt frequencies, warps and sums of terms. */
#include "check.h"

enum { ROWS = 203, D = 3, F = 3 * MCK_BAND, COUNTED = F * (D + 2) + 1 };
static float data[ROWS][D];
static double values[ROWS];
static const mck_examples examples = {{data, MCK_F32, ROWS, D}, NULL, values, NULL, NULL};

typedef struct {
    float V[F * D], W[2 * F], bias, moments[2 * COUNTED];
} parameters;

static mck_status learn(parameters *p, int epochs, unsigned threads, double *loss) {
    mck_spectrum spectrum = {sizeof spectrum, D, F, 1, MCK_SQUARED, p->V, p->W, &p->bias,
                             p->moments,      0, 1, 0};
    memset(p->moments, 0, sizeof p->moments);
    size_t order[4 * ROWS];
    for (size_t i = 0; i < COUNT(order); i++) order[i] = i % ROWS;
    mck_pass pass = {order, COUNT(order), 50, 0.02, 0.01, 0, 0, threads};
    while (epochs--) MCK_TRY(mck_spectrum_train(&spectrum, &examples, &pass, loss));
    return MCK_OK;
}

static void backward_is_the_derivative(const mck_map *map) {
    double x[D] = {0.3, -0.2, 0.5}, features[2 * F], moved[2 * F], gradient[2 * F], grad_x[D];
    fill_with_noise(gradient, MCK_F64, 2 * F);
    mck_rows row = {x, MCK_F64, 1, D};
    OK(mck_map_transform(map, &row, features, 1));
    OK(mck_map_backward(map, &(mck_rows){features, MCK_F64, 1, 2 * F}, gradient, grad_x, 1));
    for (int j = 0; j < D; j++) {
        double change = 0;
        x[j] += 1e-7;
        OK(mck_map_transform(map, &row, moved, 1));
        x[j] -= 1e-7;
        for (int i = 0; i < 2 * F; i++) change += gradient[i] * (moved[i] - features[i]);
        CHECK(fabs(change / 1e-7 - grad_x[j]) < 1e-5);
    }
}

static void sums_of_warped_terms(const mck_map *map, const parameters *p) {
    mck_model *model, *halved, *loaded;
    OK(mck_model_create(&model, map, 1, MCK_SQUARED, MCK_F32));
    OK(mck_model_set_weights(model, p->W, &(double){p->bias}, 0));
    OK(mck_model_copy(&halved, model));
    uint32_t counts[D] = {2, 0, 0};
    CHECK(mck_model_set_warp(halved, counts, (double[]){1, 1}, (double[]){0, 1}));
    OK(mck_model_set_warp(halved, counts, (double[]){0, 0.2}, (double[]){0, 0.1}));
    OK(mck_model_add(model, halved));
    CHECK(mck_model_fit(model, &examples, NULL) == MCK_ERR_ARGUMENT);

    size_t size = mck_model_encoded_size(model);
    void *bytes = malloc(size);
    OK(mck_model_encode(model, bytes, size));
    OK(mck_model_decode(&loaded, bytes, size));
    double outputs[ROWS], error = 0;
    OK(mck_model_predict(loaded, &examples.x, outputs, 2));
    for (int i = 0; i < ROWS; i++) error += fabs(outputs[i] - values[i] - sin(1.5 * data[i][0]));
    CHECK(mck_model_n_terms(loaded) == 2 && error / ROWS < 0.2);
    free(bytes), mck_model_free(model), mck_model_free(halved), mck_model_free(loaded);
}

int main(void) {
    skip_without_isa();
    fill_with_noise(data, MCK_F32, ROWS * D);
    for (int i = 0; i < ROWS; i++) values[i] = sin(3 * (double)data[i][0]);
    static parameters serial, threaded;
    fill_with_noise(serial.V, MCK_F32, F * D);
    for (int i = 0; i < F * D; i++) serial.V[i] *= 3;
    threaded = serial;
    double loss;
    OK(learn(&serial, 5, 1, &loss));
    OK(learn(&threaded, 5, 3, NULL));
    CHECK(!memcmp(&serial, &threaded, sizeof serial));
    CHECK(loss / (4 * ROWS) < 0.01);

    mck_map *map;
    OK(mck_map_from_frequencies(&map, D, F, serial.V));
    backward_is_the_derivative(map);
    sums_of_warped_terms(map, &serial);
    mck_map_free(map);

    data[ROWS - 1][0] = NAN;
    CHECK(learn(&threaded, 1, 3, NULL) == MCK_ERR_NOT_FINITE);
    CHECK(!memcmp(&serial, &threaded, offsetof(parameters, moments)));
    return 0;
}
