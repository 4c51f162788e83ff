/* What a detector of novel rows has beyond its table: the Mahalanobis distance among the kernel
 * features of the features' coordinates. */
#ifndef MCK_DISTANCE_H
#define MCK_DISTANCE_H

#include "map/patches/projection.h"

typedef struct {
    mck_map *map; /* NULL if the model is no detector */
    float *mean;  /* of the features */
    mck_projection whitening;
} mck_distance;

/* `whitening` is square, of the map's n_components. The arrays are copied. */
mck_status mck_distance_set(mck_distance *distance, const mck_map *map, const float *mean,
                            const float *whitening);
mck_status mck_distance_copy(mck_distance *copy, const mck_distance *distance);
void mck_distance_release(mck_distance *distance);
/* out[i] -= log |(features(x[i]) - mean) whitening|^2, for rows of float32. */
mck_status mck_subtract_log_distances(const mck_distance *distance, const mck_rows *x, double *out,
                                      unsigned threads);

#endif
