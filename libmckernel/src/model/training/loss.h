/* The losses, and the checks of what a pass of training is given. */
#ifndef MCK_LOSS_H
#define MCK_LOSS_H

#include "model/model.h"

/* float32 cannot tell a probability this close to its target from the target. */
#define MCK_NEGLIGIBLE_SLOPE 0x1p-24

typedef struct {
    int loss; /* an mck_loss, or one that runtime/internals.h adds */
    size_t n_outputs;
    double parameters[2];                       /* Huber's is its epsilon */
    const double *target_offset, *target_scale; /* NULL to take the targets as they are */
    int is_multilabel;                          /* so the targets are values of 0 or 1 */
} mck_objective;

static inline mck_objective mck_objective_of(const mck_model *model, double huber_epsilon) {
    return (mck_objective){model->loss,          model->n_outputs,    {huber_epsilon},
                           model->target_offset, model->target_scale, mck_is_multilabel(model)};
}

/* Returns a row's loss, and replaces its scores by the loss's slopes. */
double mck_loss_slopes(const mck_objective *objective, const mck_examples *examples, size_t row,
                       double *scores);
mck_status mck_check_targets(const mck_objective *objective, const mck_examples *examples,
                             const size_t *order, size_t count);
/* Checks the settings, and fills in their defaults. */
mck_status mck_settle_pass(mck_pass *pass);

#endif
