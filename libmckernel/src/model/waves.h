/* Learning the waves of a table's model, as mck_internal_functions describes it. */
#ifndef MCK_WAVES_H
#define MCK_WAVES_H

#include "runtime/internals.h"

mck_status mck_train_waves(mck_waves *waves, const mck_positions *rows,
                           const mck_examples *examples, const float *offsets,
                           const mck_pass *pass);
mck_status mck_score_waves(float *scores, const mck_waves *waves, const mck_positions *rows);
mck_status mck_wave_features(float *features, const float *phases, size_t n_tiles,
                             const mck_positions *rows);

#endif
