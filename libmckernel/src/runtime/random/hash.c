/* Austin Appleby's MurmurHash3_x64_128; the constants are the algorithm's. */
#include "runtime/random/hash.h"

static uint64_t rotate(uint64_t word, int bits) { return word << bits | word >> (64 - bits); }

static uint64_t scramble_low(uint64_t word) {
    return rotate(word * 0x87c37b91114253d5u, 31) * 0x4cf5ad432745937fu;
}

static uint64_t scramble_high(uint64_t word) {
    return rotate(word * 0x4cf5ad432745937fu, 33) * 0x87c37b91114253d5u;
}

static uint64_t avalanche(uint64_t word) {
    word = (word ^ word >> 33) * 0xff51afd7ed558ccdu;
    word = (word ^ word >> 33) * 0xc4ceb9fe1a85ec53u;
    return word ^ word >> 33;
}

static void absorb(uint64_t h[2], uint64_t low, uint64_t high) {
    h[0] = (rotate(h[0] ^ scramble_low(low), 27) + h[1]) * 5 + 0x52dce729;
    h[1] = (rotate(h[1] ^ scramble_high(high), 31) + h[0]) * 5 + 0x38495ab5;
}

static void finish(uint64_t h[2], uint64_t size) {
    uint64_t first = (h[0] ^ size) + (h[1] ^ size), second = (h[1] ^ size) + first;
    second = avalanche(second);
    h[0] = avalanche(first) + second;
    h[1] = second + h[0];
}

void mck_hash_words(uint64_t seed, uint64_t stream, uint64_t block, uint64_t index,
                    uint64_t hash[2]) {
    hash[0] = hash[1] = 0;
    absorb(hash, seed, stream);
    absorb(hash, block, index);
    finish(hash, 32);
}

mck_status mck_murmur3(const void *key, size_t size, uint32_t seed, uint64_t hash[2]) {
    if (!hash || (size && !key)) return MCK_ERR_NULL;
    const unsigned char *bytes = key;
    uint64_t h[2] = {seed, seed};
    size_t left = size;
    for (; left >= 16; left -= 16, bytes += 16)
        absorb(h, mck_read_le(bytes, 8), mck_read_le(bytes + 8, 8));
    h[0] ^= scramble_low(mck_read_le(bytes, left < 8 ? left : 8));
    if (left > 8) h[1] ^= scramble_high(mck_read_le(bytes + 8, left - 8));
    finish(h, size);
    hash[0] = h[0], hash[1] = h[1];
    return MCK_OK;
}

uint32_t mck_murmur32(const unsigned char *bytes, size_t size, uint32_t seed) {
    uint32_t hash = seed;
    size_t left = size;
    for (; left >= 4; left -= 4, bytes += 4)
        hash = mck_murmur32_absorb(hash, (uint32_t)mck_read_le(bytes, 4));
    hash ^= mck_murmur32_scramble((uint32_t)mck_read_le(bytes, left));
    return mck_murmur32_finish(hash, (uint32_t)size);
}
