#include "map/patches/projection.h"

#include "runtime/arrays.h"

enum { DEPTH = 64 }; /* rows of the matrix that stay in L1 */

static size_t packed_count(size_t n_inputs, size_t n_outputs) {
    return mck_times(n_inputs, mck_round_up(n_outputs, MCK_GROUP));
}

mck_status mck_projection_set(mck_projection *projection, const float *matrix, size_t n_inputs,
                              size_t n_outputs) {
    if (n_outputs < 1 || n_outputs > n_inputs) return MCK_ERR_ARGUMENT;
    if (!mck_all_finite(matrix, MCK_F32, n_inputs * n_outputs)) return MCK_ERR_NOT_FINITE;
    float *packed = mck_alloc_zeros(packed_count(n_inputs, n_outputs), sizeof *packed);
    if (!packed) return MCK_ERR_MEMORY;
    int is_triangular = 1;
    for (size_t j = 0; j < n_inputs; j++)
        for (size_t i = 0; i < n_outputs; i++) {
            float value = (float)mck_get(matrix, MCK_F32, j * n_outputs + i);
            packed[mck_dense_index(n_inputs, i, j)] = value;
            is_triangular &= j <= i || value == 0;
        }
    mck_free(projection->packed);
    *projection = (mck_projection){packed, n_inputs, n_outputs, is_triangular};
    return MCK_OK;
}

mck_status mck_projection_copy(mck_projection *copy, const mck_projection *projection) {
    *copy = *projection;
    if (!projection->packed) return MCK_OK;
    size_t count = packed_count(projection->n_inputs, projection->n_outputs);
    copy->packed = mck_alloc_copy(projection->packed, count, sizeof(float));
    return copy->packed ? MCK_OK : MCK_ERR_MEMORY;
}

void mck_project(const mck_projection *projection, const mck_backend *backend, const float *x,
                 size_t stride, size_t n_rows, float *out) {
    size_t n_inputs = projection->n_inputs, n_outputs = projection->n_outputs;
    for (size_t first = 0; first < n_rows; first += MCK_PROJECTED_ROWS) {
        size_t count = mck_min(MCK_PROJECTED_ROWS, n_rows - first);
        size_t padded = mck_round_up(count, MCK_DENSE_ROWS);
        for (size_t i = 0; i < n_outputs; i += MCK_GROUP) {
            float sums[MCK_PROJECTED_ROWS * MCK_GROUP] __attribute__((aligned(64)));
            memset(sums, 0, padded * MCK_GROUP * sizeof *sums);
            size_t end = projection->is_triangular ? mck_min(i + MCK_GROUP, n_inputs) : n_inputs;
            for (size_t j = 0; j < end; j += DEPTH)
                backend->project(sums, x + first * stride + j, stride, padded,
                                 projection->packed + mck_dense_index(n_inputs, i, j),
                                 mck_min(DEPTH, end - j));
            for (size_t r = 0; r < count; r++)
                memcpy(mck_at(out, (first + r) * n_outputs + i, 4), sums + r * MCK_GROUP,
                       mck_min(MCK_GROUP, n_outputs - i) * 4);
        }
    }
}
