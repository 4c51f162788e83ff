#include "map/warp.h"

#include "runtime/arrays.h"

#include <math.h>

static int find_slopes(mck_warp *warp) {
    for (size_t j = 0, at = 0; j < warp->n_features; at += warp->counts[j++])
        for (size_t i = at; i + 1 < at + warp->counts[j]; i++) {
            double width = warp->knots[i + 1] - warp->knots[i];
            warp->slopes[i] = (warp->values[i + 1] - warp->values[i]) / width;
            if (!(width > 0 && isfinite(width) && isfinite(warp->slopes[i]))) return 0;
        }
    return 1;
}

mck_status mck_warp_create(mck_warp **out, size_t n_features, const uint32_t *counts,
                           const double *knots, const double *values) {
    size_t total = 0;
    for (size_t j = 0; j < n_features; total += counts[j++])
        if (counts[j] == 1 || counts[j] > MCK_MAX_KNOTS) return MCK_ERR_ARGUMENT;
    if (total && (!knots || !values)) return MCK_ERR_NULL;
    mck_warp *warp = mck_alloc(1, sizeof *warp + 3 * total * sizeof(double) + 4 * n_features);
    if (!warp) return MCK_ERR_MEMORY;
    double *arrays = (double *)(warp + 1);
    *warp = (mck_warp){n_features,
                       total,
                       arrays,
                       arrays + total,
                       arrays + 2 * total,
                       (uint32_t *)(arrays + 3 * total)};
    memcpy(warp->counts, counts, 4 * n_features);
    for (size_t i = 0; i < total; i++) warp->knots[i] = knots[i], warp->values[i] = values[i];
    if (!find_slopes(warp)) return mck_free(warp), MCK_ERR_ARGUMENT;
    *out = warp;
    return MCK_OK;
}

void mck_warp_row(const mck_warp *warp, const void *row, mck_dtype dtype, double *out) {
    for (size_t j = 0, first = 0; j < warp->n_features; first += warp->counts[j++]) {
        double x = out[j] = mck_get(row, dtype, j);
        if (!warp->counts[j]) continue;
        size_t at = first; /* a search without branches, for the segment of x */
        for (size_t span = warp->counts[j] - 1; span > 1; span -= span / 2)
            at += warp->knots[at + span / 2] <= x ? span / 2 : 0;
        out[j] = warp->values[at] + warp->slopes[at] * (x - warp->knots[at]);
    }
}
