/* Predicts with a saved model, for each row of standard input. That is a CSV table, whose header
 * names the model's columns in any order and among others; or, with no header, rows of the numbers
 * that mck_model_predict takes. Each output line has a classifier's label, and then a table row's
 * values or probabilities, or a row of numbers' outputs.
 *
 *     cc predict.c $(pkg-config --cflags --libs mckernel) -o predict && ./predict MODEL < rows */
#include <mckernel.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void fail(const char *message, const char *detail) {
    fprintf(stderr, "predict: %s%s\n", message, detail);
    exit(1);
}

static void check(mck_status status) {
    if (status != MCK_OK) fail(mck_strerror(status), "");
}

static void *resize(void *block, size_t size) {
    if (!(block = realloc(block, size))) check(MCK_ERR_MEMORY);
    return block;
}

/* One line of CSV, as fields that each end in a zero byte. */
typedef struct {
    char *bytes;
    size_t size, room, n_fields;
} record;

static void append(record *line, int byte) {
    if (line->size == line->room)
        line->bytes = resize(line->bytes, line->room = 2 * line->room + 64);
    line->bytes[line->size++] = (char)byte;
    line->n_fields += byte == 0;
}

/* Returns 0 at the end of the input. Quotes may hold commas, line ends and doubled quotes. */
static int read_record(record *line) {
    int byte, is_quoted = 0;
    line->size = line->n_fields = 0;
    while ((byte = getchar()) == '\n' || byte == '\r') continue;
    for (; byte != EOF && (is_quoted || (byte != '\n' && byte != '\r')); byte = getchar()) {
        if (byte == '"' && is_quoted) {
            if ((byte = getchar()) == '"') append(line, '"');
            else is_quoted = 0, ungetc(byte, stdin);
        } else if (byte == '"' && (!line->size || !line->bytes[line->size - 1])) {
            is_quoted = 1;
        } else {
            append(line, byte == ',' && !is_quoted ? 0 : byte);
        }
        if (line->size == 3 && !memcmp(line->bytes, "\xEF\xBB\xBF", 3)) line->size = 0;
    }
    if (is_quoted) fail("a quote is never closed", "");
    if (byte == EOF && !line->size) return 0;
    append(line, 0);
    return 1;
}

static const char *field(const record *line, size_t index) {
    const char *text = line->bytes;
    while (index--) text += strlen(text) + 1;
    return text;
}

/* The position of that name in the header, or the number of fields if it has none. */
static size_t find(const record *header, const char *name) {
    size_t index = 0;
    while (index < header->n_fields && !(name && !strcmp(field(header, index), name))) index++;
    return index;
}

static void print_row(const mck_model *model, const double *values, size_t count) {
    mck_model_info info;
    check(mck_model_describe(model, &info));
    if (info.loss == MCK_LOG_LOSS || info.loss == MCK_HINGE) {
        size_t best = count == 1 && values[0] > 0; /* one score stands for the second class */
        for (size_t k = 1; k < count; k++) best = values[k] > values[best] ? k : best;
        const char *name = mck_model_name(model, MCK_LABELS, best);
        if (name) printf("%s\t", name);
        else printf("%zu\t", best);
    }
    for (size_t k = 0; k < count; k++) printf("%.17g%c", values[k], k + 1 < count ? '\t' : '\n');
}

static void score_table(const mck_model *model, record *line, double *results) {
    size_t n_columns = mck_model_n_columns(model), n_fields = line->n_fields, bad_row, bad_column;
    size_t *indices = resize(NULL, n_columns * sizeof *indices);
    mck_cell *cells = resize(NULL, n_columns * sizeof *cells);
    for (size_t j = 0; j < n_columns; j++) {
        const char *name = mck_model_column(model, j);
        if (!name) fail("the model has no names for its columns: pass numbers, with no header", "");
        if ((indices[j] = find(line, name)) == n_fields) fail("the header lacks the column ", name);
    }
    for (size_t row = 1; read_record(line); row++) {
        if (line->n_fields != n_fields) fail("a row is not as long as the header: ", line->bytes);
        for (size_t j = 0; j < n_columns; j++) cells[j] = (mck_cell){field(line, indices[j]), 0};
        mck_status status = mck_model_predict_cells(model, cells, 1, results, 1);
        if (status && mck_model_check_cells(model, cells, 1, &bad_row, &bad_column))
            fprintf(stderr, "predict: row %zu, column %s: cannot read \"%s\"\n", row,
                    mck_model_column(model, bad_column), cells[bad_column].text);
        check(status);
        print_row(model, results, mck_model_n_results(model));
    }
    free(indices), free(cells);
}

/* Numbers are separated by white space or commas. Returns 0 unless there are just `width`. */
static int parse_numbers(const record *line, double *row, size_t width) {
    size_t count = 0;
    for (char *at = line->bytes, *end; at < line->bytes + line->size; at = end) {
        end = at + 1;
        if (!*at || *at == ' ' || *at == '\t') continue;
        if (count == width) return 0;
        row[count++] = strtod(at, &end);
        if (end == at) return 0;
    }
    return count == width;
}

static void score_numbers(const mck_model *model, record *line, double *row, double *outputs) {
    mck_rows x = {row, MCK_F64, 1, mck_model_n_inputs(model)};
    mck_model_info info;
    check(mck_model_describe(model, &info));
    do {
        if (!parse_numbers(line, row, x.n_features))
            fail("a row has the wrong length, or holds something other than numbers", "");
        check(mck_model_predict(model, &x, outputs, 0));
        print_row(model, outputs, info.n_outputs);
    } while (read_record(line));
}

int main(int argc, char **argv) {
    if (argc != 2) fail("usage: predict MODEL < rows", "");
    mck_model *model;
    check(mck_model_load(&model, argv[1]));
    double *row = resize(NULL, mck_model_n_inputs(model) * sizeof *row);
    double *results = resize(NULL, (mck_model_n_results(model) + 1) * sizeof *results);
    record line = {0};
    if (read_record(&line)) {
        int is_header = find(&line, mck_model_column(model, 0)) < line.n_fields ||
                        !parse_numbers(&line, row, mck_model_n_inputs(model));
        if (is_header) score_table(model, &line, results);
        else score_numbers(model, &line, row, results);
    }
    free(line.bytes), free(row), free(results);
    mck_model_free(model);
    return 0;
}
