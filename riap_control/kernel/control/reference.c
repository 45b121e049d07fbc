/* Aim._follow in vehicle/control/feed_forward.py, which explains each term under the same names. */
#include "../model/car.h"

typedef struct {
    double period, front, rear, mass, inertia, limit, crawl_speed, lead;
    double progress, bank, trim, middle[2], nominal[2], beta, bend; /* the last two may be NaN */
} Constants;

enum { CONSTANTS, SPEED, TRUST, HEADINGS, CURVATURES, SLOPES, GIVEN, PLACES = GIVEN, LANE_HEADING,
       CURVATURE, STATE, SIDESLIP, ALL_ARRAYS };

/* The lane's curvature at s, and its heading. */
static double on_lane(const LaneShape *lane, double *const *a, double s, double *heading) {
    double laps = lane->closed ? floor(s / (lane->count * lane->step)) : 0;
    s -= laps * (lane->count * lane->step);
    double cell = clipped(floor(s / lane->step), lane->closed ? 0 : -1, lane->count - lane->closed);
    double u = s - cell * lane->step;
    int at = (int)cell + 1;
    *heading = laps * lane->lap_turn + a[HEADINGS][at] + u * (a[CURVATURES][at] + a[SLOPES][at] * u / 2);
    return a[CURVATURES][at] + a[SLOPES][at] * u;
}

static void follow(const LaneShape *lane, int rows, int states, double *const *a) {
    const Constants *c = (const Constants *)a[CONSTANTS];
    const double *speed = a[SPEED];
    double straight = 0, along = 0, beta = c->beta, bend = c->bend, inertia = c->inertia / c->period;
    FOR(k, rows) {
        double v = speed[k], travel = k ? (v + speed[k - 1]) * (c->period / 2) : 0, unused;
        straight += travel;
        double sideways = lesser(c->rear * fabs(on_lane(lane, a, c->progress + straight, &unused)), 0.7);
        along += travel / sqrt(1 - sideways * sideways);
        a[PLACES][k] = c->progress + along;
        double curvature = a[CURVATURE][k] = on_lane(lane, a, a[PLACES][k], a[LANE_HEADING] + k);

        double front = c->middle[0] + (c->nominal[0] - c->middle[0]) * a[TRUST][k];
        double rear = c->middle[1] + (c->nominal[1] - c->middle[1]) * a[TRUST][k];
        double force = c->mass * (v * v * curvature - c->bank * (v >= c->crawl_speed));
        double moment = c->front * force, grip = (c->front + c->rear) * rear, half = travel / 2;
        if (k) {
            beta += (1 + beta * beta) * (a[LANE_HEADING][k] - a[LANE_HEADING][k - 1] - half * bend);
            bend = inertia * speed[k - 1] * bend + moment + grip * beta;
            bend /= inertia * v + grip * (c->rear + half);
            beta -= half * bend * (1 + beta * beta);
            if (!(fabs(beta) < 2)) beta = copysign(2, beta);
        } else if (isnan(beta)) {
            beta = c->rear * curvature - moment / grip, bend = curvature;
        }
        if (k == 1) a[SIDESLIP][0] = beta, a[SIDESLIP][1] = bend;
        double rear_force = rear * (c->rear * bend - beta), *state = a[STATE] + k * states;
        double angle = beta + c->front * bend + (force - rear_force) / front + c->trim * a[TRUST][k];
        state[HEADING] = -atan(beta), state[SIDE_SPEED] = v * beta, state[YAW_RATE] = v * bend;
        state[ANGLE] = isnan(angle) ? angle : clipped(angle, -c->limit, c->limit);
    }
    FOR(k, rows) FOR(age, states - COMMAND) {
        double time = clipped(k + c->lead - age, 0, rows - 1);
        int before = (int)lesser(time, rows - 2);
        const double *angle = a[STATE] + before * states + ANGLE;
        a[STATE][k * states + COMMAND + age] = angle[0] + (angle[states] - angle[0]) * (time - before);
    }
}

PyObject *call_reference(PyObject *module, PyObject *args) {
    LaneShape lane;
    int rows, states, done = 0;
    PyObject *arrays;
    if (!PyArg_ParseTuple(args, "ii" LANE_FORMAT "O!", &rows, &states, LANE_FIELDS(lane),
                          &PyTuple_Type, &arrays))
        return NULL;
    Py_ssize_t cells = (Py_ssize_t)lane.count + 2;
    Py_ssize_t sizes[ALL_ARRAYS] = {sizeof(Constants) / 8, rows, rows, cells, cells, cells,
                                    rows, rows, rows, (Py_ssize_t)rows * states, 2};
    Py_buffer views[ALL_ARRAYS];
    double *data[ALL_ARRAYS];
    Held held = {views, 0};
    if (rows < 2 || states <= COMMAND || lane.count < 1)
        disagree();
    else if ((done = hold_arrays(&held, arrays, ALL_ARRAYS, GIVEN, sizes, data)))
        follow(&lane, rows, states, data);
    release(&held);
    return done ? Py_NewRef(Py_None) : NULL;
}
