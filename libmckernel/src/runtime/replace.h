/* Writing a file whole or not at all. */
#ifndef MCK_REPLACE_H
#define MCK_REPLACE_H

#include "mckernel.h"

/* Writes a neighbour of `path` and renames it, so that the old file is whole until the new one is.
 * A link keeps pointing at the file. On MCK_ERR_IO, errno holds the cause. */
mck_status mck_replace_file(const char *path, const unsigned char *bytes, size_t size);

#endif
