/* One step of the tube; see _Tube.advance in tight_numpy.py. */
#pragma once
#include "knots.h"

#define WEAK_LOOP ((real)0.2)
#define HUGE_BOUND ((real)(SINGLE ? 1e15 : 1e150))

/* Leaves the centre z, and then a row's known inputs, in w->joined. */
INLINE void join_inputs(const Problem *p, const Work *w, int row, const vec *z) {
    copy(w->joined, z, N);
    FOR(i, Q) w->joined[N + i] = ALL(p->in[INPUT][row * Q + i]);
}

/* Also leaves what `join_inputs` does. */
INLINE void move_centre(const Problem *p, const Work *w, Model m, int row, const vec *z, vec *next) {
    join_inputs(p, w, row, z);
    FOR(i, N) next[i] = line(p, m, MOVE, i, w->joined);
}

/* From the centre's rates, the states' radius, and the outputs' in w->spread. */
INLINE void bend_from(const Problem *p, Work *w, Model m, const vec *rates, const vec *radius) {
    copy(w->joined, rates, R), copy(w->joined + R, w->spread, O), copy(w->joined + R + O, radius, N);
    FOR(o, O) w->bend[o] = line(p, m, BEND, o, w->joined);
}

/* The states' radius after a step. Tracked ones are outputs; the rest take one interval step. */
INLINE void state_radius(const Problem *p, const Work *w, Model m, const vec *radius,
                         const vec *magnitude, vec *next) {
    copy(w->joined, radius, N), copy(w->joined + N, magnitude, C);
    FOR(i, N) next[i] = i < p->tracked ? w->spread[i] : line(p, m, INTERVAL, i, w->joined);
}

/* Sets w->forced: what the channels add within the step itself. */
INLINE void force(const Problem *p, Work *w, const vec *magnitude) {
    clear(w->forced, PADDED);
    add_gains(p, w->table, magnitude, w->forced);
}

/* Lists the couplings of a row that are not zero. */
INLINE void list_links(const Problem *p, Work *w, Model m, int row) {
    const double *shared = p->in[COUPLING] + (size_t)row * C * O;
    const int32_t *start = m.start + p->first_line[OWN_COUPLING];
    Link *link = w->links;
    FOR(i, C) {
        FOR(o, O) if (shared[i * O + o] != 0) *link++ = (Link){ALL(shared[i * O + o]), i, o};
        for (int e = start[i]; e < start[i + 1]; e++) *link++ = (Link){m.value[e], i, m.index[e]};
    }
    w->linked = (int)(link - w->links);
}

INLINE void couple_reach(const Problem *p, const Work *w, int row, const vec *reach, vec *magnitude) {
    FOR(i, C) magnitude[i] = ALL(p->in[MAGNITUDE][row * C + i]);
    FOR(e, w->linked) magnitude[w->links[e].channel] += w->links[e].value * reach[w->links[e].output];
}

/* The magnitudes that outputs within w->low and w->high allow. */
INLINE void couple(const Problem *p, const Work *w, int row, vec *magnitude) {
    FOR(o, O) {
        real origin = (real)p->in[ORIGIN][row * O + o];
        w->reach[o] = vmax(w->high[o] - origin, origin - w->low[o]);
    }
    couple_reach(p, w, row, w->reach, magnitude);
}

/* Factorises I - coupling gain. Every pivot is positive exactly if the loop gain is below 1. */
INLINE void factorise_loop(const Problem *p, Work *w) {
    vec *loop = w->loop;
    clear(loop, C * C);
    FOR(i, C) loop[i * C + i] = ALL(1);
    FOR(e, w->linked) {
        Link one = w->links[e];
        const vec *gain = w->table + one.output / BLOCK * C * BLOCK + one.output % BLOCK;
        FOR(j, C) loop[one.channel * C + j] -= one.value * gain[j * BLOCK];
    }
    mask positive = ZERO == 0;
    UNROLLED FOR(i, C) {
        vec row[C + 1];
        UNROLLED FOR(j, C) row[j] = loop[i * C + j];
        UNROLLED FOR(above, i) UNROLLED FOR(j, C) if (j > above) row[j] -= row[above] * loop[above * C + j];
        positive &= row[i] > 0;
        row[i] = 1 / row[i];
        UNROLLED FOR(j, C) loop[i * C + j] = j > i ? row[j] * row[i] : row[j];
    }
    w->bounded &= all(positive);
}

INLINE void solve_loop(const Problem *p, const Work *w, vec *magnitude) {
    vec x[C + 1];
    UNROLLED FOR(i, C) {
        x[i] = magnitude[i];
        FOR(j, i) x[i] -= w->loop[i * C + j] * x[j];
        x[i] *= w->loop[i * C + i];
    }
    UNROLLED for (int i = C - 1; i >= 0; i--) {
        for (int j = C - 1; j > i; j--) x[i] -= w->loop[i * C + j] * x[j];
        magnitude[i] = x[i];
    }
}

/* Does for `solve_loop`, from above, if one round of the loop adds only a small share r to each magnitude:
 * all further rounds then add at most r² / (1 - r). */
INLINE int bound_weak_loop(const Problem *p, Work *w, vec *magnitude) {
    vec added[C + 1], share = ZERO;
    mask weak = ZERO == 0;
    force(p, w, magnitude), clear(added, C);
    FOR(e, w->linked) added[w->links[e].channel] += w->links[e].value * w->forced[w->links[e].output];
    FOR(i, C) {
        weak &= added[i] < WEAK_LOOP * magnitude[i];
        share = vmax(added[i] / magnitude[i], share);
    }
    if (!all(weak)) return 0;
    vec rest = 1 + share * share / (1 - share);
    FOR(i, C) magnitude[i] = magnitude[i] * rest + added[i];
    return 1;
}

/* The outputs at step k in terms of its new model. */
INLINE void begin_run(const Problem *p, Work *w, Model m, int k) {
    vec *change = w->carry[0];
    output_rows(p, m, change);
    FOR(i, PADDED * N) {
        vec now = change[i];
        change[i] = now - w->output[i], w->output[i] = now;
    }
    add_box(p, change, w->radii + k * N, w->spread);
    FOR(o, O) w->y[o] = output_at(p, m, o, w->centres + k * N);
    w->run_start = k;
}

/* Takes step k. Leaves the outputs after it in y and spread, and those throughout it in low and high. */
static void advance(const Problem *p, Work *w, int k) {
    Model m = model_at(p, w, k);
    vec *z = w->centres + k * N, *radius = w->radii + k * N, *magnitude = w->magnitudes + k * C;
    if (k && p->model[k] != p->model[k - 1]) begin_run(p, w, m, k);
    move_centre(p, w, m, k, z, z + N);
    FOR(o, O) {
        w->first_low[o] = w->y[o] - w->spread[o], w->first_high[o] = w->y[o] + w->spread[o];
        w->y[o] = output_at(p, m, o, z + N);
    }
    if (!w->bounded) return;

    vec rates[R + 1];
    FOR(i, R) rates[i] = vabs(line(p, m, RATE, i, w->joined));
    bend_from(p, w, m, rates, radius);
    vec run[PADDED];
    before_run(p, w, m, k), sum_run(p, w, run_from(p, w, k), k, 0, run);
    FOR(o, O) {
        w->free[o] += run[o];
        w->low[o] = vmin(w->first_low[o], w->y[o] - w->free[o]) - w->bend[o];
        w->high[o] = vmax(w->first_high[o], w->y[o] + w->free[o]) + w->bend[o];
    }
    list_links(p, w, m, k), couple(p, w, k, magnitude);
    int weak = p->pool > 1 && bound_weak_loop(p, w, magnitude);
    if (!weak) factorise_loop(p, w), solve_loop(p, w, magnitude);
    force(p, w, magnitude);
    vec size = ZERO;
    FOR(o, O) {
        size += vabs(w->low[o]) + vabs(w->high[o]) + w->forced[o];
        w->spread[o] = w->free[o] + w->forced[o], w->low[o] -= w->forced[o], w->high[o] += w->forced[o];
    }
    w->bounded &= all(size < HUGE_BOUND);
    FOR(round, weak ? p->refinements > 0 : p->refinements) {
        FOR(o, O) {
            vec between = w->bend[o] + line(p, m, LEAD, o, magnitude);
            w->low[o] = vmax(w->low[o], vmin(w->first_low[o], w->y[o] - w->spread[o]) - between);
            w->high[o] = vmin(w->high[o], vmax(w->first_high[o], w->y[o] + w->spread[o]) + between);
        }
        couple(p, w, k, magnitude);
        force(p, w, magnitude);
        FOR(o, O) w->spread[o] = w->free[o] + w->forced[o];
    }
    pool_magnitudes(p, w, k);
    FOR(i, N) w->boxes[k * N + i] = line(p, m, BOX, i, magnitude);
    state_radius(p, w, m, radius, magnitude, radius + N);
}
