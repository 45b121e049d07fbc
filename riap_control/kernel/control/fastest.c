/* _fastest in vehicle/control/speed_envelope.py, which explains each term under the same names. */
#include "../model/car.h"

enum { SPEEDS, STEADY, CAUTION, CURVATURES, SLOPES, ROOMS, GIVEN, FASTEST = GIVEN, ALL_ARRAYS };

typedef struct { double stray, understeer, wheelbase, overhang, horizon, max_rate; } Constants;

/* From the highest speed down, each place takes the first that fits it. */
static void fastest(const Constants *c, Py_ssize_t rows, Py_ssize_t places, double *const *a) {
    double *restrict found = a[FASTEST];
    const double *curvature = a[CURVATURES], *slope = a[SLOPES], *room = a[ROOMS];
    Py_ssize_t first = 0, end = places;
    FOR(i, places) found[i] = 0;
    for (Py_ssize_t row = rows - 1; row >= 0 && first < end; row--) {
        double v = a[SPEEDS][row], steady[6], terms[2][4];
        FOR(i, 6) steady[i] = a[CAUTION][i] * a[STEADY][6 * row + i];
        FOR(i, 2) {
            double turning = 0.5 * steady[4 + i] * v, *term = terms[i];
            term[0] = steady[i], term[1] = steady[2 + i] * v * v + (i ? 0 : c->overhang);
            term[2] = turning * c->stray + (i ? v * (c->wheelbase + c->understeer * v * v) : 0);
            term[3] = turning * v * steady[0];
            FOR(j, 4) term[j] = term[j] > UNBOUNDED ? UNBOUNDED : term[j];
        }
        for (Py_ssize_t i = first; i < end; i++) {
            double cutting = curvature[i] * slope[i] * c->horizon, needs[2];
            FOR(j, 2)
                needs[j] = terms[j][0] + terms[j][1] * curvature[i] + terms[j][2] * slope[i] +
                           terms[j][3] * cutting;
            int fits = (found[i] == 0) & (needs[0] <= room[i]) & (needs[1] <= c->max_rate);
            found[i] = fits ? v : found[i];
        }
        while (first < end && found[first]) first++;
        while (first < end && found[end - 1]) end--;
    }
}

PyObject *call_fastest(PyObject *module, PyObject *args) {
    Constants c;
    Py_ssize_t rows, places;
    PyObject *arrays;
    if (!PyArg_ParseTuple(args, "(dddddd)nnO!", &c.stray, &c.understeer, &c.wheelbase, &c.overhang,
                          &c.horizon, &c.max_rate, &rows, &places, &PyTuple_Type, &arrays))
        return NULL;
    Py_ssize_t sizes[ALL_ARRAYS] = {rows, 6 * rows, 6, places, places, places, places};
    Py_buffer views[ALL_ARRAYS];
    double *data[ALL_ARRAYS];
    Held held = {views, 0};
    int done =
        rows < 0 || places < 0 ? disagree() : hold_arrays(&held, arrays, ALL_ARRAYS, GIVEN, sizes, data);
    if (done) fastest(&c, rows, places, data);
    release(&held);
    return done ? Py_NewRef(Py_None) : NULL;
}
