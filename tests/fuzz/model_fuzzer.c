/* libFuzzer's entry to the model loader. The header and checksum are made valid, so that the parser
 * is reached. What loads must encode to the same bytes, and if small, predict and train. */
#include "model/file/format.h"
#include "model/model.h"

#include <stdlib.h>
#include <string.h>

static void use_on_pixels(const mck_model *model) {
    static uint8_t pixels[1024] = {1, 200, 3};
    double outputs[64];
    for (const mck_patches *stage = model->patches; stage; stage = stage->next)
        if (stage->map->n_components > 256 || stage->map->n_features > 128 ||
            stage->map->shape > 50 || stage->spec.padding > 16 || mck_patches_width(stage) > 8192)
            return;
    if (mck_model_n_inputs(model) <= sizeof pixels && mck_stages_width(model) <= 8192)
        mck_model_predict(model, &(mck_rows){pixels, MCK_U8, 1, mck_model_n_inputs(model)}, outputs,
                          1);
}

static void use_on_cells(const mck_model *model) {
    static const mck_cell kinds[] = {{"1", 0}, {NULL, 0.5}, {"", 0}, {"2024-07-01T10:30Z", 0}};
    static double out[128 * 64], base[64];
    size_t n_columns = mck_model_n_columns(model), row, column;
    mck_cell cells[128];
    if (n_columns > 128) return;
    for (size_t kind = 0; kind < 4; kind++) {
        for (size_t j = 0; j < n_columns; j++) cells[j] = kinds[kind];
        for (size_t j = 0;
             j < n_columns && mck_model_check_cells(model, cells, 1, &row, &column) == MCK_ERR_CELL;
             j++)
            cells[column] = kinds[2];
        mck_model_predict_cells(model, cells, 1, out, 1);
        mck_model_predict_quantiles(model, cells, 1, (double[]){0.001, 0.5}, 2, out, 1);
        mck_model_explain(model, cells, 1, out, base, 1);
    }
}

static void use(mck_model *model) {
    mck_model_info info;
    mck_map_info map;
    mck_model_describe(model, &info);
    mck_map_describe(info.map, &map);
    mck_model_name(model, MCK_LABELS, 1);
    for (const mck_model *term = model; term; term = term->next)
        if (term->map->n_components > 256 || term->map->shape > 50) return;
    if (map.spec.n_features > 128 || info.n_outputs > 64) return;
    const mck_map *own = model->distance.map;
    if (own && (own->n_features > 128 || own->shape > 50)) return;
    if (model->patches) use_on_pixels(model);
    else use_on_cells(model);
    static double row[128] = {1, -2, 3}, out[256], values[64];
    int32_t label = 1;
    mck_examples examples = {
        .x = {row, MCK_F64, 1, map.spec.n_features}, .labels = &label, .values = values};
    mck_map_transform(info.map, &examples.x, out, 1);
    mck_model_predict(model, &examples.x, out, 1);
    mck_model_fit(model, &examples, &(mck_fit_options){.epochs = 1});
    mck_model_classify(model, &examples.x, &label, 1);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    mck_model *model;
    mck_model_decode(&model, data, size);
    mck_model_free(model);
    if (size < MCK_HEADER_SIZE + MCK_CHECKSUM_SIZE) return 0;

    unsigned char *file = memcpy(malloc(size), data, size), *again = malloc(size);
    unsigned stated = data[MCK_MAGIC_SIZE];
    mck_format_seal(file, size, stated >= 1 && stated <= MCK_FORMAT_VERSION ? stated : 1);
    if (mck_model_decode(&model, file, size) == MCK_OK) {
        if (mck_model_encode(model, again, size)) abort();
        /* A model that needs nothing of version 2 is written in version 1. */
        if (mck_format_version(again) == mck_format_version(file) && memcmp(file, again, size))
            abort();
        use(model);
        mck_model_free(model);
    }
    free(file), free(again);
    return 0;
}
