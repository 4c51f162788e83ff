/* One row of the learnable layer y = S H G P H B x, and of its gradients. */
#ifndef MCK_KERNELS_LAYER_H
#define MCK_KERNELS_LAYER_H

#include "kernels/hadamard.h"
#include "runtime/transform_kernels.h"

extern const mck_transform_kernels MCK_TRANSFORM;

static real *layer_scratch(const mck_layer_work *work, size_t index) {
    return (real *)work->scratch + index * (work->layer->block_size + MCK_PAD);
}

static real *padded_copy(real *to, const real *from, size_t count, size_t padded) {
    memcpy(to, from, count * sizeof(real));
    memset(to + count, 0, (padded - count) * sizeof(real));
    return to;
}

static void add_products(real *restrict sums, const real *a, const real *b, size_t count) {
    for (size_t i = 0; i < count; i++) sums[i] += a[i] * b[i];
}

/* HBx, and u = H G P H B x, for the block that starts at output `first`. */
static void layer_block(const mck_layer_work *work, size_t first, const real *x, real *HBx,
                        real *u) {
    const mck_layer *layer = work->layer;
    unsigned log2n = mck_log2(layer->block_size);
    block_input Bx = {x, (const real *)layer->B + first, NULL, work->n_features, 0};
    hadamard_of(HBx, &Bx, 0, log2n);
    block_input GPHBx = {HBx, (const real *)layer->G + first, layer->perm + first,
                         layer->block_size, 0};
    hadamard_of(u, &GPHBx, 0, log2n);
}

static void layer_forward(const mck_layer_work *work, const void *row, void *out) {
    const mck_layer *layer = work->layer;
    size_t p = layer->block_size;
    real *x = padded_copy(layer_scratch(work, 0), row, work->n_features, p);
    real *HBx = layer_scratch(work, 1), *u = layer_scratch(work, 2), *restrict y = out;
    const real *S = layer->S;
    for (size_t first = 0; first < layer->n_outputs; first += p) {
        layer_block(work, first, x, HBx, u);
        size_t count = mck_min(p, layer->n_outputs - first);
        for (size_t i = 0; i < count; i++) y[first + i] = S[first + i] * u[i];
    }
}

static void layer_backward(const mck_layer_work *work, const void *row, const void *grad_y,
                           void *grad_x, void *grad_BGS) {
    const mck_layer *layer = work->layer;
    size_t p = layer->block_size, total = mck_round_up(layer->n_outputs, p), d = work->n_features;
    unsigned log2n = mck_log2(p);
    real *x = padded_copy(layer_scratch(work, 0), row, d, p);
    real *HBx = layer_scratch(work, 1), *u = layer_scratch(work, 2), *back = layer_scratch(work, 3);
    real *grad_B = grad_BGS, *grad_G = grad_B + total, *grad_S = grad_G + total;
    const real *B = layer->B, *G = layer->G, *S = layer->S;
    memset(grad_x, 0, d * sizeof(real));
    for (size_t first = 0; first < layer->n_outputs; first += p) {
        size_t count = mck_min(p, layer->n_outputs - first);
        layer_block(work, first, x, HBx, u);
        padded_copy(back, (const real *)grad_y + first, count, p);
        add_products(grad_S + first, back, u, count);

        block_input scaled = {back, S + first, NULL, count, 0};
        hadamard_of(back, &scaled, 0, log2n);
        for (size_t i = 0; i < p; i += LANES) {
            vec PHBx = vgather(HBx, layer->perm + first + i), grad = vload(back + i);
            vstore(grad_G + first + i, vfma(grad, PHBx, vload(grad_G + first + i)));
            vstore(back + i, vmul(grad, vload(G + first + i)));
        }
        for (size_t i = 0; i < p; i += LANES)
            vstore(u + i, vgather(back, work->inverse_perm + first + i));
        MCK_TRANSFORM.hadamard(u, u, OWN_TYPE, p, log2n, 1, 1);
        add_products(grad_B + first, u, x, d);
        add_products(grad_x, u, B + first, d);
    }
}

#endif
