/* VNNI on 256 bits, which Intel's desktop and laptop CPUs have in place of AVX-512. */
#include "kernel.h"

#if ARCH_X86
#define TARGET TARGET_OF("avx2,fma,avxvnni")
#include "avx2_tmpl.h"

OPERATION Ints dot_shorts(Ints sum, Ints shorts, Ints weights) {
    return DOT(sum, shorts, weights, "%{vex%} vpdpwssd", "x", _mm256_dpwssd_avx_epi32);
}

OPERATION Ints dot_bytes(Ints sum, Ints bytes, Ints weights) {
    return DOT(sum, bytes, weights, "%{vex%} vpdpbusd", "x", _mm256_dpbusd_avx_epi32);
}

#include "simd_tmpl.h"

void avx_vnni_path(Path *path) { fill_path(path, "avx_vnni"); }
#endif
