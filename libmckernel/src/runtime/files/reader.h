/* Reads the fields of a model file. After the first failure it yields zeros and NULL, so callers
 * check once. */
#ifndef MCK_READER_H
#define MCK_READER_H

#include "mckernel.h"

typedef struct {
    const unsigned char *next;
    size_t left;
    mck_status status;
} mck_reader;

const unsigned char *mck_read_bytes(mck_reader *in, uint64_t size);
uint64_t mck_read_number(mck_reader *in, size_t size);
/* A u32, which is corrupt above `most`. */
size_t mck_read_up_to(mck_reader *in, size_t most);
double mck_read_double(mck_reader *in);
/* Values of 1, 2, 4 or 8 bytes, for mck_free. Nothing is allocated until their bytes are seen. */
void *mck_read_array(mck_reader *in, size_t count, size_t size);
/* The same for floats, which are corrupt unless they are finite. */
void *mck_read_finite(mck_reader *in, size_t count, mck_dtype dtype);
/* Marks the file as corrupt unless it `is_sound`, and returns the status. */
mck_status mck_require(mck_reader *in, int is_sound);

#endif
