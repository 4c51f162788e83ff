/* Rotates two vectors, and estimates the angle between them from one bit for each value.
 *
 *     cc rotate.c $(pkg-config --cflags --libs mckernel) -o rotate && ./rotate */
#include <mckernel.h>
#include <stdio.h>

enum { D = 768 };

int main(void) {
    static float x[2][D] = {{1}, {1, 1}}; /* 45 degrees apart */
    uint8_t bits[2][D / 8];
    mck_rotation *rotation;
    mck_status status = mck_rotation_create(&rotation, D, 0, 7);
    if (!status) status = mck_rotation_signs(rotation, &(mck_rows){x, MCK_F32, 2, D}, bits[0], 0);
    mck_rotation_free(rotation);
    if (status) {
        fprintf(stderr, "%s\n", mck_strerror(status));
        return 1;
    }
    int n_different = 0;
    for (int i = 0; i < D; i++) n_different += (bits[0][i / 8] ^ bits[1][i / 8]) >> i % 8 & 1;
    printf("about %.0f degrees\n", 180.0 * n_different / D);
    return 0;
}
