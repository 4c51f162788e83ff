/* The instruction sets of this architecture, slowest first, each with the name of its CPU check. */
#ifndef MCK_ISAS_H
#define MCK_ISAS_H

#include "mckernel.h"

#if defined(__x86_64__)
#define EACH_ISA(X) X(scalar, always) X(sse2, always) X(avx2, has_avx2) X(avx512, has_avx512)
#elif defined(__aarch64__)
#define EACH_ISA(X) X(scalar, always) X(neon, always)
#else
#define EACH_ISA(X) X(scalar, always)
#endif

/* The position in that list of the one in use. */
mck_status mck_chosen_isa(size_t *index);
/* Whether the CPU has AVX-512 VNNI. It is known once a set has been chosen. */
int mck_has_vnni(void);

#endif
