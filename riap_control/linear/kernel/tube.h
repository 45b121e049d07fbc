/* The tight predictor, compiled. tight_numpy.py is the readable reference and documents the
 * method; the tests hold the two together.
 *
 * LANES cells share each vector; each file that includes this one sets LANES and SOLVE.
 * The radius of an output is found by carrying its row backwards
 * through the steps. While the model stays the same, those rows depend only on the lag, so they
 * are kept and the sum is a convolution.
 */
#include <math.h>

#include "problem.h"

#define BLOCK 6 /* outputs that are carried together, in registers */
#define UNPOOLED 8
#define ROUNDING 1e-10
#define HUGE_BOUND 1e150
#define CLOSING_ROUNDS 60
#define CLOSING_GROWTH 1.01

#define INLINE static inline __attribute__((always_inline))
#if !defined(__clang__)
#pragma GCC optimize("no-tree-vectorize") /* it is vectors already */
#pragma GCC diagnostic ignored "-Wpsabi" /* vectors cross only inlined calls */
#endif

typedef double vec __attribute__((vector_size(8 * LANES)));
typedef int64_t mask __attribute__((vector_size(8 * LANES)));

/* One model for LANES cells. `column` holds the transition, then mean and slope in pairs, then the
 * residual, by columns and without their zeros. */
typedef struct {
    vec *transition, *known, *mean, *slope, *residual, *output, *rate, *bend, *radius_bend, *lead,
        *coupling, *value;
    int *column, *index;
} Model;

typedef struct { vec value; int channel, output; } Link;

typedef struct {
    int first, lanes, blocks, bounded, run_start, linked;
    Link *links;
    Model *runs, **at;                  /* the model of each run, and of each step */
    vec *rows, *gains, *sums;           /* by lag within the present run */
    vec *magnitudes, *boxes, *radii, *centres; /* by step */
    vec *instant;                       /* the gains of lag 0, by output */
    vec *pooled;                        /* the largest magnitudes in each pool of steps */
    vec *y, *spread, *free, *bend, *low, *high, *first_low, *first_high, *loop, *rates, *carry, *spare;
} Work;

/* ---- vectors ---- */

#define ZERO ((vec){0})
#define ALL(x) (ZERO + (x))
INLINE vec vabs(vec x) { return (vec)((mask)x & INT64_MAX); }
INLINE vec choose(mask m, vec a, vec b) { return (vec)(((mask)a & m) | ((mask)b & ~m)); }
/* Both return b if either is NaN; `bounded` catches NaN before it can be lost. */
INLINE vec vmax(vec a, vec b) { return choose(a > b, a, b); }
INLINE vec vmin(vec a, vec b) { return choose(a < b, a, b); }

INLINE int all(mask m) {
#if LANES == 8
    return _mm512_test_epi64_mask((__m512i)m, (__m512i)m) == 0xff;
#else
    return (m[0] & m[1] & m[2] & m[3]) != 0;
#endif
}

INLINE vec dot(const vec *a, const vec *b, int n) {
    vec sum = ZERO;
    FOR(i, n) sum += a[i] * b[i];
    return sum;
}

INLINE vec dot_abs(const vec *a, const vec *b, int n) {
    vec sum = ZERO;
    FOR(i, n) sum += vabs(a[i]) * b[i];
    return sum;
}

INLINE vec dot_shared(const vec *a, const double *b, int n) {
    vec sum = ZERO;
    FOR(i, n) sum += a[i] * b[i];
    return sum;
}

/* ---- memory ---- */

typedef struct { char *base; size_t used; } Arena;

static void *take(Arena *arena, size_t count, size_t size) {
    void *start = arena->base ? arena->base + arena->used : NULL;
    arena->used += (count * size + 63) / 64 * 64;
    return start;
}

static void lay_out(const Problem *p, Work *w, Arena *arena) {
    size_t n = p->n, o = p->o, c = p->c, total = p->steps + p->extra + 1, runs = 1;
    size_t padded = (size_t)w->blocks * BLOCK, columns = n + 2 * p->g + c;
    size_t lags = ((size_t)p->memory < total ? (size_t)p->memory : total) + 1;
    for (int k = 1; k < p->steps + (p->extra > 0); k++) runs += p->model[k] != p->model[k - 1];
#define VECS(count) take(arena, count, sizeof(vec))
    w->runs = take(arena, runs, sizeof(Model));
    w->at = take(arena, total, sizeof(Model *));
    for (size_t i = 0; i < runs; i++) {
        Model m = {VECS(n * n), VECS(n * p->q), VECS(n * p->g), VECS(n * p->g), VECS(n * c),
                   VECS(o * n), VECS(p->r * (n + p->q)), VECS(o * p->r), VECS(o * (o + n)),
                   VECS(o * c), VECS(c * o),
                   VECS(n * columns), take(arena, columns + 1, sizeof(int)),
                   take(arena, n * columns, sizeof(int))};
        if (arena->base) w->runs[i] = m;
    }
    w->rows = VECS(lags * padded * n), w->gains = VECS(lags * padded * c);
    w->links = take(arena, c * o, sizeof(Link));
    w->instant = VECS(padded * c);
    w->sums = VECS(lags * padded * c), w->pooled = VECS((total / p->pool + 1) * c);
    w->magnitudes = VECS(total * c), w->boxes = VECS(total * n);
    w->radii = VECS(total * n), w->centres = VECS(total * n);
    w->y = VECS(padded), w->spread = VECS(padded), w->free = VECS(padded), w->bend = VECS(padded);
    w->low = VECS(padded), w->high = VECS(padded), w->loop = VECS(c * c), w->rates = VECS(p->r);
    w->first_low = VECS(o), w->first_high = VECS(o);
    w->carry = VECS(2 * BLOCK * n), w->spare = VECS(padded * (c + 4) + 5 * n);
}

/* ---- models ---- */

INLINE void gather(const Problem *p, const Work *w, int array, int v, int size, vec *to) {
    const double *from[LANES];
    FOR(l, LANES) {
        int cell = w->first + (l < w->lanes ? l : 0);
        from[l] = p->in[array] + ((size_t)v * p->cells + cell) * size;
    }
    FOR(i, size) FOR(l, LANES) to[i][l] = from[l][i];
}

INLINE void add_column(Model *m, int at, const vec *top, int stride, int n) {
    int count = m->column[at];
    FOR(i, n) {
        m->value[count] = top[i * stride], m->index[count] = i * BLOCK;
        count += !all(top[i * stride] == 0);
    }
    m->column[at + 1] = count;
}

static void load(const Problem *p, const Work *w, int v, Model *m) {
    int n = p->n, at = 0;
    gather(p, w, TRANSITION, v, n * n, m->transition);
    gather(p, w, KNOWN, v, n * p->q, m->known);
    gather(p, w, MEAN, v, n * p->g, m->mean);
    gather(p, w, SLOPE, v, n * p->g, m->slope);
    gather(p, w, RESIDUAL, v, n * p->c, m->residual);
    gather(p, w, OUTPUT, v, p->o * n, m->output);
    gather(p, w, RATE, v, p->r * (n + p->q), m->rate);
    gather(p, w, BEND, v, p->o * p->r, m->bend);
    gather(p, w, RADIUS_BEND, v, p->o * (p->o + n), m->radius_bend);
    if (p->refinements) gather(p, w, LEAD, v, p->o * p->c, m->lead);
    if (p->own_coupling) gather(p, w, OWN_COUPLING, v, p->c * p->o, m->coupling);
    m->column[0] = 0;
    FOR(j, n) add_column(m, at++, m->transition + j, n, n);
    FOR(j, p->g) {
        add_column(m, at++, m->mean + j, p->g, n);
        add_column(m, at++, m->slope + j, p->g, n);
    }
    FOR(j, p->c) add_column(m, at++, m->residual + j, p->c, n);
}

/* A block of rows is stored by state, then by output. */
INLINE void times_column(const Model *m, int at, const vec *rows, int absolute, vec *sum) {
    FOR(b, BLOCK) sum[b] = ZERO;
    for (int e = m->column[at]; e < m->column[at + 1]; e++) {
        const vec *row = rows + m->index[e];
        vec value = m->value[e];
        FOR(b, BLOCK) sum[b] += (absolute ? vabs(row[b]) : row[b]) * value;
    }
}

INLINE void carry_back(const Model *m, int n, const vec *rows, vec *earlier) {
    FOR(j, n) {
        vec sum[BLOCK];
        times_column(m, j, rows, 0, sum);
        FOR(b, BLOCK) earlier[j * BLOCK + b] = sum[b];
    }
}

INLINE void generated(const Model *m, int n, int channel, const vec *rows, vec *gain) {
    vec mean[BLOCK], slope[BLOCK];
    times_column(m, n + 2 * channel, rows, 0, mean);
    times_column(m, n + 2 * channel + 1, rows, 0, slope);
    FOR(b, BLOCK) gain[b] = vmax(vabs(slope[b]), vabs(mean[b]));
}

INLINE void add_box(const vec *rows, const vec *box, int n, vec *sum) {
    FOR(i, n) FOR(b, BLOCK) sum[b] += vabs(rows[i * BLOCK + b]) * box[i];
}

INLINE vec *rows_at(const Problem *p, const Work *w, int lag, int block) {
    return w->rows + ((size_t)lag * w->blocks + block) * BLOCK * p->n;
}

INLINE vec *gains_at(const Problem *p, const Work *w, int lag, int block) {
    return w->gains + ((size_t)lag * w->blocks + block) * BLOCK * p->c;
}

/* The gains of all lags up to this one. */
INLINE vec *sums_at(const Problem *p, const Work *w, int lag, int block) {
    return w->sums + (gains_at(p, w, lag, block) - w->gains);
}

INLINE void add_lag(const Problem *p, Work *w, const Model *m, int lag) {
    int n = p->n;
    FOR(block, w->blocks) {
        vec *rows = rows_at(p, w, lag, block), *gains = gains_at(p, w, lag, block);
        if (lag == 0) FOR(i, n) FOR(b, BLOCK) {
            int output = block * BLOCK + b;
            rows[i * BLOCK + b] = output < p->o ? m->output[output * n + i] : ZERO;
        }
        FOR(j, p->c) {
            vec sum[BLOCK], more[BLOCK];
            times_column(m, n + 2 * p->g + j, rows, 1, sum);
            if (j < p->g) {
                generated(m, n, j, rows, more);
                FOR(b, BLOCK) sum[b] += more[b];
            }
            FOR(b, BLOCK) gains[j * BLOCK + b] = sum[b];
        }
        for (int o = block * BLOCK; lag == 0 && o < (block + 1) * BLOCK; o++)
            FOR(j, p->c) w->instant[o * p->c + j] = gains[j * BLOCK + o % BLOCK];
        vec *sums = sums_at(p, w, lag, block), *before = lag ? sums_at(p, w, lag - 1, block) : NULL;
        FOR(i, p->c * BLOCK) sums[i] = before ? before[i] + gains[i] : gains[i];
        carry_back(m, n, rows, rows_at(p, w, lag + 1, block));
    }
}

/* ---- one step ---- */

/* Adds steps `from` down to `oldest`, each with its own model, and then the box before them. */
INLINE void add_older(const Problem *p, Work *w, const vec *rows, int from, int oldest, vec *sum) {
    int n = p->n;
    for (int j = from; j >= oldest; j--) {
        const Model *m = w->at[j];
        vec *earlier = w->carry + (j & 1) * BLOCK * n;
        FOR(channel, p->g) {
            vec gain[BLOCK], magnitude = w->magnitudes[j * p->c + channel];
            generated(m, n, channel, rows, gain);
            FOR(b, BLOCK) sum[b] += gain[b] * magnitude;
        }
        add_box(rows, w->boxes + j * n, n, sum);
        carry_back(m, n, rows, earlier);
        rows = earlier;
    }
    add_box(rows, w->radii + oldest * n, n, sum);
}

INLINE void free_spread(const Problem *p, Work *w, int k) {
    int oldest = k + 1 > p->memory ? k + 1 - p->memory : 0;
    int start = w->run_start > oldest ? w->run_start : oldest;
    int recent = k < p->pool / 2 ? 0 : (k - p->pool / 2) / p->pool * p->pool;
    if (p->pool == 1 || recent < start || (k < p->steps && k < UNPOOLED * p->pool)) recent = start;
    if (k - w->run_start < p->memory) add_lag(p, w, w->at[k], k - w->run_start);
    FOR(block, w->blocks) {
        vec sum[BLOCK], cheap[BLOCK], *free = w->free + block * BLOCK;
        mask fits[BLOCK];
        FOR(b, BLOCK) sum[b] = ZERO;
        for (int j = k - 1; j >= recent; j--) {
            const vec *gains = gains_at(p, w, k - j, block), *magnitude = w->magnitudes + j * p->c;
            FOR(i, p->c) FOR(b, BLOCK) sum[b] += gains[i * BLOCK + b] * magnitude[i];
        }
        for (int end = recent; end > start; end -= p->pool) {
            int begin = end - p->pool > start ? end - p->pool : start;
            const vec *far = sums_at(p, w, k - begin, block), *near = sums_at(p, w, k - end, block);
            const vec *most = w->pooled + (end / p->pool - 1) * p->c;
            FOR(i, p->c) FOR(b, BLOCK) sum[b] += (far[i * BLOCK + b] - near[i * BLOCK + b]) * most[i];
        }
        const vec *rows = rows_at(p, w, k + 1 - start, block);
        int lazy = k >= p->steps && start > oldest, enough = lazy;
        if (lazy) {
            FOR(b, BLOCK) cheap[b] = sum[b];
            add_box(rows, w->radii + start * p->n, p->n, cheap);
            FOR(b, BLOCK) {
                int o = block * BLOCK + b;
                fits[b] = o >= p->o ? ZERO == 0
                                    : (w->y[o] - cheap[b] >= p->in[LIMIT_LOW][o]) &
                                          (w->y[o] + cheap[b] <= p->in[LIMIT_HIGH][o]);
                enough &= all(fits[b]);
            }
        }
        if (!enough) add_older(p, w, rows, start - 1, oldest, sum);
        FOR(b, BLOCK) free[b] = lazy ? choose(fits[b], cheap[b], sum[b]) : sum[b];
    }
}

INLINE void move_centre(const Problem *p, const Model *m, int row, const vec *z, vec *next) {
    const double *known = p->in[INPUT] + row * p->q;
    FOR(i, p->n) next[i] = dot(m->transition + i * p->n, z, p->n) +
                           dot_shared(m->known + i * p->q, known, p->q);
}

/* From the centre z, the states' radius, and the outputs' in w->spread. */
INLINE void find_bend(const Problem *p, Work *w, const Model *m, int row, const vec *z,
                      const vec *radius) {
    FOR(i, p->r) {
        const vec *rate = m->rate + i * (p->n + p->q);
        vec centre = dot(rate, z, p->n) + dot_shared(rate + p->n, p->in[INPUT] + row * p->q, p->q);
        w->rates[i] = vabs(centre);
    }
    FOR(o, p->o) {
        const vec *line = m->radius_bend + o * (p->o + p->n);
        w->bend[o] = dot(m->bend + o * p->r, w->rates, p->r) + dot(line, w->spread, p->o) +
                     dot(line + p->o, radius, p->n);
    }
}

/* The radius of an untracked state after one interval step. */
INLINE vec interval_step(const Problem *p, const Model *m, int i, const vec *radius,
                         const vec *magnitude) {
    vec sum = dot_abs(m->transition + i * p->n, radius, p->n);
    sum += dot(m->residual + i * p->c, magnitude, p->c);
    FOR(j, p->g)
        sum += vmax(vabs(m->slope[i * p->g + j]), vabs(m->mean[i * p->g + j])) * magnitude[j];
    return sum;
}

INLINE vec forced(const Problem *p, const Work *w, int output, const vec *magnitude) {
    return dot(w->instant + output * p->c, magnitude, p->c);
}

INLINE vec lead(const Problem *p, const Work *w, const Model *m, int output, const vec *magnitude) {
    if (!p->refinements) return forced(p, w, output, magnitude);
    return dot(m->lead + output * p->c, magnitude, p->c);
}

/* Lists the couplings of a row that are not zero. */
INLINE void list_links(const Problem *p, Work *w, const Model *m, int row) {
    const double *shared = p->in[COUPLING] + (size_t)row * p->c * p->o;
    w->linked = 0;
    FOR(i, p->c) FOR(o, p->o) {
        vec value = ALL(shared[i * p->o + o]) + (p->own_coupling ? m->coupling[i * p->o + o] : ZERO);
        if (!all(value == 0)) w->links[w->linked++] = (Link){value, i, o};
    }
}

INLINE void couple_reach(const Problem *p, const Work *w, int row, const vec *reach, vec *magnitude) {
    FOR(i, p->c) magnitude[i] = ALL(p->in[MAGNITUDE][row * p->c + i]);
    FOR(e, w->linked) magnitude[w->links[e].channel] += w->links[e].value * reach[w->links[e].output];
}

/* The magnitudes that outputs within w->low and w->high allow. */
INLINE void couple(const Problem *p, const Work *w, int row, vec *magnitude) {
    const double *origin = p->in[ORIGIN] + row * p->o;
    vec reach[p->o];
    FOR(o, p->o) reach[o] = vmax(w->high[o] - origin[o], origin[o] - w->low[o]);
    couple_reach(p, w, row, reach, magnitude);
}

/* Solves (I - coupling gain) x = base. Every pivot is positive exactly if the loop gain is below 1. */
INLINE void find_magnitudes(const Problem *p, Work *w, int row, vec *x) {
    int c = p->c;
    couple(p, w, row, x);
    FOR(i, c) FOR(j, c) w->loop[i * c + j] = ALL(i == j ? 1.0 : 0.0);
    FOR(e, w->linked) {
        Link one = w->links[e];
        FOR(j, c) w->loop[one.channel * c + j] -= one.value * w->instant[one.output * c + j];
    }
    FOR(i, c) {
        vec *line = w->loop + i * c, inverse = 1 / line[i];
        w->bounded &= all(line[i] > 0);
        x[i] *= inverse;
        for (int j = i + 1; j < c; j++) line[j] *= inverse;
        for (int below = i + 1; below < c; below++) {
            vec factor = w->loop[below * c + i];
            if (all(factor == 0)) continue;
            for (int j = i + 1; j < c; j++) w->loop[below * c + j] -= factor * line[j];
            x[below] -= factor * x[i];
        }
    }
    for (int i = c - 1; i >= 0; i--)
        for (int j = i + 1; j < c; j++) x[i] -= w->loop[i * c + j] * x[j];
}

/* Takes step k. Leaves the outputs after it in y and spread, and those throughout it in low and high. */
static void advance(const Problem *p, Work *w, int k) {
    int n = p->n, row = k < p->steps ? k : p->steps;
    Model *before = k ? w->at[k - 1] : w->runs, *m = before;
    if (k && k == row && p->model[k] != p->model[k - 1]) {
        load(p, w, (int)p->model[k], ++m);
        w->run_start = k;
    }
    w->at[k] = m;
    vec *z = w->centres + k * n, *radius = w->radii + k * n, *magnitude = w->magnitudes + k * p->c;
    move_centre(p, m, row, z, z + n);
    FOR(o, p->o) {
        const vec *output = m->output + o * n;
        if (m != before) {
            w->y[o] = dot(output, z, n);
            FOR(i, n) w->spread[o] += vabs(output[i] - before->output[o * n + i]) * radius[i];
        }
        w->first_low[o] = w->y[o] - w->spread[o], w->first_high[o] = w->y[o] + w->spread[o];
        w->y[o] = dot(output, z + n, n);
    }
    if (!w->bounded) return;

    if (k == row) list_links(p, w, m, row);
    find_bend(p, w, m, row, z, radius);
    free_spread(p, w, k);
    FOR(o, p->o) {
        w->low[o] = vmin(w->first_low[o], w->y[o] - w->free[o]) - w->bend[o];
        w->high[o] = vmax(w->first_high[o], w->y[o] + w->free[o]) + w->bend[o];
    }
    find_magnitudes(p, w, row, magnitude);
    FOR(o, p->o) {
        vec more = forced(p, w, o, magnitude);
        w->bounded &= all(vabs(w->low[o]) + vabs(w->high[o]) + more < HUGE_BOUND);
        w->spread[o] = w->free[o] + more, w->low[o] -= more, w->high[o] += more;
    }
    FOR(round, p->refinements) {
        FOR(o, p->o) {
            vec between = w->bend[o] + lead(p, w, m, o, magnitude);
            w->low[o] = vmax(w->low[o], vmin(w->first_low[o], w->y[o] - w->spread[o]) - between);
            w->high[o] = vmin(w->high[o], vmax(w->first_high[o], w->y[o] + w->spread[o]) + between);
        }
        couple(p, w, row, magnitude);
        FOR(o, p->o) w->spread[o] = w->free[o] + forced(p, w, o, magnitude);
    }
    vec *most = w->pooled + k / p->pool * p->c;
    FOR(j, p->c) most[j] = k % p->pool ? vmax(most[j], magnitude[j]) : magnitude[j];
    FOR(i, n) {
        w->boxes[k * n + i] = dot(m->residual + i * p->c, magnitude, p->c);
        radius[n + i] = i < p->tracked ? w->spread[i] : interval_step(p, m, i, radius, magnitude);
    }
}

/* ---- the bound for all later time; see _Tube.close ---- */

INLINE int close_tube(const Problem *p, Work *w) {
    int n = p->n, c = p->c, row = p->steps, end = row + p->extra, padded = w->blocks * BLOCK;
    vec *gain = w->spare, *low = gain + padded * c, *high = low + padded, *reach = high + padded;
    vec *next_reach = reach + padded, *box = next_reach + padded, *next_box = box + n;
    vec *drift = next_box + n, *later = drift + n, *moved = later + n;
    FOR(o, p->o) low[o] = ALL(INFINITY), high[o] = ALL(-INFINITY);
    for (int k = row; k < end; k++) {
        advance(p, w, k);
        if (!w->bounded) return 0;
        FOR(o, p->o) low[o] = vmin(low[o], w->low[o]), high[o] = vmax(high[o], w->high[o]);
    }
    const Model *m = w->at[row];
    const vec *anchor = w->centres + end * n;
    const double *origin = p->in[ORIGIN] + row * p->o;
    vec *magnitude = w->magnitudes + end * c;
    move_centre(p, m, row, anchor, drift);
    FOR(i, n) box[i] = ZERO, later[i] = anchor[i], drift[i] = vabs(drift[i] - anchor[i]);
    for (int k = row; k <= end; k++) FOR(i, n)
        box[i] = vmax(box[i], vabs(w->centres[k * n + i] - anchor[i]) + w->radii[k * n + i]);
    FOR(o, p->o) FOR(j, c)
        gain[o * c + j] = sums_at(p, w, p->extra - 1, o / BLOCK)[j * BLOCK + o % BLOCK];
    FOR(lag, p->extra) {
        move_centre(p, m, row, later, moved);
        FOR(i, n) later[i] = moved[i];
    }
    FOR(i, p->tracked) drift[i] = vabs(later[i] - anchor[i]);
    FOR(o, p->o) {
        w->y[o] = dot(m->output + o * n, later, n);
        reach[o] = vmax(high[o] - origin[o], origin[o] - low[o]);
    }

    FOR(round, CLOSING_ROUNDS) {
        mask closed = ZERO == 0;
        couple_reach(p, w, row, reach, magnitude);
        FOR(o, padded) w->spread[o] = o < p->o ? dot(gain + o * c, magnitude, c) : ZERO;
        FOR(block, w->blocks)
            add_box(rows_at(p, w, p->extra, block), box, n, w->spread + block * BLOCK);
        FOR(i, n) {
            next_box[i] = drift[i] + (i < p->tracked ? w->spread[i]
                                                     : interval_step(p, m, i, box, magnitude));
            closed &= next_box[i] <= box[i] * (1 + ROUNDING);
        }
        FOR(i, n) moved[i] = next_box[i] + vabs(later[i] - anchor[i]);
        find_bend(p, w, m, row, later, moved);
        FOR(o, p->o) {
            w->spread[o] += w->bend[o] + lead(p, w, m, o, magnitude);
            next_reach[o] = vabs(w->y[o] - origin[o]) + w->spread[o];
            closed &= (next_reach[o] <= reach[o]) & (w->spread[o] < HUGE_BOUND);
        }
        if (all(closed)) {
            FOR(o, p->o) {
                w->low[o] = vmin(low[o], w->y[o] - w->spread[o]);
                w->high[o] = vmax(high[o], w->y[o] + w->spread[o]);
            }
            return 1;
        }
        FOR(i, n) next_box[i] = vmax(box[i], i < p->tracked ? next_box[i] * CLOSING_GROWTH
                                     : drift[i] + interval_step(p, m, i, next_box, magnitude));
        FOR(i, n) box[i] = choose(closed, box[i], next_box[i]);
        FOR(o, p->o) reach[o] = choose(closed, reach[o], vmax(reach[o], next_reach[o] * CLOSING_GROWTH));
    }
    return 0;
}

/* ---- the whole tube ---- */

INLINE double *result_at(const Problem *p, int which, int k) {
    return p->result + ((size_t)which * (p->steps + 1) + k) * p->o;
}

/* Widens the hull `which`, and the upper one after it, to hold w->low and w->high. */
INLINE void widen(const Problem *p, const Work *w, int which, int k, int bounded) {
    double *lower = result_at(p, which, k), *upper = result_at(p, which + 1, k);
    FOR(o, p->o) {
        vec pad = ROUNDING * vmax(vabs(w->low[o]), vabs(w->high[o]));
        vec low = bounded ? w->low[o] - pad : ALL(-INFINITY);
        vec high = bounded ? w->high[o] + pad : ALL(INFINITY);
        FOR(l, LANES) {
            lower[o] = low[l] < lower[o] ? low[l] : lower[o];
            upper[o] = high[l] > upper[o] ? high[l] : upper[o];
        }
    }
}

INLINE void record(const Problem *p, Work *w, int k) {
    double *middle = result_at(p, MIDDLE, k), *widest = result_at(p, WIDEST, k);
    FOR(o, p->o) {
        vec spread = w->bounded ? w->spread[o] : ALL(INFINITY);
        w->low[o] = w->y[o] - spread, w->high[o] = w->y[o] + spread;
        FOR(l, w->lanes) middle[o] += w->y[o][l] / p->cells;
        FOR(l, LANES) widest[o] = spread[l] > widest[o] ? spread[l] : widest[o];
    }
    widen(p, w, LOWER, k, w->bounded);
}

INLINE void predict(const Problem *p, Work *w) {
    const double start[RESULTS] = {INFINITY, -INFINITY, INFINITY, -INFINITY, 0, 0};
    FOR(which, RESULTS) FOR(i, (p->steps + 1) * p->o) result_at(p, which, 0)[i] = start[which];
    for (w->first = 0; w->first < p->cells; w->first += LANES) {
        w->lanes = p->cells - w->first < LANES ? p->cells - w->first : LANES;
        w->bounded = 1, w->run_start = 0;
        load(p, w, p->steps + p->extra ? (int)p->model[0] : 0, w->runs);
        FOR(i, p->n) w->centres[i] = ALL(p->in[CENTRE][i]), w->radii[i] = ALL(p->in[RADIUS][i]);
        FOR(o, p->o) {
            w->y[o] = dot(w->runs->output + o * p->n, w->centres, p->n);
            w->spread[o] = dot_abs(w->runs->output + o * p->n, w->radii, p->n);
            w->bounded &= all(vabs(w->y[o]) + w->spread[o] < HUGE_BOUND);
        }
        record(p, w, 0);
        FOR(k, p->steps) {
            advance(p, w, k);
            widen(p, w, SWEEP_LOWER, k, w->bounded);
            record(p, w, k + 1);
        }
        widen(p, w, SWEEP_LOWER, p->steps, p->extra && w->bounded && close_tube(p, w));
    }
}

int SOLVE(const Problem *p) {
    Work work = {.blocks = (p->o + BLOCK - 1) / BLOCK};
    Arena arena = {NULL, 0};
    lay_out(p, &work, &arena);
    arena = (Arena){working_memory(arena.used), 0};
    if (!arena.base) return 0;
    lay_out(p, &work, &arena);
    predict(p, &work);
    return 1;
}
