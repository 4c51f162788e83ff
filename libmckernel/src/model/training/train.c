/* One pass of mini-batch SGD.
 *
 * Each thread owns some columns, so their weights stay in its cache. On a visit to them it applies
 * the last batch's gradient, and scores the next batch. After the step's barrier, every thread sums
 * the scores in the same order and works out the same gradient, which is why the result does not
 * depend on the number of threads.
 *
 * If the map's tiles divide evenly, a thread owns whole tiles, and makes their features on its
 * visit. Otherwise it owns strips of them, and the team makes the features ahead, divided by rows.
 */
#include "model/training/loss.h"
#include "runtime/arrays.h"
#include "runtime/threads/team.h"

#include <math.h>
#include <string.h>

/* The bias learns like one more feature, with this share of the top variance. */
#define BIAS_SHARE 0.125
/* A pass runs in legs of some tens of milliseconds, so that its team can change with the load. */
enum { LEG_FEATURES_PER_THREAD = 1 << 23 };
enum { STRIP = MCK_SCORE_BYTES / sizeof(float) };

/* What each thread keeps for itself. */
typedef struct {
    mck_workspace workspace;
    double *bias, *scores;
    float *steps;   /* (n_active, n_outputs) */
    size_t *active; /* the batch's rows that have a gradient */
    size_t n_active, rows_done;
    double decay, loss;
} learner;

typedef struct {
    mck_model *model;
    const mck_examples *examples;
    mck_pass pass;
    mck_objective objective;
    mck_expansion expansion;
    size_t strips_per_tile;
    /* Each has two sets, by parity, since a fast thread starts on the next step early. */
    float *panels;        /* one round of features; the owners of whole tiles need only one set */
    float *piece_scores;  /* of each tile or strip */
    mck_status *statuses; /* of each thread */
    learner *learners;
    size_t first_step, end_step; /* of this leg */
    size_t n_threads;
} training;

static size_t row_at(const mck_pass *pass, size_t position) {
    return pass->order ? pass->order[position] : position;
}

static size_t n_strips(const training *job) {
    return mck_ceil_div(mck_packed_width(job->model->map), STRIP);
}

static float *scores_of(const training *job, size_t step, size_t strip) {
    size_t size = mck_round_up(job->pass.batch_size * job->model->n_outputs, MCK_PAD);
    return job->piece_scores + (step % 2 * n_strips(job) + strip) * size;
}

/* The steps whose features are made at once: enough to give each thread a group of rows. */
static size_t round_steps(const training *job, size_t threads) {
    size_t n_groups = mck_ceil_div(threads, job->model->map->n_tiles);
    return mck_max(1, n_groups * MCK_ROW_GROUP / job->pass.batch_size);
}

/* Where a tile's features are, from `row` of a round of `n_rows` on. */
static float *features_of(const training *job, size_t round, size_t n_rows, size_t tile,
                          size_t row) {
    const mck_map *map = job->model->map;
    return job->panels + ((round % 2 * map->n_tiles + tile) * n_rows + row) * mck_panel_stride(map);
}

static void copy_cached(const training *job, const mck_panel *panel, size_t tile_index,
                        size_t first) {
    const mck_map *map = job->model->map;
    mck_tile tile = mck_map_tile(map, tile_index);
    float centre = (float)job->expansion.centre;
    for (size_t i = 0; i < panel->n_rows; i++) {
        const float *restrict from =
            job->examples->features + row_at(&job->pass, first + i) * map->n_components;
        float *restrict to = (float *)panel->data + i * panel->stride;
        for (size_t j = 0; j < tile.pairs; j++) to[j] = from[tile.first + j] - centre;
        memcpy(to + tile.padded, from + map->n_components / 2 + tile.first,
               tile.pairs * sizeof *to);
        if (tile.pairs < tile.count) to[tile.pairs] = from[map->n_components - 1];
    }
}

/* Fills a panel with a tile's features of the rows from `first` on, which `rows` has loaded. */
static mck_status fill(const training *job, const mck_panel *panel, size_t tile, size_t first,
                       const mck_workspace *rows) {
    if (!job->examples->features) return mck_panel_fill(panel, &job->expansion, tile, rows);
    copy_cached(job, panel, tile, first);
    return MCK_OK;
}

static mck_status load(const training *job, learner *self, size_t first, size_t count) {
    if (job->examples->features) return MCK_OK;
    return mck_workspace_load(&self->workspace, &job->expansion, &job->examples->x, job->pass.order,
                              first, count);
}

static float *weights_of(const training *job, size_t strip) {
    return (float *)job->model->weights + strip * STRIP * job->model->n_outputs;
}

static void apply_gradient(const training *job, const learner *self, const mck_panel *panel,
                           size_t strip) {
    if (self->n_active || self->decay != 1)
        job->model->backend->update(panel, weights_of(job, strip), job->model->n_outputs,
                                    self->active, self->n_active, self->steps, self->decay);
}

static mck_status visit_tile(const training *job, const learner *self, size_t tile, size_t step,
                             size_t n_rows) {
    const mck_model *model = job->model;
    size_t strip = tile * job->strips_per_tile;
    float *data = features_of(job, 0, job->pass.batch_size, tile, 0);
    mck_panel panel = mck_panel_at(&job->expansion, tile, 0, data);
    apply_gradient(job, self, &panel, strip);
    panel = mck_panel_at(&job->expansion, tile, n_rows, data);
    /* A few rows at a time, so that their features are scored while they are still in cache. */
    for (size_t row = 0; row < n_rows; row += MCK_ROW_GROUP) {
        mck_panel group = {data + row * panel.stride, panel.stride,
                           mck_min(MCK_ROW_GROUP, n_rows - row), panel.width};
        mck_workspace rows =
            mck_workspace_rows(&self->workspace, &job->expansion, row, group.n_rows);
        MCK_TRY(fill(job, &group, tile, self->rows_done + row, &rows));
        model->backend->score(&group, weights_of(job, strip), model->n_outputs,
                              scores_of(job, step, strip) + row * model->n_outputs);
    }
    return MCK_OK;
}

/* Adds each tile's `n_pieces` scores in float, as the kernel does, and the tiles' in double. */
static void sum_scores(const training *job, learner *self, size_t step, size_t n_rows,
                       size_t n_pieces) {
    size_t n_outputs = job->model->n_outputs, count = n_rows * n_outputs;
    for (size_t i = 0; i < n_rows; i++)
        memcpy(self->scores + i * n_outputs, self->bias, n_outputs * sizeof(double));
    for (size_t first = 0; first < n_strips(job); first += job->strips_per_tile) {
        const float *sums = scores_of(job, step, first);
        for (size_t strip = first + 1; strip < mck_min(first + n_pieces, n_strips(job)); strip++) {
            const float *next = scores_of(job, step, strip);
            for (size_t i = 0; i < count; i++) self->steps[i] = sums[i] + next[i];
            sums = self->steps; /* they have been applied, so the room is free */
        }
        for (size_t i = 0; i < count; i++) self->scores[i] += sums[i];
    }
}

static mck_status find_gradient(const training *job, learner *self, size_t step, size_t n_rows) {
    const mck_model *model = job->model;
    const mck_pass *pass = &job->pass;
    size_t n_outputs = model->n_outputs, first = step * pass->batch_size;
    double rate = pass->first_rate +
                  (pass->last_rate - pass->first_rate) * (double)first / (double)pass->count;
    if (!mck_all_finite(self->scores, MCK_F64, n_rows * n_outputs)) return MCK_ERR_DIVERGED;

    double bias_rate =
        BIAS_SHARE * (model->top_variance + model->total_variance / (double)pass->batch_size);
    self->n_active = 0;
    for (size_t i = 0; i < n_rows; i++) {
        size_t row = row_at(pass, first + i);
        double *slopes = self->scores + i * n_outputs;
        double weight = job->examples->weights ? job->examples->weights[row] : 1;
        self->loss += weight * mck_loss_slopes(&job->objective, job->examples, row, slopes);
        float *steps = self->steps + self->n_active * n_outputs;
        int moves = 0;
        for (size_t k = 0; k < n_outputs; k++) {
            steps[k] =
                fabs(slopes[k]) > MCK_NEGLIGIBLE_SLOPE ? (float)(-rate * weight * slopes[k]) : 0;
            self->bias[k] += bias_rate * steps[k];
            moves |= steps[k] != 0;
        }
        if (moves) self->active[self->n_active++] = i;
    }
    /* The implicit form of the L2 step, which is stable for any alpha. */
    self->decay = 1 / (1 + rate * pass->alpha * (double)n_rows);
    self->rows_done += n_rows;
    return MCK_OK;
}

/* The rows of this step. The step after a leg's last has none, and only applies a gradient. */
static size_t rows_of(const training *job, const learner *self, size_t step) {
    return step < job->end_step ? mck_min(job->pass.batch_size, job->pass.count - self->rows_done)
                                : 0;
}

/* Waits for the team, and returns its first error. */
static mck_status meet(const training *job, mck_team *team, unsigned rank, size_t turn,
                       mck_status result) {
    mck_status *statuses = job->statuses + turn % 2 * job->n_threads;
    if (result) statuses[rank] = result;
    mck_team_barrier(team);
    for (size_t other = 0; other < mck_team_size(team); other++) MCK_TRY(statuses[other]);
    return MCK_OK;
}

static mck_status train_by_tiles(const training *job, mck_team *team, unsigned rank,
                                 learner *self) {
    size_t n_tiles = job->model->map->n_tiles, size = mck_team_size(team);
    size_t first = mck_share(n_tiles, size, rank), end = mck_share(n_tiles, size, rank + 1);
    for (size_t step = job->first_step;; step++) {
        size_t n_rows = rows_of(job, self, step);
        mck_status status = load(job, self, self->rows_done, n_rows);
        /* Back and forth, so that a step starts with the tiles that are still in cache. */
        for (size_t i = first; !status && i < end; i++)
            status = visit_tile(job, self, step % 2 ? first + end - 1 - i : i, step, n_rows);
        if (!n_rows) return status;
        MCK_TRY(meet(job, team, rank, step, status));
        sum_scores(job, self, step, n_rows, 1);
        MCK_TRY(find_gradient(job, self, step, n_rows));
    }
}

/* Makes this thread's share of the features of the next `n_rows`, of a round that has `room`. */
static mck_status make_round(const training *job, mck_team *team, unsigned rank, learner *self,
                             size_t round, size_t room, size_t n_rows) {
    size_t n_tiles = job->model->map->n_tiles, size = mck_team_size(team);
    size_t n_tasks = mck_ceil_div(n_rows, MCK_ROW_GROUP) * n_tiles;
    size_t first = mck_share(n_tasks, size, rank), end = mck_share(n_tasks, size, rank + 1);
    for (size_t task = first; task < end; task++) {
        size_t tile = task % n_tiles, row = task / n_tiles * MCK_ROW_GROUP;
        size_t count = mck_min(MCK_ROW_GROUP, n_rows - row);
        if (task == first || !tile) MCK_TRY(load(job, self, self->rows_done + row, count));
        float *data = features_of(job, round, room, tile, row);
        mck_panel panel = mck_panel_at(&job->expansion, tile, count, data);
        MCK_TRY(fill(job, &panel, tile, self->rows_done + row, &self->workspace));
    }
    return MCK_OK;
}

/* A strip of the features of the leg's `index`-th batch, in rounds of `n_steps`. */
static mck_panel strip_of(const training *job, size_t strip, size_t index, size_t n_steps,
                          size_t n_rows) {
    size_t batch = job->pass.batch_size, per_tile = job->strips_per_tile;
    float *tile = features_of(job, index / n_steps, n_steps * batch, strip / per_tile,
                              index % n_steps * batch);
    return (mck_panel){tile + strip % per_tile * STRIP, mck_panel_stride(job->model->map), n_rows,
                       mck_min(STRIP, mck_packed_width(job->model->map) - strip * STRIP)};
}

static mck_status train_by_strips(const training *job, mck_team *team, unsigned rank,
                                  learner *self) {
    size_t size = mck_team_size(team), n_steps = round_steps(job, size);
    size_t first = mck_share(n_strips(job), size, rank),
           end = mck_share(n_strips(job), size, rank + 1);
    size_t room = n_steps * job->pass.batch_size;
    for (size_t index = 0;; index++) {
        size_t step = job->first_step + index, n_rows = rows_of(job, self, step);
        for (size_t strip = first; index && strip < end; strip++) {
            mck_panel last = strip_of(job, strip, index - 1, n_steps, 0);
            apply_gradient(job, self, &last, strip);
        }
        if (!n_rows) return MCK_OK;
        if (index % n_steps == 0) {
            size_t count = mck_min(room, job->pass.count - self->rows_done);
            mck_status status = make_round(job, team, rank, self, index / n_steps, room, count);
            MCK_TRY(meet(job, team, rank, 0, status));
        }
        for (size_t strip = first; strip < end; strip++) {
            mck_panel panel = strip_of(job, strip, index, n_steps, n_rows);
            job->model->backend->score(&panel, weights_of(job, strip), job->model->n_outputs,
                                       scores_of(job, step, strip));
        }
        mck_team_barrier(team);
        sum_scores(job, self, step, n_rows, job->strips_per_tile);
        MCK_TRY(find_gradient(job, self, step, n_rows));
    }
}

static mck_status run_leg(mck_team *team, unsigned rank, void *context) {
    const training *job = context;
    learner self = job->learners[rank]; /* a copy, off the cache line of its neighbours */
    self.n_active = 0, self.decay = 1;
    mck_status status = mck_shares_evenly(job->model->map->n_tiles, mck_team_size(team))
                            ? train_by_tiles(job, team, rank, &self)
                            : train_by_strips(job, team, rank, &self);
    job->learners[rank] = self;
    return status;
}

static mck_status run_pass(training *job, unsigned threads) {
    size_t n_steps = mck_ceil_div(job->pass.count, job->pass.batch_size);
    size_t leg = LEG_FEATURES_PER_THREAD / job->model->map->n_components * threads;
    leg = mck_max(1, leg / job->pass.batch_size);
    for (; job->first_step < n_steps; job->first_step = job->end_step) {
        job->end_step = job->first_step + leg;
        for (unsigned rank = 1; rank < threads; rank++) { /* it may have sat out the last leg */
            memcpy(job->learners[rank].bias, job->learners->bias,
                   job->model->n_outputs * sizeof(double));
            job->learners[rank].rows_done = job->learners->rows_done;
        }
        MCK_TRY(mck_team_run_in_step(threads, run_leg, job));
    }
    return MCK_OK;
}

static mck_status create_learner(const training *job, learner *self) {
    size_t batch = job->pass.batch_size, n_outputs = job->model->n_outputs;
    self->bias = mck_alloc_copy(job->model->bias, n_outputs, sizeof(double));
    self->scores = mck_alloc(batch, n_outputs * sizeof(double));
    self->steps = mck_alloc(batch, n_outputs * sizeof(float));
    self->active = mck_alloc(batch, sizeof(size_t));
    if (!self->bias || !self->scores || !self->steps || !self->active) return MCK_ERR_MEMORY;
    return mck_workspace_create(&self->workspace, &job->expansion, mck_max(batch, MCK_ROW_GROUP));
}

static mck_status allocate(training *job, unsigned threads) {
    const mck_map *map = job->model->map;
    size_t batch = job->pass.batch_size;
    size_t n_rows = threads > 1 ? mck_times(batch, 2 * round_steps(job, threads)) : batch;
    job->n_threads = threads, job->strips_per_tile = 2 * map->tile / STRIP;
    job->panels = mck_alloc(n_rows, map->n_tiles * mck_panel_stride(map) * sizeof(float));
    job->piece_scores =
        mck_alloc(batch + MCK_PAD, 2 * n_strips(job) * job->model->n_outputs * sizeof(float));
    job->statuses = mck_alloc_zeros(2 * threads, sizeof(mck_status));
    job->learners = mck_alloc_zeros(threads, sizeof(learner));
    if (!job->panels || !job->piece_scores || !job->statuses || !job->learners)
        return MCK_ERR_MEMORY;
    for (unsigned rank = 0; rank < threads; rank++)
        MCK_TRY(create_learner(job, &job->learners[rank]));
    return MCK_OK;
}

static void release(training *job, unsigned threads) {
    for (unsigned rank = 0; job->learners && rank < threads; rank++) {
        learner *self = &job->learners[rank];
        mck_free(self->workspace.rows), mck_free(self->bias), mck_free(self->scores),
            mck_free(self->steps), mck_free(self->active);
    }
    mck_free(job->panels), mck_free(job->piece_scores), mck_free(job->statuses),
        mck_free(job->learners);
}

mck_status mck_model_train(mck_model *model, const mck_examples *examples, const mck_pass *pass,
                           double *loss) {
    if (!examples || !pass) return MCK_ERR_NULL;
    training job = {.model = model, .examples = examples, .pass = *pass};
    MCK_TRY(mck_model_expansion(model, &examples->x, &job.expansion));
    MCK_TRY(mck_settle_pass(&job.pass));
    if (model->dtype != MCK_F32 || model->next || model->table) return MCK_ERR_ARGUMENT;
    job.objective = mck_objective_of(model, job.pass.huber_epsilon);
    MCK_TRY(mck_check_targets(&job.objective, examples, pass->order, pass->count));

    /* A barrier costs about a microsecond, so a step must be worth a few for each thread. */
    size_t width = model->map->n_components;
    size_t useful = mck_times(job.pass.batch_size, width) / 8192;
    unsigned threads = mck_threads_for(pass->threads, (double)pass->count * (double)width, useful);
    mck_status status = allocate(&job, threads);
    if (!status) {
        status = run_pass(&job, threads);
        memcpy(model->bias, job.learners[0].bias, model->n_outputs * sizeof(double));
        model->rows_seen += job.learners[0].rows_done;
        if (loss) *loss = job.learners[0].loss;
        if (!status && !mck_all_finite(model->weights, MCK_F32,
                                       mck_packed_width(model->map) * model->n_outputs))
            status = MCK_ERR_DIVERGED;
    }
    release(&job, threads);
    return status;
}
