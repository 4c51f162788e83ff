/* Partial loads and stores for instruction sets that have no masks. */

INLINE vec vload_part(const real *from, size_t n) {
    real lanes[LANES] = {0};
    for (size_t i = 0; i + 1 < LANES; i++)
        if (i < n) lanes[i] = from[i];
    return vload(lanes);
}

INLINE void vstore_part(real *to, vec v, size_t n) {
    real lanes[LANES];
    vstore(lanes, v);
    for (size_t i = 0; i + 1 < LANES; i++)
        if (i < n) to[i] = lanes[i];
}
