/* Checks the predictor's arguments, and picks its instructions. */
#include "../module.h"

/* How the models were packed. */
typedef struct { int single, bits; } Format;

static int lanes(Format format) { return format.single ? format.bits / 32 : 4; }

static Solver *solver(const Problem *p, Format format) {
    int car = p->q == CAR_KNOWN && p->g == CAR_GENERATED && p->c == CAR_CHANNELS &&
              p->o == CAR_OUTPUTS && p->r == CAR_RATES;
    if (format.bits > widest_vectors() || (format.single && !car)) return NULL;
#if WIDE_VECTORS
    if (format.bits == 512) return format.single ? single_avx512 : double_avx2;
    if (format.bits == 256) return format.single ? single_avx2 : double_avx2;
#endif
    return format.bits != 128 ? NULL : format.single ? single_plain : double_plain;
}

static int read_model(const Problem *p, Format format, PyObject *pair, Held *held, Packed *m) {
    int n = p->n, count = p->first_line[BLOCKS];
    const int width[BLOCKS] = BLOCK_WIDTHS(p);
    const Py_buffer *pattern = hold(held, PyTuple_GetItem(pair, 0), PyBUF_SIMPLE);
    const Py_buffer *values = pattern ? hold(held, PyTuple_GetItem(pair, 1), PyBUF_SIMPLE) : NULL;
    if (!values || pattern->len < 4 * (count + 1)) return disagree();
    const int32_t *start = pattern->buf;
    Py_ssize_t cells = (p->cells + lanes(format) - 1) / lanes(format) * lanes(format);
    Py_ssize_t size = cells * (format.single ? 4 : 8);
    int compact = format.single && n >= CAR_PHYSICAL + 2 && values->len > size * start[count];
    int entries = start[count] + compact * (CAR_COMPACT + n);
    *m = (Packed){start, start + count + 1, values->buf, entries, compact};
    if (start[0] || pattern->len != 4 * ((Py_ssize_t)count + 1 + start[count]) ||
        values->len != size * m->entries)
        return disagree();
    int wrong = 0;
    FOR(i, count) wrong |= start[i] > start[i + 1];
    FOR(block, wrong ? 0 : BLOCKS)
        for (int e = start[p->first_line[block]]; e < start[p->first_line[block + 1]]; e++)
            wrong |= (uint32_t)m->index[e] >= (uint32_t)width[block];
    return wrong ? disagree() : 1;
}

static int read_problem(Problem *p, Format format, PyObject *table, const Py_buffer *model,
                        PyObject *arrays, Held *held, Packed *runs) {
    Py_ssize_t n = p->n, o = p->o, c = p->c, rows = p->steps + (p->extra > 0);
    const Py_ssize_t sizes[ARRAYS] = {rows * p->q, rows * c, rows * c * o, rows * o, n, n};
    const int lines[BLOCKS] = BLOCK_LINES(p);
    p->first_line[0] = 0;
    FOR(block, BLOCKS) p->first_line[block + 1] = p->first_line[block] + lines[block];
    FOR(i, ARRAYS) {
        const Py_buffer *array = hold(held, PyTuple_GetItem(arrays, i), PyBUF_SIMPLE);
        if (!array || array->len != sizes[i] * 8) return disagree();
        p->in[i] = array->buf;
    }
    const int64_t *chosen = model->buf;
    FOR(k, rows ? rows : 1) {
        int64_t v = rows ? chosen[k] : 0;
        if (v < 0 || v >= PyList_GET_SIZE(table)) return disagree();
        int same = k && v == chosen[k - 1];
        p->model[k] = same ? p->model[k - 1] : runs + k;
        if (!same && !read_model(p, format, PyList_GET_ITEM(table, v), held, runs + k)) return 0;
    }
    return 1;
}

static int plausible(const Problem *p) {
    return p->cells > 0 && p->n > 0 && p->q >= 0 && p->r >= 0 && 0 <= p->g && p->g <= p->c &&
           0 <= p->tracked && p->tracked <= p->n && p->tracked <= p->o && p->steps >= 0 &&
           p->extra >= 0 && p->pool > 0 && p->memory > 0 && p->memory >= p->extra;
}

PyObject *call_predict(PyObject *module, PyObject *args) {
    Problem p;
    Format format;
    PyObject *table, *arrays;
    Py_buffer model, result, later;
    if (!PyArg_ParseTuple(args, "(iiiiiiiiipi)(iiii)O!y*O!w*w*", &p.cells, &p.n, &p.q, &p.g, &p.c, &p.o,
                          &p.r, &p.tracked, &p.refinements, &format.single, &format.bits, &p.steps,
                          &p.extra, &p.memory, &p.pool, &PyList_Type, &table, &model, &PyTuple_Type,
                          &arrays, &result, &later))
        return NULL;
    Py_ssize_t most = model.len / 8 + 1;
    Held held = {PyMem_New(Py_buffer, ARRAYS + 2 * most), 0};
    Packed *runs = PyMem_New(Packed, most);
    p.model = PyMem_New(const Packed *, most), p.result = result.buf, p.later = later.buf;
    Solver *solve = solver(&p, format);
    int solved = 0;
    if (!held.views || !runs || !p.model) {
        PyErr_NoMemory();
    } else if (!solve || !plausible(&p) || model.len != 8 * ((Py_ssize_t)p.steps + (p.extra > 0)) ||
               result.len != RESULTS * ((Py_ssize_t)p.steps + 1) * p.o * 8 || later.len != 16 * p.o) {
        disagree();
    } else if (read_problem(&p, format, table, &model, arrays, &held, runs)) {
        Py_BEGIN_ALLOW_THREADS
        solved = solve(&p);
        Py_END_ALLOW_THREADS
        if (!solved) PyErr_NoMemory();
    }
    release(&held);
    PyMem_Free(held.views), PyMem_Free(runs), PyMem_Free(p.model);
    PyBuffer_Release(&model), PyBuffer_Release(&result), PyBuffer_Release(&later);
    if (!solved) return NULL;
    Py_RETURN_NONE;
}
