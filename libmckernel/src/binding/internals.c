/* The table of functions that runtime/internals.h declares. */
#include "model/outputs.h"
#include "model/table.h"
#include "model/training/fourier.h"
#include "model/training/loss.h"
#include "model/training/products.h"
#include "runtime/arrays.h"
#include "runtime/transform_kernels.h"

#include <math.h>

static int quick_call(const mck_quick_call *call, const void *in, void *room) {
    mck_dtype type = mck_arithmetic_of(call->dtype);
    mck_rows x = {in, call->dtype, 1, call->length};
    size_t skipped = -(uintptr_t)room % 64 / mck_dtype_size(type);
    void *out = mck_at(room, skipped, mck_dtype_size(type));
    mck_status status;
    if (call->map) status = mck_map_transform(call->map, &x, out, call->threads);
    else if (call->rotation)
        status = mck_rotation_transform(call->rotation, &x, out, type, call->threads);
    else
        status = mck_fwht_mixed(out, type, in, call->dtype, 1, call->length, 1, call->scale, 0,
                                call->threads);
    return status ? -(int)status : (int)skipped;
}

static mck_status narrow(void *to, mck_dtype to_type, const float *from, size_t count) {
    const mck_transform_kernels *kernels;
    MCK_TRY(mck_transform_kernels_for(MCK_F32, &kernels));
    kernels->narrow(to, to_type, from, count);
    return MCK_OK;
}

static size_t size_of(const mck_texts *texts, size_t i) {
    return (size_t)(texts->starts[i + 1] - texts->starts[i]);
}

static mck_text text_at(const mck_texts *texts, size_t i) {
    return mck_trim((mck_text){texts->bytes + texts->starts[i], size_of(texts, i)});
}

static void parse_numbers(double *numbers, uint8_t *kinds, const mck_texts *texts, size_t count,
                          char decimal) {
    for (size_t i = 0; i < count; i++)
        kinds[i] = (uint8_t)mck_read_number_cell(text_at(texts, i), decimal, numbers + i);
}

static unsigned decimal_marks(const char *bytes, size_t size) {
    mck_text text = mck_trim((mck_text){bytes, size});
    double value;
    unsigned has_point = mck_read_number_cell(text, '.', &value) == MCK_NUMBER;
    return has_point + 2u * (mck_read_number_cell(text, ',', &value) == MCK_NUMBER);
}

static void parse_times(double *days, double *offsets, uint8_t *traits, const mck_texts *texts,
                        size_t count, int is_month_first, int first_year) {
    for (size_t i = 0; i < count; i++) {
        mck_time time;
        mck_parse_time(text_at(texts, i), &(mck_time_rules){is_month_first, first_year}, &time);
        days[i] = time.days, offsets[i] = time.offset, traits[i] = (uint8_t)time.traits;
    }
}

static void on_clock(double *days, const double *offsets, size_t count, const mck_column *column) {
    for (size_t i = 0; i < count; i++) days[i] = mck_on_clock(&column->clock, days[i], offsets[i]);
}

static void quantities(double *numbers, const mck_texts *texts, size_t count, char decimal) {
    for (size_t i = 0; i < count; i++)
        mck_quantities(numbers + i * MCK_N_QUANTITIES, text_at(texts, i), decimal);
}

static void close_column(mck_column *column) { mck_release_column(column), mck_free(column); }

static mck_status open_column(mck_column **column, const void *bytes, size_t size) {
    if (!(*column = mck_alloc_zeros(1, sizeof **column))) return MCK_ERR_MEMORY;
    mck_status status = mck_read_column(&(mck_reader){bytes, size, MCK_OK}, *column);
    if (status) close_column(*column);
    return status;
}

static void find_levels(double *codes, const mck_column *column, const mck_texts *texts,
                        size_t count, int were_numbers) {
    for (size_t i = 0; i < count; i++)
        codes[i] = mck_level_of_text(column, text_at(texts, i), were_numbers);
}

static void get_meanings(const mck_model *model, uint32_t *meanings) {
    for (size_t k = 0; k < model->n_outputs; k++) meanings[k] = mck_meaning_of(model, k);
}

static void require_version(mck_model *model, unsigned version) { model->least_version = version; }

static const void *table_bytes(const mck_model *model, size_t *size) {
    *size = model->table->size;
    return model->table->bytes;
}

static mck_status next_term(mck_model **copy, const mck_model *model) {
    return mck_model_copy(copy, model->next);
}

static const uint32_t *get_warp(const mck_model *model, const double **knots,
                                const double **values) {
    if (!model->warp) return NULL;
    *knots = model->warp->knots, *values = model->warp->values;
    return model->warp->counts;
}

static void value_keys(uint32_t *keys, const double *values, size_t count) {
    for (size_t i = 0; i < count; i++) keys[i] = mck_value_key(values[i]);
}

static void calendar(double *parts, const double *days, size_t count) {
    for (size_t i = 0; i < count; i++) mck_calendar(parts + i * MCK_CALENDAR_PARTS, days[i]);
}

static mck_status hash_texts(uint32_t *hashes, int64_t *starts, const mck_texts *texts,
                             size_t count) {
    const mck_lookup_kernels *kernels;
    MCK_TRY(mck_lookup_kernels_for(&kernels));
    uint32_t unwanted[MCK_MAX_TOKENS];
    starts[0] = 0;
    for (size_t i = 0; i < count; i++)
        starts[i + 1] =
            starts[i] + (int64_t)mck_hash_text(kernels, hashes ? hashes + starts[i] : unwanted,
                                               texts->bytes + texts->starts[i], size_of(texts, i));
    return MCK_OK;
}

static void locate(float *positions, const double *inputs, size_t count, const double *knots,
                   size_t n_knots, int is_ordered) {
    mck_feature feature = {.n_knots = n_knots, .is_ordered = is_ordered, .knots = (double *)knots};
    for (size_t i = 0; i < count; i++) positions[i] = (float)mck_locate(&feature, inputs[i]);
}

static mck_status sum_rows(float *out, const uint32_t *index, const int64_t *starts, size_t n_rows,
                           const float *table, size_t width) {
    const mck_lookup_kernels *kernels;
    MCK_TRY(mck_lookup_kernels_for(&kernels));
    kernels->sum_rows(out, &(mck_sparse_rows){index, starts, n_rows}, table, width);
    return MCK_OK;
}

static mck_status scatter_rows(float *table, const uint32_t *index, const int64_t *starts,
                               size_t n_rows, const float *values, size_t width) {
    const mck_lookup_kernels *kernels;
    MCK_TRY(mck_lookup_kernels_for(&kernels));
    kernels->scatter_rows(table, &(mck_sparse_rows){index, starts, n_rows}, values, width);
    return MCK_OK;
}

static void table_sizes(const mck_model *model, size_t sizes[6]) {
    const mck_table *table = model->table;
    memset(sizes, 0, 6 * sizeof *sizes);
    if (!table) return;
    sizes[0] = table->n_columns, sizes[1] = table->n_texts;
    sizes[2] = table->n_features, sizes[3] = table->n_tiles * MCK_TILE;
    sizes[4] = table->error_scale.n_knots,
    sizes[5] = table->background.effects ? table->n_user_columns : 0;
}

static mck_status user_column_means(const mck_model *model, const mck_coded_rows *rows,
                                    const double *weights, double *effect_means,
                                    double *sincos_means) {
    return mck_user_column_means(model->table, rows, weights, effect_means, sincos_means);
}

static mck_status code_listed(const mck_model *model, const mck_rows *x, double *values) {
    return mck_code_listed(model->table, x, values);
}

static mck_status table_positions(const mck_model *model, const mck_coded_rows *rows,
                                  float *positions) {
    return mck_table_evaluate(model->table, rows, &(mck_table_results){.positions = positions}, 1);
}

static mck_status table_features(const mck_model *model, const mck_coded_rows *rows, float *out) {
    const mck_table *table = model->table;
    mck_table_results results = {.coordinates = out,
                                 .sincos = out + table->n_features,
                                 .stride = table->n_features + table->n_tiles * 2 * MCK_TILE};
    return mck_table_evaluate(table, rows, &results, 0);
}

static void loss_slopes(int loss, const double parameters[2], const mck_examples *examples,
                        size_t n_outputs, double *scores) {
    mck_objective objective = {loss, n_outputs, {parameters[0], parameters[1]}, NULL, NULL, 0};
    for (size_t row = 0; row < examples->x.n_rows; row++)
        mck_loss_slopes(&objective, examples, row, scores + row * n_outputs);
}

static mck_status kernel_matrix(int form, double least_exponent, const mck_rows *x,
                                const mck_rows *z, void *out, int is_upper, unsigned threads) {
    mck_exact_kernel kernel = {(mck_kernel_form)form, 1, least_exponent};
    return mck_kernel_matrix(form < 0 ? NULL : &kernel, x, z, out, is_upper, threads);
}

static mck_status radial_values(int form, double least_exponent, double gain,
                                const mck_rows *squares, void *values, void *slopes) {
    const mck_backend *backend;
    MCK_TRY(mck_backend_for(squares->dtype, &backend));
    mck_exact_kernel kernel = {(mck_kernel_form)form, gain, least_exponent};
    backend->radial_values(&kernel, squares->data, squares->n_rows * squares->n_features, values,
                           slopes);
    return MCK_OK;
}

static const void *exact_bytes(const mck_model *model, size_t *size) {
    *size = model->exact->size;
    return model->exact->bytes;
}

static size_t exact_cell_size(const mck_model *model) { return model->exact->cells->n_rows; }

static const double *bias(const mck_model *model) { return model->bias; }

const void *mck_internals(void) {
    static const mck_internal_functions functions = {
        .quick_call = quick_call,
        .narrow = narrow,
        .parse_numbers = parse_numbers,
        .parse_times = parse_times,
        .open_column = open_column,
        .close_column = close_column,
        .find_levels = find_levels,
        .value_keys = value_keys,
        .calendar = calendar,
        .missing_word = mck_missing_word,
        .decimal_marks = decimal_marks,
        .on_clock = on_clock,
        .quantities = quantities,
        .hash_texts = hash_texts,
        .locate = locate,
        .sum_rows = sum_rows,
        .scatter_rows = scatter_rows,
        .add_gram = mck_add_gram,
        .add_effects = mck_add_effects,
        .sum_effects = mck_sum_effects,
        .train_fourier = mck_train_fourier,
        .score_fourier = mck_score_fourier,
        .fourier_features = mck_fourier_features,
        .loss_slopes = loss_slopes,
        .takes_short_products = mck_takes_short_products,
        .greatest_rate = mck_greatest_rate,
        .set_distance = mck_model_set_distance,
        .set_meanings = mck_model_set_meanings,
        .get_meanings = get_meanings,
        .finish_outputs = mck_finish_outputs,
        .require_version = require_version,
        .multiple_at = mck_multiple_at,
        .next_term = next_term,
        .get_warp = get_warp,
        .kernel_matrix = kernel_matrix,
        .radial_values = radial_values,
        .create_exact = mck_model_of_exact,
        .exact_bytes = exact_bytes,
        .exact_cell_size = exact_cell_size,
        .create_table = mck_model_of_table,
        .bias = bias,
        .set_bias = mck_model_set_bias,
        .table_bytes = table_bytes,
        .table_sizes = table_sizes,
        .code_listed = code_listed,
        .table_positions = table_positions,
        .table_features = table_features,
        .predict_coded = mck_predict_coded,
        .outputs_of_cells = mck_outputs_of_cells,
        .quantiles_coded = mck_quantiles_coded,
        .explain_coded = mck_explain_coded,
        .user_column_means = user_column_means,
    };
    return &functions;
}
