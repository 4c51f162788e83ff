/* Hadamard matrices whose order is not a power of two. */
#ifndef MCK_PALEY_H
#define MCK_PALEY_H

#include "mckernel.h"

enum { MCK_MAX_PALEY = 512 };

/* The least order that leaves a power of two of n: 1, or one of Paley's. 0 if there is none. */
size_t mck_paley_order(size_t n);
/* The (order, order) matrix of +1 and -1, or NULL without memory. It is built on first use and
 * kept for the life of the process, since that takes longer than a transform. */
const void *mck_paley_matrix(size_t order, mck_dtype dtype);

#endif
