/* Rotations give the same bits on every instruction set, and halves give those of floats. */
#include "check.h"

/* The rows make two bundles of the widest vectors, and some single ones. */
enum { ROWS = 35, GOLDEN_ROWS = 3, MOST = 5000 };
static const size_t sizes[] = {1, 2, 3, 7, 16, 33, 64, 100, 128, 129, 255, 768, 1000, MOST};
static double x[ROWS * MOST], y[ROWS * MOST], z[ROWS * MOST];
static uint16_t halves[ROWS * MOST];

/* Eighths from -11 to 11, which every type holds exactly. */
static float value_at(size_t i) { return ((float)(i * 7 % 23) - 11) / 8; }

static uint16_t half_of(float value, mck_dtype dtype) {
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    if (dtype == MCK_BF16 || value == 0) return (uint16_t)(bits >> 16);
    uint32_t exponent_change = (127 - 15) << 10;
    return (uint16_t)((bits >> 16 & 0x8000) | (((bits & 0x7FFFFFFF) >> 13) - exponent_change));
}

static void check_halves(const mck_rotation *rotation, size_t d) {
    for (mck_dtype half = MCK_F16; half <= MCK_BF16; half++) {
        for (size_t i = 0; i < ROWS * d; i++) halves[i] = half_of(value_at(i), half);
        OK(mck_rotation_transform(rotation, &(mck_rows){halves, half, ROWS, d}, z, MCK_F32, 1));
        CHECK(!memcmp(y, z, ROWS * d * sizeof(float)));
        if (d & (d - 1)) continue;
        OK(mck_fwht_mixed(z, MCK_F32, halves, half, ROWS, d, 1, 1, 0, 1));
        OK(mck_fwht_mixed(halves, half, halves, half, ROWS, d, 1, 1, 0, 1));
        OK(mck_fwht_axis(x, x, MCK_F32, ROWS, d, 1, 1, 0, 1));
        CHECK(!memcmp(x, z, ROWS * d * sizeof(float)));
        for (size_t i = 0; i < ROWS * d; i++) {
            CHECK(d > 16 || halves[i] == half_of((float)mck_get(z, MCK_F32, i), half));
            mck_put(x, MCK_F32, i, value_at(i));
        }
    }
}

static void check_rotation(mck_dtype dtype, size_t d, uint64_t digest[2]) {
    static uint8_t bits[ROWS * MOST];
    mck_rotation *rotation;
    OK(mck_rotation_create(&rotation, d, 0, d));
    for (size_t i = 0; i < ROWS * d; i++) mck_put(x, dtype, i, value_at(i));
    OK(mck_rotation_transform(rotation, &(mck_rows){x, dtype, ROWS, d}, y, dtype, 1));
    OK(mck_murmur3(y, GOLDEN_ROWS * d * mck_dtype_size(dtype), (uint32_t)digest[0], digest));
    OK(mck_rotation_inverse(rotation, &(mck_rows){y, dtype, ROWS, d}, z, dtype, 1));
    OK(mck_rotation_signs(rotation, &(mck_rows){x, dtype, ROWS, d}, bits, 1));
    for (size_t i = 0; i < ROWS * d; i++) {
        CHECK(fabs(mck_get(z, dtype, i) - value_at(i)) < (dtype == MCK_F32 ? 1e-5 : 1e-13));
        int bit = bits[i / d * ((d + 7) / 8) + i % d / 8] >> i % d % 8 & 1;
        CHECK(bit == (mck_get(y, dtype, i) > 0));
    }
    if (dtype == MCK_F32) check_halves(rotation, d);
    mck_rotation_free(rotation);
}

int main(void) {
    skip_without_isa();
    const uint64_t golden[] = {0x9d036fbecaae37a7u, 0xbfbe7545fed3c365u};
    EACH_DTYPE(dtype) {
        uint64_t digest[2] = {0};
        for (size_t i = 0; i < COUNT(sizes); i++) check_rotation(dtype, sizes[i], digest);
        CHECK(digest[0] == golden[dtype]);
    }
    return 0;
}
