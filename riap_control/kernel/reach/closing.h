/* The bound for all time after the tube; see _Tube.close in tight_numpy.py. */
#pragma once
#include "step.h"

#define CLOSING_ROUNDS 60
#define CLOSING_GROWTH ((real)1.01)
#define LONG_RUN 6    /* in `pool` steps */
#define SPAN_AGEING 6 /* a long run's sum serves one step more for so many steps after the tube */
#define HANDED_ON ((real)(1 + (SINGLE ? 1e-6 : 1e-10))) /* a delay line's bound, with rounding */

/* Takes a centre through a step of the last row, which alone would move 0 to `forcing`. */
INLINE void move_on(const Problem *p, const Work *w, Model m, const vec *forcing, vec *z) {
    if (SINGLE && m.compact) compact_move(p, m, forcing, z);
    else move_centre(p, w, m, p->steps, z, z);
}

/* Follows the last row for p->extra steps, with `magnitude` in each. Leaves their extremes in w->run_on
 * and the last centre in z. The row's inputs must be in w->joined. */
static void run_on(const Problem *p, Work *w, Model m, const vec *magnitude, const vec *forcing, vec *z) {
    const Extremes *seen = &w->run_on;
    int row = p->steps;
    FOR(o, O) {
        seen->low[o] = w->y[o] - w->spread[o], seen->high[o] = w->y[o] + w->spread[o];
        seen->spread[o] = w->spread[o];
    }
    copy(seen->least, z, N), copy(seen->most, z, N), clear(seen->rates, R);
    int end = row + p->extra, grown = w->run_start + LONG_RUN * p->pool;
    int calm = p->pool == 1 ? end : row > grown ? row : grown;
    vec size = ZERO, low[O], high[O], spread[O], run[PADDED];
    for (int k = row, span = 0; k < end; k++, span++) {
        copy(w->joined, z, N), move_on(p, w, m, forcing, z);
        FOR(i, R) seen->rates[i] = vmax(seen->rates[i], vabs(line(p, m, RATE, i, w->joined)));
        FOR(i, N) seen->least[i] = vmin(seen->least[i], z[i]), seen->most[i] = vmax(seen->most[i], z[i]);
        before_run(p, w, m, k);
        if (k == row) factorise_loop(p, w), force(p, w, magnitude);
        if (!span) FOR(o, O) low[o] = ALL(INFINITY), high[o] = -low[o], spread[o] = ZERO;
        FOR(o, O) {
            vec y = output_at(p, m, o, z), free = w->free[o];
            low[o] = vmin(low[o], y - free), high[o] = vmax(high[o], y + free);
            spread[o] = vmax(spread[o], free), size += vabs(y) + free;
        }
        /* A long run's sum changes slowly, so one bound on it serves a few steps. */
        if (k + 1 < end && span + 1 < 2 * p->pool && SPAN_AGEING * (span + 1) <= k - calm) continue;
        sum_run(p, w, run_from(p, w, k), k, span, run), span = -1;
        FOR(o, O) {
            vec more = run[o] + w->forced[o];
            seen->low[o] = vmin(seen->low[o], low[o] - more);
            seen->high[o] = vmax(seen->high[o], high[o] + more);
            seen->spread[o] = vmax(seen->spread[o], spread[o] + more), size += more;
        }
    }
    w->bounded &= all(size < HUGE_BOUND);
}

/* Leaves the bound in w->low and w->high, and that at the samples in w->first_low and w->first_high.
 * Returns 0 if the induction does not close. */
static int close_tube(const Problem *p, Work *w) {
    int row = p->steps;
    Model m = model_at(p, w, row);
    const Extremes *seen = &w->run_on;
    const double *origin = p->in[ORIGIN] + row * O;
    const vec *start = w->centres + row * N;
    vec *least = w->magnitudes + row * C, *magnitude = w->spare, *rise = magnitude + C;
    vec *reach = rise + C, *next_reach = reach + O, *added = next_reach + O, *anchor = added + PADDED;
    vec *later = anchor + N, *drift = later + N, *wander = drift + N, *box = wander + N;
    vec *next_box = box + N, *moved = next_box + N, *forcing = moved + N;

    if (row && p->model[row] != p->model[row - 1]) begin_run(p, w, m, row);
    list_links(p, w, m, row);
    FOR(o, O) reach[o] = vabs(w->y[o] - (real)origin[o]) + w->spread[o];
    couple_reach(p, w, row, reach, least);
    clear(forcing, N), move_centre(p, w, m, row, forcing, forcing);
    copy(anchor, start, N);
    run_on(p, w, m, least, forcing, anchor);
    if (!w->bounded) return 0;

    copy(drift, anchor, N), move_on(p, w, m, forcing, drift);
    copy(later, anchor, N);
    FOR(lag, p->extra) move_on(p, w, m, forcing, later);
    join_inputs(p, w, row, later);
    FOR(i, R) seen->rates[i] = vmax(seen->rates[i], vabs(line(p, m, RATE, i, w->joined)));
    FOR(o, O) w->y[o] = output_at(p, m, o, later);
    FOR(i, N) {
        drift[i] = vabs(drift[i] - anchor[i]);
        wander[i] = vmax(vmax(seen->most[i], later[i]) - anchor[i],
                         anchor[i] - vmin(seen->least[i], later[i]));
        box[i] = vabs(start[i] - anchor[i]) + w->radii[row * N + i];
    }

    FOR(round, CLOSING_ROUNDS) {
        mask closed = ZERO == 0;
        couple_reach(p, w, row, reach, magnitude);
        FOR(i, C) rise[i] = vmax(ZERO, magnitude[i] - least[i]);
        clear(added, PADDED), add_gains(p, w->closing_gains, rise, added);
        clear(w->spread, PADDED), add_gains(p, w->closing_gains, magnitude, w->spread);
        add_box(p, w->closing_rows, box, w->spread);
        FOR(o, O) {
            closed &= added[o] + w->spread[o] + vabs(w->y[o]) < HUGE_BOUND;
            w->first_low[o] = vmin(seen->low[o] - added[o], w->y[o] - w->spread[o]);
            w->first_high[o] = vmax(seen->high[o] + added[o], w->y[o] + w->spread[o]);
            w->spread[o] = vmax(seen->spread[o] + added[o], w->spread[o]);
        }
        state_radius(p, w, m, box, magnitude, next_box);
        FOR(i, N) {
            next_box[i] = i < p->tracked ? vmax(w->first_high[i] - anchor[i], anchor[i] - w->first_low[i])
                                         : next_box[i] + drift[i];
            closed &= next_box[i] <= box[i] * HANDED_ON;
            moved[i] = i < p->tracked ? w->spread[i] : box[i] + wander[i];
        }
        bend_from(p, w, m, seen->rates, moved);
        if (!p->refinements) force(p, w, magnitude);
        FOR(o, O) {
            vec between = w->bend[o] + (p->refinements ? line(p, m, LEAD, o, magnitude) : w->forced[o]);
            w->low[o] = w->first_low[o] - between, w->high[o] = w->first_high[o] + between;
            next_reach[o] = vmax(w->high[o] - (real)origin[o], (real)origin[o] - w->low[o]);
            closed &= next_reach[o] <= reach[o];
        }
        if (all(closed)) return 1;
        copy(w->joined, next_box, N), copy(w->joined + N, magnitude, C);
        FOR(i, N) {
            vec grown = i < p->tracked ? next_box[i] * CLOSING_GROWTH
                                       : drift[i] + line(p, m, INTERVAL, i, w->joined);
            w->joined[i] = vmax(box[i], grown);
            box[i] = choose(closed, box[i], w->joined[i]);
        }
        FOR(o, O) reach[o] = choose(closed, reach[o], vmax(reach[o], next_reach[o] * CLOSING_GROWTH));
    }
    return 0;
}
