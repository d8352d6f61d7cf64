/* 256-bit vectors, with or without VNNI. */
#include <immintrin.h>
#include <string.h>

#define LANES 8
#define TILES 6
#define VECTORS 2
#define DIRECT_VECTORS 2
#define UNROLL_PAIRS UNROLL
#define OP(name) _mm256_##name
#define SI(name) _mm256_##name##_si256

typedef __m256i Ints;
typedef __m256 Floats;

ALWAYS_INLINE TARGET Ints in_order(Ints packed) {
    return _mm256_permutevar8x32_epi32(packed, _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7));
}

#include "x86_tmpl.h"

OPERATION Shorts load_widened(const void *bytes) { return _mm256_cvtepu8_epi16(_mm_loadu_si128(bytes)); }
OPERATION Floats permute(Floats values, Ints order) { return _mm256_permutevar8x32_ps(values, order); }

OPERATION void store_quarters(uint8_t *out, int stride, Ints bytes) {
    UNROLL
    for (int half = 0; half < 2; half++, out += 2 * stride) {
        __m128i pair = half ? _mm256_extracti128_si256(bytes, 1) : _mm256_castsi256_si128(bytes);
        _mm_storel_epi64((void *)out, pair);
        _mm_storeh_pi((void *)(out + stride), _mm_castsi128_ps(pair));
    }
}
