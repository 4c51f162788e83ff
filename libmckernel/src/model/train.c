/* One pass of mini-batch SGD.
 *
 * Each thread owns some tiles, so their weights stay in its cache. On a visit to a tile it applies
 * the last batch's gradient, overwrites that batch's features with the next one's, and scores them.
 * After the step's one barrier, every thread sums the tiles' scores in the same order and works out
 * the same gradient, which is why the result does not depend on the number of threads. */
#include "model/loss.h"
#include "runtime/arrays.h"
#include "runtime/team.h"

#include <math.h>
#include <string.h>

/* The bias learns like one more feature, with this share of the top variance. */
#define BIAS_SHARE 0.125
/* A pass runs in legs of some tens of milliseconds, so that its team can change with the load. */
enum { LEG_FEATURES_PER_THREAD = 1 << 24 };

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
    float *panels; /* one batch of features */
    /* Two sets by the step's parity, since a fast thread starts on the next step early. */
    float *tile_scores;
    mck_status *tile_status;
    learner *learners;
    size_t first_step, end_step; /* of this leg */
} training;

static size_t row_at(const mck_pass *pass, size_t position) {
    return pass->order ? pass->order[position] : position;
}

static size_t slot_of(const training *job, size_t step, size_t tile) {
    return step % 2 * job->model->map->n_tiles + tile;
}

static float *scores_of(const training *job, size_t step, size_t tile) {
    size_t size = mck_round_up(job->pass.batch_size * job->model->n_outputs, MCK_PAD);
    return job->tile_scores + slot_of(job, step, tile) * size;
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

static mck_status visit_tile(const training *job, const learner *self, size_t tile, size_t step,
                             size_t n_rows) {
    const mck_model *model = job->model;
    const mck_map *map = model->map;
    float *weights = (float *)model->weights + mck_packed_start(map, tile) * model->n_outputs;
    float *data = job->panels + tile * job->pass.batch_size * mck_panel_stride(map);
    mck_panel panel = mck_panel_at(&job->expansion, tile, 0, data);
    if (self->n_active || self->decay != 1)
        model->backend->update(&panel, weights, model->n_outputs, self->active, self->n_active,
                               self->steps, self->decay);
    if (!n_rows) return MCK_OK;

    panel = mck_panel_at(&job->expansion, tile, n_rows, data);
    /* A few rows at a time, so that their features are scored while they are still in cache. */
    for (size_t row = 0; row < n_rows; row += MCK_ROW_GROUP) {
        mck_panel part = {data + row * panel.stride, panel.stride,
                          mck_min(MCK_ROW_GROUP, n_rows - row), panel.width};
        if (job->examples->features) {
            copy_cached(job, &part, tile, step * job->pass.batch_size + row);
        } else {
            mck_workspace rows =
                mck_workspace_part(&self->workspace, &job->expansion, row, part.n_rows);
            MCK_TRY(mck_panel_fill(&part, &job->expansion, tile, &rows));
        }
        model->backend->score(&part, weights, model->n_outputs,
                              scores_of(job, step, tile) + row * model->n_outputs);
    }
    return MCK_OK;
}

static void sum_scores(const training *job, learner *self, size_t step, size_t n_rows) {
    size_t n_outputs = job->model->n_outputs;
    for (size_t i = 0; i < n_rows; i++)
        memcpy(self->scores + i * n_outputs, self->bias, n_outputs * sizeof(double));
    for (size_t tile = 0; tile < job->model->map->n_tiles; tile++) {
        const float *part = scores_of(job, step, tile);
        for (size_t i = 0; i < n_rows * n_outputs; i++) self->scores[i] += part[i];
    }
}

static mck_status find_gradient(const training *job, learner *self, size_t step, size_t n_rows) {
    const mck_model *model = job->model;
    const mck_pass *pass = &job->pass;
    size_t n_outputs = model->n_outputs, first = step * pass->batch_size;
    double rate = pass->first_rate +
                  (pass->last_rate - pass->first_rate) * (double)first / (double)pass->count;
    sum_scores(job, self, step, n_rows);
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

static mck_status run_leg(mck_team *team, unsigned rank, void *context) {
    const training *job = context;
    const mck_pass *pass = &job->pass;
    learner self = job->learners[rank]; /* a copy, off the cache line of its neighbours */
    size_t n_tiles = job->model->map->n_tiles, size = mck_team_size(team);
    size_t first_tile = mck_share(n_tiles, size, rank),
           end_tile = mck_share(n_tiles, size, rank + 1);
    mck_status status = MCK_OK;
    for (size_t step = job->first_step; !status && step < job->end_step; step++) {
        size_t n_rows = mck_min(pass->batch_size, pass->count - self.rows_done);
        if (!job->examples->features)
            status = mck_workspace_load(&self.workspace, &job->expansion, &job->examples->x,
                                        pass->order, self.rows_done, n_rows);
        if (status) n_rows = 0; /* every thread meets the same bad row */
        for (size_t i = first_tile; i < end_tile; i++) {
            /* Back and forth, so that a step starts with the tiles that are still in cache. */
            size_t tile = step % 2 ? first_tile + end_tile - 1 - i : i;
            job->tile_status[slot_of(job, step, tile)] = visit_tile(job, &self, tile, step, n_rows);
        }
        if (!n_rows) break;
        mck_team_barrier(team);
        for (size_t tile = 0; !status && tile < n_tiles; tile++)
            status = job->tile_status[slot_of(job, step, tile)];
        if (!status) status = find_gradient(job, &self, step, n_rows);
    }
    job->learners[rank] = self;
    return status;
}

/* A thread may have sat out the last leg. */
static void catch_up(learner *self, const learner *leader, size_t n_outputs) {
    memcpy(self->bias, leader->bias, n_outputs * sizeof *self->bias);
    memcpy(self->steps, leader->steps, leader->n_active * n_outputs * sizeof *self->steps);
    memcpy(self->active, leader->active, leader->n_active * sizeof *self->active);
    self->n_active = leader->n_active, self->rows_done = leader->rows_done;
    self->decay = leader->decay;
}

/* The step after the last batch applies its gradient. */
static mck_status run_pass(training *job, unsigned threads) {
    size_t n_steps = mck_ceil_div(job->pass.count, job->pass.batch_size) + 1;
    size_t leg = LEG_FEATURES_PER_THREAD / job->model->map->n_components * threads;
    leg = mck_max(1, leg / job->pass.batch_size);
    for (; job->first_step < n_steps; job->first_step = job->end_step) {
        job->end_step = job->first_step + leg;
        for (unsigned rank = 1; rank < threads; rank++)
            catch_up(&job->learners[rank], job->learners, job->model->n_outputs);
        MCK_TRY(mck_team_run_in_step(threads, run_leg, job));
    }
    return MCK_OK;
}

static mck_status create_learner(const training *job, learner *self) {
    size_t batch = job->pass.batch_size, n_outputs = job->model->n_outputs;
    self->decay = 1;
    self->bias = mck_alloc_copy(job->model->bias, n_outputs, sizeof(double));
    self->scores = mck_alloc(batch, n_outputs * sizeof(double));
    self->steps = mck_alloc(batch, n_outputs * sizeof(float));
    self->active = mck_alloc(batch, sizeof(size_t));
    if (!self->bias || !self->scores || !self->steps || !self->active) return MCK_ERR_MEMORY;
    return mck_workspace_create(&self->workspace, &job->expansion, batch);
}

static mck_status allocate(training *job, unsigned threads) {
    const mck_map *map = job->model->map;
    size_t batch = job->pass.batch_size;
    job->panels = mck_alloc(batch, map->n_tiles * mck_panel_stride(map) * sizeof(float));
    job->tile_scores =
        mck_alloc(batch + MCK_PAD, 2 * map->n_tiles * job->model->n_outputs * sizeof(float));
    job->tile_status = mck_alloc(2 * map->n_tiles, sizeof(mck_status));
    job->learners = mck_alloc_zeros(threads, sizeof(learner));
    if (!job->panels || !job->tile_scores || !job->tile_status || !job->learners)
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
    mck_free(job->panels), mck_free(job->tile_scores), mck_free(job->tile_status),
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
    size_t useful = mck_min(model->map->n_tiles, mck_times(job.pass.batch_size, width) / 8192);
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
