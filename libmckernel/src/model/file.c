/* Model files on disk. */
#define _DEFAULT_SOURCE /* realpath */
#include "model/format.h"
#include "runtime/arrays.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static int write_all(int file, const unsigned char *bytes, size_t size) {
    while (size) {
        ssize_t written = write(file, bytes, mck_min(size, 1 << 30));
        if (written < 0 && errno != EINTR) return 0;
        if (written > 0) bytes += written, size -= (size_t)written;
    }
    return 1;
}

/* Writes a neighbour of `path` and renames it, so that the old file is whole until the new one is.
 */
static mck_status replace(const char *path, const unsigned char *bytes, size_t size) {
    struct stat old;
    int existed = !stat(path, &old), file = -1;
    if (existed && !S_ISREG(old.st_mode))
        return errno = S_ISDIR(old.st_mode) ? EISDIR : EINVAL, MCK_ERR_IO;
    size_t room = strlen(path) + 48;
    char *temporary = mck_alloc(room, 1);
    if (!temporary) return MCK_ERR_MEMORY;
    for (unsigned attempt = 0; file < 0 && (!attempt || errno == EEXIST); attempt++) {
        snprintf(temporary, room, "%s.%ld-%u.tmp", path, (long)getpid(), attempt);
        file = open(temporary, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
    }
    int done = file >= 0 && write_all(file, bytes, size) && !fsync(file);
    if (done && existed) fchmod(file, old.st_mode & 0777); /* some file systems have no modes */
    int cause = errno;
    if (file >= 0 && close(file) && done) done = 0, cause = errno;
    if (done && rename(temporary, path)) done = 0, cause = errno;
    if (!done && file >= 0) unlink(temporary);
    free(temporary);
    errno = cause;
    return done ? MCK_OK : MCK_ERR_IO;
}

mck_status mck_model_save(const mck_model *model, const char *path) {
    if (!model || !path) return MCK_ERR_NULL;
    size_t size = mck_model_encoded_size(model);
    unsigned char *bytes = mck_alloc(size, 1);
    mck_status status = bytes ? mck_model_encode(model, bytes, size) : MCK_ERR_MEMORY;
    char *target = realpath(path, NULL); /* a link keeps pointing at the model */
    if (!status) status = replace(target ? target : path, bytes, size);
    int cause = errno;
    free(target), free(bytes);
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
    free(bytes);
    return status;
}

mck_status mck_model_load(mck_model **model, const char *path) {
    if (!model) return MCK_ERR_NULL;
    *model = NULL;
    if (!path) return MCK_ERR_NULL;
    FILE *file = fopen(path, "rb");
    if (!file) return MCK_ERR_IO;
    mck_status status = read_model(model, file);
    int cause = errno;
    fclose(file);
    errno = cause;
    return status;
}
