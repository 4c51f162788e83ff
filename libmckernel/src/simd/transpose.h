/* vtranspose, from vexchange(a, b, stage), which swaps the odd runs of 2^stage lanes of a with the
 * even runs of b. */
INLINE void vexchange_all(vec *v, const unsigned stage) {
    for (size_t i = 0; i < LANES / 2; i++) {
        size_t distance = (size_t)1 << stage, low = i / distance * 2 * distance + i % distance;
        vexchange(v + low, v + low + distance, stage);
    }
}

INLINE void vtranspose(vec *v) {
    vexchange_all(v, 0);
    if (LOG2_LANES > 1) vexchange_all(v, 1);
    if (LOG2_LANES > 2) vexchange_all(v, 2);
    if (LOG2_LANES > 3) vexchange_all(v, 3);
}
