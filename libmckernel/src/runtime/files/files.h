/* What differs between systems about files. Paths are UTF-8 on Windows. A failure sets errno. */
#ifndef MCK_FILES_H
#define MCK_FILES_H

#include "mckernel.h"

#include <stdio.h>

FILE *mck_open_to_read(const char *path);
/* Readers see the old file or the whole new one. A link is followed. The permissions are kept,
 * except on Windows, where they are the folder's. */
mck_status mck_replace_file(const char *path, const unsigned char *bytes, size_t size);

#endif
