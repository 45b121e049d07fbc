/* The car's model by name, as in vehicle/model/bicycle.py, and a lane's tables, as in vehicle/lane/geometry.py. */
#pragma once
#include "../module.h" /* Python.h must come first */

#include <math.h>

enum { LATERAL, HEADING, SIDE_SPEED, YAW_RATE, ANGLE, COMMAND, FRONT_AXLE, REAR_AXLE, STEERING_RATE,
       FRONT_SLIP, REAR_SLIP };
enum { PUSH, TWIST, FRONT_FORCE, REAR_FORCE, DRIFT, TURN, AIM, NOISE };
enum { ADD_DRIFT, ADD_TURN, ADD_PUSH, ADD_FRONT_SLIP, ADD_REAR_SLIP, ADD_COMMAND };
enum { ALONG_TRACK = CAR_PHYSICAL + 2, ENCLOSED_RATE, ENCLOSURES, LIMITED = 4 }; /* see vehicle/certify/ */

#define UNBOUNDED 1e6 /* see vehicle/control/ultimate_bound.py */

static inline double lesser(double a, double b) { return a < b ? a : b; }
static inline double greater(double a, double b) { return a > b ? a : b; }
static inline double clipped(double x, double low, double high) { return lesser(greater(x, low), high); }

static inline int all_finite(const double *x, Py_ssize_t count) {
    double sum = 0;
    FOR(i, count) sum += 0 * x[i];
    return sum == 0;
}

/* Each table has count + 2 entries: an open lane goes straight on beyond its ends. */
typedef struct {
    int count, closed;
    double step, lap_turn;
} LaneShape;

#define LANE_FORMAT "(ipdd)"
#define LANE_FIELDS(lane) &(lane).count, &(lane).closed, &(lane).step, &(lane).lap_turn
