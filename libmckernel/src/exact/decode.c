/* Reads the section of a model file that holds an exact kernel, and packs its rows and weights. */
#include "exact/exact.h"
#include "map/expansion.h"
#include "runtime/arrays.h"
#include "runtime/files/reader.h"

enum { SPARSE_ROWS = 2 }; /* after the two values of mck_dtype */
/* Of a row in the cells, on average. It bounds a model's memory by its file. */
enum { MOST_REPEATS = 8 };

static void read_sparse(mck_reader *in, mck_exact *exact, size_t n_rows) {
    mck_sparse_columns *sparse = &exact->sparse;
    if (!(sparse->starts = mck_read_array(in, exact->width + 1, 4))) return;
    for (size_t j = 0; j < exact->width; j++)
        mck_require(in, sparse->starts[j] <= sparse->starts[j + 1]);
    size_t count = sparse->starts[exact->width];
    sparse->rows = mck_read_array(in, count, 4);
    sparse->values = mck_read_finite(in, count, MCK_F64);
    if (mck_require(in, n_rows <= in->left)) return; /* each has a weight to come */
    if (!(sparse->squared_lengths =
              mck_alloc_zeros(mck_round_up(n_rows, MCK_GROUP), sizeof(double))))
        in->status = MCK_ERR_MEMORY;
    for (size_t i = 0; !in->status && i < count; i++)
        if (!mck_require(in, sparse->rows[i] < n_rows))
            sparse->squared_lengths[sparse->rows[i]] += sparse->values[i] * sparse->values[i];
}

/* Packs a cell's `members` of the rows, which are NULL if they are sparse. */
static mck_status pack_cell(const mck_exact *exact, mck_exact_cell *cell, const mck_rows *rows,
                            const uint32_t *members, double *weights) {
    size_t width = rows->data ? exact->width : 0, n_outputs = exact->n_outputs,
           size = exact->backend->size;
    size_t padded = mck_round_up(cell->n_rows, MCK_GROUP);
    mck_dtype dtype = size == 4 ? MCK_F32 : MCK_F64;
    cell->centre = mck_alloc(width + 1, sizeof(double));
    if (!cell->centre || !(cell->rows = mck_alloc_zeros(padded, (width + n_outputs) * size)))
        return MCK_ERR_MEMORY;
    cell->weights = mck_at(cell->rows, padded * width, size);
    for (size_t i = 0; i < cell->n_rows; i++) {
        if (members[i] >= rows->n_rows || (!rows->data && members[i] != i)) return MCK_ERR_CORRUPT;
        for (size_t j = 0; j < width; j++) {
            double value = mck_get(mck_row(rows, members[i]), rows->dtype, j);
            if (!i) cell->centre[j] = value;
            mck_put(cell->rows, dtype, mck_dense_index(width, i, j), value - cell->centre[j]);
        }
    }
    for (size_t i = 0; i < cell->n_rows * n_outputs; i++)
        mck_put(weights, dtype, i, mck_get(weights, MCK_F64, i));
    mck_pack_run(exact->backend, cell->weights,
                 &(mck_weight_matrix){weights, n_outputs, 1, n_outputs}, 0, 0, cell->n_rows, 0);
    return mck_all_finite(cell->rows, dtype, padded * (width + n_outputs)) ? MCK_OK
                                                                           : MCK_ERR_CORRUPT;
}

static void read_cells(mck_reader *in, mck_exact *exact, const mck_rows *rows) {
    size_t n_cells = mck_read_up_to(in, rows->data ? mck_ceil_div(rows->n_rows, MCK_GROUP) : 1),
           total = 0;
    if (mck_require(in, n_cells > 0)) return;
    exact->directions = mck_read_finite(in, mck_times(n_cells - 1, exact->width), MCK_F64);
    exact->thresholds = mck_read_finite(in, n_cells - 1, MCK_F64);
    exact->half_widths = mck_read_finite(in, n_cells - 1, MCK_F64);
    if (in->status) return;
    for (size_t i = 0; i + 1 < n_cells; i++) mck_require(in, exact->half_widths[i] > 0);
    if (!(exact->cells = mck_alloc_zeros(n_cells, sizeof *exact->cells)))
        in->status = MCK_ERR_MEMORY;
    while (!in->status && exact->n_cells < n_cells) {
        mck_exact_cell *cell = exact->cells + exact->n_cells++;
        total += cell->n_rows = mck_read_up_to(in, rows->n_rows);
        mck_require(in, cell->n_rows && total <= MOST_REPEATS * rows->n_rows &&
                            (rows->data || total == rows->n_rows));
        uint32_t *members = mck_read_array(in, cell->n_rows, 4);
        double *weights = mck_read_finite(in, mck_times(cell->n_rows, exact->n_outputs), MCK_F64);
        cell->intercept = mck_read_finite(in, exact->n_outputs, MCK_F64);
        if (!in->status) in->status = pack_cell(exact, cell, rows, members, weights);
        mck_free(members), mck_free(weights);
    }
}

static mck_status read_exact(mck_reader *in, mck_exact *exact) {
    mck_kernel_form form = (mck_kernel_form)mck_read_up_to(in, MCK_GAUSSIAN);
    mck_dtype dtype = (mck_dtype)mck_read_up_to(in, MCK_F64);
    exact->kernel = (mck_exact_kernel){form, 1, dtype == MCK_F32 ? -58 : -400};
    MCK_TRY(mck_backend_for(dtype, &exact->backend));
    size_t n_projected = mck_read_up_to(in, exact->n_inputs);
    exact->width = n_projected ? n_projected : exact->n_inputs;
    if (n_projected)
        exact->matrix = mck_read_finite(in, mck_times(exact->n_inputs, n_projected), MCK_F64);
    size_t n_rows = mck_read_up_to(in, UINT32_MAX), format = mck_read_up_to(in, SPARSE_ROWS);
    mck_rows rows = {NULL, (mck_dtype)(format % SPARSE_ROWS), n_rows, exact->width};
    if (format == SPARSE_ROWS) read_sparse(in, exact, n_rows);
    else rows.data = mck_read_finite(in, mck_times(n_rows, exact->width), rows.dtype);
    if (!in->status) read_cells(in, exact, &rows);
    mck_free((void *)rows.data);
    return mck_require(in, !in->left);
}

mck_status mck_exact_decode(mck_exact **out, const void *bytes, size_t size, size_t n_inputs,
                            size_t n_outputs) {
    mck_exact *exact = mck_alloc(1, sizeof *exact);
    if (!exact) return MCK_ERR_MEMORY;
    *exact = (mck_exact){.size = size, .n_inputs = n_inputs, .n_outputs = n_outputs};
    mck_status status = read_exact(&(mck_reader){bytes, size, MCK_OK}, exact);
    if (!status && !(exact->bytes = mck_alloc_copy(bytes, size, 1))) status = MCK_ERR_MEMORY;
    if (status) mck_exact_free(exact);
    else *out = exact;
    return status;
}

void mck_exact_free(mck_exact *exact) {
    if (!exact) return;
    for (mck_exact_cell *cell = exact->cells; cell && cell < exact->cells + exact->n_cells; cell++)
        mck_free(cell->centre), mck_free(cell->intercept), mck_free(cell->rows);
    const mck_sparse_columns *sparse = &exact->sparse;
    void *owned[] = {
        exact->bytes, exact->matrix,  exact->directions, exact->thresholds, exact->half_widths,
        exact->cells, sparse->starts, sparse->rows,      sparse->values,    sparse->squared_lengths,
        exact};
    for (size_t i = 0; i < sizeof owned / sizeof *owned; i++) mck_free(owned[i]);
}
