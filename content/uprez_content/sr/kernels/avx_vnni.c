/* VNNI on 256 bits, which Intel's desktop and laptop CPUs have in place of AVX-512. */
#include "kernel.h"

#if ARCH_X86
#define TARGET TARGET_OF("avx2,fma,avxvnni")
#include "avx2_tmpl.h"

OPERATION Ints dot_shorts(Ints sum, Ints shorts, Ints weights) { return _mm256_dpwssd_avx_epi32(sum, shorts, weights); }
OPERATION Ints dot_bytes(Ints sum, Ints bytes, Ints weights) { return _mm256_dpbusd_avx_epi32(sum, bytes, weights); }

#include "simd_tmpl.h"

void avx_vnni_path(Path *path) { fill_path(path, "avx_vnni"); }
#endif
