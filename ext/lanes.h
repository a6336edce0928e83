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
#undef FMS
#undef MIN
#undef DIV
#undef BITS_OVER
#undef MANTISSA
#undef NAN_UNLESS_ABOVE
#undef PREFETCH

#ifndef OCTAVE
#define OCTAVE 0x1p23f /* by how much a float's bits, read as an integer, grow when it doubles */
#define MANTISSA_MASK 0x007fffff
#define BITS_OF_ONE 0x3f800000
#endif

/* BITS_OVER(x, origin) is x's bits less `origin`, and MANTISSA(x) its low 23 bits, both as floats. */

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
#define FMS(a, b, c) ((a) * (b) - (c))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define DIV(a, b) ((a) / (b))
#define BITS_OVER(x, origin) ((float)(int32_t)(bits_of(x) - (uint32_t)(origin)))
#define MANTISSA(x) ((float)(int32_t)(bits_of(x) & MANTISSA_MASK))
#define NAN_UNLESS_ABOVE(x, floor, value) ((value) + nan_unless((x) > (floor)))
#define PREFETCH(pointer, ahead) (void)(pointer)

/* Zero or NaN, made without a branch so that loops vectorise. */
static inline float nan_unless(int holds) {
    uint32_t bits = (uint32_t)(holds - 1) & 0x7fc00000;
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

static inline uint32_t bits_of(float x) {
    uint32_t bits;
    memcpy(&bits, &x, sizeof bits);
    return bits;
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
#define FMS _mm256_fmsub_ps
#define MIN _mm256_min_ps
#define DIV _mm256_div_ps
#define BITS_OVER(x, origin) _mm256_cvtepi32_ps(_mm256_sub_epi32(_mm256_castps_si256(x), _mm256_set1_epi32(origin)))
#define MANTISSA(x) _mm256_cvtepi32_ps(_mm256_and_si256(_mm256_castps_si256(x), _mm256_set1_epi32(MANTISSA_MASK)))
#define NAN_UNLESS_ABOVE(x, floor, value) _mm256_or_ps(_mm256_cmp_ps(x, floor, _CMP_NGT_UQ), value)
#define PREFETCH(pointer, ahead) _mm_prefetch((const char *)((uintptr_t)(pointer) + (ahead) * sizeof *(pointer)), _MM_HINT_T0)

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
#define FMS _mm512_fmsub_ps
#define MIN _mm512_min_ps
#define DIV _mm512_div_ps
#define BITS_OVER(x, origin) _mm512_cvtepi32_ps(_mm512_sub_epi32(_mm512_castps_si512(x), _mm512_set1_epi32(origin)))
#define MANTISSA(x) _mm512_cvtepi32_ps(_mm512_and_si512(_mm512_castps_si512(x), _mm512_set1_epi32(MANTISSA_MASK)))
#define NAN_UNLESS_ABOVE(x, floor, value) _mm512_mask_mov_ps(SPLAT(NAN), _mm512_cmp_ps_mask(x, floor, _CMP_GT_OQ), value)
#define PREFETCH(pointer, ahead) _mm_prefetch((const char *)((uintptr_t)(pointer) + (ahead) * sizeof *(pointer)), _MM_HINT_T0)
#endif

/* OCTAVE * log2(x / y) for positive, normal x, where `origin` is BITS_OF_ONE + OCTAVE * log2(y).
 *
 * A float's bits are its logarithm, drawn straight between the powers of two. The polynomial adds the bow, which is
 * log2(1 + f) - f. It is a minimax fit, good to 2.1e-6 of an octave, scaled to take the mantissa as an integer.
 */
TARGET static inline VEC NAMED(log_over)(VEC x, int32_t origin) {
    VEC f = MANTISSA(x);
    VEC bow = FMA(f, SPLAT(-0.0264574467f * 0x1p-115f), SPLAT(0.123451479f * 0x1p-92f));
    bow = FMA(f, bow, SPLAT(-0.27953813f * 0x1p-69f));
    bow = FMA(f, bow, SPLAT(0.458270801f * 0x1p-46f));
    bow = FMA(f, bow, SPLAT(-0.718281918f * 0x1p-23f));
    bow = FMA(f, bow, SPLAT(0.442553145f));
    return FMA(f, bow, BITS_OVER(x, origin));
}
