/* Stands in for the compiler's header, so that SIMDe runs the VNNI paths on a CPU without them. */
#define SIMDE_ENABLE_NATIVE_ALIASES
#define INTRINSICS_ONLY
#include <math.h>
#include <simde/x86/avx512.h>
#include <simde/x86/fma.h>
#include <string.h>

#undef TARGET
#define TARGET

/* What Debian's SIMDe lacks, or does not round as the hardware does, lane by lane from Intel's definitions. */
#define LANEWISE(name, Out, out_type, In, in_type, value)                                                              \
    static inline Out name(In x, In y, In z) {                                                                         \
        in_type a[sizeof(In) / sizeof(in_type)], b[sizeof(In) / sizeof(in_type)], c[sizeof(In) / sizeof(in_type)];     \
        out_type lanes[sizeof(Out) / sizeof(out_type)];                                                                \
        memcpy(a, &x, sizeof(x)), memcpy(b, &y, sizeof(y)), memcpy(c, &z, sizeof(z));                                  \
        for (size_t i = 0; i < sizeof(Out) / sizeof(out_type); i++)                                                    \
            lanes[i] = (out_type)(value);                                                                              \
        Out result;                                                                                                    \
        memcpy(&result, lanes, sizeof(result));                                                                        \
        return result;                                                                                                 \
    }
#define SHORT(word, at) ((int64_t)(int16_t)((word) >> 16 * (at)))
#define BYTES(at) ((int64_t)(uint8_t)(b[i] >> 8 * (at)) * (int8_t)(c[i] >> 8 * (at)))
#define DOT_SHORTS (a[i] + SHORT(b[i], 0) * SHORT(c[i], 0) + SHORT(b[i], 1) * SHORT(c[i], 1))
#define DOT_BYTES (a[i] + BYTES(0) + BYTES(1) + BYTES(2) + BYTES(3))

LANEWISE(dpwssd_256, __m256i, uint32_t, __m256i, int32_t, DOT_SHORTS)
LANEWISE(dpbusd_256, __m256i, uint32_t, __m256i, int32_t, DOT_BYTES)
LANEWISE(dpwssd_512, __m512i, uint32_t, __m512i, int32_t, DOT_SHORTS)
LANEWISE(dpbusd_512, __m512i, uint32_t, __m512i, int32_t, DOT_BYTES)
LANEWISE(fmadd_256, __m256, float, __m256, float, fmaf(a[i], b[i], c[i]))
LANEWISE(fmadd_512, __m512, float, __m512, float, fmaf(a[i], b[i], c[i]))
LANEWISE(to_floats_512, __m512, float, __m512i, int32_t, a[i])
LANEWISE(to_ints_512, __m512i, int32_t, __m512, float, lrintf(a[i]))

static inline __m512i widened_512(__m256i bytes) {
    uint8_t in[32];
    uint16_t out[32];
    memcpy(in, &bytes, sizeof(in));
    for (int i = 0; i < 32; i++)
        out[i] = in[i];
    return _mm512_loadu_si512(out);
}

#undef _mm256_fmadd_ps
#undef _mm512_fmadd_ps
#undef _mm512_dpbusd_epi32
#undef _mm512_dpwssd_epi32
#undef _mm512_cvtepi32_ps
#undef _mm512_cvtps_epi32
#undef _mm512_cvtepu8_epi16
#define _mm256_dpwssd_avx_epi32 dpwssd_256
#define _mm256_dpbusd_avx_epi32 dpbusd_256
#define _mm512_dpwssd_epi32 dpwssd_512
#define _mm512_dpbusd_epi32 dpbusd_512
#define _mm256_fmadd_ps fmadd_256
#define _mm512_fmadd_ps fmadd_512
#define _mm512_cvtepi32_ps(a) to_floats_512(a, a, a)
#define _mm512_cvtps_epi32(a) to_ints_512(a, a, a)
#define _mm512_cvtepu8_epi16 widened_512
