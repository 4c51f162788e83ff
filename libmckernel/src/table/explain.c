/* Exact Shapley values of a table's outputs, against the training columns taken as independent.
 *
 * A Fourier feature is a product over the columns of u = exp(i phase). With m the training mean of
 * u, column j's share of it is (u_j - m_j) times the integral over t from 0 to 1 of the product
 * over the others of m + t (u - m). That is a polynomial, which Gauss-Legendre quadrature gives
 * exactly. */
#include "runtime/arrays.h"
#include "runtime/threads/team.h"
#include "table/terms.h"
#include "table/user_columns.h"

#include <math.h>

typedef struct {
    const mck_table *table;
    const mck_coded_rows *rows;
    double *values;
    mck_quadrature rule;
    mck_term_means *terms;
    size_t n_terms;
} explanation;

/* One thread's room. */
typedef struct {
    mck_user_columns user_columns;
    float *shares, *scores, *products;
    double *scratch;
} workspace;

/* The roots of Legendre's polynomial by Newton's method, moved from [-1, 1] to [0, 1]. */
static void gauss_legendre(double *nodes, double *weights, size_t count) {
    for (size_t i = 0; i < count; i++) {
        double n = (double)count, x = cos(acos(-1) * ((double)i + 0.75) / (n + 0.5)), slope = 1;
        for (int step = 0; step < 6; step++) {
            double value = x, before = 1;
            for (double k = 2; k <= n; k++) {
                double next = ((2 * k - 1) * x * value - (k - 1) * before) / k;
                before = value, value = next;
            }
            slope = n * (x * value - before) / (x * x - 1);
            x -= value / slope;
        }
        nodes[i] = (1 + x) / 2, weights[i] = 1 / ((1 - x * x) * slope * slope);
    }
}

static void add_tile(const explanation *job, workspace *room, size_t tile, size_t n_rows,
                     double *values) {
    const mck_table *table = job->table;
    size_t count = table->n_user_columns, n_values = count * table->n_outputs;
    mck_panel shares = {room->shares, MCK_TILE_STRIDE, count, 2 * MCK_TILE};
    for (size_t p = 0; p < count; p++) mck_user_column_sincos(&room->user_columns, p, tile, n_rows);
    for (size_t i = 0; i < n_rows; i++, values += n_values) {
        table->kernels->shapley_shares(
            &shares, room->user_columns.sincos + i * count * MCK_TILE_STRIDE,
            table->background.sincos + tile * count * shares.width, &job->rule, room->products);
        table->backend->score(&shares, table->weights + tile * shares.width * table->n_outputs,
                              table->n_outputs, room->scores);
        for (size_t at = 0; at < n_values; at++) values[at] += room->scores[at];
    }
}

static mck_status explain_block(const explanation *job, workspace *room, size_t first) {
    const mck_table *table = job->table;
    size_t n_rows = mck_min(MCK_USER_COLUMN_ROWS, job->rows->n_rows - first);
    size_t n_values = table->n_user_columns * table->n_outputs;
    for (size_t i = 0; i < n_rows; i++) {
        double *values = job->values + (first + i) * n_values;
        for (size_t at = 0; at < n_values; at++) values[at] = -table->background.effects[at];
        MCK_TRY(mck_locate_user_columns(&room->user_columns, job->rows, first + i, i, values));
        for (size_t t = 0; t < job->n_terms; t++) {
            mck_keys_of(room->user_columns.keys, job->terms[t].term, room->user_columns.inputs);
            mck_explain_term(job->terms + t, table, &job->rule, room->user_columns.keys,
                             room->scratch, values);
        }
    }
    for (size_t tile = 0; tile < table->n_tiles; tile++)
        add_tile(job, room, tile, n_rows, job->values + first * n_values);
    return MCK_OK;
}

static mck_status run_blocks(mck_team *team, unsigned rank, void *context) {
    const explanation *job = context;
    size_t count = job->table->n_user_columns, first;
    workspace room;
    mck_status status = mck_begin_user_columns(&room.user_columns, job->table);
    room.shares = mck_alloc(count, (MCK_TILE_STRIDE + job->table->n_outputs) * sizeof(float));
    room.products = mck_alloc(count, 4 * MCK_TILE * sizeof(float));
    room.scratch = mck_alloc(2 * count, sizeof(double));
    if (!room.shares || !room.products || !room.scratch) status = MCK_ERR_MEMORY;
    else room.scores = room.shares + count * MCK_TILE_STRIDE;
    while (!status && (first = mck_team_next_run(team, rank, job->rows->n_rows,
                                                 MCK_USER_COLUMN_ROWS)) < job->rows->n_rows)
        status = explain_block(job, &room, first);
    mck_end_user_columns(&room.user_columns);
    mck_free(room.shares), mck_free(room.products), mck_free(room.scratch);
    return status;
}

/* The mean of a Fourier feature is the product of the columns' means. `scores` has room for the
 * outputs. */
static void add_mean_sincos(const mck_table *table, float *scores, double *base) {
    float product[2 * MCK_TILE];
    mck_panel panel = {product, 2 * MCK_TILE, 1, 2 * MCK_TILE};
    for (size_t tile = 0; tile < table->n_tiles; tile++) {
        for (size_t w = 0; w < MCK_TILE; w++) {
            const float *m =
                table->background.sincos + tile * table->n_user_columns * panel.width + w;
            double real = 1, imaginary = 0;
            for (size_t p = 0; p < table->n_user_columns; p++, m += panel.width) {
                double next = real * m[0] - imaginary * m[MCK_TILE];
                imaginary = real * m[MCK_TILE] + imaginary * m[0], real = next;
            }
            product[w] = (float)real, product[MCK_TILE + w] = (float)imaginary;
        }
        table->backend->score(&panel, table->weights + tile * panel.width * table->n_outputs,
                              table->n_outputs, scores);
        for (size_t k = 0; k < table->n_outputs; k++) base[k] += scores[k];
    }
}

static mck_status find_base(explanation *job, double *base) {
    const mck_table *table = job->table;
    size_t n_outputs = table->n_outputs;
    memset(base, 0, n_outputs * sizeof *base);
    for (size_t at = 0; at < table->n_user_columns * n_outputs; at++)
        base[at % n_outputs] += table->background.effects[at];
    for (size_t i = 0; i < table->n_derivations; i++) {
        if (!table->derivations[i].is_term) continue;
        mck_term_means *means = job->terms + job->n_terms++;
        MCK_TRY(mck_find_term_means(means, table, table->derivations + i));
        for (size_t k = 0; k < n_outputs; k++) base[k] += means->mean[k];
    }
    float *scores = mck_alloc(n_outputs, sizeof *scores);
    if (!scores) return MCK_ERR_MEMORY;
    add_mean_sincos(table, scores, base);
    return mck_free(scores), MCK_OK;
}

mck_status mck_table_explain(const mck_table *table, const mck_coded_rows *rows, double *values,
                             double *base, unsigned threads) {
    double nodes[MCK_MAX_USER_COLUMNS / 2], weights[MCK_MAX_USER_COLUMNS / 2];
    explanation job = {table, rows, values, {nodes, weights, (table->n_user_columns + 1) / 2},
                       NULL,  0};
    gauss_legendre(nodes, weights, job.rule.count);
    job.terms = mck_alloc(table->n_derivations, sizeof *job.terms);
    mck_status status = job.terms ? find_base(&job, base) : MCK_ERR_MEMORY;
    double work = (double)rows->n_rows * (double)(table->n_tiles + 1) * MCK_TILE *
                  (double)(table->n_user_columns * job.rule.count);
    threads = mck_threads_for(threads, work, mck_ceil_div(rows->n_rows, MCK_USER_COLUMN_ROWS));
    if (!status) status = mck_team_run(threads, run_blocks, &job);
    for (size_t t = 0; t < job.n_terms; t++) mck_free(job.terms[t].mean);
    mck_free(job.terms);
    return status;
}
