#include "model/file/format.h"

#include "runtime/sizes.h"

#include <string.h>

enum { VERSION_AT = 8, SIZE_AT = 12, HEADER_CHECK_AT = 20 };

/* The header has a check of its own, so that damage to it is not taken for a newer version or a
 * file cut short. */
static uint32_t header_check(const unsigned char *file) {
    uint64_t hash[2];
    mck_murmur3(file, HEADER_CHECK_AT, 0, hash);
    return (uint32_t)hash[0];
}

static void checksum(const unsigned char *file, size_t size, unsigned char *out) {
    uint64_t hash[2];
    mck_murmur3(file, size - MCK_CHECKSUM_SIZE, 0, hash);
    mck_write_le(out, hash[0], 8);
    mck_write_le(out + 8, hash[1], 8);
}

unsigned mck_format_version(const unsigned char *file) {
    return (unsigned)mck_read_le(file + VERSION_AT, 4);
}

void mck_format_seal(unsigned char *file, size_t size, unsigned version) {
    memcpy(file, MCK_MAGIC, MCK_MAGIC_SIZE);
    mck_write_le(file + VERSION_AT, version, 4);
    mck_write_le(file + SIZE_AT, size, 8);
    mck_write_le(file + HEADER_CHECK_AT, header_check(file), 4);
    checksum(file, size, file + size - MCK_CHECKSUM_SIZE);
}

mck_status mck_format_check_header(const unsigned char *file, uint64_t size) {
    if (size && memcmp(file, MCK_MAGIC, size < MCK_MAGIC_SIZE ? (size_t)size : MCK_MAGIC_SIZE))
        return MCK_ERR_FOREIGN;
    if (size < MCK_HEADER_SIZE) return MCK_ERR_TRUNCATED;
    if (mck_read_le(file + HEADER_CHECK_AT, 4) != header_check(file)) return MCK_ERR_CORRUPT;
    uint64_t version = mck_format_version(file), declared = mck_read_le(file + SIZE_AT, 8);
    if (version > MCK_FORMAT_VERSION) return MCK_ERR_NEWER;
    if (size < declared) return MCK_ERR_TRUNCATED;
    if (!version || size > declared || size < MCK_HEADER_SIZE + MCK_CHECKSUM_SIZE)
        return MCK_ERR_CORRUPT;
    return size > (uint64_t)1 << MCK_MAX_LOG2_LENGTH || size > PTRDIFF_MAX ? MCK_ERR_OVERFLOW
                                                                           : MCK_OK;
}

mck_status mck_format_check(const unsigned char *file, size_t size) {
    MCK_TRY(mck_format_check_header(file, size));
    unsigned char expected[MCK_CHECKSUM_SIZE];
    checksum(file, size, expected);
    return memcmp(expected, file + size - MCK_CHECKSUM_SIZE, MCK_CHECKSUM_SIZE) ? MCK_ERR_CORRUPT
                                                                                : MCK_OK;
}

int mck_is_rotation_file(const unsigned char *file, size_t size) {
    return size == MCK_ROTATION_FILE_SIZE && mck_format_version(file) > 2 &&
           mck_read_le(file + MCK_HEADER_SIZE, 4) == MCK_ROTATION_MARK;
}

void mck_rotation_encode(const mck_rotation *rotation, unsigned char *file) {
    unsigned char *body = file + MCK_HEADER_SIZE;
    mck_rotation_spec spec;
    mck_rotation_describe(rotation, &spec);
    mck_write_le(body, MCK_ROTATION_MARK, 4), mck_write_le(body + 4, spec.n_features, 4);
    mck_write_le(body + 8, spec.n_components, 4), mck_write_le(body + 12, spec.seed, 8);
    mck_format_seal(file, MCK_ROTATION_FILE_SIZE, 3);
}

mck_status mck_rotation_decode(mck_rotation **rotation, const unsigned char *file, size_t size) {
    MCK_TRY(mck_format_check(file, size));
    if (!mck_is_rotation_file(file, size)) return MCK_ERR_KIND;
    const unsigned char *body = file + MCK_HEADER_SIZE;
    mck_status status =
        mck_rotation_create(rotation, (size_t)mck_read_le(body + 4, 4),
                            (size_t)mck_read_le(body + 8, 4), mck_read_le(body + 12, 8));
    return status && status != MCK_ERR_MEMORY ? MCK_ERR_CORRUPT : status;
}
