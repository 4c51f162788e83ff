/* Chooses the instruction set, once. */
#include "runtime/floating_point.h"
#include "runtime/isas.h"
#include "runtime/sizes.h"
#include "runtime/threads/team.h"
#include "runtime/transform_kernels.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

static int always(void) { return 1; }

#if defined(__x86_64__)
#include <cpuid.h>

/* The CPU has AVX, FMA, F16C and the `wanted` bits of leaf 7, and the OS saves the `registers`. */
static int x86_has(unsigned wanted, unsigned registers) {
    const unsigned basics = bit_OSXSAVE | bit_AVX | bit_FMA | bit_F16C;
    unsigned a, b, c, d;
    if (!__get_cpuid(1, &a, &b, &c, &d) || (c & basics) != basics) return 0;
    __asm__ volatile("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
    if ((a & registers) != registers) return 0;
    return __get_cpuid_count(7, 0, &a, &b, &c, &d) && (b & wanted) == wanted;
}
static int has_avx2(void) { return x86_has(bit_AVX2, 0x06); }
#ifdef MCK_EMULATES_AVX512
#define has_avx512 has_avx2
#else
static int has_avx512(void) {
    return x86_has(bit_AVX2 | bit_AVX512F | bit_AVX512DQ | bit_AVX512BW, 0xE6);
}
#endif
#endif

typedef struct {
    const char *name;
    int (*supported)(void);
    const mck_transform_kernels *transforms[2]; /* by mck_dtype */
} isa;

#define DECLARE(name, supported)                                                                   \
    extern const mck_transform_kernels mck_##name##_transform_32, mck_##name##_transform_64;
#define ENTRY(name, supported)                                                                     \
    {#name, supported, {&mck_##name##_transform_32, &mck_##name##_transform_64}},
EACH_ISA(DECLARE)
static const isa ISAS[] = {EACH_ISA(ENTRY)};

static pthread_once_t once = PTHREAD_ONCE_INIT;
static size_t n_available; /* each set implies those before it */
static const isa *chosen;
static mck_status verdict;
static int has_vnni;

static void choose(void) {
    while (n_available < sizeof ISAS / sizeof ISAS[0] && ISAS[n_available].supported())
        n_available++;
#if defined(__x86_64__)
    unsigned a, b, c, d;
    has_vnni = __get_cpuid_count(7, 0, &a, &b, &c, &d) && (c & bit_AVX512VNNI);
#endif
    const char *forced = getenv("MCKERNEL_ISA");
    for (size_t i = 0; i < n_available; i++)
        if (!forced || !*forced || !strcasecmp(forced, ISAS[i].name)) chosen = &ISAS[i];
    verdict = chosen ? mck_check_thread_setting() : MCK_ERR_ISA;
}

mck_status mck_init(void) {
    pthread_once(&once, choose);
    return verdict;
}

const char *mck_isa(void) {
    mck_init();
    return chosen ? chosen->name : NULL;
}

const char *mck_available_isa(size_t index) {
    mck_init();
    return index < n_available ? ISAS[index].name : NULL;
}

mck_status mck_chosen_isa(size_t *index) {
    MCK_TRY(mck_init());
    *index = (size_t)(chosen - ISAS);
    return MCK_OK;
}

int mck_has_vnni(void) { return has_vnni; }

mck_status mck_transform_kernels_for(mck_dtype dtype, const mck_transform_kernels **kernels) {
    MCK_TRY(mck_init());
    if (dtype != MCK_F32 && dtype != MCK_F64) return MCK_ERR_ARGUMENT;
    *kernels = chosen->transforms[dtype];
    return MCK_OK;
}
