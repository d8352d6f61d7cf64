#include "kernel.h"

#if ARCH_ARM
#define TARGET
#define TILES 4
#define VECTORS 4
#define UNROLL_PAIRS
#include "neon_tmpl.h"

typedef int16x8_t Shorts;

/* Unsigned, since these wrap. */
OPERATION uint32x4_t wrapping(Ints a) { return vreinterpretq_u32_s32(a); }
OPERATION Ints add(Ints a, Ints b) { return vreinterpretq_s32_u32(vaddq_u32(wrapping(a), wrapping(b))); }
OPERATION Ints sub(Ints a, Ints b) { return vreinterpretq_s32_u32(vsubq_u32(wrapping(a), wrapping(b))); }
OPERATION Ints multiply_ints(Ints a, Ints b) { return vreinterpretq_s32_u32(vmulq_u32(wrapping(a), wrapping(b))); }
OPERATION Ints times4(Ints a) { return vshlq_n_s32(a, 2); }
OPERATION Shorts add16(Shorts a, Shorts b) { return vaddq_s16(a, b); }
OPERATION Shorts sub16(Shorts a, Shorts b) { return vsubq_s16(a, b); }
OPERATION Shorts times4_16(Shorts a) { return vshlq_n_s16(a, 2); }
OPERATION Shorts load_widened(const void *bytes) { return vreinterpretq_s16_u16(vmovl_u8(vld1_u8(bytes))); }

OPERATION Ints dot_shorts(Ints sum, Ints shorts, Ints weights) {
    Shorts a = vreinterpretq_s16_s32(shorts), b = vreinterpretq_s16_s32(weights);
    return add(sum, vpaddq_s32(vmull_s16(vget_low_s16(a), vget_low_s16(b)), vmull_high_s16(a, b)));
}

OPERATION Ints dot_bytes(Ints sum, Ints bytes, Ints weights) {
    int8x16_t a = less_128(bytes), b = as_bytes(weights);
    return vpadalq_s16(sum, vpaddq_s16(vmull_s8(vget_low_s8(a), vget_low_s8(b)), vmull_high_s8(a, b)));
}

#include "simd_tmpl.h"

void neon_path(Path *path) {
    fill_path(path, "neon");
    path->offsets_input = true;
}
#endif
