/* Domain, schedule_for and limits_for in one. The Python in
 * vehicle/certify/{domain,remainders,constraints}.py explains each term, under the same names. */
#include "../model/car.h"

#define LARGEST_HEADING 1.2
#define DEEPEST 0.5
#define WITHIN_STEP 0.55
#define ROLLING_SLIP 0.1
#define CREEP 0.4

/* In the order of _constants in vehicle/certify/conditions.py. */
typedef struct {
    double period, front, rear, width, mass, inertia, max_angle, max_rate, lag, delay_rest, actuator_bound;
    double wheel_rate, crawl_speed, speed_lag, hardest_braking, push_bound, twist_bound, lane_bound;
    double offset, bank, softest, command_radius, end_curvature, roll_out, lane_seen_from;
    double acceleration_error, load_transfer;
    double misplaced, half_jump, displaced, drift_rate, heading_drift, heading_drift_rate;
} Constants;

enum { CONSTANTS, SPEED, SPEED_ERROR, PROGRESS, LANE_HEADING, STATE, ERRORS, ENCLOSURE, WHEEL_ERROR,
       BANK_ERROR, LOAD_ERROR, LEAST, LATTICE, GAINS,
       GIVEN, KNOWN = GIVEN, MAGNITUDES, COUPLINGS, ORIGINS, LIMITS, WIGGLE, ALONG_TRACKS, ALL_ARRAYS };

typedef struct {
    const Constants *c;
    LaneShape lane;
    int rows, states;
    double *a[ALL_ARRAYS];
} Plan;

/* One column of Domain. */
typedef struct {
    double enclosure[ENCLOSURES], origin[CAR_PHYSICAL], size[CAR_PHYSICAL], most[CAR_PHYSICAL];
    double sin, cos, lane_heading, speed, gained, advance, turned, tolerance, lattice, off_lattice;
    double low, high, curvature, wheel_curvature[2], room[2], drift, pace_floor, pace_per_lateral;
    double speed_error, stretch, place_error, along_track, wiggle, wander, wheel_error, bank_error, load_error[2];
    int valid;
} Domain;

/* The least of the lane's four tables from `start` to `end`. */
static void lane_bounds(const Plan *plan, double start, double end, double least[4]) {
    const LaneShape *lane = &plan->lane;
    double first = floor(lesser(start, end) / lane->step), last = floor(greater(start, end) / lane->step);
    if (lane->closed) {
        double span = lesser(last - first, lane->count);
        first = clipped(first - floor(first / lane->count) * lane->count, 0, lane->count - 1);
        last = first + span;
    } else {
        first = clipped(first, -1, lane->count), last = clipped(last, -1, lane->count);
    }
    const double *table = plan->a[LEAST] + 1;
    ptrdiff_t size = (ptrdiff_t)lane->count + 2, cell = (ptrdiff_t)first;
    double found[4] = {INFINITY, INFINITY, INFINITY, INFINITY};
    FOR(i, (int)(last - first) + 1) {
        FOR(row, 4) found[row] = lesser(found[row], table[row * size + cell]);
        if (++cell == lane->count && lane->closed) cell = 0;
    }
    memcpy(least, found, sizeof found);
}

/* `p` comes in as the step before. */
static void pass(const Plan *plan, int k, Domain *p) {
    const Constants *c = plan->c;
    double *const *a = plan->a;
    int last = k == plan->rows - 1, next = k + !last;
    FOR(i, ENCLOSURES) p->enclosure[i] = a[ENCLOSURE][i * plan->rows + k];
    FOR(i, CAR_PHYSICAL) {
        p->origin[i] = (a[STATE][k * plan->states + i] + a[STATE][next * plan->states + i]) / 2;
        p->size[i] = fabs(p->origin[i]), p->most[i] = p->size[i] + p->enclosure[i];
    }
    p->sin = sin(p->origin[HEADING]), p->cos = cos(p->origin[HEADING]);
    p->lane_heading = a[LANE_HEADING][next];
    p->speed = (a[SPEED][k] + a[SPEED][next]) / 2, p->gained = a[SPEED][next] - a[SPEED][k];
    p->speed_error = a[SPEED_ERROR][k];
    p->wheel_error = a[WHEEL_ERROR][k], p->bank_error = a[BANK_ERROR][k];
    FOR(axle, 2) p->load_error[axle] = a[LOAD_ERROR][2 * k + axle];
    p->tolerance = p->speed_error + WITHIN_STEP * fabs(p->gained);
    p->lattice = a[LATTICE][k], p->off_lattice = fabs(p->speed - p->lattice) + p->tolerance;

    double heading = p->most[HEADING], overhang = greater(c->front, c->rear) + c->width / 2 * heading;
    double near[4], far[4], margin = p->enclosure[ALONG_TRACK];
    lane_bounds(plan, a[PROGRESS][k] - margin, a[PROGRESS][next] + margin, near);
    margin += (overhang + c->displaced) / (1 - DEEPEST);
    lane_bounds(plan, a[PROGRESS][k] - margin, a[PROGRESS][next] + margin, far);
    if (last && !c->roll_out) near[0] = far[0] = c->end_curvature, near[1] = far[1] = -c->end_curvature;
    p->low = near[0], p->high = -near[1], p->curvature = greater(p->high, -p->low);
    double misdrawn = c->lane_bound * greater(a[PROGRESS][next] + margin - c->lane_seen_from, 0) + c->displaced;
    FOR(side, 2) p->wheel_curvature[side] = greater(-far[side], 0), p->room[side] = far[2 + side] - misdrawn;
    double sharpest = greater(p->wheel_curvature[0], p->wheel_curvature[1]);
    p->valid &= sharpest * (p->most[LATERAL] + c->width / 2 + overhang * heading + c->displaced) <= DEEPEST;
    p->valid &= heading <= LARGEST_HEADING;

    double turn = p->enclosure[HEADING], slide = p->origin[SIDE_SPEED];
    double pace = p->speed * p->cos - slide * p->sin;
    p->advance = last ? c->period * pace : a[PROGRESS][next] - a[PROGRESS][k];
    p->turned = last ? p->advance * c->end_curvature : a[LANE_HEADING][next] - a[LANE_HEADING][k];
    p->drift = p->speed * p->sin + slide * p->cos;
    double error = fabs(pace - p->advance / c->period);
    error += turn * (fabs(p->drift) + (p->speed + p->size[SIDE_SPEED]) * turn / 2);
    error += WITHIN_STEP * fabs(p->gained) * heading * turn;
    double slewed = c->heading_drift * (p->speed + p->tolerance + p->most[SIDE_SPEED]);
    p->wander = c->drift_rate + slewed;
    error += c->drift_rate + slewed * (heading + c->heading_drift) + c->heading_drift * p->most[SIDE_SPEED];
    double inward = lesser(p->curvature * p->most[LATERAL], DEEPEST);
    double sliding = p->enclosure[SIDE_SPEED] * heading;
    p->stretch = inward / (1 - inward), p->pace_floor = error;
    p->pace_per_lateral = p->advance / c->period + error + sliding + p->tolerance;
    p->pace_per_lateral *= p->curvature / (1 - inward);
    double pace_error = error + sliding + p->pace_per_lateral * p->most[LATERAL];
    double depth = sharpest * (p->most[LATERAL] + c->misplaced);
    p->valid &= depth <= DEEPEST;
    p->place_error = c->misplaced / (1 - lesser(depth, DEEPEST));
    if (!k) p->along_track = p->place_error;
    p->along_track += last ? c->roll_out : c->period * (pace_error + p->speed_error);
    double swing = p->speed + p->tolerance + p->most[SIDE_SPEED] + c->drift_rate;
    swing *= (p->high - p->low) / (1 - inward);
    p->wiggle = c->period / 4 * (swing + 2 * p->curvature * (pace_error + p->tolerance));
}

/* One row of the schedule. */
typedef struct { double *known, *magnitude, (*gain)[CAR_OUTPUTS]; } Terms;

static void turning_error(const Constants *c, const Domain *p, Terms t) {
    double mean = p->turned / greater(p->advance, 1e-12);
    double uneven = p->advance * greater(p->high - mean, mean - p->low);
    double shifted = lesser(p->along_track * (p->high - p->low), uneven);
    double pace_error = p->pace_floor + p->pace_per_lateral * p->size[LATERAL];
    t.magnitude[TURN] = fabs(shifted) / c->period + p->curvature * pace_error;
    t.gain[TURN][LATERAL] = p->curvature * p->pace_per_lateral;
    t.gain[TURN][SIDE_SPEED] = p->curvature * p->most[HEADING];
}

static void kinematics(const Constants *c, const Domain *p, Terms t) {
    double heading = p->most[HEADING];
    t.known[ADD_TURN] = p->turned / -c->period;
    turning_error(c, p, t);
    t.magnitude[TURN] += p->curvature * p->speed_error;

    t.known[ADD_DRIFT] = p->drift - p->lattice * p->origin[HEADING] - p->origin[SIDE_SPEED];
    double slope = p->speed * p->cos - p->origin[SIDE_SPEED] * p->sin, turn = p->enclosure[HEADING];
    double curve = (p->speed * (p->size[HEADING] + turn / 3) + p->size[SIDE_SPEED]) * turn / 2;
    double per_heading = fabs(slope - p->lattice) + p->tolerance + curve;
    t.magnitude[DRIFT] = p->tolerance * p->size[HEADING] + (p->lattice + per_heading) * p->wiggle;
    t.gain[DRIFT][HEADING] = per_heading;
    t.gain[DRIFT][SIDE_SPEED] = heading * heading / 2;

    t.known[ADD_PUSH] = c->bank - (p->speed - p->lattice) * p->origin[YAW_RATE];
    t.magnitude[PUSH] = c->push_bound + p->bank_error + p->tolerance * p->size[YAW_RATE];
    t.gain[PUSH][YAW_RATE] = p->off_lattice;
    t.magnitude[TWIST] = c->twist_bound;
}

static double tangent_error(double tangent, double angle) {
    double step = tan(lesser(angle, 1.5));
    return step * (1 + tangent * tangent) / greater(1 - tangent * step, 1e-9);
}

static void tyres(const Constants *c, const Domain *p, Terms t) {
    double lattice = greater(p->lattice, c->crawl_speed), slowest = greater(p->speed - p->tolerance, 1e-9);
    double per_angle = p->off_lattice / slowest;
    FOR(axle, 2) {
        double arm = axle ? -c->rear : c->front;
        double offset = axle ? 0 : tangent_error(p->most[ANGLE], p->wheel_error);
        double sideways = p->origin[SIDE_SPEED] + arm * p->origin[YAW_RATE], course = sideways / p->speed;
        double wheel = axle ? 0 : p->most[ANGLE] + offset;
        double error = fabs(course) * (p->tolerance / slowest + axle * per_angle) + offset;
        double spread = p->enclosure[SIDE_SPEED] + fabs(arm) * p->enclosure[YAW_RATE];
        double by_slip = wheel + p->enclosure[CAR_PHYSICAL + axle] + error + per_angle * spread / lattice;
        double steepest = lesser((fabs(sideways) + spread) / slowest, by_slip);
        double square = (wheel * wheel + steepest * (wheel + steepest)) / 3;
        double softer = 1 - 1 / (sqrt(1 + wheel * wheel) * (1 + square));
        t.known[ADD_FRONT_SLIP + axle] = sideways / lattice - course;
        double loaded = p->load_error[axle];
        t.magnitude[FRONT_FORCE + axle] = (1 + loaded) * error;
        t.gain[FRONT_FORCE + axle][FRONT_SLIP + axle] = softer + loaded + axle * (1 + loaded) * per_angle;
        if (axle) continue;
        t.gain[FRONT_FORCE][SIDE_SPEED] = (1 + loaded) * per_angle / lattice;
        t.gain[FRONT_FORCE][YAW_RATE] = t.gain[FRONT_FORCE][SIDE_SPEED] * arm;
    }
}

static double rolling_slip(const Constants *c, const Domain *p, int last) {
    double wheelbase = c->front + c->rear, fastest = p->speed + p->tolerance;
    double tangent = p->most[ANGLE] + ROLLING_SLIP, secant2 = 1 + tangent * tangent;
    double braking = fabs(p->gained) / c->period;
    if (last) braking = lesser(c->hardest_braking, fastest / (c->speed_lag + 1e-9));
    double turning = fastest * c->wheel_rate * secant2 + (braking + c->acceleration_error) * tangent;
    double push = c->push_bound + fabs(c->bank) + p->bank_error, arm = greater(c->front, c->rear) / wheelbase;
    double force = c->mass * arm * (push + turning * arm + fastest * fastest * tangent / wheelbase);
    force += c->inertia * (c->twist_bound + turning / wheelbase) / wheelbase;
    double loaded = c->load_transfer * braking + greater(p->load_error[0], p->load_error[1]);
    double slip = force * secant2 * sqrt(secant2) / (greater(1 - loaded, 1e-9) * c->softest);
    slip += tangent_error(p->most[ANGLE], p->wheel_error);
    return slip <= ROLLING_SLIP ? slip : 1e9;
}

static void rolling(const Constants *c, const Domain *p, int last, Terms t) {
    double wheelbase = c->front + c->rear, fastest = p->speed + p->tolerance, heading = p->most[HEADING];
    double slip = greater(fastest, CREEP * c->crawl_speed) * rolling_slip(c, p, last);
    double bend = p->origin[ANGLE] / wheelbase;

    t.known[ADD_TURN] = (p->speed - p->lattice) * bend - p->turned / c->period;
    double mismatch = greater(p->high - bend, bend - p->low) + p->curvature * heading * heading / 2;
    turning_error(c, p, t);
    t.magnitude[TURN] += p->tolerance * mismatch + 2 * slip / wheelbase;
    t.gain[TURN][ANGLE] = p->off_lattice / wheelbase;

    double beta = c->rear * bend, course = p->sin + beta * p->cos;
    t.known[ADD_DRIFT] = p->speed * course - p->lattice * (p->origin[HEADING] + beta);
    double curve = fabs(p->cos - beta * p->sin - 1) + (heading + fabs(beta)) * p->enclosure[HEADING] / 2;
    double per_heading = p->off_lattice + fastest * curve;
    t.magnitude[DRIFT] = p->tolerance * fabs(course) + slip + (p->lattice + per_heading) * p->wiggle;
    t.gain[DRIFT][HEADING] = per_heading;
    t.gain[DRIFT][ANGLE] = (p->off_lattice + fastest * heading * heading / 2) * c->rear / wheelbase;

    double rolled = p->off_lattice * fabs(bend);
    t.magnitude[PUSH] = c->rear * rolled + slip;
    t.magnitude[TWIST] = rolled + 2 * slip / wheelbase;
    t.gain[PUSH][ANGLE] = p->off_lattice * c->rear / wheelbase;
    t.gain[TWIST][ANGLE] = p->off_lattice / wheelbase;
}

static void steering(const Plan *plan, int k, const Domain *p, Terms t) {
    const Constants *c = plan->c;
    const double *gains = plan->a[GAINS] + k * plan->states, *errors = plan->a[ERRORS];
    double slant = fabs(cos(p->lane_heading)) + fabs(sin(p->lane_heading));
    slant += p->curvature * (p->along_track + p->place_error) + (k == plan->rows - 1 && p->curvature > 0);
    double noise = fabs(gains[SIDE_SPEED]) * errors[SIDE_SPEED] + fabs(gains[YAW_RATE]) * errors[YAW_RATE];
    slant = lesser(slant / sqrt(2), 1);
    noise += fabs(gains[LATERAL]) * (errors[LATERAL] * slant + c->half_jump * (1 - slant));
    noise += fabs(gains[HEADING]) * (errors[HEADING] + p->curvature * p->place_error);
    noise += fabs(gains[ANGLE]) * tangent_error(p->most[ANGLE], errors[ANGLE]);
    for (int i = COMMAND; i < plan->states && k < plan->states; i++)
        noise += fabs(gains[i]) * c->command_radius;
    t.magnitude[NOISE] = noise;

    double gap = lesser(c->max_rate * c->lag, 0.7), tangent = tan(lesser(atan(p->most[ANGLE]) + gap, 1.5));
    double secant2 = 1 + tangent * tangent, per_gap = secant2 * (2 * p->most[ANGLE] + tangent) / 3 * gap;
    double older = !c->delay_rest ? 0 : k ? exp(2 * (c->delay_rest - c->period) / c->lag) : 1;
    t.magnitude[AIM] = secant2 * c->actuator_bound + per_gap * gap * older;
    t.gain[AIM][STEERING_RATE] = per_gap * c->lag * (1 - older);
}

static void limits(const Constants *c, const Domain *p, double *lower, double *upper) {
    upper[0] = tan(lesser(c->max_angle + c->offset, 1.55));
    lower[0] = -tan(lesser(c->max_angle - c->offset, 1.55));
    double half = c->width / 2, turn = p->enclosure[HEADING], heading = p->most[HEADING];
    double body = half * cos(greater(p->size[HEADING] - turn, 0));
    FOR(side, 2) FOR(axle, 2) {
        double sign = side ? -1 : 1, arm = axle ? -c->rear : c->front;
        double along = fabs(arm * p->cos - sign * half * p->sin) + turn * (fabs(arm) * heading + half);
        double room = p->room[side] - p->wheel_curvature[side] * (along * along / 2);
        double across = body + fabs(arm) * (p->wiggle + heading * heading * turn / 2);
        (side ? lower : upper)[1 + axle] =
            sign * ((room >= 0 ? room : -1e9) - across) - arm * (p->sin - p->origin[HEADING]);
    }
    double error = c->actuator_bound / c->lag, late = 2 - exp(-c->delay_rest / c->lag);
    double rate = 2 * error <= c->max_rate ? c->max_rate - error * late : -1;
    double gap = c->max_rate * c->lag * (1 + p->most[ANGLE] * p->most[ANGLE]);
    double least = greater(p->size[ANGLE] - p->enclosure[ANGLE] - gap, 0);
    upper[3] = lesser(rate, 0.7 / c->lag) * (1 + least * least), lower[3] = -upper[3];
}

/* Fills the results, which start as zeros, and returns valid_steps and the fields of Ending. */
static PyObject *fill(const Plan *plan) {
    double *const *a = plan->a;
    Domain p = {.valid = 1};
    int valid_steps = 0;
    FOR(k, plan->rows) {
        Terms terms = {a[KNOWN] + k * CAR_KNOWN, a[MAGNITUDES] + k * CAR_CHANNELS,
                       (double(*)[CAR_OUTPUTS])a[COUPLINGS] + k * CAR_CHANNELS};
        pass(plan, k, &p);
        valid_steps += p.valid;
        if (p.speed < plan->c->crawl_speed) rolling(plan->c, &p, k == plan->rows - 1, terms);
        else kinematics(plan->c, &p, terms), tyres(plan->c, &p, terms);
        terms.magnitude[DRIFT] += p.wander, terms.magnitude[TURN] += plan->c->heading_drift_rate;
        steering(plan, k, &p, terms);
        limits(plan->c, &p, a[LIMITS] + k * LIMITED, a[LIMITS] + (plan->rows + k) * LIMITED);
        double *origin = a[ORIGINS] + k * CAR_OUTPUTS;
        memcpy(origin, p.origin, sizeof p.origin);
        FOR(axle, 2) origin[FRONT_SLIP + axle] = -terms.known[ADD_FRONT_SLIP + axle];
        a[WIGGLE][k] = p.wiggle, a[ALONG_TRACKS][k] = p.along_track;
    }
    return Py_BuildValue("idddddd", valid_steps, p.speed + p.tolerance, rolling_slip(plan->c, &p, 1), p.low,
                         p.high, p.most[HEADING], p.stretch);
}

PyObject *call_conditions(PyObject *module, PyObject *args) {
    Plan plan;
    PyObject *arrays, *answer = NULL;
    if (!PyArg_ParseTuple(args, "ii" LANE_FORMAT "O!", &plan.rows, &plan.states, LANE_FIELDS(plan.lane),
                          &PyTuple_Type, &arrays))
        return NULL;
    Py_ssize_t rows = plan.rows, n = plan.states;
    Py_ssize_t sizes[ALL_ARRAYS] = {
        sizeof(Constants) / 8, rows, rows, rows, rows, rows * n, n, ENCLOSURES * rows, rows, rows, 2 * rows,
        4 * ((Py_ssize_t)plan.lane.count + 2), rows, rows * n, rows * CAR_KNOWN, rows * CAR_CHANNELS,
        rows * CAR_CHANNELS * CAR_OUTPUTS, rows * CAR_OUTPUTS, 2 * rows * LIMITED, rows, rows};
    Py_buffer views[ALL_ARRAYS];
    Held held = {views, 0};
    if (rows < 2 || n <= COMMAND || plan.lane.count < 1 || !(plan.lane.step > 0)) {
        disagree();
    } else if (hold_arrays(&held, arrays, ALL_ARRAYS, GIVEN, sizes, plan.a)) {
        int finite = 1;
        FOR(i, LEAST) finite &= all_finite(plan.a[i], sizes[i]);
        plan.c = (const Constants *)plan.a[CONSTANTS];
        answer = finite ? fill(&plan) : PyErr_Format(PyExc_ValueError, "a number is not finite");
    }
    release(&held);
    return answer;
}
