/* The outputs' radius from all earlier steps, found by carrying the output rows backwards.
 *
 * Within a run of steps with one model the rows depend only on the lag, so the sum is a convolution.
 * With a pool above 1, two shortcuts keep the cost of a step nearly constant. Both only widen:
 *  - Older steps of the run are taken 2, 4, 8, ... at a time, each with the largest of their magnitudes.
 *  - The radius from before a split is worked out only at knots, a few steps apart. It is convex in the
 *    row, so in between it is at most the chord, plus the row's distance from its chord times a box.
 */
#pragma once
#include "compact.h"

#define POOL_WASTE ((real)0.02) /* a pool that overstates by this must be twice as old as it is long */
#define KNOT_GAP 3              /* the least age of a split, in `pool` steps */
#define KNOT_AGEING 12          /* knots are one step further apart for so many steps of age */

/* The rows, one step earlier, in either scratch. */
static vec *carry_back(const Problem *p, const Work *w, Model m, const vec *rows) {
    if (SINGLE && m.compact) return compact_step(p, w, m, rows, NULL, NULL, NULL);
    vec *earlier = w->carry[rows == w->carry[0]];
    FOR(block, OUTPUT_BLOCKS) FOR(j, N) {
        vec sum[BLOCK];
        times_column(p, m, CARRY, j, rows + block * N * BLOCK, 0, sum);
        EACH(b) earlier[(block * N + j) * BLOCK + b] = sum[b];
    }
    return earlier;
}

INLINE void generated(const Problem *p, Model m, int channel, const vec *rows, vec *gain) {
    vec mean[BLOCK], slope[BLOCK];
    times_column(p, m, GENERATORS, channel, rows, 0, mean);
    times_column(p, m, GENERATORS, G + channel, rows, 0, slope);
    EACH(b) gain[b] = vmax(vabs(slope[b]), vabs(mean[b]));
}

/* The table holds each lag's gains, or with a pool their running sums, whose differences give pools. */
static void add_lag(const Problem *p, Work *w, Model m, int lag) {
    const vec *rows = lag ? w->rows : w->output;
    vec *table = w->table + (size_t)lag * PADDED * C;
    FOR(block, OUTPUT_BLOCKS) FOR(j, C) {
        vec gain[BLOCK], more[BLOCK];
        int at = (block * C + j) * BLOCK;
        if (j < G) generated(p, m, j, rows + block * N * BLOCK, more);
        times_column(p, m, RESIDUAL, j, rows + block * N * BLOCK, 1, gain);
        if (j < G) EACH(b) gain[b] += more[b];
        if (p->pool == 1) {
            EACH(b) table[at + b] = gain[b];
            EACH(b) w->gain_sum[at + b] = lag ? w->gain_sum[at + b] + gain[b] : gain[b];
        } else if (lag) {
            EACH(b) table[at + b] = table[at + b - PADDED * C] + gain[b];
        } else {
            EACH(b) table[at + b] = gain[b];
        }
    }
    vec *earlier = carry_back(p, w, m, rows);
    w->carry[0] = w->rows, w->rows = earlier;
    if (lag + 1 == p->extra) {
        copy(w->closing_rows, w->rows, PADDED * N);
        copy(w->closing_gains, p->pool == 1 ? w->gain_sum : table, PADDED * C);
    }
}

/* Notes the pools that step k completes, and the share by which each would overstate its steps. */
static void pool_magnitudes(const Problem *p, Work *w, int k) {
    int lag = k - w->run_start < p->memory ? k - w->run_start : p->memory - 1;
    const vec *gains = w->table + (size_t)lag * PADDED * C;
    for (int level = 0; p->pool > 1 && level < LEVELS && k & 1; level++, k /= 2) {
        const vec *pair = w->pooled[level] + (k - 1) * C;
        vec *most = w->pooled[level + 1] + k / 2 * C, gap[C + 1], loss[PADDED], whole[PADDED];
        FOR(i, C) most[i] = vmax(pair[i], pair[C + i]), gap[i] = vabs(pair[i] - pair[C + i]);
        clear(loss, PADDED), add_gains(p, gains, gap, loss);
        clear(whole, PADDED), add_gains(p, gains, most, whole);
        vec worst = ZERO;
        FOR(o, O) worst = vmax(loss[o] / whole[o], worst);
        const real *halves = w->waste[level] + k - 1;
        w->waste[level + 1][k / 2] = (greatest(worst) + (level ? halves[0] + halves[1] : 0)) / 2;
    }
}

/* The level of the longest pool before `end` that is old enough, and flat enough for its age. */
INLINE int pool_level(const Work *w, int end, int age) {
    int level = 0;
    for (int size = 2; level < LEVELS && end && end % size == 0; size *= 2, level++)
        if (size * (1 + w->waste[level + 1][end / size - 1] / POOL_WASTE) > age) break;
    return level;
}

/* Adds the steps from `start` up to k, which share k's model. */
static void add_run(const Problem *p, const Work *w, int start, int k, vec *sum) {
    size_t size = PADDED * C;
    if (p->pool == 1) {
        for (int j = start; j < k; j++)
            add_gains(p, w->table + (k - j) * size, w->magnitudes + row_of(p, j) * C, sum);
        return;
    }
    /* Summed by parts: each running sum counts with the step in magnitude at its lag. */
    vec newer[C], change[C];
    clear(newer, C);
    for (int end = k; start < k;) {
        int after = end > p->steps; /* all steps after the tube have the same magnitudes */
        int level = after ? 0 : pool_level(w, end, k - end);
        const vec *pool = w->pooled[level] + (after ? p->steps : (end >> level) - 1) * C;
        FOR(i, C) {
            vec older = end > start ? pool[i] : ZERO;
            change[i] = newer[i] - older, newer[i] = older;
        }
        add_gains(p, w->table + (k - end) * size, change, sum);
        if (end == start) break;
        end = after ? p->steps : end - (1 << level);
        end = end > start ? end : start;
    }
    FOR(o, O) sum[o] = vmax(ZERO, sum[o]); /* against rounding; it keeps a NaN */
}

/* Adds the steps before `end`, down to `start`, each with its own model. Returns the rows at `start`. */
static const vec *add_steps(const Problem *p, const Work *w, const vec *rows, int start, int end,
                            vec *sum) {
    for (int j = end - 1; j >= start; j--) {
        Model m = model_at(p, w, j);
        if (SINGLE && m.compact) {
            rows = compact_step(p, w, m, rows, w->boxes + j * N, w->magnitudes + j * C, sum);
            continue;
        }
        FOR(block, OUTPUT_BLOCKS) FOR(channel, G) {
            vec gain[BLOCK], magnitude = w->magnitudes[j * C + channel];
            generated(p, m, channel, rows + block * N * BLOCK, gain);
            EACH(b) sum[block * BLOCK + b] += gain[b] * magnitude;
        }
        add_box(p, rows, w->boxes + j * N, sum);
        rows = carry_back(p, w, m, rows);
    }
    return rows;
}

/* Adds all before `end` as step k remembers it: the steps, and the box that the states were in. */
static void add_past(const Problem *p, const Work *w, const vec *rows, int end, int k, vec *sum) {
    int oldest = k + 1 - p->memory < end ? k + 1 - p->memory : end;
    oldest = oldest > 0 ? oldest : 0;
    add_box(p, add_steps(p, w, rows, oldest, end, sum), w->radii + oldest * N, sum);
}

INLINE int same_model(const Problem *p, int first, int last) {
    for (int j = first; j < row_of(p, last); j++)
        if (p->model[j] != p->model[j + 1]) return 0;
    return 1;
}

/* Puts the near knot at step k, whose rows at `split` are given, and the far one a few steps on. */
static void place_knots(const Problem *p, Work *w, const vec *rows, int split, int k) {
    Knot *near = &w->near, *far = &w->far;
    copy(near->rows, rows, PADDED * N);
    clear(near->radius, PADDED);
    if (far->step == k && w->split <= split) {
        add_steps(p, w, near->rows, w->split, split, near->radius);
        FOR(o, O) near->radius[o] += far->radius[o];
    } else {
        add_past(p, w, near->rows, split, k, near->radius);
    }
    /* Rows grow smoother with age. */
    int stride = (p->pool + 1) / 2 + (k - split - KNOT_GAP * p->pool) / KNOT_AGEING;
    int last = p->steps + p->extra - 1;
    near->step = k, far->step = k + stride < last ? k + stride : last, w->split = split;
    int from = split;
    if (same_model(p, split, far->step)) { /* powers of one matrix commute */
        rows = near->rows, from = k + 1;
    } else {
        output_rows(p, model_at(p, w, far->step), far->rows), rows = far->rows;
    }
    for (int j = far->step; j >= from; j--) rows = carry_back(p, w, model_at(p, w, j), rows);
    copy(far->rows, rows, PADDED * N);
    clear(far->radius, PADDED);
    add_past(p, w, far->rows, split, far->step, far->radius);
}

static void add_chord(const Problem *p, const Work *w, const vec *rows, int k, vec *sum) {
    const Knot *near = &w->near, *far = &w->far;
    real t = (real)(k - near->step) / (far->step - near->step);
    vec *off = w->carry[rows == w->carry[0]];
    FOR(i, PADDED * N) off[i] = rows[i] - (1 - t) * near->rows[i] - t * far->rows[i];
    add_box(p, off, w->radii + w->split * N, sum);
    FOR(o, O) sum[o] += (1 - t) * near->radius[o] + t * far->radius[o];
}

/* Sets w->free: the outputs' radius after step k, from everything but that step's own channels. */
static void free_spread(const Problem *p, Work *w, Model m, int k) {
    int oldest = k + 1 > p->memory ? k + 1 - p->memory : 0;
    int start = w->run_start > oldest ? w->run_start : oldest;
    if (k - w->run_start < p->memory) add_lag(p, w, m, k - w->run_start);
    clear(w->free, PADDED);
    add_run(p, w, start, k, w->free);
    /* Rows are not smooth until they have aged, so the split stays well behind. */
    int aged = k - KNOT_GAP * p->pool, split = k < w->far.step ? w->split : aged < start ? aged : start;
    if (p->pool == 1 || split <= oldest) {
        add_past(p, w, w->rows, start, k, w->free);
        return;
    }
    const vec *rows = add_steps(p, w, w->rows, split, start, w->free);
    if (k < w->far.step) {
        add_chord(p, w, rows, k, w->free);
    } else {
        place_knots(p, w, rows, split, k);
        FOR(o, O) w->free[o] += w->near.radius[o];
    }
}
