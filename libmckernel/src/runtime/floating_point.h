/* Refuses flags with which a compiler may drop the checks for NaN, or reorder sums. */
#ifndef MCK_FLOATING_POINT_H
#define MCK_FLOATING_POINT_H

#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || __FINITE_MATH_ONLY__
#error "libmckernel needs IEEE arithmetic: remove -ffast-math, -Ofast and their like"
#endif

#endif
