/* The extension module. Each of its functions has a twin in Python, which the tests hold it to. */
#include "module.h"

#include <stdlib.h>


char *working_memory(size_t size) {
    static __thread char *block;
    static __thread size_t capacity;
    if (size > capacity) {
        free(block);
        block = aligned_alloc(64, size);
        capacity = block ? size : 0;
    }
    return block;
}

int widest_vectors(void) {
#if WIDE_VECTORS
    if (__builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl")) return 512;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return 256;
#endif
    return 128;
}

int disagree(void) {
    if (!PyErr_Occurred())
        PyErr_SetString(PyExc_ValueError, "the sizes of the arrays disagree");
    return 0;
}

const Py_buffer *hold(Held *held, PyObject *item, int flags) {
    if (!item || PyObject_GetBuffer(item, held->views + held->count, flags)) return NULL;
    return held->views + held->count++;
}

int hold_arrays(Held *held, PyObject *arrays, int count, int given, Py_ssize_t *sizes, double **data) {
    FOR(i, count) {
        int flags = i < given ? PyBUF_SIMPLE : PyBUF_WRITABLE;
        const Py_buffer *view = hold(held, PyTuple_GetItem(arrays, i), flags);
        if (!view || (sizes[i] != ANY_SIZE && view->len != 8 * sizes[i])) return disagree();
        sizes[i] = view->len / 8, data[i] = view->buf;
    }
    return 1;
}

void release(Held *held) { FOR(i, held->count) PyBuffer_Release(held->views + i); }

static PyObject *vector_bits(PyObject *module, PyObject *unused) {
    return PyLong_FromLong(widest_vectors());
}

static PyMethodDef methods[] = {
    {"run", call_predict, METH_VARARGS, "See reach/predictor.py."},
    {"discretise", call_discretise, METH_VARARGS, "See reach/discretise.py."},
    {"conditions", call_conditions, METH_VARARGS, "See vehicle/certify/conditions.py."},
    {"tabulate", call_tabulate, METH_VARARGS, "See vehicle/certify/closed_loop.py."},
    {"steady", call_steady, METH_VARARGS, "See vehicle/control/previews.py."},
    {"preview", call_preview, METH_VARARGS, "See vehicle/control/previews.py."},
    {"vector_bits", vector_bits, METH_NOARGS, "The widest vectors that this processor has."},
    {NULL}};
static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_kernel", NULL, -1, methods};
PyMODINIT_FUNC PyInit__kernel(void) { return PyModule_Create(&definition); }
