/* With dot products of bytes, a direct convolution takes fewer instructions than Winograd's on 16 bits. */
#include "kernel.h"

#if ARCH_ARM
#if defined(__ARM_FEATURE_DOTPROD)
#define TARGET
#elif defined(__clang__)
#define TARGET TARGET_OF("dotprod")
#else
#define TARGET TARGET_OF("arch=armv8.2-a+dotprod")
#endif
#include "neon_tmpl.h"

OPERATION Ints dot_bytes(Ints sum, Ints bytes, Ints weights) {
    return vdotq_s32(sum, less_128(bytes), as_bytes(weights));
}

#include "simd_tmpl.h"

void neon_dotprod_path(Path *path) {
    fill_path(path, "neon_dotprod");
    path->offsets_input = true;
}
#endif
