/* The inside of a random rotation. */
#ifndef MCK_ROTATION_H
#define MCK_ROTATION_H

#include "runtime/sizes.h"
#include "runtime/transform_kernels.h"

enum { MCK_ROUNDS = 3 };

/* What the kernel needs for one call. */
struct mck_rotation_plan {
    size_t d, k, p; /* the dimension, the components kept, and the greatest power of two in d */
    size_t roll;    /* 0 if d is p */
    const void *diagonals; /* +-1 / sqrt(p): p for each block of each round */
    const uint32_t *perm;  /* NULL if d is p; and then its inverse */
    double scale;
    int is_inverse;
    int has_bundles;    /* rows go a vector's lanes at a time, in that many times the scratch */
    mck_dtype out_type; /* MCK_U8 for packed signs */
};

/* The values in each of a thread's two rows of scratch, which hold a row and its roll. */
static inline size_t mck_rotation_room(size_t d) {
    return mck_round_up(d + d / 2, MCK_PAD) + MCK_PAD;
}

static inline size_t mck_rotated_bytes(const mck_rotation_plan *plan) {
    if (plan->out_type == MCK_U8) return mck_ceil_div(plan->k, 8);
    return (plan->is_inverse ? plan->d : plan->k) * mck_dtype_size(plan->out_type);
}

#endif
