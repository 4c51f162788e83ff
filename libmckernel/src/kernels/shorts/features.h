/* Features as 16-bit integers, within about 1e-3 of their amplitude, for training classifiers.
 *
 * A phase is a short with 2^16 to the turn, so overflow is its range reduction. A vshort holds two
 * neighbouring vectors of columns: the first in the low half of each lane, and the second in the
 * high half. Pointers to rows of them are of `real`, so each value there is two columns. */
#ifndef MCK_KERNELS_SHORTS_FEATURES_H
#define MCK_KERNELS_SHORTS_FEATURES_H

#include "kernels/access.h"
#include "map/recipe.h"
#include "runtime/short_kernels.h"

#include <math.h>

/* Beyond this many turns a phase may not fit an int32, and goes to libm. */
#define SHORT_TURNS 0x1p14f

INLINE vshort vload_shorts(const real *from) { return (vshort)vload(from); }
INLINE void vstore_shorts(real *to, vshort v) { vstore(to, (vec)v); }

INLINE void put_short(real *row, size_t column, double value) {
    size_t index = column / (2 * LANES) * 2 * LANES + column % LANES * 2 + column / LANES % 2;
    int16_t rounded = (int16_t)lrint(value);
    memcpy((char *)row + 2 * index, &rounded, 2);
}

/* The dependent steps of this many vectors go side by side, as in sincos.h. */
enum { SHORT_CHAINS = REGISTERS == 32 ? 4 : 2 };
#define EACH_SHORT_CHAIN UNROLLED for (size_t v = 0; v < n; v++)

INLINE vshort vpinned_shorts(vshort v) { return (vshort)vpinned((vec)v); }

INLINE vshort vcoefficient(const double value) {
    return vset_shorts((int)(value * MCK_SHORT_AMPLITUDE + (value > 0 ? 0.5 : -0.5)));
}

/* With t = 1/2 - |z| / pi, cos z = sin(pi t) and |sin z| = cos(pi t). Each has a fit of three
 * terms. */
INLINE void store_short_sincos(const vshort *z, vshort centre, real *cosines, real *sines,
                               const size_t n) {
    vshort t[SHORT_CHAINS], t2[SHORT_CHAINS], sign[SHORT_CHAINS], c[SHORT_CHAINS], s[SHORT_CHAINS];
    EACH_SHORT_CHAIN sign[v] = z[v] >> 15;
    EACH_SHORT_CHAIN t[v] = vpinned_shorts(vset_shorts(1 << 14) - (z[v] ^ sign[v]));
    EACH_SHORT_CHAIN t2[v] = vpinned_shorts(vmul_q15(t[v], t[v]));
    EACH_SHORT_CHAIN {
        c[v] =
            vpinned_shorts(vmul_q15(t2[v], vcoefficient(2.29954739)) + vcoefficient(-5.13690535));
        s[v] =
            vpinned_shorts(vmul_q15(t2[v], vcoefficient(3.58384441)) + vcoefficient(-4.89118694));
    }
    EACH_SHORT_CHAIN {
        c[v] = vpinned_shorts(vmul_q15(t2[v], c[v]) + vcoefficient(3.14064004));
        s[v] = vpinned_shorts(vmul_q15(t2[v], s[v]) + vcoefficient(0.99940323));
    }
    EACH_SHORT_CHAIN vstore_shorts(cosines + v * LANES, vmul_q15(t[v], c[v]) - centre);
    EACH_SHORT_CHAIN vstore_shorts(sines + v * LANES, (s[v] ^ sign[v]) - sign[v]);
}

/* The features of `count` vectors of phases, which lie `step` apart. */
INLINE void short_sincos(const vshort *z, size_t step, size_t count, vshort centre, real *cosines,
                         real *sines) {
    size_t i = 0;
    for (const size_t n = SHORT_CHAINS; i + n <= count; i += n) {
        vshort some[SHORT_CHAINS];
        EACH_SHORT_CHAIN some[v] = z[(i + v) * step];
        store_short_sincos(some, centre, cosines + i * LANES, sines + i * LANES, n);
    }
    for (; i < count; i++)
        store_short_sincos(z + i * step, centre, cosines + i * LANES, sines + i * LANES, 1);
}

/* Two vectors of phases, from units of 2^-16 turns. Their squares are added up, as in sincos_row.
 */
INLINE vshort vshort_phases(vec low, vec high, vec *squares) {
    squares[0] = vfma(low, low, squares[0]);
    squares[1] = vfma(high, high, squares[1]);
    return vpair_lows(vround_to_int(low), vround_to_int(high));
}

INLINE int are_short_phases(const vec *squares) {
    return vall_below(vadd(squares[0], squares[1]), SHORT_TURNS * SHORT_TURNS * 0x1p32f);
}

/* The features of one row. u and S are padded to a multiple of MCK_GROUP, and so is the result.
 * Returns whether all the phases were small enough. */
INLINE int short_row(const real *u, const real *S, size_t count, vshort centre, real *cosines,
                     real *sines) {
    vec squares[2] = {vset(0), vset(0)};
    vshort z[MCK_STRIP / 2 / LANES];
    for (size_t at = 0; at < count; at += MCK_STRIP) {
        size_t n_vectors = mck_ceil_div(mck_min(MCK_STRIP, count - at), 2 * LANES);
        for (size_t i = 0; i < n_vectors; i++, u += 2 * LANES, S += 2 * LANES)
            z[i] = vshort_phases(vmul(vload(u), vload(S)), vmul(vload(u + LANES), vload(S + LANES)),
                                 squares);
        short_sincos(z, 1, n_vectors, centre, cosines + at / 2, sines + at / 2);
    }
    return are_short_phases(squares);
}

/* The same for the first `n_rows` of a bundle. As shorts, its phases take half the shuffles. */
INLINE int short_bundle(const real *u, const real *S, size_t count, vshort centre, real *cosines,
                        real *sines, size_t stride, size_t n_rows) {
    vec squares[2] = {vset(0), vset(0)}, square[LANES];
    vshort z[MCK_STRIP / 2];
    size_t n_vectors = mck_ceil_div(count, 2 * LANES);
    for (size_t i = 0; i < n_vectors; i++, u += 2 * LANES * LANES, S += 2 * LANES) {
        UNROLLED for (size_t j = 0; j < LANES; j++) {
            vec low = vmul(vload(u + j * LANES), vset(S[j]));
            vec high = vmul(vload(u + (j + LANES) * LANES), vset(S[j + LANES]));
            square[j] = (vec)vshort_phases(low, high, squares);
        }
        vtranspose(square);
        UNROLLED for (size_t r = 0; r < LANES; r++) z[i * LANES + r] = (vshort)square[r];
    }
    for (size_t r = 0; r < n_rows; r++, cosines += stride, sines += stride)
        short_sincos(z + r, LANES, n_vectors, centre, cosines, sines);
    return are_short_phases(squares);
}

/* Gives a row what the vectors could not: large phases, an odd last column, and padding of zeros.
 * Its phases start at frequency `at` of the tile, and lie `step` apart in u. The first `n_sound`
 * need no mending. */
static mck_status mend_shorts(const mck_map *map, const mck_tile *tile, size_t at, size_t count,
                              const real *u, size_t step, size_t n_sound, int centre, real *cosines,
                              real *sines) {
    const real *S = (const real *)FACTORS(map)->S + tile->first + at;
    for (size_t i = n_sound; i < mck_round_up(count, MCK_GROUP); i++) {
        double z = i < count ? u[i * step] * S[i] : 0;
        if (!isfinite(z)) return MCK_ERR_PHASE_RANGE;
        if (at + i >= tile->pairs) {
            put_short(cosines, i, i < count ? MCK_SHORT_AMPLITUDE * cos(z + map->odd_phase) : 0);
            put_short(sines, i, 0);
        } else if (fabs(z) > 7 * SHORT_TURNS) { /* over 2 pi, so the check cannot have missed it */
            put_short(cosines, i, MCK_SHORT_AMPLITUDE * cos(z) - centre);
            put_short(sines, i, MCK_SHORT_AMPLITUDE * sin(z));
        }
    }
    return MCK_OK;
}

/* Sends `count` phases, from frequency `at` of the tile on, to the sink: of one row, or of a bundle
 * of which `n_bundled` rows are in use. */
INLINE mck_status emit_shorts(const mck_map *map, const mck_tile *tile, size_t at, size_t count,
                              const real *u, const mck_sink *sink, size_t row, size_t n_bundled) {
    const real *S = map->short_S + tile->first + at;
    real *cosines = (real *)sink->cos + row * sink->stride + at / 2;
    real *sines = (real *)sink->sin + row * sink->stride + at / 2;
    int centre = sink->short_centre;
    int is_done = n_bundled ? short_bundle(u, S, count, vset_shorts(centre), cosines, sines,
                                           sink->stride, n_bundled)
                            : short_row(u, S, count, vset_shorts(centre), cosines, sines);
    if (is_done && at + mck_round_up(count, MCK_GROUP) <= tile->pairs) return MCK_OK;
    for (size_t r = 0; r < mck_max(1, n_bundled); r++)
        MCK_TRY(mend_shorts(map, tile, at, count, u + r, n_bundled ? LANES : 1,
                            is_done ? tile->pairs - at : 0, centre, cosines + r * sink->stride,
                            sines + r * sink->stride));
    return MCK_OK;
}

#endif
