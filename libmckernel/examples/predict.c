/* Predicts with a saved model. Standard input holds rows of numbers, separated by white space or
 * commas. Each output line holds a classifier's label, if it is one, and then the outputs.
 *
 *     cc predict.c $(pkg-config --cflags --libs mckernel) -o predict && ./predict MODEL < rows */
#include <mckernel.h>
#include <stdio.h>
#include <stdlib.h>

static void fail(const char *message) {
    fprintf(stderr, "predict: %s\n", message);
    exit(1);
}

static void check(mck_status status) {
    if (status != MCK_OK) fail(mck_strerror(status));
}

static int read_row(double *row, size_t width) {
    for (size_t j = 0; j < width; j++) {
        int found = scanf("%lf ,", &row[j]);
        if (found == EOF && j == 0) return 0;
        if (found != 1) fail("a row is too short, or holds something other than numbers");
    }
    return 1;
}

int main(int argc, char **argv) {
    if (argc != 2) fail("usage: predict MODEL < rows");
    mck_model *model;
    mck_model_info info;
    check(mck_model_load(&model, argv[1]));
    check(mck_model_describe(model, &info));

    double *row = malloc(mck_model_n_inputs(model) * sizeof *row);
    double *outputs = malloc(info.n_outputs * sizeof *outputs);
    if (!row || !outputs) check(MCK_ERR_MEMORY);
    mck_rows x = {row, MCK_F64, 1, mck_model_n_inputs(model)};
    while (read_row(row, x.n_features)) {
        if (info.loss == MCK_LOG_LOSS || info.loss == MCK_HINGE) {
            int32_t label;
            check(mck_model_classify(model, &x, &label, 0));
            const char *name = mck_model_name(model, MCK_LABELS, (size_t)label);
            if (name) printf("%s\t", name);
            else printf("%d\t", (int)label);
        }
        check(mck_model_predict(model, &x, outputs, 0));
        for (size_t k = 0; k < info.n_outputs; k++)
            printf("%.17g%c", outputs[k], k + 1 < info.n_outputs ? '\t' : '\n');
    }
    free(row), free(outputs);
    mck_model_free(model);
    return 0;
}
