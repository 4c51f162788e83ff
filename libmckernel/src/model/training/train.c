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
#include "model/training/products.h"
#include "runtime/arrays.h"
#include "runtime/random/samplers.h"
#include "runtime/threads/team.h"

#include <math.h>
#include <string.h>

/* The bias learns like one more feature, with this share of the top variance. */
#define BIAS_SHARE 0.125
/* A pass runs in legs of some tens of milliseconds, so that its team can change with the load. */
enum { LEG_FEATURES_PER_THREAD = 1 << 23 };
enum { RUN = 16 }; /* strips, in sum_own_scores */
/* Under log loss, a row whose slope is below this joins the backward pass only by chance. */
#define SURE_SLOPE 0.1

/* What each thread keeps for itself. */
typedef struct {
    mck_workspace workspace;
    double *bias, *scores;
    mck_weights weights;
    mck_gradient gradient;
    size_t rows_done, n_meetings;
    size_t
        rows_each; /* that every thread has loaded for the team, or 0 if it loaded all for itself */
    double loss;
} learner;

typedef struct {
    mck_model *model;
    const mck_examples *examples;
    mck_pass pass;
    mck_objective objective;
    mck_expansion expansion;
    size_t strips_per_tile;
    /* Each has two sets, by parity, since a fast thread starts on the next step early. */
    float *panels; /* one round of features; the owners of whole tiles need only one set */
    float *strip_scores;
    size_t *summed_up_to; /* for each run of strips */
    mck_status *statuses; /* of each thread */
    learner *learners;
    size_t first_step, end_step; /* of this leg */
    size_t n_threads;
} training;

static size_t row_at(const mck_pass *pass, size_t position) {
    return pass->order ? pass->order[position] : position;
}

static size_t n_strips(const training *job) { return mck_n_strips(job->model->map); }

static float *scores_of(const training *job, size_t step, size_t strip) {
    size_t size = mck_round_up(job->pass.batch_size * job->model->n_outputs, MCK_PAD);
    return job->strip_scores + (step % 2 * n_strips(job) + strip) * size;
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
    return job->panels +
           ((round % 2 * map->n_tiles + tile) * n_rows + row) * mck_panel_stride(&job->expansion);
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
    for (size_t i = 0; job->examples->labels && i < count; i++)
        __builtin_prefetch(job->examples->labels + row_at(&job->pass, first + i), 0, 2);
    if (job->examples->features) return MCK_OK;
    return mck_workspace_load(&self->workspace, &job->expansion, &job->examples->x, job->pass.order,
                              first, count);
}

/* One strip of the rows that start at `features`, which are those of the strip's tile. */
static mck_panel strip_at(const training *job, float *features, size_t strip, size_t n_rows) {
    size_t column = strip % job->strips_per_tile * MCK_STRIP_COLUMNS;
    size_t width = mck_packed_width(job->model->map) - strip * MCK_STRIP_COLUMNS;
    return (mck_panel){features + mck_panel_values(&job->expansion, column),
                       mck_panel_stride(&job->expansion), n_rows,
                       mck_min(MCK_STRIP_COLUMNS, width)};
}

/* The loaded rows from `row` of the batch on. */
static mck_workspace loaded_rows(const training *job, const learner *self, size_t row,
                                 size_t count) {
    size_t each = self->rows_each;
    if (!each) return mck_workspace_rows(&self->workspace, &job->expansion, row, count);
    mck_workspace rows = mck_workspace_rows(&job->learners[row / each].workspace, &job->expansion,
                                            row % each, count);
    rows.scratch = self->workspace.scratch;
    return rows;
}

static mck_status visit_tile(const training *job, const learner *self, size_t tile, size_t step,
                             size_t n_rows) {
    size_t first = tile * job->strips_per_tile,
           end = mck_min(first + job->strips_per_tile, n_strips(job));
    float *features = features_of(job, 0, job->pass.batch_size, tile, 0);
    for (size_t strip = first; strip < end; strip++) {
        mck_panel last = strip_at(job, features, strip, 0);
        mck_update_strip(&self->weights, &last, strip, &self->gradient);
    }
    /* A few rows at a time, so that their features are scored while they are still in cache. */
    for (size_t row = 0; row < n_rows; row += MCK_ROW_GROUP) {
        size_t count = mck_min(MCK_ROW_GROUP, n_rows - row);
        mck_panel group = mck_panel_at(&job->expansion, tile, count, features);
        mck_workspace rows = loaded_rows(job, self, row, count);
        MCK_TRY(fill(job, &group, tile, self->rows_done + row, &rows));
        for (size_t strip = first; strip < end; strip++) {
            mck_panel panel = strip_at(job, features, strip, count);
            mck_score_strip(&self->weights, &panel, strip,
                            scores_of(job, step, strip) + row * job->model->n_outputs);
        }
        features += count * group.stride;
    }
    return MCK_OK;
}

static void add_strips(const training *job, size_t step, size_t count, float *restrict sums,
                       size_t first, size_t end) {
    for (size_t strip = first; strip < end; strip++) {
        const float *next = scores_of(job, step, strip);
        for (size_t i = 0; i < count; i++) sums[i] += next[i];
    }
}

/* Scores are summed in float within a run of strips, from left to right, and the runs in double.
 * The owner of a run's first strips adds those up, so that the other threads have less to fetch. */
static void sum_own_scores(const training *job, size_t step, size_t n_rows, size_t first,
                           size_t end) {
    for (size_t start = mck_round_up(first, RUN); start < end; start += RUN) {
        size_t stop = mck_min(start + RUN, end);
        add_strips(job, step, n_rows * job->model->n_outputs, scores_of(job, step, start),
                   start + 1, stop);
        if (step == job->first_step) job->summed_up_to[start / RUN] = stop;
    }
}

static void sum_scores(const training *job, learner *self, size_t step, size_t n_rows) {
    size_t n_outputs = job->model->n_outputs, count = n_rows * n_outputs;
    float *sums = self->gradient.steps; /* they have been applied, so the room is free */
    for (size_t i = 0; i < n_rows; i++)
        memcpy(self->scores + i * n_outputs, self->bias, n_outputs * sizeof(double));
    for (size_t start = 0; start < n_strips(job); start += RUN) {
        memcpy(sums, scores_of(job, step, start), count * sizeof *sums);
        add_strips(job, step, count, sums, job->summed_up_to[start / RUN],
                   mck_min(start + RUN, n_strips(job)));
        for (size_t i = 0; i < count; i++) self->scores[i] += sums[i];
    }
}

/* Returns 0 to leave a row out of the backward pass, or else 1 over its chance of being kept, which
 * leaves the mean step as it was. The draw depends only on how many rows the model has seen. */
static double sampling_factor(const training *job, size_t position, double weight,
                              const double *slopes) {
    const mck_model *model = job->model;
    if (model->loss != MCK_LOG_LOSS || !mck_tolerates_noise(model)) return 1;
    double slope = 0;
    for (size_t k = 0; k < model->n_outputs; k++)
        slope = fabs(slopes[k]) > slope ? fabs(slopes[k]) : slope;
    double chance = (weight > 1 ? weight : 1) * slope / SURE_SLOPE;
    if (chance >= 1) return 1;
    mck_draws draws =
        mck_draws_for(model->map->seed, MCK_STREAM_SAMPLED_ROWS, model->rows_seen + position, 0);
    return mck_draw_uniform(&draws) < chance ? 1 / chance : 0;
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
    mck_gradient *gradient = &self->gradient;
    gradient->n_rows = 0;
    for (size_t i = 0; i < n_rows; i++) {
        size_t row = row_at(pass, first + i);
        double *slopes = self->scores + i * n_outputs;
        double weight = job->examples->weights ? job->examples->weights[row] : 1;
        self->loss += weight * mck_loss_slopes(&job->objective, job->examples, row, slopes);
        for (size_t k = 0; k < n_outputs; k++)
            self->bias[k] -= bias_rate * rate * weight * slopes[k];
        double factor = -rate * weight * sampling_factor(job, first + i, weight, slopes);
        float *steps = gradient->steps + gradient->n_rows * n_outputs;
        int moves = 0;
        for (size_t k = 0; factor != 0 && k < n_outputs; k++) {
            steps[k] = fabs(slopes[k]) > MCK_NEGLIGIBLE_SLOPE ? (float)(factor * slopes[k]) : 0;
            moves |= steps[k] != 0;
        }
        if (moves) gradient->rows[gradient->n_rows++] = i;
    }
    /* The implicit form of the L2 step, which is stable for any alpha. */
    gradient->decay = 1 / (1 + rate * pass->alpha * (double)n_rows);
    self->rows_done += n_rows;
    return mck_gradient_finish(gradient, &self->weights);
}

/* The rows of this step. The step after a leg's last has none, and only applies a gradient. */
static size_t rows_of(const training *job, const learner *self, size_t step) {
    return step < job->end_step ? mck_min(job->pass.batch_size, job->pass.count - self->rows_done)
                                : 0;
}

/* Waits for the team, and returns its first error. */
static mck_status meet(const training *job, mck_team *team, unsigned rank, learner *self,
                       mck_status result) {
    mck_status *statuses = job->statuses + self->n_meetings++ % 2 * job->n_threads;
    if (result) statuses[rank] = result;
    mck_team_barrier(team);
    for (size_t other = 0; other < mck_team_size(team); other++) MCK_TRY(statuses[other]);
    return MCK_OK;
}

/* The team shares the loading of a batch, if that has several groups of rows. */
static mck_status load_batch(const training *job, mck_team *team, unsigned rank, learner *self,
                             size_t n_rows) {
    size_t size = mck_team_size(team);
    self->rows_each = 0;
    if (size == 1 || n_rows < 2 * MCK_ROW_GROUP) return load(job, self, self->rows_done, n_rows);
    self->rows_each = mck_round_up(mck_ceil_div(n_rows, size), MCK_ROW_GROUP);
    size_t start = mck_min(n_rows, rank * self->rows_each);
    mck_status status =
        load(job, self, self->rows_done + start, mck_min(self->rows_each, n_rows - start));
    job->learners[rank].workspace = self->workspace;
    return meet(job, team, rank, self, status);
}

static mck_status train_by_tiles(const training *job, mck_team *team, unsigned rank,
                                 learner *self) {
    size_t n_tiles = job->model->map->n_tiles, size = mck_team_size(team);
    size_t first = mck_share(n_tiles, size, rank), end = mck_share(n_tiles, size, rank + 1);
    for (size_t step = job->first_step;; step++) {
        size_t n_rows = rows_of(job, self, step);
        mck_status status = load_batch(job, team, rank, self, n_rows);
        if (status && self->rows_each) return status; /* the whole team knows */
        /* Back and forth, so that a step starts with the tiles that are still in cache. */
        for (size_t i = first; !status && i < end; i++)
            status = visit_tile(job, self, step % 2 ? first + end - 1 - i : i, step, n_rows);
        if (!n_rows) return status;
        if (!status)
            sum_own_scores(job, step, n_rows, first * job->strips_per_tile,
                           mck_min(end * job->strips_per_tile, n_strips(job)));
        MCK_TRY(meet(job, team, rank, self, status));
        sum_scores(job, self, step, n_rows);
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
    return strip_at(job, tile, strip, n_rows);
}

static mck_status train_by_strips(const training *job, mck_team *team, unsigned rank,
                                  learner *self) {
    size_t size = mck_team_size(team), n_steps = round_steps(job, size);
    size_t first = mck_share(n_strips(job), size, rank),
           end = mck_share(n_strips(job), size, rank + 1);
    size_t room = n_steps * job->pass.batch_size;
    for (size_t index = 0;; index++) {
        size_t step = job->first_step + index, n_rows = rows_of(job, self, step);
        mck_status status = MCK_OK;
        if (n_rows && index % n_steps == 0) {
            size_t count = mck_min(room, job->pass.count - self->rows_done);
            status = make_round(job, team, rank, self, index / n_steps, room, count);
            status = meet(job, team, rank, self, status);
        }
        for (size_t strip = first; strip < end; strip++) {
            mck_panel last = strip_of(job, strip, index ? index - 1 : 0, n_steps, 0);
            mck_update_strip(&self->weights, &last, strip, &self->gradient);
            mck_panel panel = strip_of(job, strip, index, n_steps, status ? 0 : n_rows);
            mck_score_strip(&self->weights, &panel, strip, scores_of(job, step, strip));
        }
        if (status || !n_rows) return status;
        sum_own_scores(job, step, n_rows, first, end);
        mck_team_barrier(team);
        sum_scores(job, self, step, n_rows);
        MCK_TRY(find_gradient(job, self, step, n_rows));
    }
}

static mck_status run_leg(mck_team *team, unsigned rank, void *context) {
    const training *job = context;
    learner self = job->learners[rank]; /* a copy, off the cache line of its neighbours */
    self.n_meetings = self.gradient.n_rows = 0;
    self.gradient.decay = 1;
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
    if (!self->bias || !self->scores) return MCK_ERR_MEMORY;
    MCK_TRY(
        mck_weights_create(&self->weights, job->model, job->expansion.panel_kind == MCK_TO_SHORTS));
    MCK_TRY(mck_gradient_create(&self->gradient, batch, n_outputs));
    return mck_workspace_create(&self->workspace, &job->expansion, mck_max(batch, MCK_ROW_GROUP));
}

static mck_status allocate(training *job, unsigned threads) {
    const mck_map *map = job->model->map;
    size_t batch = job->pass.batch_size;
    size_t n_rows = threads > 1 ? mck_times(batch, 2 * round_steps(job, threads)) : batch;
    job->n_threads = threads, job->strips_per_tile = mck_strips_per_tile(map);
    job->panels =
        mck_alloc(n_rows, map->n_tiles * mck_panel_stride(&job->expansion) * sizeof(float));
    job->strip_scores =
        mck_alloc(batch + MCK_PAD, 2 * n_strips(job) * job->model->n_outputs * sizeof(float));
    job->summed_up_to = mck_alloc(mck_ceil_div(n_strips(job), RUN), sizeof(size_t));
    job->statuses = mck_alloc_zeros(2 * threads, sizeof(mck_status));
    job->learners = mck_alloc_zeros(threads, sizeof(learner));
    if (!job->panels || !job->strip_scores || !job->summed_up_to || !job->statuses ||
        !job->learners)
        return MCK_ERR_MEMORY;
    for (unsigned rank = 0; rank < threads; rank++)
        MCK_TRY(create_learner(job, &job->learners[rank]));
    return MCK_OK;
}

static void release(training *job, unsigned threads) {
    for (unsigned rank = 0; job->learners && rank < threads; rank++) {
        learner *self = &job->learners[rank];
        mck_free(self->workspace.rows), mck_free(self->bias), mck_free(self->scores),
            mck_free(self->gradient.rows), mck_free(self->weights.rounded);
    }
    mck_free(job->panels), mck_free(job->strip_scores), mck_free(job->summed_up_to),
        mck_free(job->statuses), mck_free(job->learners);
}

mck_status mck_model_train(mck_model *model, const mck_examples *examples, const mck_pass *pass,
                           double *loss) {
    if (!examples || !pass) return MCK_ERR_NULL;
    training job = {.model = model, .examples = examples, .pass = *pass};
    MCK_TRY(mck_model_expansion(model, &examples->x, &job.expansion));
    MCK_TRY(mck_settle_pass(&job.pass));
    if (model->dtype != MCK_F32 || model->next || model->table || model->exact)
        return MCK_ERR_ARGUMENT;
    if (!examples->features && mck_takes_short_products(model))
        job.expansion.panel_kind = MCK_TO_SHORTS;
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
        mck_update_polar(model->map, model->backend, model->weights, &model->polar);
        if (loss) *loss = job.learners[0].loss;
        if (!status && !mck_all_finite(model->weights, MCK_F32,
                                       mck_packed_width(model->map) * model->n_outputs))
            status = MCK_ERR_DIVERGED;
    }
    release(&job, threads);
    return status;
}
