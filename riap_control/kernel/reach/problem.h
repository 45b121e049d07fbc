/* What the compiled predictor takes. tube_problem.py describes the arrays, and table.py the models. */
#pragma once
#include <stddef.h>
#include <stdint.h>

#define FOR(i, count) for (int i = 0; i < (count); i++)

/* The blocks of a packed model's lines, in order. The first three hold their matrices' columns. */
enum { CARRY, GENERATORS, RESIDUAL, MOVE, RATE, OUTPUT, BEND, LEAD, BOX, INTERVAL, OWN_COUPLING, BLOCKS };
#define BLOCK_LINES(p) {(p)->n, 2 * (p)->g, (p)->c, (p)->n, (p)->r, (p)->o, (p)->o, (p)->o, (p)->n, (p)->n, (p)->c}
#define BLOCK_WIDTHS(p) {(p)->n, (p)->n, (p)->n, (p)->n + (p)->q, (p)->n + (p)->q, (p)->n, \
                         (p)->r + (p)->o + (p)->n, (p)->c, (p)->c, (p)->n + (p)->c, (p)->o}
enum { INPUT, MAGNITUDE, COUPLING, ORIGIN, CENTRE, RADIUS, ARRAYS };
enum { LOWER, UPPER, SWEEP_LOWER, SWEEP_UPPER, MIDDLE, WIDEST, RESULTS };

/* Loops are unrolled for the car's sizes. Single precision is compiled for those alone. */
enum { CAR_PHYSICAL = 5, CAR_KNOWN = 6, CAR_GENERATED = 4, CAR_CHANNELS = 8,
       CAR_OUTPUTS = 11, CAR_RATES = 7, CAR_COMPACT = 34 };

/* A model without its zeros. Line i has the entries from start[i] up to start[i + 1].
 * The values of a compact form, if there is one, follow the last line. */
typedef struct {
    const int32_t *start, *index;
    const void *values; /* (groups of cells, entries, lanes) */
    int entries, compact;
} Packed;

typedef struct {
    int cells, n, q, g, c, o, r, tracked, refinements, steps, extra, memory, pool;
    int first_line[BLOCKS + 1];
    const Packed **model; /* by step; neighbours with the same model hold the same pointer */
    const double *in[ARRAYS];
    double *result, *later;
} Problem;

/* A batch for discretise.py. Each array has so many numbers for each system. */
enum { SYSTEM_A, SYSTEM_G, SYSTEM_C, SYSTEM_RATES, SYSTEM_PACE, SYSTEM_ARRAYS };
enum { DISCRETE_TRANSITION, DISCRETE_INTEGRAL, DISCRETE_MEAN, DISCRETE_SLOPE, DISCRETE_RESIDUAL,
       DISCRETE_BEND, DISCRETE_LEAD, DISCRETE_ARRAYS };
typedef struct {
    size_t count;
    int n, c, o, r, samples, in_size[SYSTEM_ARRAYS], out_size[DISCRETE_ARRAYS];
    double step;
    const double *in[SYSTEM_ARRAYS];
    double *out[DISCRETE_ARRAYS];
} Systems;

/* This thread's working memory, kept between calls; NULL if there is not enough. */
char *working_memory(size_t size);

/* Each fills its results, and returns 0 when out of memory. */
typedef int Solver(const Problem *p);
Solver double_plain, double_avx2, single_plain, single_avx2, single_avx512;

#if defined(__x86_64__) && !defined(__clang__)
#define WIDE_VECTORS 1
#else
#define WIDE_VECTORS 0
#endif
