/* Checks the discretisation's arguments, and picks its instructions. */
#include "../certify/loop_call.h"

#define MOST_STATES 16 /* the exponential is worked out on the stack */

static int read_systems(Systems *p, PyObject *given, PyObject *results, Held *held) {
    int n = p->n, c = p->c, o = p->o, r = p->r;
    const int in[] = {n * n, n * c, o * n, n * r, o};
    const int out[] = {n * n, n * n, n * c, n * c, n * c, o * r, o * c};
    if (n < 1 || n > MOST_STATES || c < 0 || o < 0 || r < 0 || p->samples < 1) return disagree();
    FOR(i, SYSTEM_ARRAYS) {
        const Py_buffer *array = hold(held, PyTuple_GetItem(given, i), PyBUF_SIMPLE);
        if (!array || (size_t)array->len != p->count * in[i] * 8) return disagree();
        p->in[i] = array->buf, p->in_size[i] = in[i];
    }
    FOR(i, DISCRETE_ARRAYS) {
        const Py_buffer *array = hold(held, PyTuple_GetItem(results, i), PyBUF_WRITABLE);
        if (!array || (size_t)array->len != p->count * out[i] * 8) return disagree();
        p->out[i] = array->buf, p->out_size[i] = out[i];
    }
    return 1;
}

PyObject *call_discretise(PyObject *module, PyObject *args) {
    Systems p;
    Py_ssize_t count;
    PyObject *given, *results;
    if (!PyArg_ParseTuple(args, "(niiii)idO!O!", &count, &p.n, &p.c, &p.o, &p.r, &p.samples, &p.step,
                          &PyTuple_Type, &given, &PyTuple_Type, &results))
        return NULL;
    Py_buffer views[SYSTEM_ARRAYS + DISCRETE_ARRAYS];
    Held held = {views, 0};
    int solved = 0;
    p.count = (size_t)count;
    if (read_systems(&p, given, results, &held) && !(solved = builders(widest_vectors())->discretise(&p)))
        PyErr_NoMemory();
    release(&held);
    if (!solved) return NULL;
    Py_RETURN_NONE;
}
