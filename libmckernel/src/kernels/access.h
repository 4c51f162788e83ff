/* Ways to reach memory that are the same on every instruction set. */
#ifndef MCK_KERNELS_ACCESS_H
#define MCK_KERNELS_ACCESS_H

#define LINE_VALUES (64 / sizeof(real))
#define FACTORS(map) (&(map)->factors[BY_PRECISION(MCK_F32, MCK_F64)])

/* v, held in a register at this point of the program. Left alone, GCC loads a value once for each
 * use, and turns interleaved chains back into one after another, which stalls the CPU. */
INLINE vec vpinned(vec v) {
#ifdef REGISTER_CLASS
    __asm__ volatile("" : "+" REGISTER_CLASS(v));
#endif
    return v;
}

INLINE vec vload_up_to(const real *from, size_t n) {
    return n >= LANES ? vload(from) : vload_part(from, n);
}

INLINE void vstore_up_to(real *to, vec v, size_t n) {
    if (n >= LANES) vstore(to, v);
    else vstore_part(to, v, n);
}

/* Whether no lane is NaN, or reaches the limit. No lane is negative. It may also say no when only
 * their sum reaches the limit. */
INLINE int vall_below(vec v, real limit) {
#ifdef HAS_POSITIVE_BITS
    return vpositive_bits(vsub(vset(limit), v)) == (1u << LANES) - 1;
#else
    return vsum(v) < limit;
#endif
}

/* The address may lie past the array: a prefetch never faults, and integers keep the sum defined.
 */
INLINE const void *beyond(const real *base, size_t ahead) {
    return (const void *)((uintptr_t)base + ahead * sizeof(real));
}
INLINE void fetch_to_l1(const real *base, size_t ahead) {
    __builtin_prefetch(beyond(base, ahead), 0, 3);
}
/* Takes the line from any other core that has read it. */
INLINE void fetch_to_write(const real *base, size_t ahead) {
    __builtin_prefetch(beyond(base, ahead), 1, 2);
}

/* The transform's loads. Narrow vectors would prefetch each line many times over, and are not
 * bound by memory. */
#define PREFETCHES (2 * LANES >= LINE_VALUES)

/* A leaf reads one stream, and asks for what it needs two leaves later. */
INLINE vec vload_streaming(const real *from) {
    if (PREFETCHES) fetch_to_l1(from, 2048 / sizeof(real));
    return vload(from);
}

/* A far pass reads many, which together span `span` values. It asks for the next such span if two
 * fit in L1, and otherwise looks a little way along each stream. */
INLINE vec vload_far(const real *from, size_t span) {
    if (PREFETCHES) fetch_to_l1(from, span * sizeof(real) <= 16384 ? span : 256 / sizeof(real));
    return vload(from);
}

#endif
