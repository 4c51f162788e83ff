/* One row of a rotation, in a thread's own cache. docs/algorithm.md specifies the steps. */
#ifndef MCK_KERNELS_ROTATION_H
#define MCK_KERNELS_ROTATION_H

#include "kernels/hadamard.h"
#include "transform/rotation.h"

INLINE const real *diagonal_of(const mck_rotation_plan *plan, size_t round, size_t block) {
    size_t n_blocks = plan->d > plan->p ? 2 : 1;
    return (const real *)plan->diagonals + (round * n_blocks + block) * plan->p;
}

static void gather(real *to, const real *from, const uint32_t *index, size_t count) {
    size_t i = 0;
    for (; i + LANES <= count; i += LANES) vstore(to + i, vgather(from, index + i));
    for (; i < count; i++) to[i] = from[index[i]];
}

/* to = H D from[perm], on p values. */
INLINE void signs_then_transform(real *to, const real *from, const uint32_t *perm, const real *D,
                                 size_t p) {
    if (p >= LANES) {
        hadamard_of(to, &(block_input){from, D, perm, p, 0}, 0, mck_log2(p));
        return;
    }
    for (size_t i = 0; i < p; i++) to[i] = from[perm ? perm[i] : i] * D[i];
    hadamard(to, to, OWN_TYPE, p, mck_log2(p), 1, 1);
}

/* The first p values are transformed, and then the last p. */
INLINE void one_round(const mck_rotation_plan *plan, size_t round, real *to, const real *from,
                      const uint32_t *perm) {
    size_t d = plan->d, p = plan->p;
    signs_then_transform(to, from, perm, diagonal_of(plan, round, 0), p);
    if (d == p) return;
    if (perm) gather(to + p, from, perm + p, d - p);
    else if (to != from) memcpy(to + p, from + p, (d - p) * sizeof(real));
    signs_then_transform(to + d - p, to + d - p, NULL, diagonal_of(plan, round, 1), p);
}

static real *rotate(const mck_rotation_plan *plan, const void *row, mck_dtype type, real *a,
                    real *b) {
    const real *x = widened(a, row, type, plan->d);
    one_round(plan, 0, a, x, NULL);
    if (plan->d == plan->p) b = a;
    one_round(plan, 1, b, a, plan->perm);
    memcpy(b + plan->d, b, plan->roll * sizeof(real)); /* so the rolled values are a later window */
    b += plan->roll;
    one_round(plan, 2, b, b, NULL);
    return b;
}

static void undo_round(const mck_rotation_plan *plan, size_t round, real *x) {
    for (size_t block = plan->d > plan->p ? 2 : 1; block--;) {
        real *restrict own = x + block * (plan->d - plan->p);
        const real *restrict D = diagonal_of(plan, round, block);
        hadamard(own, own, OWN_TYPE, plan->p, mck_log2(plan->p), 1, 1);
        for (size_t i = 0, p = plan->p; i < p; i++) own[i] *= D[i];
    }
}

static real *unrotate(const mck_rotation_plan *plan, const void *row, mck_dtype type, real *a,
                      real *b) {
    real *rolled = b + plan->roll;
    const real *y = widened(rolled, row, type, plan->k);
    if (y != rolled) memcpy(rolled, y, plan->k * sizeof(real));
    memset(rolled + plan->k, 0, (plan->d - plan->k) * sizeof(real));
    undo_round(plan, 2, rolled);
    memcpy(b, b + plan->d, plan->roll * sizeof(real));
    undo_round(plan, 1, b);
    if (plan->perm) gather(a, b, plan->perm + plan->d, plan->d);
    else a = b;
    undo_round(plan, 0, a);
    return a;
}

/* Bit i of a byte is set if the i-th of its eight values is above 0. */
static void pack_signs(uint8_t *to, const real *x, size_t count) {
    size_t i = 0;
#ifdef HAS_POSITIVE_BITS
    enum { STEP = LANES < 8 ? 8 : LANES };
    for (; i + STEP <= count; i += STEP) {
        unsigned bits = 0;
        for (size_t lane = 0; lane < STEP; lane += LANES)
            bits |= vpositive_bits(vload(x + i + lane)) << lane;
        for (size_t byte = 0; byte < STEP / 8; byte++)
            to[i / 8 + byte] = (uint8_t)(bits >> 8 * byte);
    }
#endif
    for (; i < count; i += 8) {
        unsigned bits = 0;
        for (size_t bit = 0; bit < 8 && i + bit < count; bit++)
            bits |= (unsigned)(x[i + bit] > 0) << bit;
        to[i / 8] = (uint8_t)bits;
    }
}

static void rotate_rows(const mck_rotation_plan *plan, const mck_rows *x, void *out,
                        void *scratch) {
    real *a = scratch, *b = a + mck_rotation_room(plan->d), scale = (real)plan->scale;
    size_t width = plan->is_inverse ? plan->d : plan->k, out_bytes = mck_rotated_bytes(plan);
    for (size_t i = 0; i < x->n_rows; i++, out = (char *)out + out_bytes) {
        const void *row = skip_values(x->data, x->dtype, i * x->n_features);
        real *y = (plan->is_inverse ? unrotate : rotate)(plan, row, x->dtype, a, b);
        if (plan->out_type == MCK_U8) {
            pack_signs(out, y, width);
            continue;
        }
        if (scale != 1) rescale(y, width, scale);
        if (plan->out_type == OWN_TYPE) memcpy(out, y, out_bytes);
#if MCK_BITS == 32
        else narrow(out, plan->out_type, y, width);
#endif
    }
}

#endif
