/* MurmurHash3, and the little-endian bytes that it and the model file are defined on. */
#ifndef MCK_HASH_H
#define MCK_HASH_H

#include "mckernel.h"

/* The hash, with MurmurHash3's own seed 0, of the four arguments as little-endian words. */
void mck_hash_words(uint64_t seed, uint64_t stream, uint64_t block, uint64_t index,
                    uint64_t hash[2]);

/* MurmurHash3_x86_32, whose steps fit the lanes of a vector. The constants are the algorithm's. */
uint32_t mck_murmur32(const unsigned char *bytes, size_t size, uint32_t seed);

static inline uint32_t mck_murmur32_scramble(uint32_t word) {
    word *= 0xcc9e2d51u;
    return (word << 15 | word >> 17) * 0x1b873593u;
}

static inline uint32_t mck_murmur32_absorb(uint32_t hash, uint32_t word) {
    hash ^= mck_murmur32_scramble(word);
    return (hash << 13 | hash >> 19) * 5 + 0xe6546b64u;
}

static inline uint32_t mck_murmur32_finish(uint32_t hash, uint32_t size) {
    hash ^= size;
    hash = (hash ^ hash >> 16) * 0x85ebca6bu;
    hash = (hash ^ hash >> 13) * 0xc2b2ae35u;
    return hash ^ hash >> 16;
}

static inline uint64_t mck_read_le(const unsigned char *bytes, size_t size) {
    uint64_t value = 0;
    for (size_t i = 0; i < size; i++) value |= (uint64_t)bytes[i] << 8 * i;
    return value;
}

static inline void mck_write_le(unsigned char *bytes, uint64_t value, size_t size) {
    for (size_t i = 0; i < size; i++) bytes[i] = (unsigned char)(value >> 8 * i);
}

#endif
