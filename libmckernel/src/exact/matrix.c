/* The matrix of an exact kernel between two sets of rows, on threads. */
#include "exact/exact.h"
#include "runtime/arrays.h"
#include "runtime/threads/team.h"

/* A task's rows share each strip of the other rows, and the kernel is applied to a few at a time.
 */
enum { TASK_ROWS = 64, FEW_ROWS = 8 };

typedef struct {
    const mck_backend *backend;
    const mck_exact_kernel *kernel;
    const mck_rows *x;
    const void *packed;
    size_t n_columns;
    void *out;
    int is_upper;
} matrix_job;

static void fill_rows(const matrix_job *job, size_t first, size_t end) {
    const mck_backend *backend = job->backend;
    size_t width = job->x->n_features, size = backend->size, strip = mck_exact_strip(width, size);
    size_t n_columns = job->n_columns;
    for (size_t column = job->is_upper ? first / strip * strip : 0; column < n_columns;
         column += strip)
        for (size_t row = first; row < end; row += FEW_ROWS) {
            mck_panel panel = {mck_at(job->out, row * job->n_columns + column, size),
                               job->n_columns, mck_min(FEW_ROWS, end - row),
                               mck_min(strip, n_columns - column)};
            backend->squared_distances(&panel, mck_row(job->x, row), width,
                                       mck_at(job->packed, column * width, size));
            for (size_t r = 0; job->kernel && r < panel.n_rows; r++) {
                void *values = mck_at(panel.data, r * panel.stride, size);
                backend->radial_values(job->kernel, values, panel.width, values, NULL);
            }
        }
}

static mck_status run_matrix(mck_team *team, unsigned rank, void *context) {
    const matrix_job *job = context;
    size_t n_rows = job->x->n_rows;
    for (size_t row; (row = mck_team_next_run(team, rank, n_rows, TASK_ROWS)) < n_rows;)
        fill_rows(job, row, mck_min(row + TASK_ROWS, n_rows));
    return MCK_OK;
}

mck_status mck_kernel_matrix(const mck_exact_kernel *kernel, const mck_rows *x, const mck_rows *z,
                             void *out, int is_upper, unsigned threads) {
    matrix_job job = {
        .kernel = kernel, .x = x, .n_columns = z->n_rows, .out = out, .is_upper = is_upper};
    MCK_TRY(mck_backend_for(x->dtype, &job.backend));
    if (!x->n_rows || !z->n_rows) return MCK_OK;
    size_t width = x->n_features;
    void *packed = mck_alloc_zeros(mck_round_up(z->n_rows, MCK_GROUP), width * job.backend->size);
    if (!packed) return MCK_ERR_MEMORY;
    for (size_t i = 0; i < z->n_rows; i++)
        for (size_t j = 0; j < width; j++)
            mck_put(packed, x->dtype, mck_dense_index(width, i, j),
                    mck_get(z->data, x->dtype, i * width + j));
    job.packed = packed;
    double work = (double)x->n_rows * (double)z->n_rows * (1 + (double)width / 16);
    threads = mck_threads_for(threads, work, mck_ceil_div(x->n_rows, TASK_ROWS));
    mck_status status = mck_team_run(threads, run_matrix, &job);
    mck_free(packed);
    return status;
}
