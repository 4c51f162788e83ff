/* The element type of one compilation of the kernels. Each header beside this one supplies:
 *
 *   vec, LOG2_LANES, REGISTERS, HAS_FMA
 *   REGISTER_CLASS           the assembler constraint for a vec, if there is one
 *   vload, vstore            at any alignment
 *   vload_part, vstore_part  the first n < LANES values; no byte past them is touched
 *   JOINS_ENDS(head)         optional: whether vload_ends and vstore_ends can hold the first `head`
 *                            values of a run and its last LANES - head in one vector
 *   vset, vadd, vsub, vmul, vfma (a * b + c), vsqrt, vxor
 *   vround                   to the nearest whole number
 *   vstream, vend_streams    optional, with HAS_STREAMS: aligned stores that pass the cache by
 *   vmax                     where a lane is NaN, either argument
 *   vlow_bit_to_sign         the lowest bit of each lane, moved to its sign; the rest zero
 *   vbutterfly(v, stage)     one Hadamard stage between lanes 2^stage apart
 *   vshuffle(v, lanes)       the lanes in any order; needed only with 8 lanes or more
 *   vgather, vsum
 *   vload_i8, vload_i16      signed integers as floats; needed only in float32
 *   vpositive_bits           optional, with HAS_POSITIVE_BITS: a bit for each lane that is above 0
 *   vload_f16, vload_bf16, vstore_f16   optional, with HAS_HALVES; halves.h has portable ones
 *   vexchange, vtranspose    as in transpose.h
 *   what shorts.h lists      optional, with HAS_SHORTS, and only in float32 */
#ifndef MCK_SIMD_REAL_H
#define MCK_SIMD_REAL_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 32")
#define LANES ((size_t)1 << LOG2_LANES)

/* Callers' arrays may start at any byte. */
typedef float loose_float __attribute__((aligned(1), may_alias));
typedef double loose_double __attribute__((aligned(1), may_alias));

#if MCK_BITS == 32
typedef loose_float real;
#define BY_PRECISION(single, twice) single
#else
typedef loose_double real;
#define BY_PRECISION(single, twice) twice
#endif

#endif
