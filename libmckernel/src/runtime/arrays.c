#include "runtime/arrays.h"

#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#ifdef _WIN32
#include <malloc.h>
#endif

void *mck_alloc(size_t count, size_t size) {
    size_t bytes = mck_max(1, mck_times(count, size));
    if (bytes == SIZE_MAX) return NULL;
#ifdef _WIN32
    return _aligned_malloc(bytes, 64);
#else
    void *block;
    return posix_memalign(&block, 64, bytes) ? NULL : block;
#endif
}

void mck_free(void *block) {
#ifdef _WIN32
    _aligned_free(block);
#else
    free(block);
#endif
}

void *mck_alloc_zeros(size_t count, size_t size) {
    void *block = mck_alloc(count, size);
    return block ? memset(block, 0, count * size) : NULL;
}

void *mck_alloc_copy(const void *from, size_t count, size_t size) {
    void *block = mck_alloc(count, size);
    return block && count ? memcpy(block, from, count * size) : block;
}

int mck_overlap(const void *a, size_t a_bytes, const void *b, size_t b_bytes) {
    return a_bytes && b_bytes && (uintptr_t)a < (uintptr_t)b + b_bytes &&
           (uintptr_t)b < (uintptr_t)a + a_bytes;
}

int mck_all_finite(const void *values, mck_dtype dtype, size_t count) {
    /* No early exit, so that these loops vectorise. NaN fails the comparison. */
    int finite = 1;
    if (dtype == MCK_F32)
        for (size_t i = 0; i < count; i++)
            finite &= fabsf((float)mck_get(values, MCK_F32, i)) <= FLT_MAX;
    else
        for (size_t i = 0; i < count; i++) finite &= fabs(mck_get(values, MCK_F64, i)) <= DBL_MAX;
    return finite;
}

static size_t bytes_of(const mck_rows *x) {
    return mck_times(mck_times(x->n_rows, x->n_features), mck_dtype_size(x->dtype));
}

mck_status mck_check_rows(const mck_rows *x, size_t n_features) {
    return x && mck_is_half(x->dtype) ? MCK_ERR_ARGUMENT : mck_check_any_rows(x, n_features);
}

mck_status mck_check_any_rows(const mck_rows *x, size_t n_features) {
    if (!x || (x->n_rows && !x->data)) return MCK_ERR_NULL;
    if (mck_arithmetic_of(x->dtype) != MCK_F32 && x->dtype != MCK_F64) return MCK_ERR_ARGUMENT;
    if (x->n_features != n_features) return MCK_ERR_WIDTH;
    return bytes_of(x) == SIZE_MAX ? MCK_ERR_OVERFLOW : MCK_OK;
}

mck_status mck_check_output(const mck_rows *x, const void *out, size_t row_bytes) {
    size_t bytes = mck_times(x->n_rows, row_bytes);
    if (bytes == SIZE_MAX) return MCK_ERR_OVERFLOW;
    if (bytes && !out) return MCK_ERR_NULL;
    return mck_overlap(x->data, bytes_of(x), out, bytes) ? MCK_ERR_OVERLAP : MCK_OK;
}
