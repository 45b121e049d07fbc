/* The predictor's working memory, and products with a packed model. */
#pragma once
#include "vectors.h"

/* BLOCK outputs are carried together, in registers. Rows are stored by block, then by state, then
 * by output; gains by block, then by channel, then by output. */
#if SINGLE
enum { Q = CAR_KNOWN, G = CAR_GENERATED, C = CAR_CHANNELS, O = CAR_OUTPUTS, R = CAR_RATES, BLOCK = O };
#else
#define Q (p->q)
#define G (p->g)
#define C (p->c)
#define O (p->o)
#define R (p->r)
#define BLOCK 6
#endif
#define N (p->n)
#define OUTPUT_BLOCKS ((O + BLOCK - 1) / BLOCK)
#define PADDED (OUTPUT_BLOCKS * BLOCK)
#define LEVELS 6 /* the longest pool is 2^LEVELS steps */
#define SHORT_LINE 12 /* so many entries of a line are unrolled */
#define EACH(b) UNROLLED FOR(b, BLOCK)

typedef struct { const int32_t *start, *index; const unaligned *value; int compact; } Model;
typedef struct { vec value; int channel, output; } Link;

/* At an output step, the rows carried back to a split, and the radius from everything before that. */
typedef struct { int step; vec *rows, *radius; } Knot;

/* The products of an output's rows at the two knots, and 1 over their determinant. */
typedef struct { vec near, both, far, inverse; } Gram;

/* Over the first steps after the tube: of the outputs at the samples, and of the centre. */
typedef struct { vec *low, *high, *spread, *least, *most, *rates; } Extremes;

typedef struct {
    int group, bounded, closed, run_start, linked, split;
    vec weight;                                /* of each cell in a mean; 0 for padding */
    vec *magnitudes, *boxes, *radii, *centres; /* by step */
    vec *pooled[LEVELS + 1];                   /* the largest magnitudes in each 2^level steps */
    real *waste[LEVELS + 1];                   /* see pool_magnitudes */
    vec *table;                                /* the present run's gains by lag; see add_lag */
    vec *output, *rows, *gain_sum;             /* its rows at lag 0 and now, and all its gains */
    vec *closing_rows, *closing_gains;         /* the last two at the terminal's length */
    Knot near, far;
    Gram *grams;
    Extremes run_on;
    Link *links;
    vec *y, *spread, *free, *bend, *forced, *low, *high, *first_low, *first_high, *reach;
    vec *loop, *joined, *carry[2], *spare;
} Work;

static void lay_out(const Problem *p, Work *w, Arena *arena) {
    size_t n = N, c = C, o = PADDED, steps = (size_t)p->steps + 1;
    size_t lags = (size_t)p->memory < steps + p->extra ? (size_t)p->memory : steps + p->extra;
    vec **by_output[] = {&w->y, &w->spread, &w->free, &w->bend, &w->forced, &w->low, &w->high,
                         &w->first_low, &w->first_high, &w->reach, &w->near.radius, &w->far.radius,
                         &w->run_on.low, &w->run_on.high, &w->run_on.spread};
    FOR(i, (int)(sizeof by_output / sizeof *by_output)) *by_output[i] = VECS(o);
    vec **by_row[] = {&w->output, &w->rows, &w->closing_rows, &w->near.rows, &w->far.rows,
                      &w->carry[0], &w->carry[1]};
    FOR(i, (int)(sizeof by_row / sizeof *by_row)) *by_row[i] = VECS(o * n);
    w->gain_sum = VECS(o * c), w->closing_gains = VECS(o * c), w->table = VECS(lags * o * c);
    w->grams = take(arena, o, sizeof(Gram));
    w->links = take(arena, 2 * c * o, sizeof(Link));
    w->loop = VECS(c * c), w->joined = VECS(n + Q + R + o + c), w->spare = VECS(2 * c + 3 * o + 8 * n);
    w->run_on.least = VECS(n), w->run_on.most = VECS(n), w->run_on.rates = VECS(R);
    w->magnitudes = VECS(steps * c), w->boxes = VECS(steps * n);
    w->radii = VECS(steps * n), w->centres = VECS(steps * n);
    FOR(level, LEVELS + 1) {
        w->pooled[level] = level ? VECS(p->pool > 1 ? (steps >> level) * c : 0) : w->magnitudes;
        w->waste[level] = take(arena, steps >> level, sizeof(real));
    }
}

/* The schedule's row for step k; its last holds for ever. */
INLINE int row_of(const Problem *p, int k) { return k < p->steps ? k : p->steps; }

INLINE Model model_at(const Problem *p, const Work *w, int k) {
    const Packed *m = p->model[row_of(p, k)];
    return (Model){m->start, m->index, (const unaligned *)m->values + (size_t)w->group * m->entries,
                   m->compact};
}

/* Line i of a block, times x. */
INLINE vec line(const Problem *p, Model m, int block, int i, const vec *x) {
    const int32_t *start = m.start + p->first_line[block] + i, *index = m.index + start[0];
    const unaligned *value = m.value + start[0];
    int count = start[1] - start[0];
    vec sum = ZERO;
    UNROLLED FOR(e, SHORT_LINE) {
        if (e == count) return sum;
        sum += value[e] * x[index[e]];
    }
    for (int e = SHORT_LINE; e < count; e++) sum += value[e] * x[index[e]];
    return sum;
}

INLINE vec output_at(const Problem *p, Model m, int o, const vec *z) {
    return o < p->tracked ? z[o] : line(p, m, OUTPUT, o, z);
}

/* One block of rows, times column i of a block. */
INLINE void times_column(const Problem *p, Model m, int block, int i, const vec *rows, int absolute,
                         vec *sum) {
    const int32_t *start = m.start + p->first_line[block] + i;
    EACH(b) sum[b] = ZERO;
    for (int e = start[0]; e < start[1]; e++) {
        const vec *row = rows + m.index[e] * BLOCK;
        vec value = m.value[e];
        EACH(b) sum[b] += (absolute ? vabs(row[b]) : row[b]) * value;
    }
}

INLINE void output_rows(const Problem *p, Model m, vec *rows) {
    const int32_t *start = m.start + p->first_line[OUTPUT];
    FOR(i, PADDED * N) rows[i] = ZERO;
    FOR(o, O) for (int e = start[o]; e < start[o + 1]; e++)
        rows[(o / BLOCK * N + m.index[e]) * BLOCK + o % BLOCK] = m.value[e];
}

/* Adds `gains` times `magnitude` to the outputs in `sum`. */
INLINE void add_gains(const Problem *p, const vec *gains, const vec *magnitude, vec *sum) {
    FOR(block, OUTPUT_BLOCKS) {
        vec part[BLOCK];
        EACH(b) part[b] = sum[block * BLOCK + b];
        FOR(i, C) EACH(b) part[b] += gains[(block * C + i) * BLOCK + b] * magnitude[i];
        EACH(b) sum[block * BLOCK + b] = part[b];
    }
}

/* Adds |rows| times `box` to the outputs in `sum`. */
INLINE void add_box(const Problem *p, const vec *rows, const vec *box, vec *sum) {
    FOR(block, OUTPUT_BLOCKS) {
        vec part[BLOCK];
        EACH(b) part[b] = sum[block * BLOCK + b];
        FOR(i, N) EACH(b) part[b] += vabs(rows[(block * N + i) * BLOCK + b]) * box[i];
        EACH(b) sum[block * BLOCK + b] = part[b];
    }
}
