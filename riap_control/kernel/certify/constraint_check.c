/* _examine in vehicle/certify/constraint_check.py, which explains each term under the same names. */
#include "../model/car.h"

enum { LOW, HIGH, TUBE_CENTRE, LATER, ORIGINS, LOWEST, HIGHEST, WIGGLE, STRAYS, ALLOWANCE, FLOOR, CEILING,
       GIVEN, SWEEP_LOW = GIVEN, SWEEP_HIGH, SLACK, USED, FOLLOWING, ALL_ARRAYS };

typedef struct { int exceeded, outside, unsaturated, steerable; double margin, spare; } Findings;

/* As in NumPy, these keep a NaN. */
static double least_of(double a, double b) { return a < b || isnan(a) ? a : b; }
static double most_of(double a, double b) { return a > b || isnan(a) ? a : b; }

static void hold_to_limits(int rows, double rate, double *const *a, Findings *found) {
    FOR(k, rows) FOR(i, LIMITED) {
        int last = k == rows - 1, steering = i % 3 == 0, o = COMMAND + i, at = k * CAR_OUTPUTS + o;
        double low = a[steering ? LOW : SWEEP_LOW][at], high = a[steering ? HIGH : SWEEP_HIGH][at];
        double lower = a[LOWEST][k * LIMITED + i], upper = a[HIGHEST][k * LIMITED + i];
        if (steering && last) low = a[LATER][o], high = a[LATER][CAR_OUTPUTS + o];
        if (!k && o == STEERING_RATE) high = most_of(high, rate);
        double slack = a[SLACK][k * LIMITED + i] = least_of(upper - high, low - lower);
        if (!(slack >= 0) && k * LIMITED + i < found->exceeded) found->exceeded = k * LIMITED + i;
        if (steering) found->steerable &= lower <= a[TUBE_CENTRE][at] && a[TUBE_CENTRE][at] <= upper;
        if (last) found->spare = least_of(found->spare, slack >= 0 ? 2 * slack / (upper - lower) : -1);
        else if (steering) found->unsaturated &= slack >= 0;
        else found->margin = least_of(found->margin, slack);
    }
}

static void hold_to_allowance(int rows, int early, double headroom, double *const *a, Findings *found) {
    double known[ALLOWANCES] = {0}, used[ALLOWANCES];
    FOR(k, rows) {
        int sane = 1;
        FOR(i, ALLOWANCES) {
            int at = k * CAR_OUTPUTS + (i < CAR_PHYSICAL ? i : FRONT_SLIP + i - CAR_PHYSICAL);
            used[i] = i == STRAY
                          ? a[STRAYS][k]
                          : most_of(a[SWEEP_HIGH][at] - a[ORIGINS][at], a[ORIGINS][at] - a[SWEEP_LOW][at]);
            a[USED][i * rows + k] = used[i];
            if (!(used[i] < a[ALLOWANCE][i * rows + k]) && k < found->outside) found->outside = k;
            sane &= headroom * used[i] < a[CEILING][i];
        }
        FOR(i, ALLOWANCES) {
            known[i] = sane ? greater(known[i], used[i]) : known[i];
            a[FOLLOWING][i * rows + k] = headroom * known[i] + a[FLOOR][i];
        }
    }
    FOR(i, ALLOWANCES) {
        double *row = a[FOLLOWING] + i * rows;
        FOR(k, rows - 2) row[k] = row[k + 1];
        FOR(k, early) row[k] = row[early];
    }
}

PyObject *call_findings(PyObject *module, PyObject *args) {
    int rows, early;
    double headroom, rate, *a[ALL_ARRAYS];
    PyObject *arrays, *answer = NULL;
    if (!PyArg_ParseTuple(args, "iiddO!", &rows, &early, &headroom, &rate, &PyTuple_Type, &arrays))
        return NULL;
    Py_ssize_t outputs = (Py_ssize_t)rows * CAR_OUTPUTS, limits = (Py_ssize_t)rows * LIMITED;
    Py_ssize_t allowed = (Py_ssize_t)rows * ALLOWANCES;
    Py_ssize_t sizes[ALL_ARRAYS] = {outputs, outputs, outputs, 2 * CAR_OUTPUTS, outputs, limits, limits,
                                    rows, rows, allowed, ALLOWANCES, ALLOWANCES,
                                    outputs, outputs, limits, allowed, allowed};
    Py_buffer views[ALL_ARRAYS];
    Held held = {views, 0};
    if (rows < 2 || early < 0 || early >= rows) {
        disagree();
    } else if (hold_arrays(&held, arrays, ALL_ARRAYS, GIVEN, sizes, a)) {
        Findings f = {rows * LIMITED, rows, 1, 1, INFINITY, INFINITY};
        FOR(k, rows) {
            a[SWEEP_LOW][k * CAR_OUTPUTS + HEADING] -= a[WIGGLE][k];
            a[SWEEP_HIGH][k * CAR_OUTPUTS + HEADING] += a[WIGGLE][k];
        }
        hold_to_limits(rows, rate, a, &f), hold_to_allowance(rows, early, headroom, a, &f);
        answer = Py_BuildValue("iiNNdd", f.exceeded, f.outside, PyBool_FromLong(f.unsaturated),
                               PyBool_FromLong(f.steerable), f.margin, f.spare);
    }
    release(&held);
    return answer;
}
