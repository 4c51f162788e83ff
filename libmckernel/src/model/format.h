/* The frame of a model file. docs/format.md specifies the whole. */
#ifndef MCK_FORMAT_H
#define MCK_FORMAT_H

#include "runtime/hash.h"

/* The high bit and the line endings expose a transfer in text mode. */
#define MCK_MAGIC "\x89MCK\r\n\x1a\n"

enum { MCK_MAGIC_SIZE = 8, MCK_HEADER_SIZE = 24, MCK_CHECKSUM_SIZE = 16 };

/* Writes the header and the closing checksum around a body, in a file of `size` bytes. */
void mck_format_seal(unsigned char *file, size_t size, unsigned version);
unsigned mck_format_version(const unsigned char *file);
/* Judges the first min(size, MCK_HEADER_SIZE) bytes of a file of `size` bytes. */
mck_status mck_format_check_header(const unsigned char *file, uint64_t size);
mck_status mck_format_check(const unsigned char *file, size_t size);

#endif
