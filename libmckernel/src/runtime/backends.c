/* The kernels of maps and models for the chosen instruction set. */
#include "runtime/isas.h"
#include "runtime/lookup_kernels.h"
#include "runtime/short_kernels.h"
#include "runtime/sizes.h"

#define DECLARE(name, supported)                                                                   \
    extern const mck_backend mck_##name##_32, mck_##name##_64;                                     \
    extern const mck_short_kernels mck_##name##_shorts;                                            \
    extern const mck_lookup_kernels mck_##name##_lookups;
#define ENTRY(name, supported)                                                                     \
    {{&mck_##name##_32, &mck_##name##_64}, &mck_##name##_lookups, &mck_##name##_shorts},
EACH_ISA(DECLARE)

static const struct {
    const mck_backend *backends[2]; /* by mck_dtype */
    const mck_lookup_kernels *lookups;
    const mck_short_kernels *shorts;
} KERNELS[] = {EACH_ISA(ENTRY)};

mck_status mck_backend_for(mck_dtype dtype, const mck_backend **backend) {
    size_t isa;
    MCK_TRY(mck_chosen_isa(&isa));
    if (dtype != MCK_F32 && dtype != MCK_F64) return MCK_ERR_ARGUMENT;
    *backend = KERNELS[isa].backends[dtype];
    return MCK_OK;
}

mck_status mck_lookup_kernels_for(const mck_lookup_kernels **kernels) {
    size_t isa;
    MCK_TRY(mck_chosen_isa(&isa));
    *kernels = KERNELS[isa].lookups;
    return MCK_OK;
}

const mck_short_kernels *mck_short_kernels_in_use(void) {
    size_t isa;
    if (mck_chosen_isa(&isa) || !KERNELS[isa].shorts->score) return NULL;
#if defined(__x86_64__) && !defined(MCK_EMULATES_AVX512)
    /* VNNI gives the same bits in fewer instructions. */
    extern const mck_short_kernels mck_avx512vnni_shorts;
    if (KERNELS[isa].shorts == &mck_avx512_shorts && mck_has_vnni()) return &mck_avx512vnni_shorts;
#endif
    return KERNELS[isa].shorts;
}
