/* What the functions that Python calls have in common. */
#pragma once
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "reach/problem.h"

#define ANY_SIZE (-1)

/* Buffers in use, to be released together. */
typedef struct { Py_buffer *views; Py_ssize_t count; } Held;

const Py_buffer *hold(Held *held, PyObject *item, int flags);
/* Holds a tuple of arrays of 8-byte numbers, of which those after the first `given` are written to.
 * It checks their sizes, and fills in those that are ANY_SIZE. */
int hold_arrays(Held *held, PyObject *arrays, int count, int given, Py_ssize_t *sizes, double **data);
void release(Held *held);
/* Raises ValueError unless an exception is set already, and returns 0. */
int disagree(void);
int widest_vectors(void);

typedef PyObject *Call(PyObject *module, PyObject *args);
Call call_predict, call_discretise, call_conditions;
Call call_tabulate, call_steady, call_preview;
