/* Learns a linear model and its frequencies together, by Adam.
 *
 * The threads divide the work as in train.c: each owns some bands of frequencies, with their
 * weights, and a step has one barrier. */
#include "map/bands.h"
#include "model/training/loss.h"
#include "runtime/arrays.h"
#include "runtime/threads/team.h"

#include <math.h>

#define MEAN_SHARE 0.1
#define SQUARE_SHARE 0.01

enum { STRIDE = 2 * MCK_BAND + MCK_PAD, GROUP = 32 };

/* What each thread keeps for itself. `bias` is followed by its two moments and its gradient. */
typedef struct {
    float *x, *active_x, *slopes, *dz, *gradient, *bias;
    double *scores, loss;
    size_t *active, n_active;
} learner;

typedef struct {
    const mck_spectrum *spectrum;
    const mck_examples *examples;
    const mck_backend *backend;
    mck_objective objective;
    mck_pass pass;
    size_t n_bands, band_size; /* a band's parameters are V, then W */
    float *parameters, *panels, *band_scores;
    mck_status *band_status;
    learner *learners;
} training;

static size_t bin_of(const training *job, size_t step, size_t band) {
    return step % 2 * job->n_bands + band;
}

static float *scores_of(const training *job, size_t step, size_t band) {
    size_t size = mck_round_up(job->pass.batch_size * job->spectrum->n_outputs, MCK_PAD);
    return job->band_scores + bin_of(job, step, band) * size;
}

static mck_panel panel_of(const training *job, size_t band, size_t first, size_t n_rows) {
    float *data = job->panels + (band * job->pass.batch_size + first) * STRIDE;
    return (mck_panel){data, STRIDE, n_rows, 2 * MCK_BAND};
}

static size_t row_at(const mck_pass *pass, size_t position) {
    return pass->order ? pass->order[position] : position;
}

static mck_status forward(const training *job, const learner *self, size_t band, size_t step,
                          size_t n_rows) {
    size_t d = job->spectrum->n_features, n_outputs = job->spectrum->n_outputs;
    const float *V = job->parameters + band * job->band_size, *W = V + MCK_BAND * d;
    double amplitude = sqrt(1 / (double)job->spectrum->n_frequencies);
    for (size_t row = 0; row < n_rows; row += MCK_ROW_GROUP) {
        mck_panel piece = panel_of(job, band, row, mck_min(MCK_ROW_GROUP, n_rows - row));
        MCK_TRY(job->backend->band_features(&piece, self->x + row * d, d, V, amplitude));
        job->backend->score(&piece, W, n_outputs, scores_of(job, step, band) + row * n_outputs);
    }
    return MCK_OK;
}

static mck_status find_slopes(const training *job, learner *self, size_t step, size_t n_rows) {
    size_t d = job->spectrum->n_features, n_outputs = job->spectrum->n_outputs;
    for (size_t i = 0; i < n_rows; i++)
        for (size_t k = 0; k < n_outputs; k++) self->scores[i * n_outputs + k] = self->bias[k];
    for (size_t band = 0; band < job->n_bands; band++) {
        if (job->band_status[bin_of(job, step, band)]) return MCK_ERR_DIVERGED;
        const float *piece = scores_of(job, step, band);
        for (size_t i = 0; i < n_rows * n_outputs; i++) self->scores[i] += piece[i];
    }
    if (!mck_all_finite(self->scores, MCK_F64, n_rows * n_outputs)) return MCK_ERR_DIVERGED;
    self->n_active = 0;
    for (size_t i = 0; i < n_rows; i++) {
        size_t row = row_at(&job->pass, step * job->pass.batch_size + i);
        double *scores = self->scores + i * n_outputs;
        double weight = job->examples->weights ? job->examples->weights[row] : 1;
        self->loss += weight * mck_loss_slopes(&job->objective, job->examples, row, scores);
        float *slopes = self->slopes + self->n_active * n_outputs;
        int moves = 0;
        for (size_t k = 0; k < n_outputs; k++) {
            slopes[k] = fabs(scores[k]) > MCK_NEGLIGIBLE_SLOPE ? (float)(weight * scores[k]) : 0;
            self->bias[3 * n_outputs + k] += slopes[k];
            moves |= slopes[k] != 0;
        }
        if (!moves) continue;
        memcpy(self->active_x + self->n_active * d, self->x + i * d, d * sizeof(float));
        self->active[self->n_active++] = i;
    }
    return MCK_OK;
}

/* Sharing a moment's first steps evenly is Adam's correction of its bias towards 0. */
static mck_adam_step adam_step(const training *job, size_t step, double pace, double decay) {
    const mck_pass *pass = &job->pass;
    double done = (double)(step * pass->batch_size) / (double)pass->count;
    double rate = pass->first_rate + (pass->last_rate - pass->first_rate) * done;
    double count = (double)(job->spectrum->n_steps + step + 1);
    return (mck_adam_step){pace * rate, 1 / (1 + rate * decay), fmax(MEAN_SHARE, 1 / count),
                           fmax(SQUARE_SHARE, 1 / count)};
}

static void backward(const training *job, const learner *self, size_t band, size_t step) {
    const mck_spectrum *spectrum = job->spectrum;
    const mck_backend *backend = job->backend;
    size_t d = spectrum->n_features, n_outputs = spectrum->n_outputs, v_size = MCK_BAND * d;
    float *V = job->parameters + band * job->band_size, *W = V + v_size;
    float *dV = self->gradient, *dW = dV + v_size;
    mck_panel panel = panel_of(job, band, 0, 0), dz = {self->dz, MCK_BAND, 0, MCK_BAND};
    size_t in_order[GROUP];
    for (size_t i = 0; i < GROUP; i++) in_order[i] = i;
    for (size_t at = 0; at < self->n_active; at += GROUP) {
        size_t count = mck_min(GROUP, self->n_active - at);
        const float *slopes = self->slopes + at * n_outputs;
        backend->band_slopes(self->dz, &panel, self->active + at, count, slopes, W, n_outputs);
        backend->update(&dz, dV, d, in_order, count, self->active_x + at * d, 1);
        backend->update(&panel, dW, n_outputs, self->active + at, count, slopes, 1);
    }
    float *moments = spectrum->moments + 2 * band * job->band_size;
    mck_adam_step for_V = adam_step(job, step, spectrum->frequency_pace, spectrum->frequency_decay);
    mck_adam_step for_W = adam_step(job, step, 1, job->pass.alpha);
    backend->adam(V, dV, moments, v_size, &for_V);
    backend->adam(W, dW, moments + 2 * v_size, job->band_size - v_size, &for_W);
}

static mck_status run_pass(mck_team *team, unsigned rank, void *context) {
    const training *job = context;
    const mck_pass *pass = &job->pass;
    learner self = job->learners[rank];
    size_t size = mck_team_size(team), d = job->spectrum->n_features;
    size_t n_outputs = job->spectrum->n_outputs;
    size_t first = mck_share(job->n_bands, size, rank),
           end = mck_share(job->n_bands, size, rank + 1);
    for (size_t step = 0, done = 0; done < pass->count; step++, done += pass->batch_size) {
        size_t n_rows = mck_min(pass->batch_size, pass->count - done);
        for (size_t i = 0; i < n_rows; i++)
            memcpy(self.x + i * d, mck_row(&job->examples->x, row_at(pass, done + i)),
                   d * sizeof(float));
        if (!mck_all_finite(self.x, MCK_F32, n_rows * d)) return MCK_ERR_NOT_FINITE;
        for (size_t band = first; band < end; band++)
            job->band_status[bin_of(job, step, band)] = forward(job, &self, band, step, n_rows);
        mck_team_barrier(team);
        MCK_TRY(find_slopes(job, &self, step, n_rows));
        /* Backwards, to start with the features that are still in cache. */
        for (size_t band = end; band-- > first;) backward(job, &self, band, step);
        mck_adam_step for_bias = adam_step(job, step, 0.1, 0);
        job->backend->adam(self.bias, self.bias + 3 * n_outputs, self.bias + n_outputs, n_outputs,
                           &for_bias);
    }
    job->learners[rank].loss = self.loss;
    return MCK_OK;
}

/* Between the caller's arrays and the packed ones, or with `unpack` the other way. */
static void exchange(const training *job, int unpack) {
    const mck_spectrum *spectrum = job->spectrum;
    size_t d = spectrum->n_features, n_outputs = spectrum->n_outputs, F = spectrum->n_frequencies;
    mck_weight_matrix V = {spectrum->frequencies, d, 1, d};
    mck_weight_matrix W = {spectrum->weights, n_outputs, 2 * F, 1};
    for (size_t band = 0; band < job->n_bands; band++) {
        float *packed = job->parameters + band * job->band_size;
        mck_pack_run(job->backend, packed, &V, band * MCK_BAND, 0, MCK_BAND, unpack);
        for (size_t half = 0; half < 2; half++)
            mck_pack_run(job->backend, packed + MCK_BAND * d, &W, half * F + band * MCK_BAND,
                         half * MCK_BAND, MCK_BAND, unpack);
    }
}

static mck_status create_learner(const training *job, learner *self) {
    const mck_spectrum *spectrum = job->spectrum;
    size_t batch = job->pass.batch_size, d = spectrum->n_features, n_outputs = spectrum->n_outputs;
    size_t row_values = mck_times(batch, 2 * d + n_outputs);
    if (row_values == SIZE_MAX) return MCK_ERR_MEMORY;
    self->dz = mck_alloc_zeros(GROUP * MCK_BAND + job->band_size + 4 * n_outputs + row_values, 4);
    self->scores = mck_alloc(batch, n_outputs * sizeof(double));
    self->active = mck_alloc(batch, sizeof(size_t));
    if (!self->dz || !self->scores || !self->active) return MCK_ERR_MEMORY;
    self->gradient = self->dz + GROUP * MCK_BAND;
    self->bias = self->gradient + job->band_size;
    self->x = self->bias + 4 * n_outputs;
    self->active_x = self->x + batch * d;
    self->slopes = self->active_x + batch * d;
    memcpy(self->bias, spectrum->bias, n_outputs * sizeof(float));
    memcpy(self->bias + n_outputs, spectrum->moments + 2 * job->n_bands * job->band_size,
           2 * n_outputs * sizeof(float));
    return MCK_OK;
}

static mck_status allocate(training *job, unsigned threads) {
    size_t batch = job->pass.batch_size, n_bands = job->n_bands;
    job->parameters = mck_alloc(n_bands, job->band_size * sizeof(float));
    job->panels = mck_alloc(batch, n_bands * STRIDE * sizeof(float));
    job->band_scores =
        mck_alloc(batch + MCK_PAD, 2 * n_bands * job->spectrum->n_outputs * sizeof(float));
    job->band_status = mck_alloc(2 * n_bands, sizeof(mck_status));
    job->learners = mck_alloc_zeros(threads, sizeof(learner));
    if (!job->parameters || !job->panels || !job->band_scores || !job->band_status ||
        !job->learners)
        return MCK_ERR_MEMORY;
    for (unsigned rank = 0; rank < threads; rank++)
        MCK_TRY(create_learner(job, &job->learners[rank]));
    return MCK_OK;
}

static void release(training *job, unsigned threads) {
    for (unsigned rank = 0; job->learners && rank < threads; rank++)
        mck_free(job->learners[rank].dz), mck_free(job->learners[rank].scores),
            mck_free(job->learners[rank].active);
    mck_free(job->parameters), mck_free(job->panels), mck_free(job->band_scores),
        mck_free(job->band_status);
    mck_free(job->learners);
}

static mck_status check(const mck_spectrum *spectrum, const mck_examples *examples) {
    if (spectrum->size != sizeof *spectrum || (unsigned)spectrum->loss > MCK_HUBER)
        return MCK_ERR_ARGUMENT;
    if (!spectrum->frequencies || !spectrum->weights || !spectrum->bias || !spectrum->moments)
        return MCK_ERR_NULL;
    MCK_TRY(mck_check_bands(spectrum->n_features, spectrum->n_frequencies));
    if (spectrum->n_outputs < 1 || spectrum->n_outputs > MCK_MAX_OUTPUTS) return MCK_ERR_N_OUTPUTS;
    MCK_TRY(mck_check_rows(&examples->x, spectrum->n_features));
    int is_sound = spectrum->frequency_pace >= 0 && spectrum->frequency_decay >= 0 &&
                   isfinite(spectrum->frequency_pace + spectrum->frequency_decay);
    return is_sound && examples->x.dtype == MCK_F32 ? MCK_OK : MCK_ERR_ARGUMENT;
}

mck_status mck_spectrum_train(mck_spectrum *spectrum, const mck_examples *examples,
                              const mck_pass *pass, double *loss) {
    if (!spectrum || !examples || !pass) return MCK_ERR_NULL;
    MCK_TRY(check(spectrum, examples));
    size_t n_outputs = spectrum->n_outputs;
    training job = {.spectrum = spectrum,
                    .examples = examples,
                    .pass = *pass,
                    .n_bands = spectrum->n_frequencies / MCK_BAND,
                    .band_size = MCK_BAND * (spectrum->n_features + 2 * n_outputs)};
    MCK_TRY(mck_settle_pass(&job.pass));
    job.objective =
        (mck_objective){spectrum->loss, n_outputs, {job.pass.huber_epsilon}, NULL, NULL, 0};
    MCK_TRY(mck_check_targets(&job.objective, examples, pass->order, pass->count));
    MCK_TRY(mck_backend_for(MCK_F32, &job.backend));
    double work = 4 * (double)pass->count * (double)spectrum->n_frequencies;
    unsigned threads = mck_threads_for(pass->threads, work, job.n_bands);
    mck_status status = allocate(&job, threads);
    if (!status) exchange(&job, 0), status = mck_team_run_in_step(threads, run_pass, &job);
    if (!status && !mck_all_finite(job.parameters, MCK_F32, job.n_bands * job.band_size))
        status = MCK_ERR_DIVERGED;
    if (!status) {
        const float *bias = job.learners[0].bias;
        exchange(&job, 1);
        memcpy(spectrum->bias, bias, n_outputs * sizeof *bias);
        memcpy(spectrum->moments + 2 * job.n_bands * job.band_size, bias + n_outputs,
               2 * n_outputs * sizeof *bias);
        spectrum->n_steps += mck_ceil_div(pass->count, job.pass.batch_size);
        if (loss) *loss = job.learners[0].loss;
    }
    release(&job, threads);
    return status;
}
