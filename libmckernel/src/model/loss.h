/* The losses and their slopes. */
#ifndef MCK_LOSS_H
#define MCK_LOSS_H

#include "model/model.h"

/* Returns the loss of one example, and replaces its scores by the loss's slope in each. */
double mck_loss_slopes(const mck_model *model, const mck_examples *examples, size_t row,
                       double huber_epsilon, double *scores);
/* Checks the targets and weights of rows order[0 .. count), or with no order, of the first rows. */
mck_status mck_check_targets(const mck_model *model, const mck_examples *examples,
                             const size_t *order, size_t count);

#endif
