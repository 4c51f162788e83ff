/* A block of rows, seen one player at a time. A player is one of the user's columns, with all the
 * fields that come from it. Explanations and the means that they start from share this. */
#ifndef MCK_PLAYERS_H
#define MCK_PLAYERS_H

#include "table/table.h"

enum { MCK_PLAYER_ROWS = 16 }; /* in a block */

typedef struct {
    const mck_table *table;
    size_t *firsts;    /* where each player's fields start in `fields`, and then their number */
    size_t *fields;    /* by player, and otherwise in their own order */
    size_t *n_smooth;  /* of each player's fields */
    mck_place *places; /* for each player, (MCK_PLAYER_ROWS, its fields) */
    double *inputs, *terms;
    float *waves; /* (MCK_PLAYER_ROWS, players, MCK_WAVE_STRIDE) */
    uint32_t keys[MCK_MAX_TOKENS];
} mck_players;

/* mck_end_players is due even after an error. */
mck_status mck_begin_players(mck_players *players, const mck_table *table);
void mck_end_players(mck_players *players);
/* Makes `row` the block's row i, and adds each player's effect to `effects` (players, outputs). */
mck_status mck_place_players(mck_players *players, const mck_coded_rows *rows, size_t row, size_t i,
                             double *effects);
/* Fills one player's `waves` with the cosines and sines of its own part of a tile's phases. */
void mck_player_waves(mck_players *players, size_t player, size_t tile, size_t n_rows);

#endif
