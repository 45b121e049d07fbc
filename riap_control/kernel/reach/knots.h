/* The outputs' radius from before the present run, at a nearly constant cost for each step.
 *
 * With a pool above 1, the radius from before a split is worked out only at knots, a few steps apart. It is
 * a seminorm of the row. So for any a and b, a row between two knots has at most |a| times the near knot's
 * radius, plus |b| times the far one's, plus what is left of the row times the box that holds the states.
 * That box is loose, so a and b are fitted to leave little. A bad fit can only widen.
 */
#pragma once
#include "history.h"

#define KNOT_GAP 3           /* the least age of a split, in `pool` steps */
#define KNOT_AGEING 7        /* knots are one step further apart for so many steps of age */
#define DAMPED ((real)1.001) /* holds the fit near the straight line where the two rows are parallel */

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
    int stride = p->pool + (k - split - KNOT_GAP * p->pool) / KNOT_AGEING;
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

    /* From here on the knots' rows are in units of the box. */
    FOR(o, PADDED) {
        Gram g = {ZERO, ZERO, ZERO, ZERO};
        FOR(i, N) {
            int e = (o / BLOCK * N + i) * BLOCK + o % BLOCK;
            vec a = near->rows[e] *= w->radii[split * N + i], b = far->rows[e] *= w->radii[split * N + i];
            g.near += a * a, g.both += a * b, g.far += b * b;
        }
        vec area = DAMPED * DAMPED * g.near * g.far - g.both * g.both;
        g.inverse = choose((area > (real)1e-30) & (area < (real)1e30), 1 / area, ZERO);
        w->grams[o] = g;
    }
}

/* Adds the radius from before the split, between two knots. */
static void add_blend(const Problem *p, const Work *w, const vec *rows, int k, vec *sum) {
    const Knot *near = &w->near, *far = &w->far;
    const vec *box = w->radii + w->split * N;
    real t = (real)(k - near->step) / (far->step - near->step);
    vec *row = w->carry[rows == w->carry[0]];
    FOR(block, OUTPUT_BLOCKS) {
        int at = block * N * BLOCK;
        vec share[2][BLOCK], left[BLOCK];
        EACH(b) share[0][b] = share[1][b] = ZERO;
        FOR(i, N) EACH(b) {
            int e = at + i * BLOCK + b;
            vec x = row[e] = rows[e] * box[i];
            share[0][b] += near->rows[e] * x, share[1][b] += far->rows[e] * x;
        }
        EACH(b) {
            const Gram *g = w->grams + block * BLOCK + b;
            vec u = share[0][b] - (1 - t) * g->near - t * g->both;
            vec v = share[1][b] - (1 - t) * g->both - t * g->far;
            share[0][b] = 1 - t + (DAMPED * g->far * u - g->both * v) * g->inverse;
            share[1][b] = t + (DAMPED * g->near * v - g->both * u) * g->inverse;
        }
        EACH(b) {
            int o = block * BLOCK + b;
            left[b] = ZERO;
            FOR(i, N) {
                int e = at + i * BLOCK + b;
                left[b] += vabs(row[e] - share[0][b] * near->rows[e] - share[1][b] * far->rows[e]);
            }
            sum[o] += left[b] + vabs(share[0][b]) * near->radius[o] + vabs(share[1][b]) * far->radius[o];
        }
    }
}

/* Moves the table and the rows on to step k, and sets w->free: the outputs' radius after that step, from
 * all that came before its run. */
static void before_run(const Problem *p, Work *w, Model m, int k) {
    int start = run_from(p, w, k);
    if (k - w->run_start < p->memory) add_lag(p, w, m, k - w->run_start);
    clear(w->free, PADDED);
    /* Rows are not smooth until they have aged, so the split stays well behind. */
    int aged = k - KNOT_GAP * p->pool, split = k < w->far.step ? w->split : aged < start ? aged : start;
    if (p->pool == 1 || split <= oldest_at(p, k)) {
        add_past(p, w, w->rows, start, k, w->free);
        return;
    }
    const vec *rows = add_steps(p, w, w->rows, split, start, w->free);
    if (k < w->far.step) {
        add_blend(p, w, rows, k, w->free);
    } else {
        place_knots(p, w, rows, split, k);
        FOR(o, O) w->free[o] += w->near.radius[o];
    }
}
