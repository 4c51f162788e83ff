/* Arithmetic on sizes, and early return on an error. */
#ifndef MCK_SIZES_H
#define MCK_SIZES_H

#include "mckernel.h"

#define MCK_TRY(call)                                                                              \
    do {                                                                                           \
        mck_status tried = (call);                                                                 \
        if (tried) return tried;                                                                   \
    } while (0)

/* Values between scratch rows, which keeps their strides off multiples of 4096 bytes. */
enum { MCK_PAD = 16 };

static inline size_t mck_min(size_t a, size_t b) { return a < b ? a : b; }
static inline size_t mck_max(size_t a, size_t b) { return a > b ? a : b; }
static inline size_t mck_ceil_div(size_t a, size_t b) { return a / b + (a % b != 0); }
/* `unit` is a power of two. */
static inline size_t mck_round_up(size_t a, size_t unit) { return (a + unit - 1) & ~(unit - 1); }
static inline int mck_is_power_of_two(size_t n) { return n && !(n & (n - 1)); }
static inline unsigned mck_log2(size_t power) { return (unsigned)__builtin_ctzll(power); }
static inline int mck_is_half(mck_dtype dtype) { return dtype == MCK_F16 || dtype == MCK_BF16; }
static inline size_t mck_dtype_size(mck_dtype dtype) {
    return dtype == MCK_F32 ? 4 : dtype == MCK_F64 ? 8 : dtype == MCK_U8 ? 1 : 2;
}
static inline mck_dtype mck_arithmetic_of(mck_dtype dtype) {
    return mck_is_half(dtype) ? MCK_F32 : dtype;
}
/* A result is of the arithmetic's type, or is rounded to the input's. */
static inline int mck_is_result_type(mck_dtype result, mck_dtype input) {
    return result == input || result == mck_arithmetic_of(input);
}

/* a * b, or SIZE_MAX if no array can be that large. */
static inline size_t mck_times(size_t a, size_t b) {
    size_t product;
    return __builtin_mul_overflow(a, b, &product) || product > PTRDIFF_MAX ? SIZE_MAX : product;
}

/* The start of part `index` when `total` is cut into nearly equal parts. */
static inline size_t mck_share(size_t total, size_t parts, size_t index) {
    return total / parts * index + mck_min(index, total % parts);
}

/* Whether `parts` threads that share `total` equal tasks are at work for 80% of the time. */
static inline int mck_shares_evenly(size_t total, size_t parts) {
    return 5 * total >= 4 * mck_round_up(total, parts);
}

#endif
