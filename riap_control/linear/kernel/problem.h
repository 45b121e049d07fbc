/* What the compiled predictor takes; tube_problem.py describes the arrays. */
#pragma once
#include <stddef.h>
#include <stdint.h>

#define FOR(i, count) for (int i = 0; i < (count); i++)

enum { TRANSITION, KNOWN, MEAN, SLOPE, RESIDUAL, OUTPUT, RATE, BEND, RADIUS_BEND, INPUT, MAGNITUDE,
       COUPLING, ORIGIN, CENTRE, RADIUS, LIMIT_LOW, LIMIT_HIGH, LEAD, OWN_COUPLING, ARRAYS };
enum { LOWER, UPPER, SWEEP_LOWER, SWEEP_UPPER, MIDDLE, WIDEST, RESULTS };

typedef struct {
    int models, cells, n, q, g, c, o, r, tracked, steps, extra, memory, refinements, pool, own_coupling;
    const int64_t *model;
    const double *in[ARRAYS];
    double *result;
} Problem;

/* This thread's working memory, kept between calls; NULL if there is not enough. */
char *working_memory(size_t size);

/* Each fills p->result, and returns 0 when out of memory. They differ only in their instructions. */
int solve_plain(const Problem *p);
int solve_avx2(const Problem *p);
int solve_avx512(const Problem *p);
