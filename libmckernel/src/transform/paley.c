#include "transform/paley.h"

/* Legendre's symbol of a - b modulo a prime below 20, with the squares as bits. */
static int character(size_t prime, size_t a, size_t b) {
    unsigned squares = 0;
    for (unsigned root = 1; root <= prime / 2; root++)
        squares |= 1u << root * root % (unsigned)prime;
    return a == b ? 0 : squares >> (a + prime - b) % prime & 1 ? 1 : -1;
}

/* Jacobsthal's matrix, with a first row of ones and a first column of `border`. */
static int conference(size_t prime, size_t row, size_t column, int border) {
    if (row == 0) return column != 0;
    return column == 0 ? border : character(prime, row - 1, column - 1);
}

int mck_paley_entry(size_t order, size_t row, size_t column) {
    /* Paley's first construction, I + C, for the primes 11 and 19. */
    if (order != 28) return (row == column) + conference(order - 1, row, column, -1);
    /* His second, for 13: kron(C, [1 1; 1 -1]) + kron(I, [1 -1; -1 -1]). */
    int entry = conference(13, row / 2, column / 2, 1);
    if (entry) return row & column & 1 ? -entry : entry;
    return (row | column) & 1 ? -1 : 1;
}
