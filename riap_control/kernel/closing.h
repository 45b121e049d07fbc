/* The bound for all time after the tube; see _Tube.close in tight_numpy.py. */
#pragma once
#include "step.h"

#define CLOSING_ROUNDS 60
#define CLOSING_GROWTH ((real)1.01)
#define HANDED_ON ((real)(1 + (SINGLE ? 1e-6 : 1e-10))) /* a delay line's bound, with rounding */

/* Leaves the bound in w->low and w->high, and that at the samples in w->first_low and w->first_high.
 * Returns 0 if the induction does not close. */
static int close_tube(const Problem *p, Work *w) {
    int row = p->steps, end = row + p->extra;
    vec *low = w->spare, *high = low + O, *reach = high + O, *next_reach = reach + O;
    vec *box = next_reach + O, *next_box = box + N, *drift = next_box + N, *later = drift + N;
    vec *moved = later + N, *sample_low = moved + N, *sample_high = sample_low + O;
    vec *sampled = sample_high + O;
    FOR(o, O) low[o] = sample_low[o] = ALL(INFINITY), high[o] = sample_high[o] = ALL(-INFINITY);
    for (int k = row; k < end; k++) {
        advance(p, w, k);
        if (!w->bounded) return 0;
        FOR(o, O) {
            low[o] = vmin(low[o], w->low[o]), high[o] = vmax(high[o], w->high[o]);
            sample_low[o] = vmin(sample_low[o], w->first_low[o]);
            sample_high[o] = vmax(sample_high[o], w->first_high[o]);
        }
    }
    Model m = model_at(p, w, row);
    const vec *anchor = w->centres + end * N;
    const double *origin = p->in[ORIGIN] + row * O;
    vec *magnitude = w->magnitudes + end * C;
    move_centre(p, w, m, row, anchor, drift);
    FOR(i, N) box[i] = ZERO, later[i] = anchor[i], drift[i] = vabs(drift[i] - anchor[i]);
    for (int k = row; k <= end; k++) FOR(i, N)
        box[i] = vmax(box[i], vabs(w->centres[k * N + i] - anchor[i]) + w->radii[k * N + i]);
    FOR(lag, p->extra) move_centre(p, w, m, row, later, later);
    FOR(i, p->tracked) drift[i] = vabs(later[i] - anchor[i]);
    FOR(o, O) {
        w->y[o] = line(p, m, OUTPUT, o, later);
        reach[o] = vmax(high[o] - (real)origin[o], (real)origin[o] - low[o]);
    }

    FOR(round, CLOSING_ROUNDS) {
        mask closed = ZERO == 0;
        couple_reach(p, w, row, reach, magnitude);
        clear(w->spread, PADDED);
        add_gains(p, w->closing_gains, magnitude, w->spread);
        add_box(p, w->closing_rows, box, w->spread);
        state_radius(p, w, m, box, magnitude, next_box);
        FOR(i, N) {
            next_box[i] += drift[i];
            closed &= next_box[i] <= box[i] * HANDED_ON;
            moved[i] = next_box[i] + vabs(later[i] - anchor[i]);
        }
        copy(sampled, w->spread, O);
        find_bend(p, w, m, row, later, moved);
        force(p, w, magnitude);
        FOR(o, O) {
            w->spread[o] += w->bend[o] + (p->refinements ? line(p, m, LEAD, o, magnitude) : w->forced[o]);
            next_reach[o] = vabs(w->y[o] - (real)origin[o]) + w->spread[o];
            closed &= (next_reach[o] <= reach[o]) & (w->spread[o] < HUGE_BOUND);
        }
        if (all(closed)) {
            FOR(o, O) {
                w->low[o] = vmin(low[o], w->y[o] - w->spread[o]);
                w->high[o] = vmax(high[o], w->y[o] + w->spread[o]);
                w->first_low[o] = vmin(sample_low[o], w->y[o] - sampled[o]);
                w->first_high[o] = vmax(sample_high[o], w->y[o] + sampled[o]);
            }
            return 1;
        }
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
