/* The loops that the compiler vectorises, built once per instruction set.
 *
 * vector_loops.h holds the code. Each build of it performs the same IEEE operations in the
 * same order (no fused multiply-add, sums kept in LANES fixed accumulators), so all builds
 * return the same bits. Normals are good to 1e-8 and selection weights to single precision,
 * far beneath any Monte Carlo error.
 */
#ifndef RAREEST_VECTOR_H
#define RAREEST_VECTOR_H

#include <math.h>
#include <string.h>

#include "loops.h"

#if defined(__GNUC__)
#define HELPER static inline __attribute__((always_inline))
#define ROLLED _Pragma("GCC unroll 1") /* an unrolled lane loop is no longer vectorised */
#define ALIGNED __attribute__((aligned(64)))
#define UNROLLED _Pragma("GCC unroll 4")
#define FULLY_UNROLLED _Pragma("GCC unroll 16")
#else
#define HELPER static __inline
#define ALIGNED
#define UNROLLED
#define FULLY_UNROLLED
#define ROLLED
#endif

HELPER double as_double(uint64_t bits) { double x; memcpy(&x, &bits, 8); return x; }
HELPER uint64_t as_bits(double x) { uint64_t bits; memcpy(&bits, &x, 8); return bits; }
HELPER uint64_t rotate_left(uint64_t x, int k) { return (x << k) | (x >> (64 - k)); }

/* For 0 <= x < 2^52. */
HELPER uint64_t nearest_whole(double x) { return as_bits(x + 0x1p52) - 0x4330000000000000u; }

/* One output of xoshiro256++ (Blackman and Vigna). Word k of the lane is s[k * LANES]. */
HELPER uint64_t next_word(uint64_t *s)
{
    uint64_t a = s[0], b = s[LANES], c = s[2 * LANES] ^ a, d = s[3 * LANES];
    uint64_t word = rotate_left(a + d, 23) + a;
    d ^= b;
    s[0] = a ^ d;
    s[LANES] = b ^ c;
    s[2 * LANES] = c ^ (b << 17);
    s[3 * LANES] = rotate_left(d, 45);
    return word;
}

/* The top 52 bits as the midpoint of one of 2^52 cells: never 0, never 1. */
HELPER double to_unit(uint64_t word)
{
    return as_double((word >> 12) | 0x3FF0000000000000u) - (1.0 - 0x1p-53);
}

/* log x = k log 2 + 2 atanh s, where x = m 2^k, 1/sqrt 2 <= m < sqrt 2 and s = (m - 1) / (m + 1).
 * Returns s. */
HELPER double reduce_for_log(double x, double *k)
{
    const uint64_t root_half = 0x3FE6A09E667F3BCDu;
    uint64_t shifted = as_bits(x) + (0x3FF0000000000000u - root_half);
    double m = as_double((shifted & 0x000FFFFFFFFFFFFFu) + root_half);
    *k = as_double((shifted >> 52) | 0x4330000000000000u) - (0x1p52 + 1023.0);
    return (m - 1.0) / (m + 1.0);
}

HELPER double log_positive(double x)
{
    double k, s = reduce_for_log(x, &k), z = s * s;
    double series =
        2.0 + z * (2.0 / 3 + z * (2.0 / 5 + z * (2.0 / 7 + z * (2.0 / 9 + z * (2.0 / 11)))));
    return k * 0.6931471805599453 + s * series;
}

/* exp x = 2^k exp r, with |r| <= log(2) / 2, for x < 88. Zero where it would be subnormal. */
HELPER float exp_single(float x)
{
    float rounded = x * 1.44269504f + 0x1.8p23f, k = rounded - 0x1.8p23f, power;
    float r = (x - k * 0.693359375f) + k * 2.12194440e-4f, r2 = r * r;
    float series = (1.0f + r) + r2 * ((1.0f / 2 + r * (1.0f / 6))
        + r2 * ((1.0f / 24 + r * (1.0f / 120)) + r2 * (1.0f / 720)));
    uint32_t bits;
    memcpy(&bits, &rounded, 4);
    bits = (bits + 127) << 23;
    memcpy(&power, &bits, 4);
    return x > -87.0f ? series * power : 0.0f;
}

/* Box-Muller. The angle is drawn within one quadrant, and two spare bits pick the quadrant. */
HELPER void box_muller(double radius, uint64_t word, double *first, double *second)
{
    double a = (as_double((word >> 12) | 0x3FF0000000000001u) - 1.5) * 1.5707963267948966, z = a * a;
    double sine =
        a * (1.0 - z * (1.0 / 6 - z * (1.0 / 120 - z * (1.0 / 5040 - z * (1.0 / 362880)))));
    double cosine = 1.0
        - z * (1.0 / 2 - z * (1.0 / 24 - z * (1.0 / 720 - z * (1.0 / 40320 - z * (1.0 / 3628800)))));
    uint64_t swap = (as_bits(sine) ^ as_bits(cosine)) & (0 - (word & 1));
    double signed_radius = as_double(as_bits(radius) ^ ((word >> 1) << 63));
    *first = signed_radius * as_double(as_bits(cosine) ^ swap);
    *second = signed_radius * as_double(as_bits(sine) ^ swap);
}

#include "elementary.h"

#define TARGET
#define NAMED(name) name##_portable
#include "vector_loops.h"

#if defined(__GNUC__) && defined(__x86_64__)
#include <immintrin.h>

#define TARGET __attribute__((target("avx2,bmi2")))
#define NAMED(name) name##_avx2
#include "vector_loops.h"

#define TARGET __attribute__((target("avx512f,avx512dq,avx512vl,bmi2")))
#define NAMED(name) name##_avx512
#define AVX512
#include "vector_loops.h"
#endif

/* The loops for 0 (portable), 1 (AVX2) or 2 (AVX-512), or NULL if this processor lacks it. */
static inline const Loops *loops_for(int level)
{
#if defined(__GNUC__) && defined(__x86_64__)
    if (level > 0 && !__builtin_cpu_supports("bmi2"))
        return NULL;
    if (level == 2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")
        && __builtin_cpu_supports("avx512vl"))
        return &loops_avx512;
    if (level == 1 && __builtin_cpu_supports("avx2"))
        return &loops_avx2;
#endif
    return level == 0 ? &loops_portable : NULL;
}

#endif
