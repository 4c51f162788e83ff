/* NEON on AArch64. */
#if !defined(__aarch64__) || !defined(__ARM_NEON)
#error "compile for AArch64"
#endif
#include "real.h"
#include <arm_neon.h>

typedef BY_PRECISION(float32x4_t, float64x2_t) vec;
#define OP(name) BY_PRECISION(name##_f32, name##_f64)
#define BITS_OF BY_PRECISION(vreinterpretq_u32_f32, vreinterpretq_u64_f64)
#define FROM_BITS BY_PRECISION(vreinterpretq_f32_u32, vreinterpretq_f64_u64)
#define LOG2_LANES BY_PRECISION(2, 1)
#define REGISTER_CLASS "w"
#define REGISTERS 32
#define HAS_FMA 1

INLINE vec vload(const real *from) {
    vec v;
    memcpy(&v, from, sizeof v);
    return v;
}
INLINE void vstore(real *to, vec v) { memcpy(to, &v, sizeof v); }
INLINE vec vset(real value) { return OP(vdupq_n)(value); }
INLINE vec vadd(vec a, vec b) { return OP(vaddq)(a, b); }
INLINE vec vsub(vec a, vec b) { return OP(vsubq)(a, b); }
INLINE vec vmul(vec a, vec b) { return OP(vmulq)(a, b); }
INLINE vec vfma(vec a, vec b, vec c) { return OP(vfmaq)(c, a, b); }
INLINE real vsum(vec v) { return OP(vaddvq)(v); }
INLINE vec vmax(vec a, vec b) { return OP(vmaxq)(a, b); }
INLINE vec vsqrt(vec v) { return OP(vsqrtq)(v); }
INLINE vec vround(vec v) { return OP(vrndnq)(v); }
INLINE vec vxor(vec a, vec b) {
    return FROM_BITS(BY_PRECISION(veorq_u32, veorq_u64)(BITS_OF(a), BITS_OF(b)));
}
INLINE vec vgather(const real *from, const uint32_t *index) {
    real lanes[LANES];
    for (size_t i = 0; i < LANES; i++) lanes[i] = from[index[i]];
    return vload(lanes);
}

#if MCK_BITS == 32
#include "shorts.h"
INLINE vint vround_to_int(vec v) { return (vint)vcvtnq_s32_f32(v); }
INLINE vshort vmul_q15(vshort a, vshort b) {
    return (vshort)vqrdmulhq_s16((int16x8_t)a, (int16x8_t)b);
}
INLINE vint vadd_products(vint sum, vshort a, vshort b, int in_pairs) {
    int16x8_t x = (int16x8_t)a, y = (int16x8_t)b;
    if (in_pairs)
        return sum +
               (vint)vpaddq_s32(vmull_s16(vget_low_s16(x), vget_low_s16(y)), vmull_high_s16(x, y));
    return (vint)vmlal_high_s16(vmlal_s16((int32x4_t)sum, vget_low_s16(x), vget_low_s16(y)), x, y);
}
INLINE vec vload_i8(const int8_t *from) {
    int32_t four;
    memcpy(&four, from, sizeof four);
    int16x8_t widened = vmovl_s8(vreinterpret_s8_s32(vdup_n_s32(four)));
    return vcvtq_f32_s32(vmovl_s16(vget_low_s16(widened)));
}
INLINE vec vload_i16(const int16_t *from) { return vcvtq_f32_s32(vmovl_s16(vld1_s16(from))); }
#define HAS_HALVES
INLINE uint16x4_t load_halves(const void *from) {
    uint16x4_t bits;
    memcpy(&bits, from, sizeof bits);
    return bits;
}
INLINE vec vload_f16(const void *from) {
    return vcvt_f32_f16(vreinterpret_f16_u16(load_halves(from)));
}
INLINE vec vload_bf16(const void *from) { return FROM_BITS(vshll_n_u16(load_halves(from), 16)); }
INLINE void vstore_f16(void *to, vec v) {
    float16x4_t halves = vcvt_f16_f32(v);
    memcpy(to, &halves, sizeof halves);
}
INLINE vec vlow_bit_to_sign(vec v) { return FROM_BITS(vshlq_n_u32(BITS_OF(v), 31)); }
INLINE vec vbutterfly(vec v, unsigned stage) {
    const real signs[2][4] = {{1, -1, 1, -1}, {1, 1, -1, -1}};
    if (stage == 0) return vfma(v, vload(signs[0]), vrev64q_f32(v));
    return vfma(v, vload(signs[1]), vextq_f32(v, v, 2));
}
#else
INLINE vec vlow_bit_to_sign(vec v) { return FROM_BITS(vshlq_n_u64(BITS_OF(v), 63)); }
INLINE vec vbutterfly(vec v, unsigned stage) {
    const real signs[2] = {1, -1};
    (void)stage;
    return vfma(v, vload(signs), vextq_f64(v, v, 1));
}
#endif

INLINE void vexchange(vec *a, vec *b, unsigned stage) {
    vec x = *a, y = *b;
    if (stage == 0) {
        *a = OP(vtrn1q)(x, y), *b = OP(vtrn2q)(x, y);
    } else {
        *a = OP(vcombine)(OP(vget_low)(x), OP(vget_low)(y));
        *b = OP(vcombine)(OP(vget_high)(x), OP(vget_high)(y));
    }
}

#include "transpose.h"
#include "unmasked.h"
