#include "runtime/files/reader.h"

#include "runtime/arrays.h"
#include "runtime/random/hash.h"

const unsigned char *mck_read_bytes(mck_reader *in, uint64_t size) {
    if (!in->status && size > in->left) in->status = MCK_ERR_CORRUPT;
    if (in->status) return NULL;
    in->next += size, in->left -= (size_t)size;
    return in->next - size;
}

uint64_t mck_read_number(mck_reader *in, size_t size) {
    const unsigned char *bytes = mck_read_bytes(in, size);
    return bytes ? mck_read_le(bytes, size) : 0;
}

size_t mck_read_up_to(mck_reader *in, size_t most) {
    uint64_t value = mck_read_number(in, 4);
    if (value > most) in->status = MCK_ERR_CORRUPT;
    return in->status ? 0 : (size_t)value;
}

double mck_read_double(mck_reader *in) {
    uint64_t bits = mck_read_number(in, 8);
    double value;
    return memcpy(&value, &bits, 8), value;
}

void *mck_read_array(mck_reader *in, size_t count, size_t size) {
    const unsigned char *bytes = mck_read_bytes(in, mck_times(count, size));
    if (!bytes) return NULL;
    void *values = mck_alloc(count, size);
    if (!values) in->status = MCK_ERR_MEMORY;
    if (values && size == 1) return memcpy(values, bytes, count);
    for (size_t i = 0; values && i < count; i++) {
        if (size == 2) ((uint16_t *)values)[i] = (uint16_t)mck_read_le(bytes + 2 * i, 2);
        else if (size == 4) ((uint32_t *)values)[i] = (uint32_t)mck_read_le(bytes + 4 * i, 4);
        else ((uint64_t *)values)[i] = mck_read_le(bytes + 8 * i, 8);
    }
    return values;
}

void *mck_read_finite(mck_reader *in, size_t count, mck_dtype dtype) {
    void *values = mck_read_array(in, count, mck_dtype_size(dtype));
    mck_require(in, values && mck_all_finite(values, dtype, count));
    return values;
}

mck_status mck_require(mck_reader *in, int is_sound) {
    if (!in->status && !is_sound) in->status = MCK_ERR_CORRUPT;
    return in->status;
}
