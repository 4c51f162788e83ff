/* Rows of a rotation, in a thread's own cache. docs/algorithm.md specifies the steps. */
#ifndef MCK_KERNELS_ROTATION_H
#define MCK_KERNELS_ROTATION_H

#include "runtime/backend.h"

#include "kernels/hadamard.h"
#include "kernels/map/features.h"
#include "transform/rotation.h"

INLINE const real *diagonal_of(const mck_rotation_plan *plan, size_t round, size_t block) {
    size_t n_blocks = plan->d > plan->p ? 2 : 1;
    return (const real *)plan->diagonals + (round * n_blocks + block) * plan->p;
}

/* In a bundle, each lane belongs to another row, so a vector stands where a row has one value. */
INLINE size_t lanes_of(int is_bundle) { return is_bundle ? LANES : 1; }

static void gather(real *to, const real *from, const uint32_t *index, size_t count, int is_bundle) {
    size_t i = 0;
    if (is_bundle)
        for (; i < count; i++) vstore(to + i * LANES, vload(from + index[i] * LANES));
    for (; i + LANES <= count; i += LANES) vstore(to + i, vgather(from, index + i));
    for (; i < count; i++) to[i] = from[index[i]];
}

/* to = H D from[perm], on p values. */
INLINE void signs_then_transform(real *to, const real *from, const uint32_t *perm, const real *D,
                                 size_t p, int is_bundle) {
    size_t count = p * lanes_of(is_bundle);
    if (count >= LANES) {
        hadamard_of(to, &(block_input){from, D, perm, count, is_bundle}, 0, mck_log2(count));
        return;
    }
    for (size_t i = 0; i < p; i++) to[i] = from[perm ? perm[i] : i] * D[i];
    hadamard(to, to, OWN_TYPE, p, mck_log2(p), 1, 1);
}

/* The first p values are transformed, and then the last p. */
INLINE void one_round(const mck_rotation_plan *plan, size_t round, real *to, const real *from,
                      const uint32_t *perm, int is_bundle) {
    size_t d = plan->d, p = plan->p, lanes = lanes_of(is_bundle);
    signs_then_transform(to, from, perm, diagonal_of(plan, round, 0), p, is_bundle);
    if (d == p) return;
    if (perm) gather(to + p * lanes, from, perm + p, d - p, is_bundle);
    else if (to != from) memcpy(to + p * lanes, from + p * lanes, (d - p) * lanes * sizeof(real));
    real *last = to + (d - p) * lanes;
    signs_then_transform(last, last, NULL, diagonal_of(plan, round, 1), p, is_bundle);
}

/* Returns the rotated x, which lies in the scratch `a` or `b`. x may be `a`. */
INLINE real *three_rounds(const mck_rotation_plan *plan, const real *x, real *a, real *b,
                          int is_bundle) {
    size_t lanes = lanes_of(is_bundle), roll = plan->roll * lanes;
    one_round(plan, 0, a, x, NULL, is_bundle);
    if (plan->d == plan->p) b = a;
    one_round(plan, 1, b, a, plan->perm, is_bundle);
    memcpy(b + plan->d * lanes, b, roll * sizeof(real)); /* so the roll is a later window */
    one_round(plan, 2, b + roll, b + roll, NULL, is_bundle);
    return b + roll;
}

static real *rotate(const mck_rotation_plan *plan, const void *row, mck_dtype type, real *a,
                    real *b) {
    return three_rounds(plan, widened(a, row, type, plan->d), a, b, 0);
}

static void undo_round(const mck_rotation_plan *plan, size_t round, real *x) {
    for (size_t block = plan->d > plan->p ? 2 : 1; block--;) {
        real *restrict values = x + block * (plan->d - plan->p);
        const real *restrict D = diagonal_of(plan, round, block);
        hadamard(values, values, OWN_TYPE, plan->p, mck_log2(plan->p), 1, 1);
        for (size_t i = 0, p = plan->p; i < p; i++) values[i] *= D[i];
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
    if (plan->perm) gather(a, b, plan->perm + plan->d, plan->d, 0);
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

static void finish_row(const mck_rotation_plan *plan, void *out, real *y) {
    size_t width = plan->is_inverse ? plan->d : plan->k;
    if (plan->out_type == MCK_U8) {
        pack_signs(out, y, width);
        return;
    }
    if (plan->scale != 1) rescale(y, y, width, (real)plan->scale);
    if (plan->out_type == OWN_TYPE) memcpy(out, y, width * sizeof(real));
#if MCK_BITS == 32
    else narrow(out, plan->out_type, y, width);
#endif
}

/* A transposition visits memory in an order that defeats the CPU's own prefetcher. Long rows need
 * no help, and would push the scratch out of the cache. */
INLINE void prefetch_short_rows(const void *rows, size_t n_bytes) {
    if (n_bytes > CACHED_VALUES * sizeof(real)) return;
    for (size_t at = 0; at < n_bytes; at += 64) __builtin_prefetch((const char *)rows + at, 0, 2);
}

/* LANES rows at once. No stage then crosses lanes, and the permutation is plain loads. */
static void rotate_bundle(const mck_rotation_plan *plan, const void *rows, mck_dtype type,
                          char *out, real *a, real *b, int has_next) {
    size_t d = plan->d, k = plan->k, whole = d - d % LANES;
    const real *x = widened(b, rows, type, LANES * d);
    transpose(a, LANES, LANES * LANES, x, d, LANES, whole);
    for (size_t i = whole * LANES; i < d * LANES; i++) a[i] = x[i % LANES * d + i / LANES];
    size_t in_bytes = LANES * d * mck_dtype_size(type);
    if (has_next) prefetch_short_rows((const char *)rows + in_bytes, in_bytes);
    prefetch_short_rows(out, LANES * mck_rotated_bytes(plan));
    const real *y = three_rounds(plan, a, a, b, 1);
    int is_direct = plan->out_type == OWN_TYPE && k == d;
    real *to = is_direct ? (real *)out : y == a ? b : a;
    whole = k - k % LANES;
    transpose(to, k, LANES, y, LANES, LANES * LANES, whole);
    for (size_t i = whole * LANES; i < k * LANES; i++) to[i % LANES * k + i / LANES] = y[i];
    for (size_t r = 0; !is_direct && r < LANES; r++)
        finish_row(plan, out + r * mck_rotated_bytes(plan), to + r * k);
}

static void rotate_rows(const mck_rotation_plan *plan, const mck_rows *x, void *out,
                        void *scratch) {
    real *a = scratch, *b = a + mck_rotation_room(plan->d) * lanes_of(plan->has_bundles);
    for (size_t i = 0; i < x->n_rows;) {
        const void *row = skip_values(x->data, x->dtype, i * x->n_features);
        char *to = (char *)out + i * mck_rotated_bytes(plan);
        int is_bundle = plan->has_bundles && i + LANES <= x->n_rows;
        if (is_bundle) rotate_bundle(plan, row, x->dtype, to, a, b, i + 2 * LANES <= x->n_rows);
        else
            finish_row(plan, to, (plan->is_inverse ? unrotate : rotate)(plan, row, x->dtype, a, b));
        i += lanes_of(is_bundle);
    }
}

#endif
