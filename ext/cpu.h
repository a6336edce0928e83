/* Which vector instructions this CPU and its operating system support. */
#ifndef TESTER_CPU_H
#define TESTER_CPU_H

enum { CPU_BASELINE, CPU_AVX2, CPU_AVX512 };

#if defined(__x86_64__) || (defined(_M_X64) && !defined(_M_ARM64EC))
#define CPU_X86 1
#include <immintrin.h>
#endif

#if defined(CPU_X86) && defined(_MSC_VER)
#include <intrin.h>
static inline int cpu_widest_target(void) {
    const int fma_osxsave_avx = 1 << 12 | 1 << 27 | 1 << 28;
    const unsigned f_bw_vl = 1u << 16 | 1u << 30 | 1u << 31;
    int highest[4], basic[4], extended[4];
    __cpuid(highest, 0);
    __cpuid(basic, 1);
    if (highest[0] < 7 || (basic[2] & fma_osxsave_avx) != fma_osxsave_avx) return CPU_BASELINE;
    __cpuidex(extended, 7, 0);
    unsigned long long saved_registers = _xgetbv(0);
    if ((saved_registers & 0x06) != 0x06 || !(extended[1] & 1 << 5)) return CPU_BASELINE;
    return (saved_registers & 0xe6) == 0xe6 && (extended[1] & f_bw_vl) == f_bw_vl ? CPU_AVX512 : CPU_AVX2;
}
#elif defined(CPU_X86)
static inline int cpu_widest_target(void) {
    __builtin_cpu_init();
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return CPU_BASELINE;
    int wide = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw");
    return wide && __builtin_cpu_supports("avx512vl") ? CPU_AVX512 : CPU_AVX2;
}
#else
static inline int cpu_widest_target(void) { return CPU_BASELINE; }
#endif

/* MSVC takes any intrinsic in any function; GCC and Clang must be told. */
#ifdef __GNUC__
#define CPU_TARGET(features) __attribute__((target(features)))
#define INDEPENDENT_ITERATIONS _Pragma("omp simd")
#define UNROLLED _Pragma("GCC unroll 4")
#define ALWAYS_INLINE static inline __attribute__((always_inline))
#else
#define CPU_TARGET(features)
#define INDEPENDENT_ITERATIONS __pragma(loop(ivdep))
#define UNROLLED
#define ALWAYS_INLINE static __forceinline
#endif

#endif
