/* The frame of a model file. docs/format.md specifies the whole. */
#ifndef MCK_FORMAT_H
#define MCK_FORMAT_H

#include "runtime/random/hash.h"

/* The high bit and the line endings expose a transfer in text mode. */
#define MCK_MAGIC "\x89MCK\r\n\x1a\n"

enum { MCK_MAGIC_SIZE = 8, MCK_HEADER_SIZE = 24, MCK_CHECKSUM_SIZE = 16 };

/* Writes the header and the closing checksum around a body, in a file of `size` bytes. */
void mck_format_seal(unsigned char *file, size_t size, unsigned version);
unsigned mck_format_version(const unsigned char *file);
/* Judges the first min(size, MCK_HEADER_SIZE) bytes of a file of `size` bytes. */
mck_status mck_format_check_header(const unsigned char *file, uint64_t size);
mck_status mck_format_check(const unsigned char *file, size_t size);

/* A rotation's file has this where a model's has its kernel, and then its sizes and its seed. */
enum { MCK_ROTATION_MARK = 6, MCK_ROTATION_FILE_SIZE = MCK_HEADER_SIZE + 20 + MCK_CHECKSUM_SIZE };
int mck_is_rotation_file(const unsigned char *file, size_t size);
void mck_rotation_encode(const mck_rotation *rotation, unsigned char *file);
mck_status mck_rotation_decode(mck_rotation **rotation, const unsigned char *file, size_t size);

#endif
