/* A past step of the car in its compact form, which loop_table.h builds and explains. */
#pragma once
#include "work.h"

#if SINGLE
enum { LATERAL, HEADING, SIDE_SPEED, YAW_RATE, ANGLE, COMMAND };
enum { PUSH, TWIST, FRONT_FORCE, REAR_FORCE };

typedef struct {
    unaligned heading, side_speed[4], yaw_rate[4], angle[5], newest[5], oldest[5]; /* the flow's columns */
    unaligned twist[2], at_end[4], at_start[4], gains[];
} Compact;
_Static_assert(sizeof(Compact) == CAR_COMPACT * sizeof(vec), "see loop_table.h");

#define DOT4(c, x) ((c)[0] * (x)[0] + (c)[1] * (x)[1] + (c)[2] * (x)[2] + (c)[3] * (x)[3])
#define DOT5(c, x) (DOT4(c, x) + (c)[4] * (x)[4])

/* Returns `rows`, a step earlier. With a `box`, adds the step's share to `sum`, but for the push and the
 * twist at its start. They meet the same rows as the box of the step before, and are left `owed` to that. */
INLINE vec *compact_step(const Problem *p, const Work *w, Model model, const vec *rows, const vec *box,
                         const vec *magnitude, vec *owed, vec *sum) {
    const Compact *m = (const Compact *)(model.value + model.start[p->first_line[BLOCKS]]);
    vec *earlier = w->carry[rows == w->carry[1]];
    int n = N;
    int split_delay = !all(m->newest[ANGLE] == 0);
    vec commands[O], gains[CAR_PHYSICAL], sizes[COMMAND + 1], at_end[4], at_start[4];
    EACH(o) commands[o] = rows[COMMAND * O + o];
    for (ptrdiff_t i = COMMAND + 1; i < n; i++) {
        vec gain = m->gains[i];
        EACH(o) earlier[(i - 1) * O + o] = rows[i * O + o] + commands[o] * gain;
    }
    FOR(i, CAR_PHYSICAL) gains[i] = m->gains[i];
    if (box) {
        copy(sizes, box, COMMAND + 1);
        FOR(i, 4) at_end[i] = m->at_end[i] * magnitude[i], at_start[i] = m->at_start[i] * magnitude[i];
        FOR(i, 2) sizes[SIDE_SPEED + i] += owed[i], owed[i] = at_start[PUSH + i];
    }
    _Pragma("GCC unroll 1") FOR(o, O) {
        const vec *from = rows + o;
        vec *to = earlier + o, command = commands[o], x[CAR_PHYSICAL];
        vec rest = box ? sum[o] + vabs(command) * sizes[COMMAND] : ZERO;
        if (box) FOR(i, CAR_PHYSICAL) rest += vabs(from[i * O]) * sizes[i];
        FOR(i, CAR_PHYSICAL) x[i] = from[i * O] + command * gains[i];
        vec side = DOT4(m->side_speed, x), yaw = DOT4(m->yaw_rate, x);
        to[LATERAL * O] = x[LATERAL], to[HEADING * O] = x[HEADING] + m->heading * x[LATERAL];
        to[SIDE_SPEED * O] = side, to[YAW_RATE * O] = yaw, to[ANGLE * O] = DOT5(m->angle, x);
        to[(n - 1) * O] = DOT5(m->oldest, x);
        if (split_delay) to[(n - 2) * O] += DOT5(m->newest, x);
        if (!box) continue;
        vec late = rest + vabs(x[SIDE_SPEED]) * at_end[PUSH] + vabs(x[YAW_RATE]) * at_end[TWIST];
        vec early = -ZERO;
        FOR(i, 2) {
            late += vabs(x[SIDE_SPEED] + m->twist[i] * x[YAW_RATE]) * at_end[FRONT_FORCE + i];
            early += vabs(side + m->twist[i] * yaw) * at_start[FRONT_FORCE + i];
        }
        sum[o] = early + late;
    }
    return earlier;
}

/* For when no compact step comes before. */
INLINE void add_owed(const vec *rows, vec *owed, vec *sum) {
    FOR(i, 2) {
        EACH(o) sum[o] += vabs(rows[(SIDE_SPEED + i) * O + o]) * owed[i];
        owed[i] = ZERO;
    }
}

/* Moves a state one step on, and adds `forcing`. */
INLINE void compact_move(const Problem *p, Model model, const vec *forcing, vec *z) {
    const Compact *m = (const Compact *)(model.value + model.start[p->first_line[BLOCKS]]);
    int n = N;
    vec next[CAR_PHYSICAL], command = forcing[COMMAND];
    UNROLLED FOR(i, CAR_PHYSICAL) {
        next[i] = m->angle[i] * z[ANGLE] + m->newest[i] * z[n - 2] + m->oldest[i] * z[n - 1];
        if (i < ANGLE) next[i] += m->side_speed[i % ANGLE] * z[SIDE_SPEED] + m->yaw_rate[i % ANGLE] * z[YAW_RATE];
    }
    next[LATERAL] += z[LATERAL] + m->heading * z[HEADING], next[HEADING] += z[HEADING];
    for (int i = n - 1; i > COMMAND; i--) z[i] = z[i - 1], command += m->gains[i] * z[i];
    UNROLLED FOR(i, CAR_PHYSICAL) command += m->gains[i] * next[i], z[i] = next[i] + forcing[i];
    z[COMMAND] = command;
}
#else
#define compact_step(...) NULL /* only single precision has compact models */
#define add_owed(rows, owed, sum) (void)(owed)
#define compact_move(...) (void)0
#endif
