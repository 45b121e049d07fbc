/* _policy in vehicle/control/ancillary.py, which explains each term under the same names. */
#include "../model/car.h"

enum { GAINS, AUTHORITY, REFERENCE, MEASURED, GIVEN, HELD = GIVEN, OFFSETS, ALL_ARRAYS };

/* Returns the first command, before smoothing and limits. */
static double policy(int rows, int n, double *const *a) {
    FOR(k, rows) {
        const double *gains = a[GAINS] + k * n, *aimed = a[REFERENCE] + (k + 1 < rows ? k + 1 : k) * n;
        a[OFFSETS][k] = a[AUTHORITY][k] * aimed[COMMAND];
        FOR(i, n) a[OFFSETS][k] -= gains[i] * aimed[i], a[HELD][k * n + i] = gains[i];
        a[HELD][k * n + COMMAND + 1] += 1 - a[AUTHORITY][k];
    }
    double share = a[AUTHORITY][0];
    double wanted = share * a[REFERENCE][COMMAND] + (1 - share) * a[MEASURED][COMMAND + 1];
    FOR(i, n) wanted += a[GAINS][i] * (a[MEASURED][i] - a[REFERENCE][i]);
    return wanted;
}

PyObject *call_policy(PyObject *module, PyObject *args) {
    int rows, n;
    PyObject *arrays, *answer = NULL;
    if (!PyArg_ParseTuple(args, "iiO!", &rows, &n, &PyTuple_Type, &arrays)) return NULL;
    Py_ssize_t whole = (Py_ssize_t)rows * n, sizes[ALL_ARRAYS] = {whole, rows, whole, n, whole, rows};
    Py_buffer views[ALL_ARRAYS];
    double *data[ALL_ARRAYS];
    Held held = {views, 0};
    if (rows < 1 || n < COMMAND + 2) disagree();
    else if (hold_arrays(&held, arrays, ALL_ARRAYS, GIVEN, sizes, data))
        answer = PyFloat_FromDouble(policy(rows, n, data));
    release(&held);
    return answer;
}
