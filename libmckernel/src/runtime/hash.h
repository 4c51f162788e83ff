/* MurmurHash3, and the little-endian bytes that it and the model file are defined on. */
#ifndef MCK_HASH_H
#define MCK_HASH_H

#include "mckernel.h"

/* The hash, with MurmurHash3's own seed 0, of the four arguments as little-endian words. */
void mck_hash_words(uint64_t seed, uint64_t stream, uint64_t block, uint64_t index,
                    uint64_t hash[2]);

static inline uint64_t mck_read_le(const unsigned char *bytes, size_t size) {
    uint64_t value = 0;
    for (size_t i = 0; i < size; i++) value |= (uint64_t)bytes[i] << 8 * i;
    return value;
}

static inline void mck_write_le(unsigned char *bytes, uint64_t value, size_t size) {
    for (size_t i = 0; i < size; i++) bytes[i] = (unsigned char)(value >> 8 * i);
}

#endif
