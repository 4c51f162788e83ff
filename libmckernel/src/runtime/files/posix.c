#include "runtime/files/files.h"

#include "runtime/sizes.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { MAX_PATH_BYTES = 4096, MAX_LINKS = 40 };

FILE *mck_open_to_read(const char *path) { return fopen(path, "rb"); }

static int write_all(int file, const unsigned char *bytes, size_t size) {
    while (size) {
        ssize_t written = write(file, bytes, mck_min(size, 1 << 30));
        if (written < 0 && errno != EINTR) return 0;
        if (written > 0) bytes += written, size -= (size_t)written;
    }
    return 1;
}

/* With its last separator. */
static size_t folder_length(const char *path) {
    const char *slash = strrchr(path, '/');
    return slash ? (size_t)(slash - path) + 1 : 0;
}

/* Unlike realpath, it also follows a link to a file that does not exist yet. */
static int follow_links(char *path) {
    char link[MAX_PATH_BYTES];
    for (int count = 0; count < MAX_LINKS; count++) {
        /* These name a file that is open already, and perhaps being appended to. */
        if (!strncmp(path, "/dev/fd/", 8) || !strncmp(path, "/proc/self/fd/", 14))
            return errno = EINVAL, 0;
        ssize_t length = readlink(path, link, sizeof link);
        if (length < 0) return 1;
        size_t kept = link[0] == '/' ? 0 : folder_length(path);
        if (kept + (size_t)length >= MAX_PATH_BYTES) return errno = ENAMETOOLONG, 0;
        memcpy(path + kept, link, (size_t)length);
        path[kept + (size_t)length] = 0;
    }
    return errno = ELOOP, 0;
}

/* So that the rename outlives a power cut. Not every file system can. */
static void sync_folder(char *path) {
    strcpy(path + folder_length(path), ".");
    int folder = open(path, O_RDONLY | O_CLOEXEC);
    if (folder >= 0) fsync(folder), close(folder);
}

mck_status mck_replace_file(const char *given, const unsigned char *bytes, size_t size) {
    char path[MAX_PATH_BYTES], temporary[MAX_PATH_BYTES + 64];
    if (strlen(given) >= sizeof path) return errno = ENAMETOOLONG, MCK_ERR_IO;
    if (!follow_links(strcpy(path, given))) return MCK_ERR_IO;
    struct stat old;
    int existed = !stat(path, &old), file = -1;
    if (existed && !S_ISREG(old.st_mode))
        return errno = S_ISDIR(old.st_mode) ? EISDIR : EINVAL, MCK_ERR_IO;
    for (unsigned attempt = 0; file < 0 && (!attempt || errno == EEXIST); attempt++) {
        snprintf(temporary, sizeof temporary, "%.*s.mckernel-%ld-%u.tmp", (int)folder_length(path),
                 path, (long)getpid(), attempt);
        file = open(temporary, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, existed ? 0600 : 0666);
    }
    int done = file >= 0 && write_all(file, bytes, size);
    if (done && existed) fchmod(file, old.st_mode & 0777); /* some file systems have no modes */
    done = done && !fsync(file);
    int cause = errno;
    if (file >= 0 && close(file) && done) done = 0, cause = errno;
    if (done && rename(temporary, path)) done = 0, cause = errno;
    if (done) sync_folder(temporary);
    else if (file >= 0) unlink(temporary);
    errno = cause;
    return done ? MCK_OK : MCK_ERR_IO;
}
