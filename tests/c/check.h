/* What the C tests share. */
#ifndef CHECK_H
#define CHECK_H

#include "runtime/arrays.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#define CHECK(condition)                                                                           \
    do {                                                                                           \
        if (!(condition)) {                                                                        \
            fprintf(stderr, "%s:%d: failed: %s\n", __FILE__, __LINE__, #condition);                \
            exit(1);                                                                               \
        }                                                                                          \
    } while (0)
#define OK(call) CHECK((call) == MCK_OK)
#define COUNT(array) (sizeof(array) / sizeof(array)[0])
#define EACH_DTYPE(dtype) for (mck_dtype dtype = MCK_F32; dtype <= MCK_F64; dtype++)

static inline void skip_without_isa(void) {
    if (mck_init() == MCK_ERR_ISA) exit(77);
    const char *forced = getenv("MCKERNEL_ISA");
    CHECK(!forced || !strcmp(forced, mck_isa()));
}

/* An emulator is some 30 times slower, so cases that only repeat a path are left out. */
static inline int is_emulated(void) { return getenv("MCK_TEST_EMULATED") != NULL; }

/* In [-1, 1), the same on every run. */
static inline double noise(void) {
    static uint64_t state;
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (double)(state >> 40) * 0x1p-23 - 1;
}

static inline void *fill_with_noise(void *values, mck_dtype dtype, size_t count) {
    for (size_t i = 0; i < count; i++) mck_put(values, dtype, i, noise());
    return values;
}

static inline void *new_noise(mck_dtype dtype, size_t count) {
    return fill_with_noise(malloc(count * mck_dtype_size(dtype)), dtype, count);
}

/* Entry (row, column) of Sylvester's matrix. */
static inline double sylvester(size_t row, size_t column) {
    return __builtin_parityll(row & column) ? -1 : 1;
}

#endif
