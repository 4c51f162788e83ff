/* The files of models and rotations, on disk. */
#include "model/file/format.h"
#include "runtime/arrays.h"
#include "runtime/files/files.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

mck_status mck_model_save(const mck_model *model, const char *path) {
    if (!model || !path) return MCK_ERR_NULL;
    size_t size = mck_model_encoded_size(model);
    unsigned char *bytes = mck_alloc(size, 1);
    mck_status status = bytes ? mck_model_encode(model, bytes, size) : MCK_ERR_MEMORY;
    if (!status) status = mck_replace_file(path, bytes, size);
    int cause = errno;
    mck_free(bytes);
    errno = cause;
    return status;
}

static mck_status read_exactly(FILE *file, unsigned char *bytes, size_t size) {
    if (fread(bytes, 1, size, file) == size) return MCK_OK;
    return ferror(file) ? MCK_ERR_IO : MCK_ERR_TRUNCATED;
}

static mck_status read_file(unsigned char **out, size_t *out_size, FILE *file) {
    struct stat about;
    if (fstat(fileno(file), &about)) return MCK_ERR_IO;
    if (!S_ISREG(about.st_mode))
        return errno = S_ISDIR(about.st_mode) ? EISDIR : ESPIPE, MCK_ERR_IO;
    unsigned char header[MCK_HEADER_SIZE];
    size_t size = (size_t)about.st_size;
    MCK_TRY(read_exactly(file, header, mck_min(size, sizeof header)));
    MCK_TRY(mck_format_check_header(header, (uint64_t)about.st_size));
    unsigned char *bytes = *out = mck_alloc(*out_size = size, 1);
    if (!bytes) return MCK_ERR_MEMORY;
    memcpy(bytes, header, sizeof header);
    return read_exactly(file, bytes + sizeof header, size - sizeof header);
}

/* Decodes the file as the one of these two that is not NULL. */
static mck_status load(mck_model **model, mck_rotation **rotation, const char *path) {
    if (!path) return MCK_ERR_NULL;
    FILE *file = mck_open_to_read(path);
    if (!file) return MCK_ERR_IO;
    unsigned char *bytes = NULL;
    size_t size = 0;
    mck_status status = read_file(&bytes, &size, file);
    int cause = errno;
    if (!status)
        status = model ? mck_model_decode(model, bytes, size)
                       : mck_rotation_decode(rotation, bytes, size);
    fclose(file), mck_free(bytes);
    errno = cause;
    return status;
}

mck_status mck_model_load(mck_model **model, const char *path) {
    if (!model) return MCK_ERR_NULL;
    *model = NULL;
    return load(model, NULL, path);
}

mck_status mck_rotation_load(mck_rotation **rotation, const char *path) {
    if (!rotation) return MCK_ERR_NULL;
    *rotation = NULL;
    return load(NULL, rotation, path);
}

mck_status mck_rotation_save(const mck_rotation *rotation, const char *path) {
    if (!rotation || !path) return MCK_ERR_NULL;
    unsigned char bytes[MCK_ROTATION_FILE_SIZE];
    mck_rotation_encode(rotation, bytes);
    return mck_replace_file(path, bytes, sizeof bytes);
}
