/* A map's parameters are made from its recipe at their first use. */
#ifndef MCK_GENERATE_H
#define MCK_GENERATE_H

#include "map/recipe.h"

/* Generates the parameters unless that is done. Safe to call from any thread. */
mck_status mck_map_ready(const mck_map *map);

#endif
