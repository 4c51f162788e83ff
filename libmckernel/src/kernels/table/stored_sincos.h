/* The Fourier features of a stored table. Its phases stay the small integers that the file has,
 * since reading them from the cache takes longer than widening them. */
#ifndef MCK_KERNELS_STORED_SINCOS_H
#define MCK_KERNELS_STORED_SINCOS_H

/* z += share times the bin's phases, from the Fourier feature `first` on. */
INLINE void add_stored_bin(vec *z, const mck_stored_phases *tile, size_t bin, size_t first,
                           float share, const size_t bytes) {
    vec factor = vset(share * tile->units[bin]);
    const int8_t *one_byte = tile->multiples;
    const int16_t *two_bytes = tile->multiples;
    for (size_t v = 0; v < RUN; v++) {
        size_t at = bin * MCK_TILE + first + v * LANES;
        z[v] = vfma(bytes == 1 ? vload_i8(one_byte + at) : vload_i16(two_bytes + at), factor, z[v]);
    }
}

INLINE void stored_sincos_of(const mck_panel *panel, const mck_located *rows,
                             const mck_stored_phases *tile, const uint8_t *is_between,
                             const size_t bytes) {
    for (size_t row = 0; row < rows->n_rows; row++)
        for (size_t first = 0; first < MCK_TILE; first += RUN * LANES) {
            const mck_location *locations = rows->locations + row * rows->stride;
            vec z[RUN], far[RUN];
            for (size_t v = 0; v < RUN; v++) z[v] = far[v] = vset(0);
            for (size_t j = 0; j < rows->n_features; j++) {
                add_stored_bin(z, tile, locations[j].bin, first, 1 - locations[j].fraction, bytes);
                if (is_between ? is_between[j] : locations[j].fraction != 0)
                    add_stored_bin(far, tile, locations[j].bin + 1, first, locations[j].fraction,
                                   bytes);
            }
            for (size_t v = 0; v < RUN; v++) z[v] = vadd(z[v], far[v]);
            store_sincos((float *)panel->data + row * panel->stride + first, z, 1);
        }
}

static void stored_sincos(const mck_panel *panel, const mck_located *rows,
                          const mck_stored_phases *tile, const uint8_t *is_between) {
    if (tile->bytes == 1) stored_sincos_of(panel, rows, tile, is_between, 1);
    else stored_sincos_of(panel, rows, tile, is_between, 2);
}

#endif
