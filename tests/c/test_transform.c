/* The transform against the definition of its matrix, exactly, and the hash. */
#include "check.h"

static void against_definition(mck_dtype dtype, size_t outer, size_t n, size_t inner, size_t shift,
                               unsigned threads) {
    size_t count = outer * n * inner, size = mck_dtype_size(dtype);
    char *in = malloc(count * size), *block = malloc(count * size + shift), *out = block + shift;
    for (size_t i = 0; i < count; i++) mck_put(in, dtype, i, rint(3 * noise()));
    OK(mck_fwht_axis(out, in, dtype, outer, n, inner, 0.5, 0, threads));
    size_t probes = mck_min(count, mck_max(8, 100000 / n));
    for (size_t probe = 0; probe < probes; probe++) {
        size_t at = probes == count ? probe : (size_t)((noise() + 1) / 2 * (double)count);
        size_t row = at / inner % n, first = at - row * inner;
        double sum = 0;
        for (size_t j = 0; j < n; j++)
            sum += sylvester(row, j) * mck_get(in, dtype, first + j * inner);
        CHECK(mck_get(out, dtype, at) == sum / 2);
    }
    OK(mck_fwht_axis(out, out, dtype, outer, n, inner, 2 / (double)n, 1, threads));
    for (size_t i = 0; i < count; i++) CHECK(mck_get(out, dtype, i) == mck_get(in, dtype, i));
    free(in), free(block);
}

static void paley_is_hadamard(mck_dtype dtype, size_t n) {
    void *H = calloc(n * n, mck_dtype_size(dtype));
    for (size_t i = 0; i < n; i++) mck_put(H, dtype, i * n + i, 1);
    OK(mck_fwht_axis(H, H, dtype, 1, n, n, 1, 0, 0));
    for (size_t i = 0; i < n * n; i++) CHECK(fabs(mck_get(H, dtype, i)) == 1);
    OK(mck_fwht_axis(H, H, dtype, 1, n, n, 1, 1, 0));
    for (size_t i = 0; i < n * n; i++) CHECK(mck_get(H, dtype, i) == (i % (n + 1) ? 0 : (double)n));
    free(H);
}

static void refusals(void) {
    float data[8] = {NAN};
    CHECK(mck_fwht_f32(NULL, 3) == MCK_ERR_NULL);
    CHECK(mck_fwht_f32(data, 64) == MCK_ERR_OVERFLOW);
    CHECK(mck_fwht_f32(data, 41) == MCK_ERR_OVERFLOW);
    CHECK(mck_fwht_batch_f32(data, SIZE_MAX / 2, 3, 0) == MCK_ERR_OVERFLOW);
    size_t lengths[] = {0,
                        3,
                        6,
                        7,
                        10,
                        14,
                        92,
                        172,
                        1 + (1 << 20),
                        4 * 129,
                        8 * 129,
                        SIZE_MAX,
                        ((size_t)1 << 62) + 1};
    for (size_t i = 0; i < COUNT(lengths); i++)
        CHECK(mck_fwht_axis(data, data, MCK_F32, 1, lengths[i], 1, 1, 0, 0) == MCK_ERR_LENGTH);
    CHECK(mck_fwht_axis(data + 1, data, MCK_F32, 1, 4, 1, 1, 0, 0) == MCK_ERR_OVERLAP);
    OK(mck_fwht_f32(data, 3));
    CHECK(isnan(data[7]));
    for (int status = 0; status <= MCK_ERR_NEWER; status++)
        CHECK(strcmp(mck_strerror(status), mck_strerror(-1)));
}

int main(void) {
    skip_without_isa();
    size_t widths[] = {2, 3, 5, 7, 4, 8, 16, 17, 100, 1030};
    EACH_DTYPE(dtype) {
        for (unsigned log2n = 0; log2n <= 17; log2n++)
            against_definition(dtype, log2n < 13 ? 5 : 1, (size_t)1 << log2n, 1,
                               log2n % 5 * 4 + log2n % 2, 1);
        for (size_t i = 0; i < COUNT(widths); i++)
            for (size_t n = 1; n <= 256; n *= i < 6 ? 2 : 4)
                against_definition(dtype, 2, n, widths[i], 8, 1);
        against_definition(dtype, 1, 1 << 20, 1, 16, 2);
        if (dtype == MCK_F64) against_definition(dtype, 1, 1 << 10, 1030, 8, 1); /* past 8 MB */
        against_definition(dtype, 3, 1 << 10, 400, 0, 3);
        for (size_t order = 12; order <= 28; order += 8)
            paley_is_hadamard(dtype, order), paley_is_hadamard(dtype, 8 * order);
        size_t orders[] = {36, 52, 100, 108, 344};
        for (size_t i = 0; i < COUNT(orders) - 3 * (size_t)is_emulated(); i++)
            paley_is_hadamard(dtype, orders[i]);
    }
    refusals();

    uint64_t hash[2]; /* from the mmh3 package */
    OK(mck_murmur3("foo", 3, 0, hash));
    CHECK(hash[0] == 16316970633193145697u && hash[1] == 9128664383759220103u);
    return 0;
}
