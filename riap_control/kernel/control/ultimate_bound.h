/* What guides the tuner and the velocity planner, and certifies nothing: vehicle/control/ultimate_bound.py, and the previews
 * and the settling of vehicle/certify/closed_loop.py. Those files explain each term under the same names. */
#pragma once
#include "../certify/loop.h"

#define WATCHED (CAR_OUTPUTS - FRONT_AXLE)
static const double EXTRA_SPREAD[2][STEADY_CASES] = {{0.008, 0.022, 0.02, 0.008, 0.02},
                                                     {0.005, 0.01, 0.01, 0.005, 0.01}};

/* Carries a row one step back through a moving car's loop, and leaves in x what meets the open loop. */
INLINE void carry_row(const LoopCall *c, const Loop *l, vec *restrict row, vec *restrict x) {
    int n = l->n;
    vec command = row[COMMAND], newer = ZERO, older = ZERO;
    UNROLLED FOR(i, COMMAND + 1) x[i] = row[i] + command * c->gains[i];
    for (int i = COMMAND + 1; i < n; i++) row[i - 1] = row[i] + command * c->gains[i];
    UNROLLED FOR(j, P) {
        vec sum = j < SIDE_SPEED ? x[j] : ZERO;
        int reached = j < SIDE_SPEED ? j : j < ANGLE ? ANGLE : P; /* the flow is 0 in the other rows */
        UNROLLED FOR(i, P) if (i < reached) sum += x[i] * AT(transition, i, j);
        row[j] = sum, older += x[j] * AT(transition, j, n - 1);
    }
    row[n - 1] = older;
    if (l->newer == n - 1) return;
    UNROLLED FOR(i, P) newer += x[i] * AT(transition, i, n - 2);
    row[n - 2] += newer;
}

/* The absolute sum of each channel's response in one output, and the signed sums of the two forces. */
static void impulse_sums(const LoopCall *c, const Loop *l, int output, int lags, vec *total, vec *forces) {
    vec *row = l->spare, halves[2][CAR_CHANNELS], front = ZERO, rear = ZERO;
    copy(row, &AT(output, output, 0), l->n);
    FOR(half, 2) {
        vec sum[CAR_CHANNELS] = {ZERO}, x[COMMAND + 1];
        FOR(lag, lags / 2) {
            carry_row(c, l, row, x);
            UNROLLED FOR(j, NOISE) {
                vec seen = ZERO;
                UNROLLED FOR(i, P) if (i < (j == DRIFT ? 1 : j == TURN ? 2 : j == AIM ? P : ANGLE))
                    seen += x[i] * (j < CAR_GENERATED ? l->mean[i][j % CAR_GENERATED] : l->residual[i][j]);
                sum[j] += vabs(seen);
                if (j == FRONT_FORCE) front += seen;
                if (j == REAR_FORCE) rear += seen;
            }
            sum[NOISE] += vabs(x[COMMAND]);
        }
        copy(halves[half], sum, CAR_CHANNELS);
    }
    FOR(j, CAR_CHANNELS) {
        vec decay = vmin(halves[1][j] / (halves[0][j] + 1e-300), ALL(0.99));
        total[j] = vmin(halves[0][j] + halves[1][j] / (1 - decay), ALL(1e30));
    }
    FOR(i, 2) forces[i] = vmax(vmin(i ? rear : front, ALL(1e30)), ALL(-1e30));
}

/* Raises worst[case][0] to the axles' reach in these cells, and worst[case][1] to the steering rate. */
static void steady_group(const LoopCall *c, const Loop *l, const SteadyCall *s, double worst[][2]) {
    const LoopCar *car = &c->car;
    double v = c->speed, wheelbase = car->front + car->rear, slack = s->speed_bound / v;
    double gaining = 0.006 + 0.15 * lesser(s->ay * wheelbase / (v * v), 0.4), slip[2];
    FOR(i, 2) slip[i] = car->mass * (i ? car->front : car->rear) / wheelbase / s->middle[i];
    vec total[WATCHED][CAR_CHANNELS], reach[STEADY_CASES][WATCHED];
    FOR(o, WATCHED) {
        vec *t = total[o], forces[2], settled = ALL(o < 3 ? 0 : slip[o - 3]);
        impulse_sums(c, l, FRONT_AXLE + o, s->lags, t, forces);
        FOR(i, 2) settled += forces[i] * (l->stiffness[i] - s->middle[i]) / l->upper[i] * slip[i];
        vec bend = t[PUSH] * slack + t[TURN] * (slack + gaining) / v +
                   t[FRONT_FORCE] * slack * wheelbase / (v * v);
        reach[0][o] = ZERO, reach[3][o] = t[PUSH], reach[4][o] = t[FRONT_FORCE];
        FOR(j, CAR_CHANNELS) reach[0][o] += t[j] * s->sizes[j];
        reach[1][o] = 1.02 * reach[0][o] + s->ay * (bend + vabs(settled)), reach[2][o] = t[TURN];
    }
    FOR(which, STEADY_CASES) {
        vec feed[WATCHED][2], *y = reach[which];
        FOR(o, WATCHED) FOR(i, 2)
                feed[o][i] = total[o][FRONT_FORCE + i] *
                             (1.1 * (1 - l->stiffness[i] / l->upper[i]) + slack + s->loaded[i] +
                              EXTRA_SPREAD[i][which]);
        vec p = feed[3][0], q = feed[3][1], r = feed[4][0];
        vec t = feed[4][1], determinant = (1 - p) * (1 - t) - q * r;
        vec front = ((1 - t) * y[3] + q * y[4]) / determinant;
        vec rear = (r * y[3] + (1 - p) * y[4]) / determinant;
        FOR(o, 3) FOR(lane, LANES) {
            int closes = determinant[lane] > 1e-3 && p[lane] < 1;
            double found = closes ? (y[o] + feed[o][0] * front + feed[o][1] * rear)[lane]
                                  : UNBOUNDED * (1 + log1p(p[lane] + t[lane]));
            worst[which][o / 2] = greater(worst[which][o / 2], found);
        }
    }
}

static int steady(const LoopCall *c, const SteadyCall *s, double result[STEADY_CASES][2]) {
    Loop loop;
    if (!start_loop(c, &loop, 0)) return 0;
    FOR(which, STEADY_CASES) FOR(i, 2) result[which][i] = 0;
    for (int first = 0; first < c->cells; first += LANES)
        open_loop(c, &loop, first, 0), steady_group(c, &loop, s, result);
    return 1;
}

/* Raises each of `steps` to the first count at which these cells are within that limit; past the last
 * count if they never are. */
static void settle(const LoopCall *c, const Loop *l, const PreviewCall *p, int steps[2]) {
    int n = l->n, found[2][LANES] = {{0}}, open = 2 * LANES;
    vec *power = l->spare, x[COMMAND + 1];
    FOR(i, n * n) power[i] = ALL(i % (n + 1) == 0);
    for (int count = 0; count <= p->counts && open; count++) {
        FOR(step, p->stride) FOR(i, n) carry_row(c, l, power + i * n, x);
        vec size = ZERO;
        FOR(i, n) FOR(j, n) size += vabs(power[i * n + j] * power[j * n + i]);
        FOR(which, count ? 2 : 0) FOR(lane, LANES) {
            double limit = p->limits[2 * (count - 1) + which];
            if (!found[which][lane] && !(size[lane] > limit && size[lane] < 1e6))
                found[which][lane] = count, open--;
        }
    }
    FOR(which, 2) FOR(lane, LANES) {
        int index = found[which][lane] ? found[which][lane] - 1 : p->counts;
        steps[which] = index > steps[which] ? index : steps[which];
    }
}

static int preview(const LoopCall *c, const PreviewCall *p, int steps[2]) {
    Loop loop, *l = &loop;
    int n = c->states;
    if (!start_loop(c, l, 0)) return 0;
    steps[0] = steps[1] = c->rolling ? p->counts : 0;
    for (int first = 0; first < c->cells; first += LANES) {
        open_loop(c, l, first, 0);
        if (!c->rolling) settle(c, l, p, steps);
        close_loop(c, l);
        for (int lane = 0; lane < LANES && first + lane < c->cells; lane++) {
            FOR(i, n * n) p->transition[(first + lane) * n * n + i] = l->transition[i][lane];
            FOR(i, n)
                FOR(j, CAR_KNOWN) p->known[((first + lane) * n + i) * CAR_KNOWN + j] = l->known[i][j][lane];
        }
    }
    FOR(i, CAR_OUTPUTS * n) p->output[i] = l->output[i][0];
    return 1;
}
