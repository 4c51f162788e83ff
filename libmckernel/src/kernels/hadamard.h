/* The Hadamard transform on one thread: recursion by cache size over the generated kernels. */
#ifndef MCK_KERNELS_HADAMARD_H
#define MCK_KERNELS_HADAMARD_H

#include "kernels/access.h"
#include "kernels/convert.h"
#include "kernels/ragged.h"
#include "runtime/sizes.h"

#include "hadamard_unrolled.h"

/* Half of the smallest common L1 cache. */
#define CACHED_VALUES (16384 / sizeof(real))
/* Narrow vectors wait less for L2, and gain more from a sweep saved than they lose to it. */
#define UNDIVIDED_VALUES (CACHED_VALUES << (REGISTERS == 16))
#define BUFFER_VALUES (4096 / sizeof(real))
#define L2_VALUES ((1 << 20) / sizeof(real))
#define STRIP_VALUES (8192 / sizeof(real))
/* Runs a multiple of 4096 bytes apart share an L1 set, which holds eight of them. */
#define FAR_STAGES 3
#define NEAR_STAGES MAX_STAGES

/* `is_cold` says that the values come from main memory. */
static void pass(real *to, const real *from, unsigned stages, size_t stride, size_t run,
                 int is_cold) {
#ifdef JOINS_ENDS
    /* Taking the ends apart keeps the other vectors from straddling cache lines. */
    size_t head = -((uintptr_t)to / sizeof(real)) % LANES;
    if (JOINS_ENDS(head) && run >= 8 * LANES && (stride | run) % LANES == 0) {
        ends_pass[stages](to, from, stride, head, run);
        to += head, from += head, run -= LANES;
    }
#endif
    size_t whole = run - run % LANES;
    int is_far = is_cold || stride << stages > 16 * CACHED_VALUES;
    if (whole && is_far) far_pass[stages](to, from, stride, whole);
    else if (stride == SECOND_STRIDE) second_pass[stages](to, from, stride, whole);
    else if (whole) whole_pass[stages](to, from, stride, whole);
    if (whole < run) partial_pass[stages](to + whole, from + whole, stride, run - whole);
}

static inline void combine(void *data, unsigned stages, size_t stride, size_t run) {
    pass(data, data, stages, stride, run, 0);
}

/* The stages that pair rows of `width` values, in as few sweeps as the registers allow. */
static void sweeps(real *to, const real *from, size_t count, unsigned stages, size_t width,
                   int is_cold) {
    do {
        unsigned n_sweeps = (stages + NEAR_STAGES - 1) / NEAR_STAGES;
        unsigned now = stages ? (stages + n_sweeps - 1) / n_sweeps : 0;
        for (size_t at = 0; at < count; at += width << now)
            pass(to + at, from + at, now, width, width, is_cold);
        from = to, is_cold = 0, stages -= now, width <<= now;
    } while (stages);
}

/* How many of the stages that lie across registers a leaf should take. With 16 registers a full
 * leaf spills, so it leaves a stage to later sweeps if they have room. */
INLINE unsigned leaf_stages(unsigned across) {
    if (across <= NEAR_STAGES) return across;
    return NEAR_STAGES - (REGISTERS == 16 && across != 2 * NEAR_STAGES && across <= 9);
}

INLINE vec lane_stages(vec v, unsigned first, unsigned end) {
    if (LOG2_LANES > 0 && first <= 0 && end > 0) v = vbutterfly(v, 0);
    if (LOG2_LANES > 1 && first <= 1 && end > 1) v = vbutterfly(v, 1);
    if (LOG2_LANES > 2 && first <= 2 && end > 2) v = vbutterfly(v, 2);
    if (LOG2_LANES > 3 && first <= 3 && end > 3) v = vbutterfly(v, 3);
    return v;
}

INLINE void first_leaf(unsigned stages, real *to, const void *from, mck_dtype type, size_t count) {
#if MCK_BITS == 32
    if (type != OWN_TYPE) {
        (type == MCK_F16 ? f16_leaf : bf16_leaf)[stages](to, from, 0, count);
        return;
    }
#endif
    (void)type;
    plain_leaf[stages](to, from, 0, count);
}

/* Two sweeps with an aligned buffer between them, so that only the first one's loads and the
 * second one's stores straddle cache lines. */
static void through_buffer(real *to, const void *from, mck_dtype type, size_t count,
                           unsigned across) {
    vec buffer[BUFFER_VALUES / LANES];
    unsigned leaf = across - FAR_STAGES + (across == 5);
    size_t length = LANES << across, run = LANES << leaf;
    for (size_t at = 0; at < count; at += length) {
        first_leaf(leaf, (real *)buffer, skip_values(from, type, at), type, length);
        (run == SECOND_STRIDE ? second_pass : whole_pass)[across - leaf](to + at, (real *)buffer,
                                                                         run, run);
    }
}

static void in_cache(real *to, const void *values, mck_dtype type, size_t count, unsigned stages,
                     size_t width, int is_cold) {
    const real *from = values;
    /* Only the leaves of whole rows convert as they load. */
    if (width > 1 || stages + 1 <= LOG2_LANES)
        from = widened(to, values, type, count), type = OWN_TYPE;
    if (width > LANES || !mck_is_power_of_two(width)) {
        unsigned done = ragged_stages(to, from, count, stages, width);
        if (!done) sweeps(to, from, count, stages, width, is_cold);
        else if (done < stages) sweeps(to, to, count, stages - done, width << done, 0);
        return;
    }
    unsigned skip = mck_log2(width), end = skip + stages;
    if (end + 1 <= LOG2_LANES) { /* several transforms share a vector */
        size_t i = 0;
        for (; i + LANES <= count; i += LANES)
            vstore(to + i, lane_stages(vload(from + i), skip, end));
        if (i < count)
            vstore_part(to + i, lane_stages(vload_part(from + i, count - i), skip, end), count - i);
        return;
    }
    unsigned across = end - LOG2_LANES, leaf = leaf_stages(across);
    if (!skip && REGISTERS == 32 && across == NEAR_STAGES + 1) leaf++; /* it saves a sweep */
    if (!skip && across > leaf && across < 8 && LANES << across <= BUFFER_VALUES &&
        (uintptr_t)to % sizeof(vec)) {
        through_buffer(to, from, type, count, across);
        return;
    }
    if (skip) narrow_leaf[leaf](to, from, skip, count);
    else first_leaf(leaf, to, from, type, count);
    if (across > leaf) sweeps(to, to, count, across - leaf, LANES << leaf, 0);
}

static void rescale(real *to, const real *from, size_t count, real scale) {
    size_t i = 0;
    for (; i + LANES <= count; i += LANES)
        vstore(to + i, vmul(vload_streaming(from + i), vset(scale)));
    for (; i < count; i++) to[i] = from[i] * scale;
}

/* How many stages to leave until the parts of a transform too large for the cache are done. */
INLINE unsigned top_stages(unsigned stages, size_t width) {
    unsigned top = 1;
    while (top < FAR_STAGES && width << (stages - top) > CACHED_VALUES) top++;
    return top;
}

/* The last `low` + FAR_STAGES stages in one trip through memory: each strip of their many runs
 * stays in cache between the two passes. */
static void two_far_passes(real *data, size_t length, unsigned low) {
    size_t part = length >> (low + FAR_STAGES), group = part << low;
    for (size_t column = 0; column < part; column += STRIP_VALUES) {
        size_t run = mck_min(STRIP_VALUES, part - column);
        for (size_t at = column; at < length; at += group) combine(data + at, low, part, run);
        for (size_t at = column; at < group; at += part) combine(data + at, FAR_STAGES, group, run);
    }
}

static void divide(real *to, const void *from, mck_dtype type, size_t count, unsigned stages,
                   size_t width, double scale, int is_cold) {
    if (!stages && to == from && scale == 1) return;
    size_t length = width << stages;
    if (length <= UNDIVIDED_VALUES || stages <= FAR_STAGES) {
        size_t chunk = length < CACHED_VALUES ? CACHED_VALUES / length * length : length;
        for (size_t at = 0; at < count; at += chunk) {
            size_t now = mck_min(chunk, count - at);
            const void *values = skip_values(from, type, at);
            if (scale == 1) {
                in_cache(to + at, values, type, now, stages, width, is_cold);
            } else { /* first, so that no result depends on where a transform is split */
                rescale(to + at, widened(to + at, values, type, now), now, (real)scale);
                in_cache(to + at, to + at, OWN_TYPE, now, stages, width, 0);
            }
        }
        return;
    }
    unsigned top = top_stages(stages, width);
    if (stages - top < FAR_STAGES && width << (stages - top) > CACHED_VALUES)
        top = stages - FAR_STAGES;
    if (stages >= 2 * FAR_STAGES && length >> FAR_STAGES > L2_VALUES)
        top = 2 * FAR_STAGES - (length >> (FAR_STAGES + 1) <= L2_VALUES);
    for (size_t at = 0; at < count; at += length) {
        divide(to + at, skip_values(from, type, at), type, length, stages - top, width, scale,
               is_cold);
        if (top > FAR_STAGES) two_far_passes(to + at, length, top - FAR_STAGES);
        else combine(to + at, top, length >> top, length >> top);
    }
}

static inline void hadamard(void *to, const void *from, mck_dtype type, size_t count,
                            unsigned stages, size_t width, double scale) {
    divide(to, from, type, count, stages, width, scale, count > L2_VALUES);
}

/* The input of a block's transform: diagonal * values[perm], where perm may be NULL. Without
 * perm, values from `nonzero` on are known to be 0. In a bundle each lane belongs to another row,
 * so `values` has a vector where the other arrays have one entry. */
typedef struct {
    const real *values, *diagonal;
    const uint32_t *perm;
    size_t nonzero;
    int is_bundle;
} block_input;

/* to[at ...] = H (that part of the input), for 2^log2n >= LANES values. */
static void hadamard_of(real *to, const block_input *in, size_t at, unsigned log2n) {
    size_t n = (size_t)1 << log2n;
    if (at >= in->nonzero) {
        memset(to + at, 0, n * sizeof(real));
    } else if (n > UNDIVIDED_VALUES) {
        unsigned top = top_stages(log2n, 1);
        for (size_t part = 0; part < n; part += n >> top)
            hadamard_of(to, in, at + part, log2n - top);
        whole_pass[top](to + at, to + at, n >> top, n >> top);
    } else {
        unsigned across = log2n - LOG2_LANES, leaf = leaf_stages(across);
        size_t live = mck_min(n, mck_round_up(in->nonzero - at, LANES << leaf));
        size_t entry = in->is_bundle ? at / LANES : at;
        if (in->perm)
            (in->is_bundle ? permuted_bundle_leaf : permuted_leaf)[leaf](
                to + at, in->values, in->perm + entry, in->diagonal + entry, live);
        else
            (in->is_bundle ? scaled_bundle_leaf : scaled_leaf)[leaf](to + at, in->values + at,
                                                                     in->diagonal + entry, live);
        if (live < n) memset(to + at + live, 0, (n - live) * sizeof(real));
        if (across > leaf) sweeps(to + at, to + at, n, across - leaf, LANES << leaf, 0);
    }
}

#endif
