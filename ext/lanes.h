/* One vocabulary of vector operations, so that a kernel is written once for every CPU target.
 *
 * Define LANES as 1, 8 (AVX2) or 16 (AVX-512), include this file, then the kernel. It may be included again.
 * With one lane the operations are plain C, which the compiler vectorises for the baseline (SSE2, NEON).
 */
#include <math.h>
#include <stdint.h>
#include <string.h>

#include "cpu.h"

#undef NAMED
#undef TARGET
#undef INDEPENDENT_LANES
#undef VEC
#undef SPLAT
#undef COUNTS
#undef LOAD
#undef STORE
#undef ADD
#undef SUB
#undef MUL
#undef FMA
#undef MIN
#undef INVERSE
#undef NAN_UNLESS_ABOVE
#undef PREFETCH

#ifndef SQRT_HALF_BITS
#define SQRT_HALF_BITS 0x3f3504f3
#define MANTISSA_BITS 23
#endif

/* split(x, &m) gives e with x = m * 2^e and m between the square roots of 1/2 and 2. */

#if LANES == 1
#define NAMED(name) name##_baseline
#define TARGET
#define INDEPENDENT_LANES INDEPENDENT_ITERATIONS
#define VEC float
#define SPLAT(x) (x)
#define COUNTS(pointer) ((float)*(pointer))
#define LOAD(pointer) (*(pointer))
#define STORE(pointer, x) (*(pointer) = (x))
#define ADD(a, b) ((a) + (b))
#define SUB(a, b) ((a) - (b))
#define MUL(a, b) ((a) * (b))
#define FMA(a, b, c) ((a) * (b) + (c))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define INVERSE(x) (1.0f / (x))
#define NAN_UNLESS_ABOVE(x, floor, value) ((value) + nan_unless((x) > (floor)))
#define PREFETCH(pointer, ahead) (void)(pointer)

/* Zero or NaN, made without a branch so that loops vectorise. */
static inline float nan_unless(int holds) {
    uint32_t bits = (uint32_t)(holds - 1) & 0x7fc00000;
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

static inline float split_baseline(float x, float *mantissa) {
    uint32_t bits;
    memcpy(&bits, &x, sizeof bits);
    int32_t exponent = (int32_t)(bits - SQRT_HALF_BITS) >> MANTISSA_BITS;
    bits -= (uint32_t)exponent << MANTISSA_BITS;
    memcpy(mantissa, &bits, sizeof bits);
    return (float)exponent;
}

#elif LANES == 8
#define NAMED(name) name##_avx2
#define TARGET CPU_TARGET("avx2,fma")
#define INDEPENDENT_LANES
#define VEC __m256
#define SPLAT _mm256_set1_ps
#define COUNTS(pointer) _mm256_cvtepi32_ps(_mm256_cvtepu16_epi32(_mm_loadu_si128((const __m128i *)(pointer))))
#define LOAD _mm256_loadu_ps
#define STORE _mm256_storeu_ps
#define ADD _mm256_add_ps
#define SUB _mm256_sub_ps
#define MUL _mm256_mul_ps
#define FMA _mm256_fmadd_ps
#define MIN _mm256_min_ps
#define INVERSE(x) _mm256_div_ps(SPLAT(1.0f), x)
#define NAN_UNLESS_ABOVE(x, floor, value) _mm256_or_ps(_mm256_cmp_ps(x, floor, _CMP_NGT_UQ), value)
#define PREFETCH(pointer, ahead) _mm_prefetch((const char *)((uintptr_t)(pointer) + (ahead) * sizeof *(pointer)), _MM_HINT_T0)

TARGET static inline __m256 split_avx2(__m256 x, __m256 *mantissa) {
    __m256i bits = _mm256_castps_si256(x);
    __m256i exponent = _mm256_srai_epi32(_mm256_sub_epi32(bits, _mm256_set1_epi32(SQRT_HALF_BITS)), MANTISSA_BITS);
    *mantissa = _mm256_castsi256_ps(_mm256_sub_epi32(bits, _mm256_slli_epi32(exponent, MANTISSA_BITS)));
    return _mm256_cvtepi32_ps(exponent);
}

#elif LANES == 16
#define NAMED(name) name##_avx512
#define TARGET CPU_TARGET("avx512f,avx512bw,avx512vl")
#define INDEPENDENT_LANES
#define VEC __m512
#define SPLAT _mm512_set1_ps
#define COUNTS(pointer) _mm512_cvtepi32_ps(_mm512_cvtepu16_epi32(_mm256_loadu_si256((const __m256i *)(pointer))))
#define LOAD _mm512_loadu_ps
#define STORE _mm512_storeu_ps
#define ADD _mm512_add_ps
#define SUB _mm512_sub_ps
#define MUL _mm512_mul_ps
#define FMA _mm512_fmadd_ps
#define MIN _mm512_min_ps
#define INVERSE(x) _mm512_div_ps(SPLAT(1.0f), x)
#define NAN_UNLESS_ABOVE(x, floor, value) _mm512_mask_mov_ps(SPLAT(NAN), _mm512_cmp_ps_mask(x, floor, _CMP_GT_OQ), value)
#define PREFETCH(pointer, ahead) _mm_prefetch((const char *)((uintptr_t)(pointer) + (ahead) * sizeof *(pointer)), _MM_HINT_T0)

TARGET static inline __m512 split_avx512(__m512 x, __m512 *mantissa) {
    __m512 exponent = _mm512_getexp_ps(MUL(x, SPLAT(1.41421356f)));
    *mantissa = _mm512_scalef_ps(x, SUB(SPLAT(0.0f), exponent));
    return exponent;
}
#endif

/* log2 x for positive, normal x. The polynomial is a least-squares fit of log2(1 + f), good to 3e-6. */
TARGET static inline VEC NAMED(log2)(VEC x) {
    VEC mantissa, exponent = NAMED(split)(x, &mantissa);
    VEC f = SUB(mantissa, SPLAT(1.0f));
    VEC sum = FMA(f, SPLAT(-0.205298295f), SPLAT(0.322085496f));
    sum = FMA(f, sum, SPLAT(-0.367703982f));
    sum = FMA(f, sum, SPLAT(0.479324359f));
    sum = FMA(f, sum, SPLAT(-0.721122539f));
    sum = FMA(f, sum, SPLAT(1.44271577f));
    return FMA(f, sum, exponent);
}
