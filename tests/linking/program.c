/* An outside program, which is both C and C++. It fails unless the library works. */
#include <mckernel.h>
#include <string.h>

#if MCK_VERSION_MAJOR == 0 && MCK_VERSION_MINOR < 2
#error "the header is too old"
#endif

int main(void) {
    float x[4] = {1, 0, 1, 0};
    if (mck_fwht_f32(x, 2) || x[0] != 2 || x[1] != 2 || x[2] != 0) return 1;
#ifndef TRANSFORM_ALONE
    mck_model *model;
    if (mck_model_decode(&model, "not a model, but some text", 26) != MCK_ERR_FOREIGN) return 2;
#endif
    return strcmp(mck_version(), MCK_VERSION_STRING) ? 3 : 0;
}
