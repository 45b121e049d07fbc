/* The tight predictor, compiled. tight_numpy.py is the readable reference and documents the method;
 * the tests hold the two together. The including file sets SOLVE to this function's name. */
#include "closing.h"

/* Each bound moves outwards by this share of itself. In single precision, where states of any size
 * leave their rounding in each other, it also moves by a share of the largest state so far. */
#define ROUNDING ((real)(SINGLE ? 2e-4 : 1e-10))
#define SHARED_ROUNDING ((real)(SINGLE ? 2e-5 : 0))

INLINE double *result_at(const Problem *p, int which, int k) {
    if (which >= RESULTS) return p->later + (which - RESULTS) * O;
    return p->result + ((size_t)which * (p->steps + 1) + k) * O;
}

/* Raises a row of the result to the greatest of each output's cells, or with a `sign` of -1 lowers it
 * to minus that. */
INLINE void extend(const Problem *p, double *row, int sign, const vec *values, int bounded) {
    real most[O + LANES];
    across(values, O, 0, most);
    FOR(o, O) {
        double value = bounded ? most[o] : INFINITY, before = sign * row[o];
        row[o] = sign * (value > before ? value : before);
    }
}

/* Widens the hull `which`, and the upper one after it, to hold w->low and w->high. */
INLINE void widen(const Problem *p, const Work *w, int which, int k, int bounded, vec largest) {
    vec below[O], above[O];
    FOR(o, O) {
        vec pad = ROUNDING * vmax(vabs(w->low[o]), vabs(w->high[o])) + SHARED_ROUNDING * largest;
        below[o] = pad - w->low[o], above[o] = w->high[o] + pad;
    }
    extend(p, result_at(p, which, k), -1, below, bounded);
    extend(p, result_at(p, which + 1, k), 1, above, bounded);
}

INLINE void record(const Problem *p, Work *w, int k, vec largest) {
    vec weighted[O];
    real sums[O + LANES];
    FOR(o, O) {
        w->low[o] = w->y[o] - w->spread[o], w->high[o] = w->y[o] + w->spread[o];
        weighted[o] = w->y[o] * w->weight;
    }
    across(weighted, O, 1, sums);
    FOR(o, O) result_at(p, MIDDLE, k)[o] += sums[o];
    extend(p, result_at(p, WIDEST, k), 1, w->spread, w->bounded);
    widen(p, w, LOWER, k, w->bounded, largest);
}

static void predict_group(const Problem *p, Work *w) {
    vec largest = ZERO;
    w->bounded = 1, w->far.step = -1;
    FOR(l, LANES) w->weight[l] = w->group * LANES + l < p->cells ? (real)1 / p->cells : 0;
    FOR(i, N) w->centres[i] = ALL(p->in[CENTRE][i]), w->radii[i] = ALL(p->in[RADIUS][i]);
    clear(w->output, PADDED * N), clear(w->spread, PADDED);
    begin_run(p, w, model_at(p, w, 0), 0);
    FOR(o, O) w->bounded &= all(vabs(w->y[o]) + w->spread[o] < HUGE_BOUND);
    record(p, w, 0, largest);
    FOR(k, p->steps) {
        advance(p, w, k);
        FOR(i, 2 * N) largest = vmax(largest, vabs(w->centres[k * N + i]));
        widen(p, w, SWEEP_LOWER, k, w->bounded, largest);
        record(p, w, k + 1, largest);
    }
    w->closed = w->closed && w->bounded && close_tube(p, w); /* one open group leaves the hull open */
    widen(p, w, SWEEP_LOWER, p->steps, w->closed, largest);
    copy(w->low, w->first_low, O), copy(w->high, w->first_high, O);
    widen(p, w, RESULTS, 0, w->closed, largest);
}

int SOLVE(const Problem *p) {
    Work work;
    Arena arena = {NULL, 0};
    lay_out(p, &work, &arena);
    arena = (Arena){working_memory(arena.used), 0};
    if (!arena.base) return 0;
    lay_out(p, &work, &arena);
    const double start[RESULTS] = {INFINITY, -INFINITY, INFINITY, -INFINITY, 0, 0};
    FOR(which, RESULTS) FOR(i, (p->steps + 1) * O) result_at(p, which, 0)[i] = start[which];
    FOR(o, O) p->later[o] = INFINITY, p->later[O + o] = -INFINITY;
    work.closed = p->extra > 0;
    for (work.group = 0; work.group * LANES < p->cells; work.group++) predict_group(p, &work);
    return 1;
}
