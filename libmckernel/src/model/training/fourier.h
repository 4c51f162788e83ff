/* Learning the Fourier features of a table's model, as mck_internal_functions describes it. */
#ifndef MCK_FOURIER_H
#define MCK_FOURIER_H

#include "runtime/internals.h"

mck_status mck_train_fourier(mck_fourier_model *fourier, const mck_positions *rows,
                             const mck_examples *examples, const float *offsets,
                             const mck_pass *pass);
mck_status mck_score_fourier(float *scores, const mck_fourier_model *fourier,
                             const mck_positions *rows);
mck_status mck_fourier_features(float *features, const float *phases, size_t n_tiles,
                                const mck_positions *rows);

#endif
