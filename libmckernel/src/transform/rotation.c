/* A random rotation: its factors from the hash, and its rows on threads. */
#include "transform/rotation.h"

#include "runtime/arrays.h"
#include "runtime/random/samplers.h"
#include "runtime/threads/team.h"

#include <math.h>

enum { TASK_VALUES = 1 << 17, SMALL_ROOM = 1024 /* values of scratch that fit on the stack */ };
enum { L1_BUNDLE_BYTES = 1 << 13, L2_BUNDLE_BYTES = 1 << 17 };

struct mck_rotation {
    mck_rotation_spec spec;
    void *factors[2]; /* by mck_dtype, made at their first use: the diagonals, and then the perms */
};

mck_status mck_rotation_create(mck_rotation **out, size_t n_features, size_t n_components,
                               uint64_t seed) {
    if (!out) return MCK_ERR_NULL;
    *out = NULL;
    if (n_features < 1 || n_features > MCK_MAX_FEATURES) return MCK_ERR_N_FEATURES;
    if (n_components > n_features) return MCK_ERR_ARGUMENT;
    if (!(*out = mck_alloc_zeros(1, sizeof **out))) return MCK_ERR_MEMORY;
    (*out)->spec = (mck_rotation_spec){n_features, n_components ? n_components : n_features, seed};
    return MCK_OK;
}

void mck_rotation_free(mck_rotation *rotation) {
    if (!rotation) return;
    mck_free(rotation->factors[MCK_F32]), mck_free(rotation->factors[MCK_F64]), mck_free(rotation);
}

mck_status mck_rotation_describe(const mck_rotation *rotation, mck_rotation_spec *spec) {
    if (!rotation || !spec) return MCK_ERR_NULL;
    *spec = rotation->spec;
    return MCK_OK;
}

static size_t n_diagonals(const mck_rotation_plan *plan) {
    return plan->d > plan->p ? 2 * MCK_ROUNDS : MCK_ROUNDS;
}

static void *draw_factors(const mck_rotation_plan *plan, uint64_t seed, mck_dtype dtype) {
    size_t d = plan->d, p = plan->p, n_bytes = n_diagonals(plan) * p * mck_dtype_size(dtype);
    void *factors = mck_alloc(n_bytes + (d > p ? 2 * d * sizeof(uint32_t) : 0), 1);
    if (!factors) return NULL;
    double size = sqrt(1 / (double)p);
    for (size_t block = 0; block < n_diagonals(plan); block++) {
        mck_draws draws = mck_draws_for(seed, MCK_STREAM_ROTATION_SIGNS, block, 0);
        uint64_t bits = 0;
        for (size_t i = 0; i < p; i++, bits >>= 1) {
            if (i % 64 == 0) bits = mck_draw_word(&draws);
            mck_put(factors, dtype, block * p + i, size * (1 - 2 * (double)(bits & 1)));
        }
    }
    if (d == p) return factors;
    uint32_t *perm = mck_at(factors, n_bytes, 1), *inverse = perm + d;
    mck_draw_permutation(mck_draws_for(seed, MCK_STREAM_ROTATION_PERM, 0, 0), perm, d);
    for (size_t i = 0; i < d; i++) inverse[perm[i]] = (uint32_t)i;
    return factors;
}

/* Threads that come at once may each draw the factors. The first to finish is kept. */
static mck_status make_plan(mck_rotation_plan *plan, const mck_rotation *rotation,
                            mck_dtype dtype) {
    size_t d = plan->d = rotation->spec.n_features;
    plan->k = rotation->spec.n_components;
    plan->p = (size_t)1 << (63 - __builtin_clzll(d));
    plan->roll = d == plan->p ? 0 : d < 64 ? (d + 1) / 4 : (d + 32) / 64 * 16;
    plan->scale = plan->k == d ? 1 : sqrt((double)d / (double)plan->k);
    void **cached = (void **)&rotation->factors[dtype], *none = NULL;
    if (!__atomic_load_n(cached, __ATOMIC_ACQUIRE)) {
        void *drawn = draw_factors(plan, rotation->spec.seed, dtype);
        if (!drawn) return MCK_ERR_MEMORY;
        if (!__atomic_compare_exchange_n(cached, &none, drawn, 0, __ATOMIC_ACQ_REL,
                                         __ATOMIC_ACQUIRE))
            mck_free(drawn);
    }
    plan->diagonals = __atomic_load_n(cached, __ATOMIC_ACQUIRE);
    if (d > plan->p)
        plan->perm = mck_at(plan->diagonals, n_diagonals(plan) * plan->p, mck_dtype_size(dtype));
    return MCK_OK;
}

typedef struct {
    mck_rotation_plan plan;
    const mck_transform_kernels *kernels;
    const mck_rows *x;
    void *out;
} rotation_job;

static mck_status run_rows(mck_team *team, unsigned rank, void *context) {
    const rotation_job *job = context;
    const mck_rows *x = job->x;
    size_t lanes = job->plan.has_bundles ? job->kernels->lanes : 1;
    size_t room = 2 * mck_rotation_room(job->plan.d) * lanes;
    size_t share = mck_ceil_div(mck_max(1, x->n_rows), mck_team_size(team));
    size_t grain = mck_round_up(mck_min(share, mck_ceil_div(TASK_VALUES, job->plan.d)), lanes);
    double small[SMALL_ROOM] __attribute__((aligned(64)));
    void *scratch = room <= SMALL_ROOM ? small : mck_alloc(room, job->kernels->size);
    if (!scratch) return MCK_ERR_MEMORY;
    for (size_t row; (row = mck_team_next_run(team, rank, x->n_rows, grain)) < x->n_rows;) {
        mck_rows some = {mck_row(x, row), x->dtype, mck_min(grain, x->n_rows - row), x->n_features};
        job->kernels->rotate_rows(&job->plan, &some,
                                  mck_at(job->out, row, mck_rotated_bytes(&job->plan)), scratch);
    }
    if (scratch != small) mck_free(scratch);
    return MCK_OK;
}

/* Past L1 a bundle pays only by sparing the gather, which a power of two does not have. */
static int suits_bundles(const rotation_job *job) {
    size_t lanes = job->kernels->lanes, n_bytes = job->plan.d * lanes * job->kernels->size;
    size_t most = job->plan.d == job->plan.p ? L1_BUNDLE_BYTES : L2_BUNDLE_BYTES;
    return lanes > 1 && job->x->n_rows >= lanes && n_bytes <= most;
}

static mck_status apply(const mck_rotation *rotation, const mck_rows *x, void *out,
                        mck_dtype out_type, int is_inverse, unsigned threads) {
    if (!rotation || !x) return MCK_ERR_NULL;
    const mck_rotation_spec *spec = &rotation->spec;
    rotation_job job = {
        .plan = {.is_inverse = is_inverse, .out_type = out_type}, .x = x, .out = out};
    MCK_TRY(mck_check_any_rows(x, is_inverse ? spec->n_components : spec->n_features));
    MCK_TRY(mck_transform_kernels_for(mck_arithmetic_of(x->dtype), &job.kernels));
    MCK_TRY(make_plan(&job.plan, rotation, mck_arithmetic_of(x->dtype)));
    job.plan.has_bundles = !is_inverse && suits_bundles(&job);
    size_t out_bytes = mck_rotated_bytes(&job.plan);
    int is_in_place = out == x->data && out_bytes == x->n_features * mck_dtype_size(x->dtype);
    if (!is_in_place) MCK_TRY(mck_check_output(x, out, out_bytes));
    double work = (double)x->n_rows * (double)(n_diagonals(&job.plan) * job.plan.p);
    return mck_team_run(mck_threads_for(threads, work, x->n_rows), run_rows, &job);
}

mck_status mck_rotation_transform(const mck_rotation *rotation, const mck_rows *x, void *out,
                                  mck_dtype out_type, unsigned threads) {
    if (x && !mck_is_result_type(out_type, x->dtype)) return MCK_ERR_ARGUMENT;
    return apply(rotation, x, out, out_type, 0, threads);
}

mck_status mck_rotation_inverse(const mck_rotation *rotation, const mck_rows *y, void *out,
                                mck_dtype out_type, unsigned threads) {
    if (y && !mck_is_result_type(out_type, y->dtype)) return MCK_ERR_ARGUMENT;
    return apply(rotation, y, out, out_type, 1, threads);
}

mck_status mck_rotation_signs(const mck_rotation *rotation, const mck_rows *x, uint8_t *out,
                              unsigned threads) {
    return apply(rotation, x, out, MCK_U8, 0, threads);
}
