/* The Python face of the compiled predictor. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdlib.h>

#include "problem.h"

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

/* The fastest that this processor has, with vectors of at most `widest` bits. */
static int (*solver(const Problem *p, int widest))(const Problem *) {
#if defined(__x86_64__) && !defined(__clang__)
    if (widest >= 512 && p->cells > 4 && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl"))
        return solve_avx512;
    if (widest >= 256 && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return solve_avx2;
#endif
    return solve_plain;
}

static int consistent(const Problem *p, const Py_buffer *model, const Py_buffer *arrays,
                      const Py_buffer *result) {
    Py_ssize_t each = (Py_ssize_t)p->models * p->cells, n = p->n, o = p->o;
    Py_ssize_t rows = p->steps + (p->extra > 0);
    const Py_ssize_t sizes[ARRAYS] = {
        each * n * n, each * n * p->q, each * n * p->g, each * n * p->g, each * n * p->c,
        each * o * n, each * p->r * (n + p->q), each * o * p->r, each * o * (o + n), rows * p->q,
        rows * p->c, rows * p->c * o, rows * o, n, n, o, o, p->refinements ? each * o * p->c : 0,
        p->own_coupling ? each * p->c * o : 0};
    if (each < 1 || p->g > p->c || p->tracked < 0 || p->tracked > n || p->tracked > o ||
        p->steps < 0 || p->extra < 0 || p->pool < 1 || p->memory < 1 || p->memory < p->extra ||
        model->len != rows * 8 || result->len != RESULTS * (p->steps + 1) * o * 8)
        return 0;
    FOR(i, ARRAYS) if (arrays[i].len != sizes[i] * 8) return 0;
    FOR(k, rows) if (p->model[k] < 0 || p->model[k] >= p->models) return 0;
    return 1;
}

static PyObject *run(PyObject *module, PyObject *args) {
    Problem p;
    int widest;
    PyObject *tuple;
    Py_buffer model, result, arrays[ARRAYS];
    if (!PyArg_ParseTuple(args, "(iiiiiiiiiiiiiii)y*O!w*i", &p.models, &p.cells, &p.n, &p.q, &p.g, &p.c,
                          &p.o, &p.r, &p.tracked, &p.steps, &p.extra, &p.memory,
                          &p.refinements, &p.pool, &p.own_coupling, &model,
                          &PyTuple_Type, &tuple, &result, &widest))
        return NULL;
    int held = 0, solved = 0;
    for (; held < ARRAYS; held++) {
        PyObject *item = PyTuple_GetItem(tuple, held);
        if (!item || PyObject_GetBuffer(item, &arrays[held], PyBUF_SIMPLE)) break;
        p.in[held] = arrays[held].buf;
    }
    p.model = model.buf, p.result = result.buf;
    if (held == ARRAYS && !consistent(&p, &model, arrays, &result)) {
        PyErr_SetString(PyExc_ValueError, "the sizes of the models and the schedule disagree");
    } else if (held == ARRAYS) {
        Py_BEGIN_ALLOW_THREADS
        solved = solver(&p, widest)(&p);
        Py_END_ALLOW_THREADS
        if (!solved) PyErr_NoMemory();
    }
    FOR(i, held) PyBuffer_Release(&arrays[i]);
    PyBuffer_Release(&model), PyBuffer_Release(&result);
    if (!solved) return NULL;
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {{"run", run, METH_VARARGS, "See tight.predict."}, {NULL}};
static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_kernel", NULL, -1, methods};
PyMODINIT_FUNC PyInit__kernel(void) { return PyModule_Create(&definition); }
