/* AVX-512 with VNNI. */
#include "kernel.h"

#if ARCH_X86
#define TARGET TARGET_OF("avx512f,avx512dq,avx512bw,avx512vl,avx512vnni")
#include <immintrin.h>

#define LANES 16
#define TILES 8
#define VECTORS 3
#define DIRECT_VECTORS 4
#define UNROLL_PAIRS UNROLL
#define OP(name) _mm512_##name
#define SI(name) _mm512_##name##_si512

typedef __m512i Ints;
typedef __m512 Floats;

ALWAYS_INLINE TARGET Ints in_order(Ints packed) {
    return _mm512_permutexvar_epi32(_mm512_setr_epi32(0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15), packed);
}

#include "x86_tmpl.h"

OPERATION Shorts load_widened(const void *bytes) { return _mm512_cvtepu8_epi16(_mm256_loadu_si256(bytes)); }
OPERATION Floats permute(Floats values, Ints order) { return _mm512_permutexvar_ps(order, values); }
OPERATION Ints dot_shorts(Ints sum, Ints shorts, Ints weights) {
    return DOT(sum, shorts, weights, "vpdpwssd", "v", _mm512_dpwssd_epi32);
}

OPERATION Ints dot_bytes(Ints sum, Ints bytes, Ints weights) {
    return DOT(sum, bytes, weights, "vpdpbusd", "v", _mm512_dpbusd_epi32);
}

OPERATION void store_quarters(uint8_t *out, int stride, Ints bytes) {
    _mm_storeu_si128((void *)out, _mm512_castsi512_si128(bytes));
    _mm_storeu_si128((void *)(out + stride), _mm512_extracti32x4_epi32(bytes, 1));
    _mm_storeu_si128((void *)(out + 2 * stride), _mm512_extracti32x4_epi32(bytes, 2));
    _mm_storeu_si128((void *)(out + 3 * stride), _mm512_extracti32x4_epi32(bytes, 3));
}

#include "simd_tmpl.h"

void vnni_path(Path *path) { fill_path(path, "vnni"); }
#endif
