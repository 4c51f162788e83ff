/* Vectors of integers that are as wide as a vec of float32, for the compiler's own operators.
 * An instruction set that includes this also supplies:
 *
 *   vround_to_int(v)   the nearest integers; unspecified beyond their range
 *   vmul_q15(a, b)     a * b / 2^15, rounded
 *   vadd_products(sum, a, b, in_pairs)
 *                      each lane of the sum gains two products of a and b. With `in_pairs` they are
 *                      those of that lane's own two shorts. */
#define HAS_SHORTS

typedef int16_t vshort __attribute__((vector_size(sizeof(vec))));
typedef int32_t vint __attribute__((vector_size(sizeof(vec))));
typedef uint32_t vbits __attribute__((vector_size(sizeof(vec))));

INLINE vshort vset_shorts(int value) { return (vshort){0} + (int16_t)value; }
INLINE vec vto_float(vint v) { return (vec) __builtin_convertvector(v, vec); }

/* In each lane, the low 16 bits of a and then those of b. */
INLINE vshort vpair_lows(vint a, vint b) { return (vshort)(((vbits)a & 0xFFFF) | (vbits)b << 16); }
/* Likewise their high 16 bits. */
INLINE vshort vpair_highs(vint a, vint b) {
    return (vshort)((vbits)a >> 16 | ((vbits)b & 0xFFFF0000));
}
