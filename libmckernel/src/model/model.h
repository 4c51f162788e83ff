/* The inside of a linear model. */
#ifndef MCK_MODEL_H
#define MCK_MODEL_H

#include "exact/exact.h"
#include "map/expansion.h"
#include "map/patches/patches.h"
#include "model/distance.h"
#include "table/table.h"

enum { MCK_ATTACHMENTS = 4, MCK_DEFAULT_BATCH = 64 };

/* What an output of a regression stands for. Format version 4 brought the logarithms. */
typedef enum {
    MCK_ANY_VALUE,
    MCK_NEVER_NEGATIVE,
    MCK_LOG_ODDS,  /* of a label */
    MCK_LOG_VALUE, /* the prediction is its exponential, and explanations add up to the output */
    MCK_HIDDEN_LOG /* likewise, but explanations add up to the prediction */
} mck_meaning;

struct mck_model {
    mck_map *map;
    const mck_backend *backend;
    size_t n_outputs;
    mck_loss loss;
    mck_dtype dtype;

    void *weights;   /* packed for the backend */
    mck_polar polar; /* whoever changes the weights calls mck_update_polar */
    /* One allocation, which starts at `offset`. gain is scale over the map's feature_sigma. */
    double *offset, *scale, *gain, *bias, *target_offset, *target_scale;

    /* The mean cosine. Subtracting it removes the features' one dominant direction, which would
     * otherwise cap the learning rate. Unlike a mean for each column, it costs the file 8 bytes. */
    double centre;
    /* The largest eigenvalue and the trace of the centred features' second moment. */
    double top_variance, total_variance;
    uint64_t rows_seen;
    unsigned least_version; /* of its file, if its attachments need a newer one than it does */

    mck_patches *patches;      /* or NULL; they stand before all the terms */
    mck_projection projection; /* of all the stages' results */
    /* Or NULL. It replaces the weights, the map only gives the number of listed columns, and the
     * further terms take the features' coordinates. */
    mck_table *table;
    /* Or NULL. It too replaces the weights; further terms take the rows as they are. */
    mck_exact *exact;
    mck_distance distance; /* of a detector, which has a table */
    uint32_t *meanings;    /* NULL, or an mck_meaning for each output */
    mck_warp *warp;        /* or NULL */
    mck_model *next;       /* the terms whose outputs are added to this one's */

    struct {
        char *bytes;
        size_t size;
    } attachments[MCK_ATTACHMENTS];
};

/* Whether each output scores a label of its own. */
static inline int mck_is_multilabel(const mck_model *model) {
    return model->meanings && model->meanings[0] == MCK_LOG_ODDS;
}

static inline int mck_is_regression(mck_loss loss) {
    return loss == MCK_SQUARED || loss == MCK_HUBER;
}

static inline mck_status mck_check_has_outputs(const mck_model *model) {
    return !model ? MCK_ERR_NULL : model->n_outputs ? MCK_OK : MCK_ERR_N_OUTPUTS;
}

static inline mck_meaning mck_meaning_of(const mck_model *model, size_t k) {
    return model->meanings ? (mck_meaning)model->meanings[k] : MCK_ANY_VALUE;
}
mck_status mck_model_set_meanings(mck_model *model, const uint32_t *meanings);

/* The inputs of each further term. */
static inline size_t mck_terms_width(const mck_model *model) {
    return model->table ? model->table->n_features : model->map->n_features;
}

/* `bytes` are the table's part of a model file. */
mck_status mck_model_set_table(mck_model *model, const void *bytes, size_t size);
mck_status mck_model_of_table(mck_model **out, const void *bytes, size_t size, size_t n_outputs,
                              mck_loss loss, uint64_t seed);
/* Likewise for an exact kernel. */
mck_status mck_model_set_exact(mck_model *model, const void *bytes, size_t size);
mck_status mck_model_of_exact(mck_model **out, const void *bytes, size_t size, size_t n_inputs,
                              size_t n_outputs, mck_loss loss, uint64_t seed);
mck_status mck_model_set_bias(mck_model *model, const double *bias, uint64_t rows_seen);

/* Makes a table's model of one output a detector, as in mck_distance_set. */
mck_status mck_model_set_distance(mck_model *model, const mck_map *map, const float *mean,
                                  const float *whitening);

/* The rate beyond which squared loss diverges on one of these rows, if it has weight 1. There must
 * be a row, and the model must be a calibrated one of float32. */
mck_status mck_greatest_rate(const mck_model *model, const mck_rows *x, double *rate);

/* Before any projection. */
size_t mck_stages_width(const mck_model *model);
mck_status mck_copy_front(mck_model *copy, const mck_model *model);
/* The rows to predict on. */
mck_status mck_check_inputs(const mck_model *model, const mck_rows *x);
mck_status mck_model_expansion(const mck_model *model, const mck_rows *x, mck_expansion *expansion);

#endif
