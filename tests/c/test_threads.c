/* The pool: many callers at once, sleep, fork, and training that is divided in either way. */
#include "check.h"
#include "runtime/threads/team.h"

#include <fenv.h>
#include <pthread.h>
#include <time.h>
#include <unistd.h>
#ifndef _WIN32
#include <sys/wait.h>
#endif

enum { N_TASKS = 97, N_CALLERS = 6 };

static mck_status count_tasks(mck_team *team, unsigned rank, void *counts) {
    for (size_t task; (task = mck_team_next_task(team, rank, N_TASKS)) < N_TASKS;)
        ((int *)counts)[task]++;
    return MCK_OK;
}

/* Each member sees what all the others wrote before the barrier, and has the caller's rounding. */
static mck_status meet(mck_team *team, unsigned rank, void *context) {
    int *modes = context;
    modes[rank] = fegetround() + 1;
    mck_team_barrier(team);
    for (unsigned other = 0; other < mck_team_size(team); other++) CHECK(modes[other] == modes[0]);
    return rank == 1 ? MCK_ERR_DIVERGED : MCK_OK;
}

static void *call_often(void *unused) {
    for (unsigned call = 0; call < 200; call++) {
        int counts[N_TASKS] = {0}, modes[5] = {0};
        OK(mck_team_run(2 + call % 40, count_tasks, counts));
        for (size_t task = 0; task < N_TASKS; task++) CHECK(counts[task] == 1);
        mck_status status = mck_team_run_in_step(2 + call % 4, meet, modes);
        CHECK(status == (modes[1] ? MCK_ERR_DIVERGED : MCK_OK));
    }
    return unused;
}

static void test_workers_sleep_and_wake(void) {
    int modes[3] = {0};
    CHECK(mck_team_run_in_step(3, meet, modes) == MCK_ERR_DIVERGED);
    usleep(100000);
#ifndef _WIN32 /* whose clock() is the wall's */
    clock_t before = clock();
    usleep(200000);
    CHECK(clock() - before < CLOCKS_PER_SEC / 20);
#endif
    fesetround(FE_DOWNWARD);
    usleep(100000);
    mck_team_run_in_step(3, meet, modes);
    CHECK(modes[0] == FE_DOWNWARD + 1);
    fesetround(FE_TONEAREST);
}

static void test_fork(void) {
#ifndef _WIN32
    pid_t child = fork();
    if (!child) call_often(NULL), exit(0);
    int status;
    CHECK(waitpid(child, &status, 0) == child && WIFEXITED(status) && !WEXITSTATUS(status));
    call_often(NULL);
#endif
}

static void test_many_callers(void) {
    pthread_t callers[N_CALLERS];
    for (int i = 0; i < N_CALLERS; i++) CHECK(!pthread_create(&callers[i], NULL, call_often, NULL));
    for (int i = 0; i < N_CALLERS; i++) pthread_join(callers[i], NULL);
}

static void test_one_model_on_any_team(mck_method method, size_t n_features, size_t width,
                                       size_t batch) {
    enum { ROWS = 450, OUTPUTS = 3 };
    mck_map *map;
    OK(mck_map_rbf(
        &map, &(mck_map_spec){
                  .n_features = n_features, .n_components = width, .sigma = 3, .method = method}));
    float *x = new_noise(MCK_F32, ROWS * n_features);
    int32_t labels[ROWS];
    for (int i = 0; i < ROWS; i++) labels[i] = i % OUTPUTS;
    mck_examples examples = {.x = {x, MCK_F32, ROWS, n_features}, .labels = labels};
    double expected[8 * OUTPUTS], scores[8 * OUTPUTS];
    for (unsigned threads = 1; threads <= 5; threads++) {
        mck_model *model;
        OK(mck_model_create(&model, map, OUTPUTS, MCK_LOG_LOSS, MCK_F32));
        OK(mck_model_fit(model, &examples,
                         &(mck_fit_options){.epochs = 1, .batch_size = batch, .threads = threads}));
        OK(mck_model_predict(model, &(mck_rows){x, MCK_F32, 8, n_features},
                             threads > 1 ? scores : expected, 1));
        CHECK(threads == 1 || !memcmp(scores, expected, sizeof scores));
        mck_model_free(model);
    }
    mck_map_free(map), free(x);
}

int main(void) {
    skip_without_isa();
    test_workers_sleep_and_wake();
    test_one_model_on_any_team(MCK_BUTTERFLY, 130, 2001, 50);
    test_one_model_on_any_team(MCK_FASTFOOD, 600, 2048, 37); /* one tile */
    test_one_model_on_any_team(MCK_FASTFOOD, 5, 2501, 7);    /* three, of which the last is short */
    if (is_emulated()) return 0;
    test_fork();
    test_many_callers();
    return 0;
}
