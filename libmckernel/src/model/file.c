/* Model files on disk. */
#include "model/format.h"
#include "runtime/arrays.h"
#include "runtime/files.h"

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

static mck_status read_model(mck_model **model, FILE *file) {
    struct stat about;
    if (fstat(fileno(file), &about)) return MCK_ERR_IO;
    if (!S_ISREG(about.st_mode))
        return errno = S_ISDIR(about.st_mode) ? EISDIR : ESPIPE, MCK_ERR_IO;
    unsigned char header[MCK_HEADER_SIZE];
    size_t size = (size_t)about.st_size;
    MCK_TRY(read_exactly(file, header, mck_min(size, sizeof header)));
    MCK_TRY(mck_format_check_header(header, (uint64_t)about.st_size));
    unsigned char *bytes = mck_alloc(size, 1);
    if (!bytes) return MCK_ERR_MEMORY;
    memcpy(bytes, header, sizeof header);
    mck_status status = read_exactly(file, bytes + sizeof header, size - sizeof header);
    if (!status) status = mck_model_decode(model, bytes, size);
    mck_free(bytes);
    return status;
}

mck_status mck_model_load(mck_model **model, const char *path) {
    if (!model) return MCK_ERR_NULL;
    *model = NULL;
    if (!path) return MCK_ERR_NULL;
    FILE *file = mck_open_to_read(path);
    if (!file) return MCK_ERR_IO;
    mck_status status = read_model(model, file);
    int cause = errno;
    fclose(file);
    errno = cause;
    return status;
}
