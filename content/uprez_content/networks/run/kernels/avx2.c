#include "kernel.h"

#if ARCH_X86
#define TARGET TARGET_OF("avx2,fma")
#include "avx2_tmpl.h"

/* Without the barrier, GCC reorders a chain of sums until they no longer fit in the registers. */
OPERATION Ints accumulate(Ints sum, Ints products) {
    sum = add(sum, products);
#ifdef __GNUC__
    __asm__("" : "+x"(sum));
#endif
    return sum;
}

OPERATION Ints dot_shorts(Ints sum, Ints shorts, Ints weights) {
    return accumulate(sum, _mm256_madd_epi16(shorts, weights));
}

OPERATION Ints dot_bytes(Ints sum, Ints bytes, Ints weights) {
    return dot_shorts(sum, _mm256_maddubs_epi16(bytes, weights), _mm256_set1_epi16(1));
}

#include "simd_tmpl.h"

void avx2_path(Path *path) { fill_path(path, "avx2"); }
#endif
