/* A model whose first term is a table's look-ups. */
#include "model/model.h"
#include "runtime/arrays.h"

/* Of the coded columns or coordinates that are held at once. */
enum { CHUNK_VALUES = 1 << 18 };

mck_status mck_model_set_table(mck_model *model, const void *bytes, size_t size) {
    MCK_TRY(mck_check_has_outputs(model));
    if (model->table || model->next || model->patches) return MCK_ERR_ARGUMENT;
    mck_table *table;
    MCK_TRY(mck_table_decode(&table, bytes, size, model->n_outputs));
    if (table->n_listed != model->map->n_features) return mck_table_free(table), MCK_ERR_WIDTH;
    model->table = table;
    return MCK_OK;
}

static mck_status predict_chunk(const mck_model *model, const mck_coded_rows *rows, double *out,
                                float *coordinates, unsigned threads) {
    size_t n_fields = model->table->n_fields;
    mck_table_results results = {.outputs = out, .coordinates = coordinates, .stride = n_fields};
    MCK_TRY(mck_table_evaluate(model->table, rows, &results, threads));
    for (size_t row = 0, at = 0; row < rows->n_rows; row++)
        for (size_t k = 0; k < model->n_outputs; k++, at++) {
            double score = mck_get(out, MCK_F64, at) + model->bias[k];
            mck_put(out, MCK_F64, at, model->target_offset[k] + model->target_scale[k] * score);
        }
    mck_rows x = {coordinates, MCK_F32, rows->n_rows, n_fields};
    return mck_add_terms(model->next, &x, out, threads);
}

mck_status mck_predict_coded(const mck_model *model, const mck_coded_rows *rows, double *out,
                             unsigned threads) {
    if (!model->next) return predict_chunk(model, rows, out, NULL, threads);
    const mck_table *table = model->table;
    size_t chunk = mck_min(rows->n_rows, mck_ceil_div(CHUNK_VALUES, table->n_fields));
    float *coordinates = mck_alloc(chunk * table->n_fields, sizeof *coordinates);
    mck_status status = coordinates ? MCK_OK : MCK_ERR_MEMORY;
    for (size_t row = 0; !status && row < rows->n_rows; row += chunk) {
        mck_coded_rows part = {rows->values + row * table->n_columns,
                               mck_min(chunk, rows->n_rows - row), rows->texts};
        if (part.texts.starts) part.texts.starts += row * table->n_texts;
        status = predict_chunk(model, &part, mck_at(out, row * model->n_outputs, sizeof *out),
                               coordinates, threads);
    }
    mck_free(coordinates);
    return status;
}

mck_status mck_predict_listed(const mck_model *model, const mck_rows *x, double *out,
                              unsigned threads) {
    const mck_table *table = model->table;
    MCK_TRY(mck_check_rows(x, table->n_listed));
    MCK_TRY(mck_check_output(x, out, model->n_outputs * sizeof *out));
    size_t chunk = mck_min(x->n_rows, mck_ceil_div(CHUNK_VALUES, table->n_columns));
    double *values = mck_alloc(chunk * table->n_columns, sizeof *values);
    mck_status status = values ? MCK_OK : MCK_ERR_MEMORY;
    for (size_t row = 0; !status && row < x->n_rows; row += chunk) {
        mck_rows part = {mck_row(x, row), x->dtype, mck_min(chunk, x->n_rows - row), x->n_features};
        mck_coded_rows coded = {values, part.n_rows, {NULL, NULL}};
        status = mck_code_listed(table, &part, values);
        if (!status)
            status = mck_predict_coded(model, &coded,
                                       mck_at(out, row * model->n_outputs, sizeof *out), threads);
    }
    mck_free(values);
    return status;
}
