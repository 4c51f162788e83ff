#include "runtime/files/files.h"

#include "runtime/sizes.h"

#include <errno.h>
#include <wchar.h>
#include <windows.h>

enum { MAX_PATH_UNITS = 4096 };

static mck_status failure(DWORD cause) {
    switch (cause) {
    case ERROR_FILE_NOT_FOUND:
    case ERROR_PATH_NOT_FOUND: errno = ENOENT; break;
    case ERROR_ACCESS_DENIED:
    case ERROR_SHARING_VIOLATION: errno = EACCES; break;
    case ERROR_DISK_FULL:
    case ERROR_HANDLE_DISK_FULL: errno = ENOSPC; break;
    case ERROR_INSUFFICIENT_BUFFER: errno = ENAMETOOLONG; break;
    case ERROR_NO_UNICODE_TRANSLATION: errno = EILSEQ; break;
    case ERROR_INVALID_NAME: errno = EINVAL; break;
    default: errno = EIO;
    }
    return MCK_ERR_IO;
}

static mck_status widen(wchar_t *wide, const char *path) {
    int count = MultiByteToWideChar(CP_UTF8, MB_ERR_INVALID_CHARS, path, -1, wide, MAX_PATH_UNITS);
    return count ? MCK_OK : failure(GetLastError());
}

FILE *mck_open_to_read(const char *path) {
    wchar_t wide[MAX_PATH_UNITS];
    return widen(wide, path) ? NULL : _wfopen(wide, L"rb");
}

/* Replaces the path of a file that exists by its own, with no links in it. */
static mck_status follow_links(wchar_t *path) {
    HANDLE old = CreateFileW(path, 0, FILE_SHARE_READ | FILE_SHARE_WRITE | FILE_SHARE_DELETE, NULL,
                             OPEN_EXISTING, FILE_FLAG_BACKUP_SEMANTICS, NULL);
    if (old == INVALID_HANDLE_VALUE) return MCK_OK;
    wchar_t resolved[MAX_PATH_UNITS];
    DWORD type = GetFileType(old),
          length = GetFinalPathNameByHandleW(old, resolved, MAX_PATH_UNITS, 0);
    CloseHandle(old);
    if (type != FILE_TYPE_DISK) return errno = EINVAL, MCK_ERR_IO;
    if (GetFileAttributesW(path) & FILE_ATTRIBUTE_DIRECTORY) return errno = EISDIR, MCK_ERR_IO;
    if (length && length < MAX_PATH_UNITS) wcscpy(path, resolved);
    return MCK_OK;
}

static BOOL write_all(HANDLE file, const unsigned char *bytes, size_t size) {
    for (DWORD written; size; bytes += written, size -= written)
        if (!WriteFile(file, bytes, (DWORD)mck_min(size, 1 << 30), &written, NULL)) return FALSE;
    return FlushFileBuffers(file);
}

mck_status mck_replace_file(const char *given, const unsigned char *bytes, size_t size) {
    wchar_t path[MAX_PATH_UNITS], temporary[MAX_PATH_UNITS + 64];
    MCK_TRY(widen(path, given));
    MCK_TRY(follow_links(path));
    HANDLE file = INVALID_HANDLE_VALUE;
    for (unsigned attempt = 0; file == INVALID_HANDLE_VALUE; attempt++) {
        if (attempt && GetLastError() != ERROR_FILE_EXISTS) return failure(GetLastError());
        swprintf(temporary, MAX_PATH_UNITS + 64, L"%ls.%lu-%u.tmp", path, GetCurrentProcessId(),
                 attempt);
        file = CreateFileW(temporary, GENERIC_WRITE, 0, NULL, CREATE_NEW, 0, NULL);
    }
    BOOL done = write_all(file, bytes, size);
    DWORD cause = GetLastError();
    CloseHandle(file);
    if (done && MoveFileExW(temporary, path, MOVEFILE_REPLACE_EXISTING | MOVEFILE_WRITE_THROUGH))
        return MCK_OK;
    cause = done ? GetLastError() : cause;
    DeleteFileW(temporary);
    return failure(cause);
}
