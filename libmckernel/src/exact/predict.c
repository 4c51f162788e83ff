/* Prediction with an exact kernel. Each row visits the cells that have a share in it, and the
 * visits are sorted by cell, so that a cell's rows come into the cache once for many of them. */
#include "exact/exact.h"
#include "runtime/arrays.h"
#include "runtime/threads/team.h"

#include <math.h>
#include <stdlib.h>

enum { GROUP_ROWS = 16, STRIP = 8 * MCK_GROUP, STRIDE = STRIP + MCK_PAD, CHUNK_VALUES = 1 << 16 };

typedef struct {
    size_t cell, row;
    double share;
} visit;

typedef struct {
    const mck_exact *exact;
    const mck_rows *x;
    const double *offset, *scale;
    double *out;
    size_t chunk; /* the rows of a task */
} prediction;

/* One thread's room. */
typedef struct {
    const mck_exact *exact;
    double *points; /* (chunk, width): the rows under the metric */
    double *scaled; /* one row before the matrix, or its squared distances to sparse rows */
    double *sums;   /* (GROUP_ROWS, n_outputs) */
    void *group, *panel, *scores;
    visit *visits;
    size_t n_visits, capacity;
    double *out; /* of the chunk's first row */
} workspace;

static mck_status embed(const prediction *job, workspace *work, size_t row, double *point) {
    const mck_exact *exact = job->exact;
    const void *x = mck_row(job->x, row);
    double *scaled = exact->matrix ? work->scaled : point;
    if (!mck_all_finite(x, job->x->dtype, exact->n_inputs)) return MCK_ERR_NOT_FINITE;
    for (size_t j = 0; j < exact->n_inputs; j++)
        scaled[j] = (mck_get(x, job->x->dtype, j) - job->offset[j]) * job->scale[j];
    if (exact->matrix) memset(point, 0, exact->width * sizeof *point);
    for (size_t j = 0; exact->matrix && j < exact->n_inputs; j++)
        for (size_t i = 0; i < exact->width; i++)
            point[i] += scaled[j] * exact->matrix[j * exact->width + i];
    return mck_all_finite(point, MCK_F64, exact->width) ? MCK_OK : MCK_ERR_PHASE_RANGE;
}

static void sparse_distances(const mck_exact *exact, const double *point, double *squares) {
    const mck_sparse_columns *sparse = &exact->sparse;
    size_t count = mck_round_up(exact->cells->n_rows, MCK_GROUP);
    double length = 0;
    memcpy(squares, sparse->squared_lengths, count * sizeof *squares);
    for (size_t j = 0; j < exact->width; j++) {
        if (point[j] == 0) continue;
        length += point[j] * point[j];
        for (size_t i = sparse->starts[j]; i < sparse->starts[j + 1]; i++)
            squares[sparse->rows[i]] -= 2 * point[j] * sparse->values[i];
    }
    for (size_t i = 0; i < count; i++) /* what is within rounding of 0 is a copy of the row */
        squares[i] =
            squares[i] + length <= 1e-14 * length ? 0 : fmin(squares[i] + length, HUGE_VAL);
}

/* Adds a cell's predictions for `count` visits to their rows' outputs. */
static void visit_cell(workspace *work, const visit *visits, size_t count) {
    const mck_exact *exact = work->exact;
    const mck_backend *backend = exact->backend;
    const mck_exact_cell *cell = exact->cells + visits->cell;
    size_t width = exact->width, n_outputs = exact->n_outputs, size = backend->size;
    size_t padded = mck_round_up(cell->n_rows, MCK_GROUP), strip = mck_exact_strip(width, size);
    mck_dtype dtype = size == 4 ? MCK_F32 : MCK_F64;
    if (exact->sparse.starts)
        sparse_distances(exact, work->points + visits->row * width, work->scaled);
    for (size_t i = 0; i < count; i++) {
        const double *point = work->points + visits[i].row * width;
        for (size_t j = 0; !exact->sparse.starts && j < width; j++)
            mck_put(work->group, dtype, i * width + j,
                    fmax(-1e30, fmin(point[j] - cell->centre[j], 1e30)));
        memcpy(work->sums + i * n_outputs, cell->intercept, n_outputs * sizeof(double));
    }
    for (size_t first = 0; first < padded; first += strip) {
        mck_panel panel = {work->panel, STRIDE, count, mck_min(strip, padded - first)};
        if (exact->sparse.starts)
            for (size_t i = 0; i < panel.width; i++)
                mck_put(panel.data, dtype, i, fmin(work->scaled[first + i], 1e30));
        else
            backend->squared_distances(&panel, work->group, width,
                                       mck_at(cell->rows, first * width, size));
        for (size_t i = 0; i < count; i++) {
            void *values = mck_at(panel.data, i * STRIDE, size);
            backend->radial_values(&exact->kernel, values, panel.width, values, NULL);
        }
        backend->score(&panel, mck_at(cell->weights, first * n_outputs, size), n_outputs,
                       work->scores);
        for (size_t i = 0; i < count * n_outputs; i++)
            work->sums[i] += mck_get(work->scores, dtype, i);
    }
    for (size_t i = 0; i < count; i++)
        for (size_t k = 0, at = visits[i].row * n_outputs; k < n_outputs; k++, at++)
            mck_put(work->out, MCK_F64, at,
                    mck_get(work->out, MCK_F64, at) +
                        visits[i].share * work->sums[i * n_outputs + k]);
}

static int by_cell(const void *a, const void *b) {
    size_t first = ((const visit *)a)->cell, second = ((const visit *)b)->cell;
    return (first > second) - (first < second);
}

/* A row meets its cells in rising order however its visits are divided, so it has the same bits. */
static void make_visits(workspace *work) {
    const visit *visits = work->visits;
    size_t most = work->exact->sparse.starts ? 1 : GROUP_ROWS;
    if (work->exact->n_cells > 1) qsort(work->visits, work->n_visits, sizeof *visits, by_cell);
    for (size_t first = 0, count; first < work->n_visits; first += count) {
        for (count = 1; count < most && first + count < work->n_visits; count++)
            if (visits[first + count].cell != visits[first].cell) break;
        visit_cell(work, visits + first, count);
    }
    work->n_visits = 0;
}

/* Divides a row's share among the cells from `first` to `end`. Across a split the shares follow a
 * smooth step, so predictions and their gradients are continuous. */
static void route(workspace *work, size_t row, size_t first, size_t end, double share) {
    const mck_exact *exact = work->exact;
    if (end - first == 1) {
        if (work->n_visits == work->capacity) make_visits(work);
        work->visits[work->n_visits++] = (visit){first, row, share};
        return;
    }
    size_t middle = (first + end) / 2, split = middle - 1;
    double side = -exact->thresholds[split];
    for (size_t j = 0; j < exact->width; j++)
        side += work->points[row * exact->width + j] * exact->directions[split * exact->width + j];
    double t = fmax(-1, fmin(side / exact->half_widths[split], 1)),
           later = 0.5 + t * (0.75 - 0.25 * t * t);
    if (later < 1) route(work, row, first, middle, share * (1 - later));
    if (later > 0) route(work, row, middle, end, share * later);
}

static mck_status predict_chunk(const prediction *job, workspace *work, size_t first) {
    const mck_exact *exact = job->exact;
    size_t count = mck_min(job->chunk, job->x->n_rows - first);
    work->out = mck_at(job->out, first * exact->n_outputs, sizeof(double));
    memset(work->out, 0, count * exact->n_outputs * sizeof(double));
    for (size_t row = 0; row < count; row++)
        MCK_TRY(embed(job, work, first + row, work->points + row * exact->width));
    for (size_t row = 0; row < count; row++) route(work, row, 0, exact->n_cells, 1);
    make_visits(work);
    return MCK_OK;
}

static mck_status run_prediction(mck_team *team, unsigned rank, void *context) {
    const prediction *job = context;
    const mck_exact *exact = job->exact;
    size_t n_rows = job->x->n_rows, group = exact->sparse.starts ? 1 : GROUP_ROWS;
    size_t n_scaled = exact->sparse.starts ? mck_round_up(exact->cells->n_rows, MCK_GROUP) : 0;
    workspace work = {.exact = exact, .capacity = 4 * job->chunk};
    void *owned[] = {work.points = mck_alloc(job->chunk, exact->width * sizeof(double)),
                     work.scaled = mck_alloc(n_scaled + exact->n_inputs, sizeof(double)),
                     work.sums = mck_alloc(group, exact->n_outputs * sizeof(double)),
                     work.scores = mck_alloc(group, exact->n_outputs * sizeof(double)),
                     work.group = mck_alloc(group, exact->width * sizeof(double)),
                     work.panel = mck_alloc(group, STRIDE * sizeof(double)),
                     work.visits = mck_alloc(work.capacity, sizeof(visit))};
    mck_status status = MCK_OK;
    for (size_t i = 0; i < sizeof owned / sizeof *owned; i++)
        if (!owned[i]) status = MCK_ERR_MEMORY;
    for (size_t row; !status && (row = mck_team_next_run(team, rank, n_rows, job->chunk)) < n_rows;)
        status = predict_chunk(job, &work, row);
    for (size_t i = 0; i < sizeof owned / sizeof *owned; i++) mck_free(owned[i]);
    return status;
}

mck_status mck_exact_predict(const mck_exact *exact, const mck_rows *x, const double *offset,
                             const double *scale, double *out, unsigned threads) {
    MCK_TRY(mck_check_rows(x, exact->n_inputs));
    MCK_TRY(mck_check_output(x, out, exact->n_outputs * sizeof *out));
    if (!x->n_rows) return MCK_OK;
    double work =
        (double)x->n_rows * (double)exact->cells->n_rows * (1 + (double)exact->width / 16);
    threads = mck_threads_for(threads, work, x->n_rows);
    size_t wanted =
        mck_min(4 * GROUP_ROWS * exact->n_cells, mck_max(GROUP_ROWS, CHUNK_VALUES / exact->width));
    if (exact->sparse.starts) wanted = 1;
    prediction job = {exact, x,   offset,
                      scale, out, mck_min(wanted, mck_ceil_div(x->n_rows, threads))};
    return mck_team_run(threads, run_prediction, &job);
}
