/* The public functions that take rows of raw cells. */
#include "model/table.h"
#include "runtime/arrays.h"

#include <math.h>

enum { CHUNK_VALUES = 1 << 17 }; /* of the coded cells and results that are held at once */

size_t mck_model_n_columns(const mck_model *model) {
    return model && model->table ? model->table->n_columns : mck_model_n_inputs(model);
}

const char *mck_model_column(const mck_model *model, size_t j) {
    if (!model || !model->table) return mck_model_name(model, MCK_COLUMNS, j);
    const char *name = j < model->table->n_columns ? model->table->columns[j].name : "";
    return *name ? name : NULL;
}

static int is_two_classes(const mck_model *model) {
    return model->loss == MCK_LOG_LOSS && model->n_outputs == 1;
}

size_t mck_model_n_results(const mck_model *model) {
    return !model ? 0 : is_two_classes(model) ? 2 : model->n_outputs;
}

/* A model without look-ups takes numbers, and the training mean for a missing value. */
static int code_cell(const mck_model *model, size_t j, const mck_cell *cell, double *value) {
    static const mck_column number = {0};
    if (model->table) return mck_code_cell(model->table->columns + j, cell, value);
    if (!mck_code_cell(&number, cell, value)) return 0;
    if (isnan(*value) && !model->patches) *value = model->offset[j];
    return !isnan(*value);
}

static mck_status check_cells(const mck_model *model, const mck_cell *cells, size_t n_rows,
                              const void *out, size_t out_width) {
    MCK_TRY(mck_check_has_outputs(model));
    if (n_rows && (!cells || (out_width && !out))) return MCK_ERR_NULL;
    size_t cell_bytes = mck_times(mck_times(n_rows, mck_model_n_columns(model)), sizeof *cells);
    size_t out_bytes = mck_times(mck_times(n_rows, out_width), sizeof(double));
    if (cell_bytes == SIZE_MAX || out_bytes == SIZE_MAX) return MCK_ERR_OVERFLOW;
    return mck_overlap(cells, cell_bytes, out, out_bytes) ? MCK_ERR_OVERLAP : MCK_OK;
}

mck_status mck_model_check_cells(const mck_model *model, const mck_cell *cells, size_t n_rows,
                                 size_t *row, size_t *column) {
    MCK_TRY(check_cells(model, cells, n_rows, NULL, 0));
    if (!row || !column) return MCK_ERR_NULL;
    double value;
    for (*row = 0; *row < n_rows; ++*row)
        for (*column = 0; *column < mck_model_n_columns(model); ++*column)
            if (!code_cell(model, *column, cells++, &value)) return MCK_ERR_CELL;
    return MCK_OK;
}

/* Rows on their way through a function of coded rows. */
typedef struct cell_job {
    const mck_model *model;
    const mck_cell *cells;
    size_t n_rows;
    double *out;
    size_t out_width, scratch_width; /* for each row */
    unsigned threads;
    mck_status (*run)(const struct cell_job *job, const mck_coded_rows *rows, double *scratch,
                      double *out);
    const double *levels; /* of quantiles */
    size_t n_levels;
    double *base;         /* of an explanation */
    size_t *n_unexpected; /* NULL, or counts the missing values and levels that training did not
                             expect */
} cell_job;

static int is_news(const mck_model *model, size_t j, double value) {
    unsigned flags = model->table->columns[j].flags;
    if (isnan(value)) return !(flags & MCK_LISTS_MISSING);
    return value < 0 && flags & MCK_IS_CATEGORY && !(flags & MCK_LISTS_OTHERS);
}

static mck_status code_rows(const cell_job *job, const mck_cell *cells, size_t n_rows,
                            double *values) {
    size_t width = mck_model_n_columns(job->model);
    for (size_t row = 0; row < n_rows; row++)
        for (size_t j = 0; j < width; j++, values++) {
            if (!code_cell(job->model, j, cells++, values)) return MCK_ERR_CELL;
            if (job->n_unexpected) *job->n_unexpected += (size_t)is_news(job->model, j, *values);
        }
    return MCK_OK;
}

/* It runs once even with no rows, which gives an explanation its base. */
static mck_status in_chunks(const cell_job *job) {
    MCK_TRY(check_cells(job->model, job->cells, job->n_rows, job->out, job->out_width));
    size_t width = mck_model_n_columns(job->model), room = width + job->scratch_width, row = 0;
    size_t chunk = mck_min(job->n_rows, mck_ceil_div(CHUNK_VALUES, room));
    double *values = mck_alloc(chunk * room, sizeof *values);
    if (!values) return MCK_ERR_MEMORY;
    mck_status status;
    do {
        mck_coded_rows rows = {.values = values, .n_rows = mck_min(chunk, job->n_rows - row)};
        double *out = rows.n_rows ? job->out + row * job->out_width : NULL;
        rows.cells = rows.n_rows ? job->cells + row * width : NULL;
        status = code_rows(job, rows.cells, rows.n_rows, values);
        if (!status) status = job->run(job, &rows, values + chunk * width, out);
    } while (!status && (row += chunk) < job->n_rows);
    mck_free(values);
    return status;
}

static mck_status run_outputs(const cell_job *job, const mck_coded_rows *rows, double *scratch,
                              double *out) {
    const mck_model *model = job->model;
    mck_rows x = {rows->values, MCK_F64, rows->n_rows, mck_model_n_inputs(model)};
    (void)scratch;
    return model->table ? mck_predict_coded(model, rows, out, job->threads)
                        : mck_model_predict(model, &x, out, job->threads);
}

static double sigmoid(double score) { return 1 / (1 + exp(-score)); }

static void softmax(double *out, const double *scores, size_t count) {
    double greatest = scores[0], sum = 0;
    for (size_t k = 1; k < count; k++) greatest = fmax(greatest, scores[k]);
    for (size_t k = 0; k < count; k++) sum += out[k] = exp(scores[k] - greatest);
    for (size_t k = 0; k < count; k++) out[k] /= sum;
}

static mck_status run_results(const cell_job *job, const mck_coded_rows *rows, double *scores,
                              double *out) {
    const mck_model *model = job->model;
    size_t count = model->n_outputs;
    MCK_TRY(run_outputs(job, rows, NULL, scores));
    for (size_t row = 0; row < rows->n_rows; row++, scores += count, out += job->out_width) {
        if (is_two_classes(model)) out[0] = sigmoid(-*scores), out[1] = sigmoid(*scores);
        else if (model->loss == MCK_LOG_LOSS && !mck_is_multilabel(model))
            softmax(out, scores, count);
        else
            for (size_t k = 0; k < count; k++)
                out[k] = mck_is_multilabel(model) && model->loss != MCK_HINGE ? sigmoid(scores[k])
                                                                              : scores[k];
    }
    return MCK_OK;
}

mck_status mck_model_predict_cells(const mck_model *model, const mck_cell *cells, size_t n_rows,
                                   double *out, unsigned threads) {
    MCK_TRY(mck_check_has_outputs(model));
    return in_chunks(&(cell_job){model, cells, n_rows, out, mck_model_n_results(model),
                                 model->n_outputs, threads, .run = run_results});
}

mck_status mck_outputs_of_cells(const mck_model *model, const mck_cell *cells, size_t n_rows,
                                double *out, size_t *n_unexpected, unsigned threads) {
    *n_unexpected = 0;
    return in_chunks(&(cell_job){model, cells, n_rows, out, model->n_outputs, 0, threads,
                                 .run = run_outputs, .n_unexpected = n_unexpected});
}

static mck_status run_quantiles(const cell_job *job, const mck_coded_rows *rows, double *scratch,
                                double *out) {
    (void)scratch;
    return mck_quantiles_coded(job->model, rows, job->levels, job->n_levels, out, NULL,
                               job->threads);
}

mck_status mck_model_predict_quantiles(const mck_model *model, const mck_cell *cells, size_t n_rows,
                                       const double *levels, size_t n_levels, double *out,
                                       unsigned threads) {
    MCK_TRY(mck_check_has_outputs(model));
    if (n_levels && !levels) return MCK_ERR_NULL;
    for (size_t i = 0; i < n_levels; i++)
        if (!(levels[i] > 0 && levels[i] < 1)) return MCK_ERR_ARGUMENT;
    return in_chunks(&(cell_job){model, cells, n_rows, out, mck_times(model->n_outputs, n_levels),
                                 0, threads, .run = run_quantiles, .levels = levels,
                                 .n_levels = n_levels});
}

/* A vector is one column, whose value goes to its first column. */
static mck_status run_explanation(const cell_job *job, const mck_coded_rows *rows,
                                  double *by_user_column, double *out) {
    const mck_table *table = job->model->table;
    size_t count = table->n_outputs;
    MCK_TRY(mck_explain_coded(job->model, rows, by_user_column, job->base, job->threads));
    for (size_t at = 0; at < rows->n_rows * table->n_columns; at++, out += count) {
        int is_first = !(table->columns[at % table->n_columns].flags & MCK_CONTINUES_VECTOR);
        for (size_t k = 0; k < count; k++) out[k] = is_first ? *by_user_column++ : 0;
    }
    return MCK_OK;
}

mck_status mck_model_explain(const mck_model *model, const mck_cell *cells, size_t n_rows,
                             double *values, double *base, unsigned threads) {
    MCK_TRY(mck_check_has_outputs(model));
    if (!base) return MCK_ERR_NULL;
    if (!model->table) return MCK_ERR_NO_EXPLANATION;
    size_t width = mck_times(model->table->n_columns, model->n_outputs);
    return in_chunks(&(cell_job){model, cells, n_rows, values, width, width, threads,
                                 .run = run_explanation, .base = base});
}
