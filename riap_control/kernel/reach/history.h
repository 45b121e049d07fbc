/* The outputs' radius from earlier steps, found by carrying the output rows backwards.
 *
 * Within a run of steps with one model the rows depend only on the lag, so the sum is a convolution. With
 * a pool above 1, older steps of the run are taken 2, 4, 8, ... at a time, each with the largest of their
 * magnitudes, which can only widen.
 */
#pragma once
#include "compact.h"

#define POOL_WASTE ((real)0.01) /* a pool that overstates by this must be as old as it is long */

/* The rows, one step earlier, in either scratch. */
static vec *carry_back(const Problem *p, const Work *w, Model m, const vec *rows) {
    if (SINGLE && m.compact) return compact_step(p, w, m, rows, NULL, NULL, NULL, NULL);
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
        times_column(p, m, RESIDUAL, j, rows + block * N * BLOCK, 1, gain);
        if (j < G) {
            generated(p, m, j, rows + block * N * BLOCK, more);
            EACH(b) gain[b] += more[b];
        }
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
    if (p->pool == 1 || k % 2 == 0) return;
    /* What a unit of each channel is of the output that it counts for most in. */
    vec whole[PADDED], worth[C];
    clear(whole, PADDED), add_gains(p, gains, w->magnitudes + k * C, whole), clear(worth, C);
    FOR(o, O) {
        vec each = 1 / whole[o];
        FOR(i, C) worth[i] = vmax(gains[(o / BLOCK * C + i) * BLOCK + o % BLOCK] * each, worth[i]);
    }
    for (int level = 0; level < LEVELS && k & 1; level++, k /= 2) {
        const vec *pair = w->pooled[level] + (k - 1) * C;
        vec *most = w->pooled[level + 1] + k / 2 * C, loss = ZERO;
        FOR(i, C) most[i] = vmax(pair[i], pair[C + i]), loss += worth[i] * vabs(pair[i] - pair[C + i]);
        const real *halves = w->waste[level] + k - 1;
        w->waste[level + 1][k / 2] = (greatest(loss) + (level ? halves[0] + halves[1] : 0)) / 2;
    }
}

/* The level of the longest pool before `end` that is flat enough for its age. */
INLINE int pool_level(const Work *w, int end, int age) {
    int level = 0;
    for (int size = 2; level < LEVELS && end && end % size == 0; size *= 2, level++)
        if (!(size * w->waste[level + 1][end / size - 1] <= POOL_WASTE * (age + 1))) break;
    return level;
}

/* Summed by parts: each running sum counts with the step in magnitude at its lag. */
INLINE void sum_pools(const Problem *p, const Work *w, int block, int start, int k, int span, vec *sum) {
    vec part[BLOCK], newer[C + 1];
    EACH(b) part[b] = ZERO;
    UNROLLED FOR(i, C) newer[i] = ZERO;
    const vec *table = w->table + block * BLOCK * C;
    for (int end = k, first; end > start; end = first > start ? first : start) {
        int after = end > p->steps; /* all steps after the tube have the same magnitudes */
        int level = after ? 0 : pool_level(w, end, k - end);
        first = !after ? end - (1 << level) : end > p->steps + span ? p->steps + span : p->steps;
        const vec *pool = w->pooled[level] + (after ? p->steps : (end >> level) - 1) * C;
        const vec *gains = table + (size_t)(k - end) * PADDED * C;
        int earliest = first - span > w->run_start ? first - span : w->run_start;
        UNROLLED FOR(i, C) {
            vec older = pool[i];
            for (int j = earliest; span && j < row_of(p, first); j++)
                older = vmax(older, w->magnitudes[j * C + i]);
            EACH(b) part[b] += gains[i * BLOCK + b] * (newer[i] - older);
            newer[i] = older;
        }
    }
    table += (size_t)(k - start) * PADDED * C;
    UNROLLED FOR(i, C) EACH(b) part[b] += table[i * BLOCK + b] * newer[i];
    EACH(b) sum[block * BLOCK + b] = vmax(ZERO, part[b]); /* against rounding; it keeps a NaN */
}

/* Sets `sum` to what the steps from `start` up to k add, which share k's model. With a `span`, that is
 * also at least what the run added at each of so many steps before k: every magnitude stands for those
 * that had its lag then. */
static void sum_run(const Problem *p, const Work *w, int start, int k, int span, vec *sum) {
    if (p->pool == 1 || start == k) {
        clear(sum, PADDED);
        for (int j = start; j < k; j++)
            add_gains(p, w->table + (size_t)(k - j) * PADDED * C, w->magnitudes + row_of(p, j) * C, sum);
    } else if (span) {
        FOR(block, OUTPUT_BLOCKS) sum_pools(p, w, block, start, k, span, sum);
    } else {
        FOR(block, OUTPUT_BLOCKS) sum_pools(p, w, block, start, k, 0, sum);
    }
}

/* Adds the steps before `end`, down to `start`, each with its own model. Returns the rows at `start`. */
static const vec *add_steps(const Problem *p, const Work *w, const vec *rows, int start, int end,
                            vec *sum) {
    vec owed[2] = {ZERO, ZERO};
    for (int j = end - 1; j >= start; j--) {
        Model m = model_at(p, w, j);
        if (SINGLE && m.compact) {
            rows = compact_step(p, w, m, rows, w->boxes + j * N, w->magnitudes + j * C, owed, sum);
            if (j == start || !model_at(p, w, j - 1).compact) add_owed(rows, owed, sum);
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

INLINE int oldest_at(const Problem *p, int k) { return k + 1 > p->memory ? k + 1 - p->memory : 0; }

/* The first step that k remembers of its run. */
INLINE int run_from(const Problem *p, const Work *w, int k) {
    return w->run_start > oldest_at(p, k) ? w->run_start : oldest_at(p, k);
}

/* Adds all before `end` as step k remembers it: the steps, and the box that the states were in. */
static void add_past(const Problem *p, const Work *w, const vec *rows, int end, int k, vec *sum) {
    int oldest = oldest_at(p, k) < end ? oldest_at(p, k) : end;
    add_box(p, add_steps(p, w, rows, oldest, end, sum), w->radii + oldest * N, sum);
}
