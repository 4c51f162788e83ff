/* Each column's share of a tile, with a Fourier feature in each lane. */
#ifndef MCK_KERNELS_SHAPLEY_H
#define MCK_KERNELS_SHAPLEY_H

#include "runtime/lookup_kernels.h"

typedef struct {
    vec re, im;
} vcomplex;

/* A row of Fourier features has their real parts, the cosines, and then their imaginary parts. */
INLINE vcomplex cload(const float *from) { return (vcomplex){vload(from), vload(from + MCK_TILE)}; }
INLINE void cstore(float *to, vcomplex z) { vstore(to, z.re), vstore(to + MCK_TILE, z.im); }
INLINE vcomplex cadd(vcomplex a, vcomplex b) {
    return (vcomplex){vadd(a.re, b.re), vadd(a.im, b.im)};
}
INLINE vcomplex csub(vcomplex a, vcomplex b) {
    return (vcomplex){vsub(a.re, b.re), vsub(a.im, b.im)};
}
INLINE vcomplex cmul(vcomplex a, vcomplex b) {
    return (vcomplex){vsub(vmul(a.re, b.re), vmul(a.im, b.im)), vfma(a.re, b.im, vmul(a.im, b.re))};
}

static void shapley_shares(const mck_panel *shares, const float *u, const float *means,
                           const mck_quadrature *rule, float *scratch) {
    enum {
        WIDTH = 2 * MCK_TILE,
        SIDE_BY_SIDE = 2 /* products, which hide each other's latency */
    };
    size_t count = shares->n_rows, stride = shares->stride;
    float *integrals = shares->data, *before = scratch, *factors = scratch + count * WIDTH;
    memset(integrals, 0, count * stride * sizeof(float));
    for (size_t first = 0; first < MCK_TILE; first += SIDE_BY_SIDE * LANES)
        for (size_t node = 0; node < rule->count; node++) {
            /* The product over the others is that over those before, times that over those after.
             */
            vec t = vset((float)rule->nodes[node]);
            vcomplex product[SIDE_BY_SIDE];
            for (size_t v = 0; v < SIDE_BY_SIDE; v++)
                product[v] = (vcomplex){vset((float)rule->weights[node]), vset(0)};
            for (size_t j = 0; j < count; j++)
                for (size_t v = 0, w = first; v < SIDE_BY_SIDE; v++, w += LANES) {
                    vcomplex m = cload(means + j * WIDTH + w),
                             step = csub(cload(u + j * stride + w), m);
                    vcomplex factor = {vfma(t, step.re, m.re), vfma(t, step.im, m.im)};
                    cstore(before + j * WIDTH + w, product[v]),
                        cstore(factors + j * WIDTH + w, factor);
                    product[v] = cmul(product[v], factor);
                }
            for (size_t v = 0; v < SIDE_BY_SIDE; v++) product[v] = (vcomplex){vset(1), vset(0)};
            for (size_t j = count; j--;)
                for (size_t v = 0, w = first; v < SIDE_BY_SIDE; v++, w += LANES) {
                    float *sum = integrals + j * stride + w;
                    cstore(sum, cadd(cload(sum), cmul(cload(before + j * WIDTH + w), product[v])));
                    product[v] = cmul(product[v], cload(factors + j * WIDTH + w));
                }
        }
    for (size_t j = 0; j < count; j++)
        for (size_t w = 0; w < MCK_TILE; w += LANES) {
            vcomplex step = csub(cload(u + j * stride + w), cload(means + j * WIDTH + w));
            cstore(integrals + j * stride + w, cmul(step, cload(integrals + j * stride + w)));
        }
}

#endif
