/* The small operations of simd_tmpl.h on Arm, but for the dot products. */
#include <arm_neon.h>
#include <string.h>

#define LANES 4
#define DIRECT_VECTORS 4
#define OPERATION ALWAYS_INLINE TARGET

typedef int32x4_t Ints;
typedef float32x4_t Floats;

OPERATION int8x16_t as_bytes(Ints a) { return vreinterpretq_s8_s32(a); }
OPERATION Ints load(const void *memory) { return vreinterpretq_s32_s8(vld1q_s8(memory)); }
OPERATION void store(void *memory, Ints value) { vst1q_s8(memory, as_bytes(value)); }
OPERATION Ints splat(int32_t value) { return vdupq_n_s32(value); }
OPERATION Floats load_floats(const float *memory) { return vld1q_f32(memory); }
OPERATION void store_floats(float *memory, Floats value) { vst1q_f32(memory, value); }
OPERATION Floats splat_floats(float value) { return vdupq_n_f32(value); }
OPERATION Floats add_floats(Floats a, Floats b) { return vaddq_f32(a, b); }
OPERATION Floats multiply(Floats a, Floats b) { return vmulq_f32(a, b); }
OPERATION Floats multiply_add(Floats a, Floats b, Floats c) { return vfmaq_f32(c, a, b); }
OPERATION Floats to_floats(Ints a) { return vcvtq_f32_s32(a); }
OPERATION Ints to_ints(Floats a) { return vcvtnq_s32_f32(a); }

/* Arm multiplies signed bytes only by signed ones. The bias makes up for the 128. */
OPERATION int8x16_t less_128(Ints bytes) { return veorq_s8(as_bytes(bytes), vdupq_n_s8(-128)); }

OPERATION Floats permute(Floats values, Ints order) {
    uint8x16_t bytes = vreinterpretq_u8_s32(vmlaq_n_s32(splat(0x03020100), order, 0x04040404));
    return vreinterpretq_f32_u8(vqtbl1q_u8(vreinterpretq_u8_f32(values), bytes));
}

/* Saturated to bytes, a's first. */
OPERATION Ints pack(Ints a, Ints b, Ints c, Ints d, bool is_signed) {
    int16x8_t first = vqmovn_high_s32(vqmovn_s32(a), b), second = vqmovn_high_s32(vqmovn_s32(c), d);
    return is_signed ? vreinterpretq_s32_s8(vqmovn_high_s16(vqmovn_s16(first), second))
                     : vreinterpretq_s32_u8(vqmovun_high_s16(vqmovun_s16(first), second));
}

OPERATION void store_quarters(uint8_t *out, int stride, Ints bytes) {
    vst1q_lane_s32((void *)out, bytes, 0);
    vst1q_lane_s32((void *)(out + stride), bytes, 1);
    vst1q_lane_s32((void *)(out + 2 * stride), bytes, 2);
    vst1q_lane_s32((void *)(out + 3 * stride), bytes, 3);
}

OPERATION Ints add_signed_bytes(Ints bytes, Ints signed_bytes) {
    return vreinterpretq_s32_u8(vsqaddq_u8(vreinterpretq_u8_s32(bytes), as_bytes(signed_bytes)));
}

OPERATION int8x8_t over_full_weight(int16x8_t product) {
    int16x8_t is_odd = vandq_s16(vshrq_n_s16(product, 6), vdupq_n_s16(1));
    return vqshrn_n_s16(vaddq_s16(vaddq_s16(product, vdupq_n_s16(31)), is_odd), 6);
}

/* As `detail_at`. */
OPERATION Ints weigh_bytes(Ints bytes, Ints weights) {
    int8x16_t a = as_bytes(bytes), b = as_bytes(weights);
    return vreinterpretq_s32_s8(
        vcombine_s8(over_full_weight(vmull_s8(vget_low_s8(a), vget_low_s8(b))), over_full_weight(vmull_high_s8(a, b))));
}
