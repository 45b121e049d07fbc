/* Passage, schedule_for and limits_for in one, for a plan that never crawls. The Python in
 * vehicle/{passage,remainders,limits}.py explains each term, under the same names. */
#include "../model/car.h"

#define LARGEST_HEADING 1.2
#define DEEPEST 0.5

/* In the order of _constants in vehicle/certify/conditions.py. */
typedef struct {
    double period, front, rear, width, max_angle, max_rate, lag, delay_rest, crawl_speed;
    double position_bound, speed_bound, actuator_bound, push_bound, twist_bound;
    double offset, offset_error, bank, bank_error, command_radius;
} Constants;

enum { CONSTANTS, SPEED, PROGRESS, LANE_HEADING, CURVATURE, STATE, ERRORS, ALLOWANCE, LEAST, LATTICE,
       GAINS, GIVEN, KNOWN = GIVEN, MAGNITUDES, COUPLINGS, ORIGINS, LIMITS, WIGGLE, STRAYS, ALL_ARRAYS };

typedef struct {
    const Constants *c;
    LaneShape lane;
    int rows, states;
    double *a[ALL_ARRAYS];
} Plan;

/* One column of Passage. */
typedef struct {
    double allowance[ALLOWANCES], origin[CAR_PHYSICAL], size[CAR_PHYSICAL], most[CAR_PHYSICAL];
    double sin, cos, lane_heading, speed, gained, advance, turned, tolerance, lattice, off_lattice;
    double low, high, curvature, wheel_curvature[2], room[2], drift, pace_floor, pace_per_lateral;
    double place_error, stray, wiggle;
    int valid;
} Passage;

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
static void pass(const Plan *plan, int k, Passage *p) {
    const Constants *c = plan->c;
    double *const *a = plan->a;
    int last = k == plan->rows - 1, next = k + !last;
    FOR(i, ALLOWANCES) p->allowance[i] = a[ALLOWANCE][i * plan->rows + k];
    FOR(i, CAR_PHYSICAL) {
        p->origin[i] = (a[STATE][k * plan->states + i] + a[STATE][next * plan->states + i]) / 2;
        p->size[i] = fabs(p->origin[i]), p->most[i] = p->size[i] + p->allowance[i];
    }
    p->sin = sin(p->origin[HEADING]), p->cos = cos(p->origin[HEADING]);
    p->lane_heading = a[LANE_HEADING][next];
    p->speed = (a[SPEED][k] + a[SPEED][next]) / 2, p->gained = a[SPEED][next] - a[SPEED][k];
    p->tolerance = c->speed_bound + 0.55 * fabs(p->gained);
    p->lattice = a[LATTICE][k], p->off_lattice = fabs(p->speed - p->lattice) + p->tolerance;

    double heading = p->most[HEADING], overhang = greater(c->front, c->rear) + c->width / 2 * heading;
    double near[4], far[4], margin = p->allowance[STRAY];
    lane_bounds(plan, a[PROGRESS][k] - margin, a[PROGRESS][next] + margin, near);
    margin += overhang / (1 - DEEPEST);
    lane_bounds(plan, a[PROGRESS][k] - margin, a[PROGRESS][next] + margin, far);
    if (last) near[0] = far[0] = a[CURVATURE][k], near[1] = far[1] = -a[CURVATURE][k];
    p->low = near[0], p->high = -near[1], p->curvature = greater(p->high, -p->low);
    FOR(side, 2) p->wheel_curvature[side] = greater(-far[side], 0), p->room[side] = far[2 + side];
    double sharpest = greater(p->wheel_curvature[0], p->wheel_curvature[1]);
    p->valid &= sharpest * (p->most[LATERAL] + c->width / 2 + overhang * heading) <= DEEPEST;
    p->valid &= heading <= LARGEST_HEADING;

    double turn = p->allowance[HEADING], slide = p->origin[SIDE_SPEED];
    double pace = p->speed * p->cos - slide * p->sin;
    p->advance = last ? c->period * pace : a[PROGRESS][next] - a[PROGRESS][k];
    p->turned = last ? p->advance * a[CURVATURE][k] : a[LANE_HEADING][next] - a[LANE_HEADING][k];
    p->drift = p->speed * p->sin + slide * p->cos;
    double error = fabs(pace - p->advance / c->period);
    error += turn * (fabs(p->drift) + (p->speed + p->size[SIDE_SPEED]) * turn / 2);
    error += 0.55 * fabs(p->gained) * heading * turn;
    double inward = lesser(p->curvature * p->most[LATERAL], DEEPEST);
    double sliding = p->allowance[SIDE_SPEED] * heading;
    p->pace_floor = error;
    p->pace_per_lateral = p->advance / c->period + error + sliding + p->tolerance;
    p->pace_per_lateral *= p->curvature / (1 - inward);
    double pace_error = error + sliding + p->pace_per_lateral * p->most[LATERAL];
    double misplaced = sqrt(2) * c->position_bound, depth = sharpest * (p->most[LATERAL] + misplaced);
    p->valid &= depth <= DEEPEST;
    p->place_error = misplaced / (1 - lesser(depth, DEEPEST));
    if (!k) p->stray = p->place_error;
    if (!last) p->stray += c->period * (pace_error + c->speed_bound);
    double swing = (p->speed + p->tolerance + p->most[SIDE_SPEED]) * (p->high - p->low) / (1 - inward);
    p->wiggle = c->period / 4 * (swing + 2 * p->curvature * (pace_error + p->tolerance));
}

/* One row of the schedule. */
typedef struct { double *known, *magnitude, (*gain)[CAR_OUTPUTS]; } Terms;

static void kinematics(const Constants *c, const Passage *p, Terms t) {
    double mean = p->turned / greater(p->advance, 1e-12), heading = p->most[HEADING];
    double uneven = p->advance * greater(p->high - mean, mean - p->low);
    double shifted = lesser(p->stray * (p->high - p->low), uneven);
    t.known[ADD_TURN] = p->turned / -c->period;
    t.magnitude[TURN] = fabs(shifted) / c->period + p->curvature * (p->pace_floor + c->speed_bound);
    t.gain[TURN][LATERAL] = p->curvature * p->pace_per_lateral;
    t.gain[TURN][SIDE_SPEED] = p->curvature * heading;

    t.known[ADD_DRIFT] = p->drift - p->lattice * p->origin[HEADING] - p->origin[SIDE_SPEED];
    double slope = p->speed * p->cos - p->origin[SIDE_SPEED] * p->sin, turn = p->allowance[HEADING];
    double curve = (p->speed * (p->size[HEADING] + turn / 3) + p->size[SIDE_SPEED]) * turn / 2;
    double per_heading = fabs(slope - p->lattice) + p->tolerance + curve;
    t.magnitude[DRIFT] = p->tolerance * p->size[HEADING] + (p->lattice + per_heading) * p->wiggle;
    t.gain[DRIFT][HEADING] = per_heading;
    t.gain[DRIFT][SIDE_SPEED] = heading * heading / 2;

    t.known[ADD_PUSH] = c->bank - (p->speed - p->lattice) * p->origin[YAW_RATE];
    t.magnitude[PUSH] = c->push_bound + c->bank_error + p->tolerance * p->size[YAW_RATE];
    t.gain[PUSH][YAW_RATE] = p->off_lattice;
    t.magnitude[TWIST] = c->twist_bound;
}

static double tangent_error(double tangent, double angle) {
    double step = tan(lesser(angle, 1.5));
    return step * (1 + tangent * tangent) / greater(1 - tangent * step, 1e-9);
}

static void tyres(const Constants *c, const Passage *p, Terms t) {
    double lattice = greater(p->lattice, c->crawl_speed), slowest = greater(p->speed - p->tolerance, 1e-9);
    double per_angle = p->off_lattice / slowest;
    FOR(axle, 2) {
        double arm = axle ? -c->rear : c->front;
        double offset = axle ? 0 : tangent_error(p->most[ANGLE], c->offset_error);
        double sideways = p->origin[SIDE_SPEED] + arm * p->origin[YAW_RATE], course = sideways / p->speed;
        double own = axle ? course : course - p->origin[ANGLE], wheel = axle ? 0 : p->most[ANGLE] + offset;
        double error = fabs(course) * (p->tolerance / slowest) + fabs(own) * per_angle + offset;
        double spread = p->allowance[SIDE_SPEED] + fabs(arm) * p->allowance[YAW_RATE];
        double by_slip = (1 + per_angle) * (wheel + p->allowance[CAR_PHYSICAL + axle]) + error;
        double steepest = lesser((fabs(sideways) + spread) / slowest, by_slip);
        double square = (wheel * wheel + steepest * (wheel + steepest)) / 3;
        double softer = 1 - 1 / (sqrt(1 + wheel * wheel) * (1 + square));
        t.known[ADD_FRONT_SLIP + axle] = sideways / lattice - course;
        t.magnitude[FRONT_FORCE + axle] = error;
        t.gain[FRONT_FORCE + axle][FRONT_SLIP + axle] = per_angle + softer;
    }
    t.gain[FRONT_FORCE][ANGLE] = per_angle;
}

static void steering(const Plan *plan, int k, const Passage *p, Terms t) {
    const Constants *c = plan->c;
    const double *gains = plan->a[GAINS] + k * plan->states, *errors = plan->a[ERRORS];
    double slant = fabs(cos(p->lane_heading)) + fabs(sin(p->lane_heading));
    slant += p->curvature * (p->stray + p->place_error) + (k == plan->rows - 1 && p->curvature > 0);
    double noise = fabs(gains[SIDE_SPEED]) * errors[SIDE_SPEED] + fabs(gains[YAW_RATE]) * errors[YAW_RATE];
    noise += fabs(gains[LATERAL]) * errors[LATERAL] * lesser(slant / sqrt(2), 1);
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

static void limits(const Constants *c, const Passage *p, double *lower, double *upper) {
    upper[0] = tan(lesser(c->max_angle + c->offset, 1.55));
    lower[0] = -tan(lesser(c->max_angle - c->offset, 1.55));
    double half = c->width / 2, turn = p->allowance[HEADING], heading = p->most[HEADING];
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
    double least = greater(p->size[ANGLE] - p->allowance[ANGLE] - gap, 0);
    upper[3] = lesser(rate, 0.7 / c->lag) * (1 + least * least), lower[3] = -upper[3];
}

/* Fills the results, which start as zeros, and returns Passage.valid. */
static int fill(const Plan *plan) {
    double *const *a = plan->a;
    Passage p = {.valid = 1};
    FOR(k, plan->rows) {
        Terms terms = {a[KNOWN] + k * CAR_KNOWN, a[MAGNITUDES] + k * CAR_CHANNELS,
                       (double(*)[CAR_OUTPUTS])a[COUPLINGS] + k * CAR_CHANNELS};
        pass(plan, k, &p);
        kinematics(plan->c, &p, terms), tyres(plan->c, &p, terms), steering(plan, k, &p, terms);
        limits(plan->c, &p, a[LIMITS] + k * LIMITED, a[LIMITS] + (plan->rows + k) * LIMITED);
        double *origin = a[ORIGINS] + k * CAR_OUTPUTS;
        memcpy(origin, p.origin, sizeof p.origin);
        FOR(axle, 2) origin[FRONT_SLIP + axle] = -terms.known[ADD_FRONT_SLIP + axle];
        a[WIGGLE][k] = p.wiggle, a[STRAYS][k] = p.stray;
    }
    return p.valid;
}

/* Returns Passage.valid, or None if a number is not finite. */
PyObject *call_conditions(PyObject *module, PyObject *args) {
    Plan plan;
    PyObject *arrays, *answer = NULL;
    if (!PyArg_ParseTuple(args, "ii" LANE_FORMAT "O!", &plan.rows, &plan.states, LANE_FIELDS(plan.lane),
                          &PyTuple_Type, &arrays))
        return NULL;
    Py_ssize_t rows = plan.rows, n = plan.states;
    Py_ssize_t sizes[ALL_ARRAYS] = {
        sizeof(Constants) / 8, rows, rows, rows, rows, rows * n, n, ALLOWANCES * rows,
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
        answer = finite ? PyBool_FromLong(fill(&plan)) : Py_NewRef(Py_None);
    }
    release(&held);
    return answer;
}
