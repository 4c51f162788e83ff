/* The hot loops of the transform and of rotations, laid out as in backend.h. They stand apart so
 * that a program which links only them statically carries nothing else. */
#ifndef MCK_TRANSFORM_KERNELS_H
#define MCK_TRANSFORM_KERNELS_H

#include "mckernel.h"

typedef struct mck_rotation_plan mck_rotation_plan;

typedef struct {
    size_t size, lanes;

    /* to = scale * H from, on `count` values that form (2^stages, width) matrices. In float32,
     * `from` may be of a half type. */
    void (*hadamard)(void *to, const void *from, mck_dtype from_type, size_t count, unsigned stages,
                     size_t width, double scale);
    /* Up to three stages, in place, between runs that lie `stride` apart. */
    void (*combine)(void *data, unsigned stages, size_t stride, size_t run);
    /* The same with an (order, order) matrix of Paley's, or its transpose, in place of the stages.
     */
    void (*mix)(void *data, const void *matrix, int transpose, size_t order, size_t stride,
                size_t run);
    /* `scratch` has two rows of mck_rotation_room values. */
    void (*rotate_rows)(const mck_rotation_plan *plan, const mck_rows *x, void *out, void *scratch);
    /* Only in float32: rounds to a half type. */
    void (*narrow)(void *to, mck_dtype to_type, const void *from, size_t count);
} mck_transform_kernels;

mck_status mck_transform_kernels_for(mck_dtype dtype, const mck_transform_kernels **kernels);

#endif
