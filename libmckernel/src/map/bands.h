/* Frequencies that are given as a matrix are differentiated in bands of MCK_BAND. */
#ifndef MCK_BANDS_H
#define MCK_BANDS_H

#include "map/expansion.h"

static inline mck_status mck_check_bands(size_t n_features, size_t n_frequencies) {
    if (!mck_block_size(n_features)) return MCK_ERR_N_FEATURES;
    if (!n_frequencies || n_frequencies > MCK_MAX_COMPONENTS / 2) return MCK_ERR_N_COMPONENTS;
    return n_frequencies % MCK_BAND ? MCK_ERR_ARGUMENT : MCK_OK;
}

#endif
