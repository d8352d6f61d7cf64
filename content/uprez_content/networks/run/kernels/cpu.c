/* Which paths this CPU, and its operating system, can run. */
#include "kernel.h"

/* The build defines WITHOUT_NAME for a path that the compiler refused. */
#ifdef WITHOUT_AVX2
#define avx2_path NULL
#endif
#ifdef WITHOUT_AVX_VNNI
#define avx_vnni_path NULL
#endif
#ifdef WITHOUT_VNNI
#define vnni_path NULL
#endif
#ifdef WITHOUT_NEON
#define neon_path NULL
#endif
#ifdef WITHOUT_NEON_DOTPROD
#define neon_dotprod_path NULL
#endif

#if ARCH_X86 && defined(_MSC_VER)
#include <intrin.h>
static void cpuid(unsigned out[4], int leaf, int subleaf) { __cpuidex((int *)out, leaf, subleaf); }
static unsigned saved_registers(void) { return (unsigned)_xgetbv(0); }
#elif ARCH_X86
#include <cpuid.h>
static void cpuid(unsigned out[4], int leaf, int subleaf) {
    __cpuid_count(leaf, subleaf, out[0], out[1], out[2], out[3]);
}
static unsigned saved_registers(void) {
    unsigned low, high;
    __asm__("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
    return low;
}
#elif ARCH_ARM && defined(__linux__)
#include <sys/auxv.h>
static bool has_dot_products(void) { return getauxval(AT_HWCAP) >> 20 & 1; }
#elif ARCH_ARM && defined(__ARM_FEATURE_DOTPROD)
static bool has_dot_products(void) { return true; }
#elif ARCH_ARM
static bool has_dot_products(void) { return false; }
#endif

static void add_path(void (*fill)(Path *), Path *paths, int *count) {
    if (fill)
        fill(&paths[(*count)++]);
}

int usable_paths(Path paths[MAX_PATHS]) {
    int count = 0;
    add_path(reference_path, paths, &count);
#if ARCH_X86
    enum {
        EAX,
        EBX,
        ECX,
        FMA = 12,
        OSXSAVE = 27,
        AVX2 = 5,
        AVX_VNNI = 4,
        AVX512_VNNI = 11,
        YMM_STATE = 0x6,
        ZMM_STATE = 0xe6
    };
    const unsigned avx512_f_dq_bw_vl = 0xc0030000;
    unsigned highest[4], basic[4], extended[4], more[4] = {0};
    cpuid(highest, 0, 0);
    cpuid(basic, 1, 0);
    if (highest[EAX] < 7 || !(basic[ECX] >> OSXSAVE & 1))
        return count;
    cpuid(extended, 7, 0);
    if (extended[EAX] >= 1)
        cpuid(more, 7, 1);
    unsigned saved = saved_registers();
    if ((saved & YMM_STATE) != YMM_STATE || !(extended[EBX] >> AVX2 & basic[ECX] >> FMA & 1))
        return count;
    add_path(avx2_path, paths, &count);
    if (more[EAX] >> AVX_VNNI & 1)
        add_path(avx_vnni_path, paths, &count);
    if ((saved & ZMM_STATE) == ZMM_STATE && (extended[EBX] & avx512_f_dq_bw_vl) == avx512_f_dq_bw_vl &&
        extended[ECX] >> AVX512_VNNI & 1)
        add_path(vnni_path, paths, &count);
#elif ARCH_ARM
    add_path(neon_path, paths, &count);
    if (has_dot_products())
        add_path(neon_dotprod_path, paths, &count);
#endif
    return count;
}
