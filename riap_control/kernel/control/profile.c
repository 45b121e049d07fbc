/* _integrate in vehicle/control/velocity_profile.py, which explains each term under the same names. */
#include "../model/car.h"

#define EASING_SPARE 0.3

/* In the order of Course. */
typedef struct {
    double period, target, quickest, gentlest, firmest, hardest, response, fade, lead, coasting, spacing;
    double crawl_speed, start, halt, ahead, cap, stopping, easing;
} Course;

enum { COURSE, ENVELOPE, LATTICE, GIVEN, SPEEDS = GIVEN, ACCELERATIONS, ALL_ARRAYS };

/* The last speed of the lattice that is not above v. */
static double below(const double *lattice, Py_ssize_t count, double v) {
    Py_ssize_t low = 0, high = count;
    while (high - low > 1) {
        Py_ssize_t middle = (low + high) / 2;
        if (lattice[middle] <= v) low = middle;
        else high = middle;
    }
    return lattice[low];
}

/* Returns 0 if the car leaves the envelope. */
static int integrate(double s, double v, int steps, double *const *arrays, const Py_ssize_t *sizes) {
    const Course *c = (const Course *)arrays[COURSE];
    const double *envelope = arrays[ENVELOPE];
    int stopping = c->stopping != 0, eager = (int)nearbyint(c->response / c->period);
    int settled = steps - 3 * eager > steps / 2 ? steps - 3 * eager : steps / 2;
    arrays[SPEEDS][0] = v;
    FOR(k, steps) {
        double left = c->halt - s - v * c->coasting, a = c->hardest;
        stopping |= (2 * k > steps && v < c->crawl_speed) || left < 0.1 * c->spacing;
        if (!stopping) {
            double near = (s - c->start) / c->spacing, far = near + v * c->lead / c->spacing;
            if (!(near >= 0 && far >= near && far < sizes[ENVELOPE] - 1)) return 0;
            int cell = (int)far;
            double aim = envelope[cell] + (envelope[cell + 1] - envelope[cell]) * (far - cell);
            for (int i = (int)near; i <= cell; i++) aim = lesser(aim, envelope[i]);
            if (left < c->ahead)
                aim = lesser(aim, lesser(sqrt(-2 * c->gentlest * left), left / (2 * c->response)));
            a = c->quickest;
            if (aim < c->target || c->cap < c->target) {
                double capped = greater((c->cap - v) / c->response, c->gentlest);
                a = lesser(lesser((aim - v) / c->response, capped), a);
                a = left < c->ahead ? a : greater(a, c->firmest);
            }
            if (k >= eager && (a > -0.01 * v || (k >= settled && left > c->ahead))) {
                double goal = below(arrays[LATTICE], sizes[LATTICE], v * (a > 0 ? 1.01 : 1.000001));
                a = clipped(goal < c->crawl_speed ? 0 : (goal - v) / c->period, c->gentlest, c->quickest);
            }
            a = lesser(a, greater((c->target - v) * c->fade, c->gentlest));
        }
        double decay = c->easing * (steps - k) * c->period - EASING_SPARE;
        if (c->easing && k >= eager && v * exp(-decay) > c->crawl_speed) a = lesser(a, -v * c->easing);
        a = greater(greater(a, c->hardest), -v * c->fade);
        s += c->period * (v + a * c->period / 2);
        v = greater(v + a * c->period, 0);
        arrays[SPEEDS][k + 1] = v, arrays[ACCELERATIONS][k] = a;
    }
    return 1;
}

PyObject *call_profile(PyObject *module, PyObject *args) {
    double s, v, *data[ALL_ARRAYS];
    int steps, done = 0;
    PyObject *arrays;
    if (!PyArg_ParseTuple(args, "ddiO!", &s, &v, &steps, &PyTuple_Type, &arrays)) return NULL;
    Py_ssize_t sizes[ALL_ARRAYS] = {sizeof(Course) / 8, ANY_SIZE, ANY_SIZE, (Py_ssize_t)steps + 1, steps};
    Py_buffer views[ALL_ARRAYS];
    Held held = {views, 0};
    if (steps < 0 || !hold_arrays(&held, arrays, ALL_ARRAYS, GIVEN, sizes, data) || !sizes[LATTICE])
        disagree();
    else if (!(done = integrate(s, v, steps, data, sizes)))
        PyErr_SetString(PyExc_IndexError, "the plan outruns the survey");
    release(&held);
    return done ? Py_NewRef(Py_None) : NULL;
}
