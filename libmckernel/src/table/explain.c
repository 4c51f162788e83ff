/* Exact Shapley values of a table's outputs, against the training columns taken as independent.
 *
 * A wave is a product over the players of u = exp(i phase). With m the training mean of u, player
 * j's share of it is (u_j - m_j) times the integral over t from 0 to 1 of the product over the
 * others of m + t (u - m). That is a polynomial, which Gauss-Legendre quadrature gives exactly. */
#include "runtime/arrays.h"
#include "runtime/team.h"
#include "table/players.h"
#include "table/terms.h"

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
    mck_players players;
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
    size_t count = table->n_players, n_values = count * table->n_outputs;
    mck_panel shares = {room->shares, MCK_WAVE_STRIDE, count, 2 * MCK_WAVES};
    for (size_t p = 0; p < count; p++) mck_player_waves(&room->players, p, tile, n_rows);
    for (size_t i = 0; i < n_rows; i++, values += n_values) {
        table->kernels->share_waves(&shares, room->players.waves + i * count * MCK_WAVE_STRIDE,
                                    table->background.waves + tile * count * shares.width,
                                    &job->rule, room->products);
        table->backend->score(&shares, table->weights + tile * shares.width * table->n_outputs,
                              table->n_outputs, room->scores);
        for (size_t at = 0; at < n_values; at++) values[at] += room->scores[at];
    }
}

static mck_status explain_block(const explanation *job, workspace *room, size_t first) {
    const mck_table *table = job->table;
    size_t n_rows = mck_min(MCK_PLAYER_ROWS, job->rows->n_rows - first);
    size_t n_values = table->n_players * table->n_outputs;
    for (size_t i = 0; i < n_rows; i++) {
        double *values = job->values + (first + i) * n_values;
        for (size_t at = 0; at < n_values; at++) values[at] = -table->background.effects[at];
        MCK_TRY(mck_place_players(&room->players, job->rows, first + i, i, values));
        for (size_t t = 0; t < job->n_terms; t++) {
            mck_keys_of(room->players.keys, job->terms[t].term, room->players.inputs);
            mck_explain_term(job->terms + t, table, &job->rule, room->players.keys, room->scratch,
                             values);
        }
    }
    for (size_t tile = 0; tile < table->n_tiles; tile++)
        add_tile(job, room, tile, n_rows, job->values + first * n_values);
    return MCK_OK;
}

static mck_status run_blocks(mck_team *team, unsigned rank, void *context) {
    const explanation *job = context;
    size_t count = job->table->n_players, first;
    workspace room;
    mck_status status = mck_begin_players(&room.players, job->table);
    room.shares = mck_alloc(count, (MCK_WAVE_STRIDE + job->table->n_outputs) * sizeof(float));
    room.products = mck_alloc(count, 4 * MCK_WAVES * sizeof(float));
    room.scratch = mck_alloc(2 * count, sizeof(double));
    if (!room.shares || !room.products || !room.scratch) status = MCK_ERR_MEMORY;
    else room.scores = room.shares + count * MCK_WAVE_STRIDE;
    while (!status && (first = mck_team_next_run(team, rank, job->rows->n_rows, MCK_PLAYER_ROWS)) <
                          job->rows->n_rows)
        status = explain_block(job, &room, first);
    mck_end_players(&room.players);
    mck_free(room.shares), mck_free(room.products), mck_free(room.scratch);
    return status;
}

/* The mean of a wave is the product of the players' means. `scores` has room for the outputs. */
static void add_mean_waves(const mck_table *table, float *scores, double *base) {
    float product[2 * MCK_WAVES];
    mck_panel panel = {product, 2 * MCK_WAVES, 1, 2 * MCK_WAVES};
    for (size_t tile = 0; tile < table->n_tiles; tile++) {
        for (size_t w = 0; w < MCK_WAVES; w++) {
            const float *m = table->background.waves + tile * table->n_players * panel.width + w;
            double real = 1, imaginary = 0;
            for (size_t p = 0; p < table->n_players; p++, m += panel.width) {
                double next = real * m[0] - imaginary * m[MCK_WAVES];
                imaginary = real * m[MCK_WAVES] + imaginary * m[0], real = next;
            }
            product[w] = (float)real, product[MCK_WAVES + w] = (float)imaginary;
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
    for (size_t at = 0; at < table->n_players * n_outputs; at++)
        base[at % n_outputs] += table->background.effects[at];
    for (size_t i = 0; i < table->n_derivations; i++) {
        if (!table->derivations[i].is_term) continue;
        mck_term_means *means = job->terms + job->n_terms++;
        MCK_TRY(mck_find_term_means(means, table, table->derivations + i));
        for (size_t k = 0; k < n_outputs; k++) base[k] += means->mean[k];
    }
    float *scores = mck_alloc(n_outputs, sizeof *scores);
    if (!scores) return MCK_ERR_MEMORY;
    add_mean_waves(table, scores, base);
    return mck_free(scores), MCK_OK;
}

mck_status mck_table_explain(const mck_table *table, const mck_coded_rows *rows, double *values,
                             double *base, unsigned threads) {
    double nodes[MCK_MAX_PLAYERS / 2], weights[MCK_MAX_PLAYERS / 2];
    explanation job = {table, rows, values, {nodes, weights, (table->n_players + 1) / 2}, NULL, 0};
    gauss_legendre(nodes, weights, job.rule.count);
    job.terms = mck_alloc(table->n_derivations, sizeof *job.terms);
    mck_status status = job.terms ? find_base(&job, base) : MCK_ERR_MEMORY;
    double work = (double)rows->n_rows * (double)(table->n_tiles + 1) * MCK_WAVES *
                  (double)(table->n_players * job.rule.count);
    threads = mck_threads_for(threads, work, mck_ceil_div(rows->n_rows, MCK_PLAYER_ROWS));
    if (!status) status = mck_team_run(threads, run_blocks, &job);
    for (size_t t = 0; t < job.n_terms; t++) mck_free(job.terms[t].mean);
    mck_free(job.terms);
    return status;
}
