/* Allocation, and checks of callers' arrays. */
#ifndef MCK_ARRAYS_H
#define MCK_ARRAYS_H

#include "runtime/sizes.h"

#include <string.h>

/* Aligned to a cache line, and released by mck_free(). NULL on overflow or exhaustion. */
void *mck_alloc(size_t count, size_t size);
void *mck_alloc_zeros(size_t count, size_t size);
void *mck_alloc_copy(const void *from, size_t count, size_t size);
void mck_free(void *block);

int mck_overlap(const void *a, size_t a_bytes, const void *b, size_t b_bytes);
int mck_all_finite(const void *values, mck_dtype dtype, size_t count);
mck_status mck_check_rows(const mck_rows *x, size_t n_features);
/* The same, but the half types pass too. */
mck_status mck_check_any_rows(const mck_rows *x, size_t n_features);
/* For `row_bytes` of output for each row of x. */
mck_status mck_check_output(const mck_rows *x, const void *out, size_t row_bytes);

static inline void *mck_at(const void *base, size_t index, size_t size) {
    return (char *)base + index * size;
}
static inline const void *mck_row(const mck_rows *x, size_t row) {
    return mck_at(x->data, row * x->n_features, mck_dtype_size(x->dtype));
}

/* Up to `count` of the rows, from `first` on. */
static inline mck_rows mck_some_rows(const mck_rows *x, size_t first, size_t count) {
    return (mck_rows){mck_row(x, first), x->dtype, mck_min(count, x->n_rows - first),
                      x->n_features};
}

/* The position of the last of some rising values that is not above x, or 0. It has no branch that
 * could be mispredicted. */
static inline size_t mck_last_not_above(const double *values, size_t count, double x) {
    size_t at = 0;
    for (size_t left = count; left > 1; left -= left / 2)
        at += values[at + left / 2] <= x ? left / 2 : 0;
    return at;
}

/* One value of an array of either type, at any alignment. */
static inline double mck_get(const void *values, mck_dtype dtype, size_t index) {
    float single;
    double value;
    if (dtype == MCK_F64) return memcpy(&value, mck_at(values, index, 8), 8), value;
    return memcpy(&single, mck_at(values, index, 4), 4), single;
}

static inline void mck_put(void *values, mck_dtype dtype, size_t index, double value) {
    float single = (float)value;
    if (dtype == MCK_F64) memcpy(mck_at(values, index, 8), &value, 8);
    else memcpy(mck_at(values, index, 4), &single, 4);
}

#endif
