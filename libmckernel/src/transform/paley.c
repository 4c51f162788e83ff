#include "transform/paley.h"

#include "runtime/arrays.h"

/* GF(size). An element's digits in base `prime` are the coefficients of a polynomial. */
typedef struct {
    unsigned size, prime;
    signed char character[MCK_MAX_PALEY]; /* 1 for a square, -1 for any other, and 0 for 0 */
} feature;

/* The prime of which an odd q is a power, or 0. */
static unsigned prime_of(unsigned q) {
    unsigned prime = 3;
    while (prime * prime <= q && q % prime) prime += 2;
    if (prime * prime > q) return q;
    while (q % prime == 0) q /= prime;
    return q == 1 ? prime : 0;
}

/* The first construction needs a field of order - 1 elements, and the second one of order / 2 - 1,
 * which must be 1 modulo 4. A prime goes before a power, and then the first before the second. */
static unsigned feature_size(unsigned order) {
    unsigned first = order - 1, second = order % 8 == 4 ? order / 2 - 1 : 0;
    if (prime_of(first) == first) return first;
    if (second && prime_of(second) == second) return second;
    return prime_of(first) ? first : second && prime_of(second) ? second : 0;
}

size_t mck_paley_order(size_t n) {
    size_t odd = n ? n >> mck_log2(n) : 0;
    if (odd <= 1 || odd > MCK_MAX_PALEY) return odd == 1;
    for (size_t order = 4 * odd; order <= mck_min(n, MCK_MAX_PALEY); order *= 2)
        if (feature_size((unsigned)order)) return order;
    return 0;
}

/* a + times * b. */
static unsigned add(const feature *F, unsigned a, unsigned times, unsigned b) {
    unsigned sum = 0;
    for (unsigned unit = 1; unit < F->size; unit *= F->prime)
        sum += (a / unit + times * (b / unit)) % F->prime * unit;
    return sum;
}

/* With x^degree = `rule`, marks the powers of x. Returns whether they are the whole field. */
static int mark_powers(feature *F, unsigned rule) {
    unsigned top = F->size / F->prime, power = 1, count = 0;
    memset(F->character, 0, sizeof F->character);
    for (; power && !F->character[power]; count++) {
        F->character[power] = count % 2 ? -1 : 1;
        power = add(F, power % top * F->prime, power / top, rule);
    }
    return count == F->size - 1 && power == 1;
}

/* Jacobsthal's matrix, with a first row of ones and a first column of `border`. */
static int conference(const feature *F, unsigned row, unsigned column, int border) {
    if (row == 0) return column != 0;
    return column == 0 ? border : F->character[add(F, row - 1, F->prime - 1, column - 1)];
}

static int entry_of(const feature *F, unsigned order, unsigned row, unsigned column) {
    /* The first construction: I + C. */
    if (F->size == order - 1) return (row == column) + conference(F, row, column, -1);
    /* The second: kron(C, [1 1; 1 -1]) + kron(I, [1 -1; -1 -1]). */
    int entry = conference(F, row / 2, column / 2, 1);
    if (entry) return row & column & 1 ? -entry : entry;
    return (row | column) & 1 ? -1 : 1;
}

static void *build(unsigned order, mck_dtype dtype) {
    feature F = {.size = feature_size(order), .prime = prime_of(feature_size(order))};
    for (unsigned rule = 1; !mark_powers(&F, rule);) rule++;
    void *matrix = mck_alloc(order * order, mck_dtype_size(dtype));
    for (unsigned at = 0; matrix && at < order * order; at++)
        mck_put(matrix, dtype, at, entry_of(&F, order, at / order, at % order));
    return matrix;
}

const void *mck_paley_matrix(size_t order, mck_dtype dtype) {
    static void *built[2][MCK_MAX_PALEY / 4 + 1];
    void **cached = &built[dtype][order / 4], *kept = __atomic_load_n(cached, __ATOMIC_ACQUIRE);
    if (kept) return kept;
    void *ours = build((unsigned)order, dtype);
    if (__atomic_compare_exchange_n(cached, &kept, ours, 0, __ATOMIC_ACQ_REL, __ATOMIC_ACQUIRE))
        return ours;
    mck_free(ours);
    return kept;
}
