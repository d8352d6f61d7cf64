/* The small operations of simd_tmpl.h that 256 and 512 bits share. OP names an intrinsic, and SI a whole register's. */
#define OPERATION ALWAYS_INLINE TARGET

/* A VNNI instruction. Given its intrinsic in a loop, GCC copies and stores every sum in every turn. */
#if defined(__GNUC__) && !defined(__clang__) && !defined(INTRINSICS_ONLY)
#define DOT(sum, a, b, instruction, registers, intrinsic)                                                              \
    __extension__({                                                                                                    \
        __asm__(instruction " %2, %1, %0" : "+" registers(sum) : registers(a), registers(b));                          \
        sum;                                                                                                           \
    })
#else
#define DOT(sum, a, b, instruction, registers, intrinsic) intrinsic(sum, a, b)
#endif

typedef Ints Shorts;

OPERATION Ints load(const void *memory) { return SI(loadu)(memory); }
OPERATION void store(void *memory, Ints value) { SI(storeu)(memory, value); }
OPERATION Ints splat(int32_t value) { return OP(set1_epi32)(value); }
OPERATION Ints add(Ints a, Ints b) { return OP(add_epi32)(a, b); }
OPERATION Ints sub(Ints a, Ints b) { return OP(sub_epi32)(a, b); }
OPERATION Ints times4(Ints a) { return OP(slli_epi32)(a, 2); }
OPERATION Ints multiply_ints(Ints a, Ints b) { return OP(mullo_epi32)(a, b); }
OPERATION Shorts add16(Shorts a, Shorts b) { return OP(add_epi16)(a, b); }
OPERATION Shorts sub16(Shorts a, Shorts b) { return OP(sub_epi16)(a, b); }
OPERATION Shorts times4_16(Shorts a) { return OP(slli_epi16)(a, 2); }
OPERATION Floats load_floats(const float *memory) { return OP(loadu_ps)(memory); }
OPERATION void store_floats(float *memory, Floats value) { OP(storeu_ps)(memory, value); }
OPERATION Floats splat_floats(float value) { return OP(set1_ps)(value); }
OPERATION Floats add_floats(Floats a, Floats b) { return OP(add_ps)(a, b); }
OPERATION Floats multiply(Floats a, Floats b) { return OP(mul_ps)(a, b); }
OPERATION Floats multiply_add(Floats a, Floats b, Floats c) { return OP(fmadd_ps)(a, b, c); }
OPERATION Floats to_floats(Ints a) { return OP(cvtepi32_ps)(a); }
OPERATION Ints to_ints(Floats a) { return OP(cvtps_epi32)(a); }

/* Saturated to bytes, a's first. */
OPERATION Ints pack(Ints a, Ints b, Ints c, Ints d, bool is_signed) {
    Shorts first = OP(packs_epi32)(a, b), second = OP(packs_epi32)(c, d);
    return in_order(is_signed ? OP(packs_epi16)(first, second) : OP(packus_epi16)(first, second));
}

OPERATION Ints add_signed_bytes(Ints bytes, Ints signed_bytes) {
    const Ints top_bit = OP(set1_epi8)(-128);
    return SI(xor)(OP(adds_epi8)(SI(xor)(bytes, top_bit), signed_bytes), top_bit);
}

OPERATION Shorts over_full_weight(Shorts product) {
    Shorts is_odd = SI (and)(OP(srai_epi16)(product, 6), OP(set1_epi16)(1));
    return OP(srai_epi16)(add16(add16(product, OP(set1_epi16)(31)), is_odd), 6);
}

/* As `detail_at`. No weight is negative. */
OPERATION Ints weigh_bytes(Ints bytes, Ints weights) {
    Shorts low = OP(maddubs_epi16)(OP(unpacklo_epi8)(weights, splat(0)), OP(unpacklo_epi8)(bytes, bytes));
    Shorts high = OP(maddubs_epi16)(OP(unpackhi_epi8)(weights, splat(0)), OP(unpackhi_epi8)(bytes, bytes));
    return OP(packs_epi16)(over_full_weight(low), over_full_weight(high));
}
