/* The waves of a stored table. Its phases stay the small integers that the file has, since reading
 * them from the cache takes longer than widening them. */
#ifndef MCK_KERNELS_STORED_WAVES_H
#define MCK_KERNELS_STORED_WAVES_H

/* z += share times the slot's phases, from the wave `first` on. */
INLINE void add_stored_slot(vec *z, const mck_stored_phases *tile, size_t slot, size_t first,
                            float share, const size_t bytes) {
    vec factor = vset(share * tile->units[slot]);
    const int8_t *one_byte = tile->multiples;
    const int16_t *two_bytes = tile->multiples;
    EACH_VECTOR {
        size_t at = slot * MCK_WAVES + first + v * LANES;
        z[v] = vfma(bytes == 1 ? vload_i8(one_byte + at) : vload_i16(two_bytes + at), factor, z[v]);
    }
}

INLINE void stored_waves_of(const mck_panel *panel, const mck_located *rows,
                            const mck_stored_phases *tile, const uint8_t *is_between,
                            const size_t bytes) {
    for (size_t row = 0; row < rows->n_rows; row++)
        for (size_t first = 0; first < MCK_WAVES; first += RUN * LANES) {
            const mck_place *places = rows->places + row * rows->stride;
            vec z[RUN], far[RUN];
            EACH_VECTOR z[v] = far[v] = vset(0);
            for (size_t j = 0; j < rows->n_fields; j++) {
                add_stored_slot(z, tile, places[j].slot, first, 1 - places[j].fraction, bytes);
                if (is_between ? is_between[j] : places[j].fraction != 0)
                    add_stored_slot(far, tile, places[j].slot + 1, first, places[j].fraction,
                                    bytes);
            }
            EACH_VECTOR z[v] = vadd(z[v], far[v]);
            store_waves((float *)panel->data + row * panel->stride + first, z, 1);
        }
}

static void stored_waves(const mck_panel *panel, const mck_located *rows,
                         const mck_stored_phases *tile, const uint8_t *is_between) {
    if (tile->bytes == 1) stored_waves_of(panel, rows, tile, is_between, 1);
    else stored_waves_of(panel, rows, tile, is_between, 2);
}

#endif
