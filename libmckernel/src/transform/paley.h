/* Hadamard matrices whose order is not a power of two. */
#ifndef MCK_PALEY_H
#define MCK_PALEY_H

#include <stddef.h>

enum { MCK_MAX_PALEY = 28 };

/* Entry (row, column), +1 or -1, of the matrix of order 12, 20 or 28. */
int mck_paley_entry(size_t order, size_t row, size_t column);

#endif
