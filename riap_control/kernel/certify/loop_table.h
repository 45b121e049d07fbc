/* One row of the predictor's table, in single precision: _blocks and _pack in reach/table.py. */
#pragma once
#include "loop.h"

typedef float floats __attribute__((vector_size(sizeof(float) * LANES)));

/* Every entry of every block, zeros too, each with all its cells. */
typedef struct { floats *next; int groups; } Sink;
INLINE void put(Sink *sink, vec value) {
    *sink->next = __builtin_convertvector(value, floats), sink->next += sink->groups;
}
#define PUT(lines, width, value) FOR(i, lines) FOR(j, width) put(sink, value)

INLINE vec quotient(vec above, vec below) { return choose(below != 0, above / below, ZERO); }

/* The form in which compact.h carries a step through the past, at half the cost.
 *
 * The closed loop is the open one's sparse flow, followed by the feedback. A force acts on vy and the yaw
 * rate alone, so its two generators are nearly an impulse at the start of the step and one at its end. What
 * they differ by is added to `box`. That is sound for any choice of impulses, and widens the tube by a
 * percent or two. The loop must still be open. */
static void put_compact(const LoopCall *c, const Loop *l, vec (*box)[CAR_CHANNELS], Sink *sink) {
    int n = l->n;
    vec twist[2], sizes[CAR_GENERATED], shares[CAR_GENERATED];
    FOR(j, CAR_GENERATED) {
        /* |λ late| + |λ early| is the larger of |λ mean| and |λ slope|. */
        vec late[P], early[P], at_end[P] = {ZERO}, carried[P], along = ZERO, size = ZERO;
        FOR(i, P)
            late[i] = (l->mean[i][j] - l->slope[i][j]) / 2, early[i] = (l->mean[i][j] + l->slope[i][j]) / 2;
        int pushed = j == TWIST ? YAW_RATE : SIDE_SPEED;
        at_end[pushed] = late[pushed], sizes[j] = vabs(late[pushed]);
        if (j >= FRONT_FORCE) {
            twist[j - FRONT_FORCE] = quotient(late[YAW_RATE], late[pushed]);
            at_end[YAW_RATE] = twist[j - FRONT_FORCE] * late[pushed];
        }
        FOR(i, P) {
            carried[i] = AT(transition, i, SIDE_SPEED) * at_end[SIDE_SPEED] +
                         AT(transition, i, YAW_RATE) * at_end[YAW_RATE];
            along += carried[i] * early[i], size += carried[i] * carried[i];
        }
        shares[j] = quotient(along, size);
        FOR(end, 2) {
            vec command = ZERO;
            FOR(i, P) {
                vec missed = end ? late[i] - at_end[i] : early[i] - carried[i] * shares[j];
                box[i][j] += vabs(missed), command += c->gains[i] * missed;
            }
            box[COMMAND][j] += vabs(command);
        }
    }
    put(sink, AT(transition, LATERAL, HEADING));
    PUT(2, ANGLE, AT(transition, j, SIDE_SPEED + i));
    PUT(3, P, AT(transition, j, i ? n - 3 + i : ANGLE));
    PUT(1, 2, twist[j]);
    PUT(2, CAR_GENERATED, i ? sizes[j] * vabs(shares[j]) : sizes[j]);
    PUT(1, n, ALL(c->gains[j]));
}

INLINE vec interval(const Loop *l, int i, int j) {
    int channel = j - l->n;
    if (i <= COMMAND) return ZERO; /* those states are tracked */
    if (channel < 0) return vabs(AT(transition, i, j));
    vec generated =
        channel < CAR_GENERATED ? vmax(vabs(l->mean[i][channel]), vabs(l->slope[i][channel])) : ZERO;
    return l->residual[i][channel] + generated;
}

/* In the order of problem.h. */
static void put_blocks(const Loop *l, vec (*box)[CAR_CHANNELS], Sink *sink) {
    int n = l->n;
    PUT(n, n, AT(transition, j, i));
    PUT(CAR_GENERATED, n, l->mean[j][i]);
    PUT(CAR_GENERATED, n, l->slope[j][i]);
    PUT(CAR_CHANNELS, n, l->residual[j][i]);
    PUT(n, n + CAR_KNOWN, j < n ? AT(transition, i, j) : l->known[i][j - n]);
    PUT(1, CAR_RATES * (n + CAR_KNOWN), l->rate[j]);
    PUT(CAR_OUTPUTS, n, AT(output, i, j));
    PUT(1, CAR_OUTPUTS * (CAR_RATES + CAR_OUTPUTS + n), l->bend[j]);
    PUT(CAR_OUTPUTS, CAR_CHANNELS, l->lead[i][j]);
    PUT(n, CAR_CHANNELS, l->residual[i][j] + box[i][j]);
    PUT(n, n + CAR_CHANNELS, interval(l, i, j));
    PUT(CAR_CHANNELS, CAR_OUTPUTS,
        j >= FRONT_SLIP && i - FRONT_FORCE == j - FRONT_SLIP
            ? 1 - l->stiffness[j - FRONT_SLIP] / l->upper[j - FRONT_SLIP]
            : ZERO);
}

/* Returns so many floats for each entry, or NULL when out of memory. Spare ones repeat the last cells. */
static const float *tabulate(const LoopCall *c, int entries, int compact, int padded) {
    Loop loop, *l = &loop;
    int groups = padded / LANES, more = compact * (CAR_COMPACT + c->states);
    floats *dense = (floats *)start_loop(c, l, (size_t)(entries + more) * groups * sizeof(floats));
    if (!dense) return NULL;
    vec (*box)[CAR_CHANNELS] = (void *)l->spare;
    FOR(group, groups) {
        if (group * LANES >= c->cells) {
            FOR(e, entries + more)
                dense[(size_t)e * groups + group] = dense[(size_t)e * groups + group - 1];
            continue;
        }
        open_loop(c, l, group * LANES, 1), clear(box[0], l->n * CAR_CHANNELS);
        if (compact) put_compact(c, l, box, &(Sink){dense + (size_t)entries * groups + group, groups});
        close_loop(c, l), put_blocks(l, box, &(Sink){dense + group, groups});
    }
    return (const float *)dense;
}
