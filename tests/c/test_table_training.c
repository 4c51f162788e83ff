/* The functions with which Python learns a table, on exactly sized arrays for the sanitizers. */
#include "check.h"
#include "runtime/internals.h"
#include "runtime/lookup_kernels.h"

enum { ROWS = 403, FEATURES = 3, BINS = 13, TILES = 2, WIDTH = 2 * MCK_TILE };
/* Two numbers of three knots and a bin for missing values, and a category of five bins. */
static const uint32_t first_bins[FEATURES + 1] = {0, 4, 8, BINS};
static const mck_internal_functions *internals;
static mck_positions rows;

static double *new_doubles(size_t count) { return calloc(count, sizeof(double)); }
static float *new_floats(size_t count) { return calloc(count, sizeof(float)); }

static float *place_rows(void) {
    const double knots[] = {-1, 0, 1};
    float *positions = new_floats(ROWS * FEATURES);
    for (size_t at = 0; at < ROWS * FEATURES; at++) {
        int is_ordered = at % FEATURES < 2;
        double value = at % 31 == 0 ? NAN : is_ordered ? 1.1 * noise() : floor(2 * noise());
        internals->locate(positions + at, &value, 1, knots, 3, is_ordered);
    }
    rows = (mck_positions){positions, ROWS, FEATURES, 2, first_bins};
    return positions;
}

/* With A the rows' matrix: A' W A e, by the Gram matrix and by the two products. */
static void the_additive_products_agree(void) {
    double *gram = new_doubles(BINS * BINS), *effects = new_noise(MCK_F64, BINS);
    double *weights = new_noise(MCK_F64, ROWS), *sums = new_doubles(ROWS),
           *back = new_doubles(BINS);
    OK(internals->add_gram(gram, &rows, weights));
    internals->sum_effects(sums, &rows, effects, 1);
    for (size_t row = 0; row < ROWS; row++) sums[row] *= weights[row];
    internals->add_effects(back, &rows, sums, 1);
    for (size_t i = 0; i < BINS; i++) {
        double product = 0;
        for (size_t j = 0; j < BINS; j++)
            product += gram[mck_min(i, j) * BINS + mck_max(i, j)] * effects[j];
        CHECK(fabs(product - back[i]) < 1e-9);
    }
    free(gram), free(effects), free(weights), free(sums), free(back);
}

static void words_are_hashed_and_summed(void) {
    const int64_t text_starts[] = {0, 12, 12, 13};
    mck_texts texts = {"Two words, 7x", text_starts};
    int64_t starts[4];
    OK(internals->hash_texts(NULL, starts, &texts, 3));
    uint32_t *index = malloc((size_t)starts[3] * sizeof *index);
    OK(internals->hash_texts(index, starts, &texts, 3));
    for (int64_t i = 0; i < starts[3]; i++) index[i] %= 5;
    float *ones = new_floats(3 * MCK_SPARSE_UNIT), *table = new_floats(5 * MCK_SPARSE_UNIT),
          total = 0;
    for (size_t i = 0; i < 3 * MCK_SPARSE_UNIT; i++) ones[i] = 1;
    OK(internals->scatter_rows(table, index, starts, 3, ones, MCK_SPARSE_UNIT));
    for (size_t i = 0; i < 5 * MCK_SPARSE_UNIT; i++) total += table[i], table[i] = 1;
    OK(internals->sum_rows(ones, index, starts, 3, table, MCK_SPARSE_UNIT));
    CHECK(starts[1] > 5 && total == (float)(starts[3] * MCK_SPARSE_UNIT));
    CHECK(ones[0] == (float)starts[1] && ones[MCK_SPARSE_UNIT] == 0);
    free(index), free(ones), free(table);
}

/* An interaction, which no sum of effects can fit. */
static double signal_of(size_t row) {
    const float *own = rows.positions + row * FEATURES;
    return (fminf(own[0], 2) - 1) * (fminf(own[1], 2) - 1);
}

static void fourier_learn(int loss, size_t n_outputs, double parameter) {
    static const uint8_t is_ordered[] = {1, 1, 0};
    static const float rates[] = {1, 1, 1};
    static const float shares[] = {.25, .5, .25, 0, .25, .5, .25, 0, .2f, .2f, .2f, .2f, .2f};
    static const float line[] = {-1, 0, 1, 0, -1, 0, 1, 0, 0, 0, 0, 0, 0};
    static const float variance[] = {0, .2f, .2f, 1, 0, .2f, .2f, 1, .1f, .1f, .1f, .1f, .1f};
    size_t n_weights = n_outputs * TILES * WIDTH, *order = malloc(ROWS * sizeof *order);
    mck_fourier_model fourier = {.n_tiles = TILES,
                                 .n_outputs = n_outputs,
                                 .loss = loss,
                                 .loss_parameters = {parameter, 0.5},
                                 .phases = new_noise(MCK_F32, TILES * BINS * MCK_TILE),
                                 .weights = new_floats(n_weights),
                                 .bias = new_floats(n_outputs),
                                 .moments =
                                     new_floats(2 * (n_weights + n_outputs) +
                                                TILES * FEATURES * MCK_FEATURE_MOMENTS * MCK_TILE),
                                 .is_ordered = is_ordered,
                                 .feature_rates = rates,
                                 .shares = shares,
                                 .line = line,
                                 .variance = variance,
                                 .relative_phase_rate = 0.5};
    double *values = new_doubles(ROWS * n_outputs);
    int32_t *labels = malloc(ROWS * sizeof *labels);
    float *scores = new_floats(ROWS * n_outputs), *offsets = new_floats(ROWS * n_outputs);
    for (size_t at = 0; at < ROWS * n_outputs; at++) {
        double signal = signal_of(at / n_outputs);
        values[at] = loss == MCK_TWEEDIE ? exp(0.5 * signal) : signal;
        labels[at / n_outputs] = signal > 0 ? (int32_t)mck_max(1, n_outputs - 1) : 0;
    }
    mck_examples examples = {.x.n_rows = ROWS, .labels = labels, .values = values};
    for (uint64_t epoch = 0; epoch < 12; epoch++) {
        OK(mck_shuffle(order, ROWS, 0, epoch));
        double rate = 0.005 * (double)(12 - epoch);
        mck_pass pass = {order, ROWS, 32, rate, rate - 0.005, 0, 0, 1};
        OK(internals->train_fourier(&fourier, &rows, &examples, epoch % 2 ? offsets : NULL, &pass));
    }
    OK(internals->score_fourier(scores, &fourier, &rows));
    float *features = new_floats(ROWS * TILES * WIDTH);
    OK(internals->fourier_features(features, fourier.phases, TILES, &rows));
    for (size_t row = 0; row < ROWS; row++) {
        double sum = 0;
        for (size_t i = 0; i < TILES * WIDTH; i++)
            sum += features[row * TILES * WIDTH + i] * fourier.weights[i];
        CHECK(fabs(sum / sqrt(TILES * MCK_TILE) + fourier.bias[0] - scores[row * n_outputs]) <
              1e-4);
    }
    free(features);
    double error = 0, size = 0;
    for (size_t row = 0; row < ROWS; row++) {
        double signal = signal_of(row), score = scores[(row + 1) * n_outputs - 1];
        error += loss == MCK_LOG_LOSS ? (score * signal < 0) * fabs(signal) : fabs(score - signal);
        size += fabs(signal);
    }
    CHECK(error < 0.3 * size);
    free(fourier.phases), free(fourier.weights), free(fourier.bias), free(fourier.moments);
    free(order), free(values), free(labels), free(scores), free(offsets);
}

/* What training asks of a finished table: positions, features and the means for explanations. */
static void a_stored_table_is_measured(void) {
    mck_model *model;
    size_t sizes[6];
    OK(mck_model_load(&model, FIXTURES "/v3/table.mck"));
    CHECK(mck_model_kind(model) == MCK_KIND_TABLE && mck_model_kind(NULL) == MCK_KIND_NONE);
    internals->table_sizes(model, sizes);
    const double values[] = {0.5, 0, 19900, 0, NAN, -1, NAN, -1},
                 weights[] = {1, 1, 1, 1, 0, 0, 0, 0};
    mck_coded_rows coded = {.values = values, .n_rows = 2};
    float *positions = new_floats(2 * sizes[2]),
          *features = new_floats(2 * (sizes[2] + 2 * sizes[3]));
    double *effects = new_doubles(sizes[5]), *means = new_doubles(2 * sizes[3] * sizes[5]);
    OK(internals->table_positions(model, &coded, positions));
    OK(internals->table_features(model, &coded, features));
    OK(internals->user_column_means(model, &coded, weights, effects, means));
    CHECK(positions[0] != positions[sizes[2]]);
    CHECK(fabs(hypot(features[sizes[2]], features[sizes[2] + MCK_TILE]) - 1) < 1e-5);
    CHECK(fabs(hypot(means[0], means[MCK_TILE]) - 1) < 1e-5);
    free(positions), free(features), free(effects), free(means), mck_model_free(model);
}

int main(void) {
    skip_without_isa();
    internals = mck_internals();
    float *positions = place_rows();
    the_additive_products_agree();
    words_are_hashed_and_summed();
    fourier_learn(MCK_SQUARED, 2, 0);
    fourier_learn(MCK_LOG_LOSS, 1, 0);
    fourier_learn(MCK_LOG_LOSS, 3, 0);
    fourier_learn(MCK_PINBALL, 1, 0.5);
    for (double power = 1; power <= 2; power += 0.5) fourier_learn(MCK_TWEEDIE, 1, power);
    a_stored_table_is_measured();
    free(positions);
    return 0;
}
