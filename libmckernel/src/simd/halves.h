/* float16 and bfloat16, to and from vectors of float32. Rounding is to the nearest, and ties go to
 * the even. An instruction set that defines HAS_HALVES has its own way to do the first three. */
#if MCK_BITS == 32
typedef uint16_t half __attribute__((aligned(1), may_alias));

INLINE uint32_t bits_of_float(float value) {
    uint32_t bits;
    return memcpy(&bits, &value, sizeof bits), bits;
}
INLINE float float_of_bits(uint32_t bits) {
    float value;
    return memcpy(&value, &bits, sizeof value), value;
}

#ifndef HAS_HALVES
INLINE float from_f16(uint32_t bits) {
    uint32_t size = bits & 0x7FFF, sign = (bits & 0x8000) << 16;
    if (size < 0x400) return float_of_bits(bits_of_float((float)size * 0x1p-24f) | sign);
    /* The exponent's bias grows by 112, and by as much again for infinity and NaN. */
    return float_of_bits(((size << 13) + (size < 0x7C00 ? 112u << 23 : 224u << 23)) | sign);
}

INLINE uint32_t to_f16(float value) {
    uint32_t size = bits_of_float(value) & 0x7FFFFFFF, sign = bits_of_float(value) >> 16 & 0x8000;
    if (size >= bits_of_float(0x1p16f)) return sign | (size > 0x7F800000 ? 0x7E00 : 0x7C00);
    if (size < bits_of_float(0x1p-14f)) /* beside 0.5, a float32 has a subnormal's spacing */
        return sign | (bits_of_float(float_of_bits(size) + 0.5f) - bits_of_float(0.5f));
    return sign | (size - (112u << 23) + 0xFFF + (size >> 13 & 1)) >> 13;
}

INLINE vec vload_f16(const half *from) {
    real lanes[LANES];
    for (size_t i = 0; i < LANES; i++) lanes[i] = from_f16(from[i]);
    return vload(lanes);
}
INLINE vec vload_bf16(const half *from) {
    real lanes[LANES];
    for (size_t i = 0; i < LANES; i++) lanes[i] = float_of_bits((uint32_t)from[i] << 16);
    return vload(lanes);
}
INLINE void vstore_f16(half *to, vec v) {
    real lanes[LANES];
    vstore(lanes, v);
    for (size_t i = 0; i < LANES; i++) to[i] = (uint16_t)to_f16(lanes[i]);
}
#endif

INLINE uint16_t to_bf16(float value) {
    uint32_t bits = bits_of_float(value);
    return (uint16_t)((value != value ? bits | 0x400000 : bits + 0x7FFF + (bits >> 16 & 1)) >> 16);
}
#endif
