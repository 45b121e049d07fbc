/* LANES cells share each vector. The including file sets LANES, and SINGLE for the precision. */
#pragma once
#include <math.h>
#if defined(__x86_64__)
#include <immintrin.h>
#endif

#include "problem.h"

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")
#if !defined(__clang__)
/* It is vectors already, and its loops are too short for a call of memset to pay. */
#pragma GCC optimize("no-tree-vectorize", "no-tree-loop-distribute-patterns")
#pragma GCC diagnostic ignored "-Wpsabi" /* vectors cross only inlined calls */
#endif

#if SINGLE
typedef float real;
typedef int32_t whole;
#define NO_SIGN INT32_MAX
#else
typedef double real;
typedef int64_t whole;
#define NO_SIGN INT64_MAX
#endif

typedef real vec __attribute__((vector_size(sizeof(real) * LANES)));
typedef whole mask __attribute__((vector_size(sizeof(real) * LANES)));
typedef real unaligned __attribute__((vector_size(sizeof(real) * LANES), aligned(sizeof(real))));

#define ZERO ((vec){0})
#define ALL(x) ((real)(x) - ZERO)
INLINE vec vabs(vec x) { return (vec)((mask)x & NO_SIGN); }
INLINE vec choose(mask m, vec a, vec b) { return (vec)(((mask)a & m) | ((mask)b & ~m)); }

/* vmax and vmin return b if either is NaN; `bounded` catches NaN before it can be lost. */
#if LANES == 16
INLINE vec vmax(vec a, vec b) { return _mm512_max_ps(a, b); }
INLINE vec vmin(vec a, vec b) { return _mm512_min_ps(a, b); }
INLINE int all(mask m) { return _mm512_movepi32_mask((__m512i)m) == 0xffff; }
INLINE real greatest(vec x) { return _mm512_reduce_max_ps(x); }
#else
#if LANES == 8
INLINE vec vmax(vec a, vec b) { return _mm256_max_ps(a, b); }
INLINE vec vmin(vec a, vec b) { return _mm256_min_ps(a, b); }
INLINE int all(mask m) { return _mm256_movemask_ps((__m256)m) == 0xff; }
#else
INLINE vec vmax(vec a, vec b) { return choose(a > b, a, b); }
INLINE vec vmin(vec a, vec b) { return choose(a < b, a, b); }
INLINE int all(mask m) { return (m[0] & m[1] & m[LANES - 2] & m[LANES - 1]) != 0; } /* of 2 or 4 */
#endif

INLINE real greatest(vec x) {
    real most = x[0];
    FOR(l, LANES) most = x[l] > most ? x[l] : most;
    return most;
}
#endif

/* The greatest lane of each of `count` vectors, or with `add` their sums. `result` needs room for
 * LANES more. */
#if LANES >= 8
INLINE vec join(int add, vec a, vec b) { return add ? a + b : vmax(a, b); }
#define FOLD(pairs, shuffle, one, other) \
    UNROLLED FOR(i, pairs)               \
        v[i] = join(add, shuffle(v[2 * i], v[2 * i + 1], one), shuffle(v[2 * i], v[2 * i + 1], other))

/* LANES of them cost little more than three alone: each round halves the lanes, and packs two. */
INLINE void across(const vec *x, int count, int add, real *result) {
    UNROLLED for (int first = 0; first < count; first += LANES) {
        vec v[LANES];
        UNROLLED FOR(i, LANES) v[i] = x[first + i < count ? first + i : count - 1];
#if LANES == 16
        FOLD(8, _mm512_shuffle_ps, 0x88, 0xdd);
        FOLD(4, _mm512_shuffle_ps, 0x88, 0xdd);
        FOLD(2, _mm512_shuffle_f32x4, 0x88, 0xdd);
        FOLD(1, _mm512_shuffle_f32x4, 0x88, 0xdd);
#else
        FOLD(4, _mm256_shuffle_ps, 0x88, 0xdd);
        FOLD(2, _mm256_shuffle_ps, 0x88, 0xdd);
        FOLD(1, _mm256_permute2f128_ps, 0x20, 0x31);
#endif
        *(unaligned *)(result + first) = v[0];
    }
}
#else
INLINE void across(const vec *x, int count, int add, real *result) {
    FOR(i, count) {
        result[i] = add ? 0 : greatest(x[i]);
        if (add) FOR(l, LANES) result[i] += x[i][l];
    }
}
#endif

INLINE void copy(vec *to, const vec *from, int count) { FOR(i, count) to[i] = from[i]; }
INLINE void clear(vec *to, int count) { FOR(i, count) to[i] = ZERO; }

/* Hands out working memory. Without a base it only adds up the sizes. */
typedef struct { char *base; size_t used; } Arena;

static void *take(Arena *arena, size_t count, size_t size) {
    void *start = arena->base ? arena->base + arena->used : NULL;
    arena->used += (count * size + 63) / 64 * 64;
    return start;
}

#define VECS(count) take(arena, count, sizeof(vec))
