/* The car's closed loop at one speed, for LANES cells at a time: open_loop and closed_loop in
 * vehicle/model/bicycle.py, which explains each term under the same names. */
#pragma once
#include "../reach/discretise.h"
#include "loop_call.h"

#define P CAR_PHYSICAL
#define BY_OUTPUT 3 /* the outputs through which ẋ acts on more than the lateral error */
#define SEEN (CAR_OUTPUTS - 2)
static const int SEEN_OUTPUTS[SEEN] = {LATERAL, HEADING, SIDE_SPEED, YAW_RATE, ANGLE,
                                       FRONT_AXLE, REAR_AXLE, FRONT_SLIP, REAR_SLIP};

/* Matrices by rows, of so many columns. Those of the open loop have no feedback in their COMMAND row. */
typedef struct {
    int n, newer, older, samples[2];
    Group step, late;
    vec stiffness[2], upper[2];
    vec a[P][P], inflow[P][CAR_KNOWN];
    vec *transition, *output;                                   /* n */
    vec *rate;                                                  /* n + CAR_KNOWN */
    vec *bend;                                                  /* CAR_RATES + CAR_OUTPUTS + n */
    vec (*known)[CAR_KNOWN], (*mean)[CAR_GENERATED], (*slope)[CAR_GENERATED], (*residual)[CAR_CHANNELS];
    vec lead[CAR_OUTPUTS][CAR_CHANNELS];
    vec *spare;                                                 /* n (n + 2 CAR_CHANNELS) */
} Loop;

#define AT(matrix, i, j) l->matrix[(i) * l->n + (j)]

INLINE Systems systems_for(const LoopCall *c, const Loop *l, int late) {
    int channels = late ? 0 : NOISE, rates = late ? 1 : P + BY_OUTPUT;
    return (Systems){.n = P, .c = channels, .o = SEEN, .r = rates, .samples = l->samples[late],
                     .step = c->car.period - (late ? c->car.delay_rest : 0),
                     .in_size = {P * P, P * channels, SEEN * P, P * rates, SEEN},
                     .out_size = {P * P, P * P, P * channels, P * channels, P * channels, SEEN * rates,
                                  SEEN * channels}};
}

/* Sets l->a, l->inflow and the outputs, and what is to be discretised. */
static void continuous(const LoopCall *c, Loop *l, int first) {
    const LoopCar *car = &c->car;
    FOR(lane, LANES) FOR(axle, 2) {
        int cell = first + lane < c->cells ? first + lane : c->cells - 1;
        l->stiffness[axle][lane] = c->centre[2 * cell + axle];
        l->upper[axle][lane] = c->upper[2 * cell + axle];
    }
    vec (*a)[P] = l->a, channels[P][NOISE];
    double v = c->speed;
    clear(a[0], P * P), clear(l->inflow[0], P * CAR_KNOWN), clear(channels[0], P * NOISE);
    clear(l->output, CAR_OUTPUTS * l->n);
    FOR(i, COMMAND + 1) AT(output, i, i) = ALL(1);
    FOR(axle, 2) {
        double arm = axle ? -car->rear : car->front, effect[2] = {1 / car->mass, arm / car->inertia};
        AT(output, FRONT_AXLE + axle, LATERAL) = ALL(1), AT(output, FRONT_AXLE + axle, HEADING) = ALL(arm);
        if (c->rolling) continue;
        vec *slip = &AT(output, FRONT_SLIP + axle, 0);
        slip[SIDE_SPEED] = ALL(-1 / v), slip[YAW_RATE] = ALL(-arm / v), slip[ANGLE] = ALL(!axle);
        FOR(i, 2) {
            vec force = l->inflow[SIDE_SPEED + i][ADD_FRONT_SLIP + axle] = l->stiffness[axle] * effect[i];
            FOR(j, P) a[SIDE_SPEED + i][j] += force * slip[j];
            channels[SIDE_SPEED + i][FRONT_FORCE + axle] = l->upper[axle] * effect[i];
        }
    }
    a[LATERAL][HEADING] = ALL(v), a[ANGLE][ANGLE] = ALL(-1 / car->lag);
    channels[ANGLE][AIM] = ALL(1 / car->lag);
    l->inflow[LATERAL][ADD_DRIFT] = l->inflow[HEADING][ADD_TURN] = ALL(1);
    channels[LATERAL][DRIFT] = channels[HEADING][TURN] = ALL(1);
    if (c->rolling) {
        a[HEADING][ANGLE] = ALL(v / (car->front + car->rear));
        a[LATERAL][ANGLE] = a[HEADING][ANGLE] * car->rear;
    } else {
        a[SIDE_SPEED][YAW_RATE] -= v;
        a[LATERAL][SIDE_SPEED] = a[HEADING][YAW_RATE] = l->inflow[SIDE_SPEED][ADD_PUSH] = ALL(1);
        channels[SIDE_SPEED][PUSH] = channels[YAW_RATE][TWIST] = ALL(1);
    }

    vec (*rates)[P + BY_OUTPUT] = (void *)l->step.in[SYSTEM_RATES];
    FOR(i, P) {
        FOR(j, P) rates[i][j] = ALL(i == j);
        vec by_yaw_rate = ALL(i == HEADING ? 1 : i == SIDE_SPEED ? -v : 0);
        rates[i][P] = i == ANGLE ? ZERO : c->rolling ? a[i][ANGLE] : by_yaw_rate;
        FOR(axle, 2) rates[i][P + 1 + axle] = l->inflow[i][ADD_FRONT_SLIP + axle];
        l->late.in[SYSTEM_RATES][i] = ALL(i == ANGLE);
    }
    copy(l->step.in[SYSTEM_A], a[0], P * P), copy(l->step.in[SYSTEM_G], channels[0], P * NOISE);
    vec settling = -(a[SIDE_SPEED][SIDE_SPEED] + a[YAW_RATE][YAW_RATE]) / 2;
    FOR(i, SEEN) {
        int o = SEEN_OUTPUTS[i];
        copy(l->step.in[SYSTEM_C] + i * P, &AT(output, o, 0), P);
        l->step.in[SYSTEM_PACE][i] = o >= FRONT_SLIP ? settling : ALL(o == ANGLE ? 1 / car->lag : 0);
    }
}

static void lay_out_loop(const LoopCall *c, Loop *l, Arena *arena) {
    size_t n = l->n;
    Systems step = systems_for(c, l, 0), late = systems_for(c, l, 1);
    lay_out_group(&step, &l->step, arena), lay_out_group(&late, &l->late, arena);
    l->late.in[SYSTEM_A] = l->step.in[SYSTEM_A], l->late.in[SYSTEM_C] = l->step.in[SYSTEM_C];
    l->late.in[SYSTEM_PACE] = l->step.in[SYSTEM_PACE];
    l->transition = VECS(n * n), l->output = VECS(CAR_OUTPUTS * n);
    l->rate = VECS(CAR_RATES * (n + CAR_KNOWN));
    l->bend = VECS(CAR_OUTPUTS * (CAR_RATES + CAR_OUTPUTS + n)), l->known = VECS(n * CAR_KNOWN);
    l->mean = VECS(n * CAR_GENERATED), l->slope = VECS(n * CAR_GENERATED);
    l->residual = VECS(n * CAR_CHANNELS);
    l->spare = VECS(n * (n + 2 * CAR_CHANNELS));
}

/* Returns `more` bytes of working memory for the caller, or NULL if there are too few. */
static char *start_loop(const LoopCall *c, Loop *l, size_t more) {
    l->n = c->states, l->newer = COMMAND + c->car.delay_steps;
    l->older = l->newer + (c->car.delay_rest > 0);
    l->samples[0] = c->samples[0], l->samples[1] = c->samples[1];
    Arena arena = {NULL, 0};
    lay_out_loop(c, l, &arena), take(&arena, more, 1);
    arena = (Arena){working_memory(arena.used), 0};
    if (!arena.base) return NULL;
    lay_out_loop(c, l, &arena);
    return take(&arena, more, 1);
}

/* The rates, the bends and the leads. */
static void within_the_step(const LoopCall *c, Loop *l) {
    const LoopCar *car = &c->car;
    int n = l->n, width = CAR_RATES + CAR_OUTPUTS + n;
    vec (*rate)[n + CAR_KNOWN] = (void *)l->rate;
    clear(l->rate, CAR_RATES * (n + CAR_KNOWN)), clear(l->bend, CAR_OUTPUTS * width);
    clear(l->lead[0], CAR_OUTPUTS * CAR_CHANNELS);
    FOR(i, P) copy(rate[i], l->a[i], P), copy(rate[i] + n, l->inflow[i], CAR_KNOWN);
    rate[ANGLE][l->older] = ALL(1 / car->lag), rate[P][l->newer] = ALL(1), rate[P][l->older] -= 1;
    FOR(i, SEEN) {
        const vec *found = l->step.out[DISCRETE_BEND] + i * (P + BY_OUTPUT);
        vec *bend = l->bend + SEEN_OUTPUTS[i] * width, *by_output = bend + CAR_RATES;
        copy(bend, found, P), copy(l->lead[SEEN_OUTPUTS[i]], l->step.out[DISCRETE_LEAD] + i * NOISE, NOISE);
        by_output[HEADING] = found[LATERAL] * c->speed;
        by_output[SIDE_SPEED] = found[LATERAL] * (double)!c->rolling;
        by_output[c->rolling ? ANGLE : YAW_RATE] = found[P];
        by_output[FRONT_SLIP] = found[P + 1], by_output[REAR_SLIP] = found[P + 2];
        if (!car->delay_rest) {
            by_output[STEERING_RATE] = bend[ANGLE];
            continue;
        }
        vec corner = ZERO, risen = ZERO;
        FOR(j, P) corner += l->step.in[SYSTEM_C][i * P + j] * l->late.out[DISCRETE_INTEGRAL][j * P + ANGLE];
        FOR(lane, LANES) {
            double decay = l->step.in[SYSTEM_PACE][i][lane] + LEAST_DECAY;
            risen[lane] = expm1(-decay * car->delay_rest) / expm1(-decay * car->period);
        }
        bend[P] = (l->late.out[DISCRETE_BEND][i] + vabs(corner) * risen) / car->lag;
        FOR(j, n)
            by_output[CAR_OUTPUTS + j] = bend[ANGLE] * vabs(rate[ANGLE][j]) + bend[P] * vabs(rate[P][j]);
    }
}

/* At a crawl, vy and the yaw rate follow the wheel angle, up to the first two channels. */
static void roll(const LoopCall *c, Loop *l, int within) {
    int width = CAR_RATES + CAR_OUTPUTS + l->n;
    FOR(i, 2) {
        int state = SIDE_SPEED + i;
        double per_angle = c->speed * (i ? 1 : c->car.rear) / (c->car.front + c->car.rear);
        FOR(j, l->n) AT(transition, state, j) = per_angle * AT(transition, ANGLE, j);
        FOR(j, CAR_CHANNELS)
            l->residual[state][j] = j == PUSH + i ? ALL(1) : per_angle * l->residual[ANGLE][j];
        if (!within) continue;
        FOR(j, CAR_CHANNELS) l->lead[state][j] = j == PUSH + i ? ALL(1) : per_angle * l->lead[ANGLE][j];
        FOR(j, width) l->bend[state * width + j] = per_angle * l->bend[ANGLE * width + j];
    }
}

/* For the cells from `first` on. Only with `within` does it bound what happens between the samples. */
static void open_loop(const LoopCall *c, Loop *l, int first, int within) {
    const LoopCar *car = &c->car;
    int n = l->n;
    const Systems step = systems_for(c, l, 0), late = systems_for(c, l, 1);
    continuous(c, l, first);
    discretise_ends(&step, &l->step, P);
    if (within) discretise_within(&step, &l->step, P);
    if (car->delay_rest) discretise_ends(&late, &l->late, P);
    if (car->delay_rest && within) discretise_within(&late, &l->late, P);

    vec *const *whole = l->step.out, *last = (car->delay_rest ? l->late : l->step).out[DISCRETE_INTEGRAL];
    clear(l->transition, n * n), clear(l->known[0], n * CAR_KNOWN), clear(l->residual[0], n * CAR_CHANNELS);
    clear(l->mean[0], n * CAR_GENERATED), clear(l->slope[0], n * CAR_GENERATED);
    product(l->known[0], whole[DISCRETE_INTEGRAL], l->inflow[0], P, P, CAR_KNOWN);
    FOR(i, P) {
        copy(&AT(transition, i, 0), whole[DISCRETE_TRANSITION] + i * P, P);
        AT(transition, i, l->newer) = last[i * P + ANGLE] / car->lag;
        AT(transition, i, l->older) +=
            (whole[DISCRETE_INTEGRAL][i * P + ANGLE] - last[i * P + ANGLE]) / car->lag;
        FOR(j, NOISE) {
            vec mean = whole[DISCRETE_MEAN][i * NOISE + j], slope = whole[DISCRETE_SLOPE][i * NOISE + j];
            l->residual[i][j] = whole[DISCRETE_RESIDUAL][i * NOISE + j];
            if (j < CAR_GENERATED) l->mean[i][j] = mean, l->slope[i][j] = slope;
            else l->residual[i][j] += vmax(vabs(mean), vabs(slope));
        }
    }
    for (int i = COMMAND + 1; i < n; i++) AT(transition, i, i - 1) = ALL(1);
    l->residual[COMMAND][NOISE] = l->known[COMMAND][ADD_COMMAND] = ALL(1);
    double left = exp(-car->delay_rest / car->lag);
    AT(output, STEERING_RATE, ANGLE) = ALL(-left / car->lag);
    AT(output, STEERING_RATE, l->newer) = ALL(1 / car->lag);
    AT(output, STEERING_RATE, l->older) -= (1 - left) / car->lag;
    if (within) within_the_step(c, l);
    if (c->rolling) roll(c, l, within);
}

/* Adds the gains, or their sizes, times a block of so many columns to its COMMAND row. */
INLINE void feed_back(const LoopCall *c, vec *block, int columns, int absolute) {
    FOR(j, columns) {
        vec sum = ZERO;
        FOR(i, c->states) sum += (absolute ? fabs(c->gains[i]) : c->gains[i]) * block[i * columns + j];
        block[COMMAND * columns + j] += sum;
    }
}

static void close_loop(const LoopCall *c, Loop *l) {
    feed_back(c, l->transition, l->n, 0), feed_back(c, l->known[0], CAR_KNOWN, 0);
    feed_back(c, l->mean[0], CAR_GENERATED, 0), feed_back(c, l->slope[0], CAR_GENERATED, 0);
    feed_back(c, l->residual[0], CAR_CHANNELS, 1);
}
