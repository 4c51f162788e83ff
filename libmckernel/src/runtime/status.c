/* What the library says about itself and its errors. */
#include "mckernel.h"

const char *mck_version(void) { return MCK_VERSION_STRING; }
int mck_abi_version(void) { return MCK_ABI_VERSION; }

const char *mck_strerror(int status) {
    static const char *const messages[] = {
        [MCK_OK] = "success",
        [MCK_ERR_NULL] = "a required pointer is NULL",
        [MCK_ERR_ARGUMENT] = "an option is negative, not finite, or not one of its listed values",
        [MCK_ERR_MEMORY] = "cannot allocate enough memory",
        [MCK_ERR_OVERFLOW] = "the size is too large: it overflows or passes the limit of 2^40",
        [MCK_ERR_LENGTH] =
            "the length must be a power of two, or one times a Paley order up to 512",
        [MCK_ERR_WIDTH] = "the input's width differs from n_features",
        [MCK_ERR_NOT_FINITE] = "the input contains NaN or infinity",
        [MCK_ERR_PHASE_RANGE] = "the input divided by sigma overflows the floating-point type",
        [MCK_ERR_SIGMA] = "sigma must be positive and finite",
        [MCK_ERR_N_FEATURES] = "n_features must be from 1 to 16777216",
        [MCK_ERR_N_COMPONENTS] = "n_components must be from 1 to 134217728",
        [MCK_ERR_T] = "t must be from 1 to 10000",
        [MCK_ERR_NU] = "nu must be positive",
        [MCK_ERR_RADIUS] = "every radius must be finite and not negative",
        [MCK_ERR_SIGNS] = "B must hold only +1 and -1",
        [MCK_ERR_PERMUTATION] = "each block of perm must be a permutation of 0 .. block_size - 1",
        [MCK_ERR_N_OUTPUTS] = "the number of outputs or classes must be from 1 to 65536",
        [MCK_ERR_LABEL] = "a label is not the index of a class",
        [MCK_ERR_ROW_WEIGHT] = "row weights must be finite, not negative, and not all zero",
        [MCK_ERR_DIVERGED] = "training diverged: lower the learning rate",
        [MCK_ERR_OVERLAP] = "the output overlaps the input",
        [MCK_ERR_ISA] = "MCKERNEL_ISA names an instruction set that this CPU or build lacks",
        [MCK_ERR_THREAD_SETTING] = "MCKERNEL_NUM_THREADS must be a positive whole number",
        [MCK_ERR_IO] = "the file cannot be read or written",
        [MCK_ERR_FOREIGN] = "the file is not a McKernel model",
        [MCK_ERR_TRUNCATED] = "the model file is truncated",
        [MCK_ERR_CORRUPT] = "the model file is corrupt",
        [MCK_ERR_NEWER] = "the model file has a newer format: upgrade McKernel to open it",
        [MCK_ERR_PATCH] = "the patch, the grid or the map does not fit the image or signal",
        [MCK_ERR_CELL] =
            "a cell is not the finite number or the ISO 8601 time that its column takes",
        [MCK_ERR_NO_INTERVALS] = "only an automatic regression on a table has intervals in C",
        [MCK_ERR_NO_EXPLANATION] =
            "only an automatic model that is made of look-ups can be explained",
        [MCK_ERR_KIND] = "the file holds a rotation where a model is wanted, or the reverse",
    };
    int known = status >= 0 && (size_t)status < sizeof messages / sizeof messages[0];
    return known ? messages[status] : "unknown status";
}
