/* A vector of doubles as wide as the instruction set being compiled for (GCC and Clang). */
#pragma once
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#ifdef __AVX2__
#include <immintrin.h>
#define LANES 4
#else
#define LANES 2
#endif

#define INLINE static inline __attribute__((always_inline))

/* Comparing two `vec` gives `bits`: all ones in the lanes where the comparison holds. */
typedef double vec __attribute__((vector_size(8 * LANES)));
typedef uint64_t bits __attribute__((vector_size(8 * LANES)));

/* The same number in every lane. */
INLINE vec splat(double x) { return x - (vec){0}; }

/* Neither load nor store needs aligned memory. */
INLINE vec load(const void *source) {
    vec x;
    memcpy(&x, source, sizeof x);
    return x;
}
INLINE void store(double *out, vec x) { memcpy(out, &x, sizeof x); }

INLINE bits less(vec a, vec b) { return (bits)(a < b); }
INLINE bits equal(vec a, vec b) { return (bits)(a == b); }
INLINE vec vabs(vec x) { return (vec)((bits)x & ~(bits)splat(-0.0)); }

/* where(test, a, b) is a in the lanes that pass the test, and b in the others. vmin and vmax
   return b when either argument is NaN, so vmin(limit, x) passes a NaN in x on. */
#if LANES == 4
INLINE vec where(bits test, vec a, vec b) { return _mm256_blendv_pd(b, a, (vec)test); }
INLINE vec vmin(vec a, vec b) { return _mm256_min_pd(a, b); }
INLINE vec vmax(vec a, vec b) { return _mm256_max_pd(a, b); }
INLINE vec vsqrt(vec x) { return _mm256_sqrt_pd(x); }
INLINE double lane_sum(vec x) { return (x[0] + x[2]) + (x[1] + x[3]); }
#else
INLINE vec where(bits test, vec a, vec b) { return (vec)((test & (bits)a) | (~test & (bits)b)); }
INLINE vec vmin(vec a, vec b) { return where(less(a, b), a, b); }
INLINE vec vmax(vec a, vec b) { return where(less(b, a), a, b); }
INLINE vec vsqrt(vec x) { return (vec){sqrt(x[0]), sqrt(x[1])}; }
INLINE double lane_sum(vec x) { return x[0] + x[1]; }
#endif

INLINE int any_lane(bits test) { return lane_sum(where(test, splat(1), splat(0))) > 0; }
INLINE double lane(vec x, int which) { return x[which]; }

static inline int cpu_has_avx2(void) {
#ifdef __x86_64__
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
    return 0;
#endif
}
