/* Checks the arguments of the functions on the car's loop, and packs a table's row. */
#include "loop_call.h"

#define ALIGNMENT 64
#define MOST_SAMPLES 256
enum { GAINS, CENTRES, UPPERS, LOOP_ARRAYS };

/* As _sample_count in reach/discretise.py. Returns 0 if the exponential would be too large. */
static int count_samples(LoopCall *c) {
    const LoopCar *car = &c->car;
    double fastest = 1 / car->lag, largest = greater(fastest, c->speed), v = c->speed;
    FOR(cell, c->rolling ? 0 : c->cells) {
        double front = c->centre[2 * cell], rear = c->centre[2 * cell + 1];
        double moment = (rear * car->rear - front * car->front) / v;
        double side = (front + rear) / v / car->mass, cross = fabs(moment / car->mass - v);
        double yaw = (front * car->front * car->front + rear * car->rear * car->rear) / v / car->inertia;
        fastest = greater(greater(fastest, greater(side, yaw)), sqrt(cross * fabs(moment) / car->inertia));
        largest += side + cross + yaw + fabs(moment) / car->inertia +
                   front * (1 / car->mass + car->front / car->inertia);
    }
    if (!(largest * car->period < 1e12)) return 0;
    FOR(late, 2)
        c->samples[late] =
            (int)clipped(ceil(3 * fastest * (car->period - late * car->delay_rest)), 8, MOST_SAMPLES);
    return 1;
}

/* Reads (car, bits, speed, (gains, centre, upper)), and returns the functions to use. */
static const Builders *read_loop(PyObject *given, LoopCall *c, Held *held) {
    LoopCar *car = &c->car;
    PyObject *arrays;
    int bits;
    if (!PyArg_ParseTuple(given, "(ddddddddi)idO!", &car->period, &car->front, &car->rear, &car->mass,
                          &car->inertia, &car->lag, &car->delay_rest, &car->crawl_speed, &car->delay_steps,
                          &bits, &c->speed, &PyTuple_Type, &arrays))
        return NULL;
    Py_ssize_t sizes[LOOP_ARRAYS] = {ANY_SIZE, ANY_SIZE, ANY_SIZE};
    double *data[LOOP_ARRAYS];
    if (!hold_arrays(held, arrays, LOOP_ARRAYS, LOOP_ARRAYS, sizes, data)) return NULL;
    c->states = (int)sizes[GAINS], c->cells = (int)(sizes[CENTRES] / 2);
    c->rolling = c->speed < car->crawl_speed;
    c->gains = data[GAINS], c->centre = data[CENTRES], c->upper = data[UPPERS];
    int delayed = car->delay_steps + (car->delay_rest > 0);
    if (car->delay_steps < 0 || c->states != COMMAND + 1 + (delayed ? delayed : 1) || !c->cells ||
        sizes[UPPERS] != sizes[CENTRES] || !count_samples(c))
        return disagree(), NULL;
    return builders(bits);
}

/* Leaves out the entries that are 0 in every cell. Returns the pattern and the values, as Packed has them. */
static PyObject *pack(const float *dense, const int *lines, const int *widths, int entries, int more,
                      int padded, int lanes) {
    int count = 0, kept = 0, entry = 0;
    FOR(block, BLOCKS) count += lines[block];
    int32_t *start = PyMem_New(int32_t, (size_t)count + 1 + 2 * entries + more);
    if (!start) return PyErr_NoMemory();
    int32_t *index = start + count + 1, *source = index + entries, *line = start;
    FOR(block, BLOCKS) FOR(i, lines[block]) {
        *line++ = kept;
        for (int j = 0; j < widths[block]; j++, entry++) {
            int used = 0;
            FOR(cell, padded) used |= dense[(size_t)entry * padded + cell] != 0;
            if (used) index[kept] = j, source[kept++] = entry;
        }
    }
    *line = kept;
    FOR(i, more) source[kept + i] = entries + i;
    Py_ssize_t size = (Py_ssize_t)sizeof(float) * (kept + more) * padded;
    PyObject *memory = PyBytes_FromStringAndSize(NULL, size + ALIGNMENT), *answer = NULL;
    if (memory) {
        Py_ssize_t skip = -(uintptr_t)PyBytes_AS_STRING(memory) % ALIGNMENT;
        float *value = (float *)(PyBytes_AS_STRING(memory) + skip);
        FOR(group, padded / lanes)
            FOR(e, kept + more)
                for (int lane = 0; lane < lanes; lane += 4, value += 4)
                    memcpy(value, dense + (size_t)source[e] * padded + group * lanes + lane,
                           4 * sizeof(float));
        answer = Py_BuildValue("y#Nnn", start, (Py_ssize_t)sizeof(int32_t) * (count + 1 + kept), memory,
                               skip, size);
    }
    PyMem_Free(start);
    return answer;
}

PyObject *call_tabulate(PyObject *module, PyObject *args) {
    LoopCall c;
    PyObject *given, *answer = NULL;
    int lanes, compact;
    if (!PyArg_ParseTuple(args, "O!ip", &PyTuple_Type, &given, &lanes, &compact)) return NULL;
    Py_buffer views[LOOP_ARRAYS];
    Held held = {views, 0};
    const Builders *build = read_loop(given, &c, &held);
    if (!build || lanes < 4 || lanes % 4) {
        disagree();
    } else {
        Problem p = {.n = c.states, .q = CAR_KNOWN, .g = CAR_GENERATED, .c = CAR_CHANNELS,
                     .o = CAR_OUTPUTS, .r = CAR_RATES};
        const int lines[BLOCKS] = BLOCK_LINES(&p), widths[BLOCKS] = BLOCK_WIDTHS(&p);
        int entries = 0, padded = (c.cells + lanes - 1) / lanes * lanes;
        FOR(block, BLOCKS) entries += lines[block] * widths[block];
        const float *dense = build->tabulate(&c, entries, compact, padded);
        answer = dense ? pack(dense, lines, widths, entries, compact * (CAR_COMPACT + p.n), padded, lanes)
                       : PyErr_NoMemory();
    }
    release(&held);
    return answer;
}

PyObject *call_steady(PyObject *module, PyObject *args) {
    LoopCall c;
    SteadyCall s;
    double *size = s.sizes;
    PyObject *given, *answer = NULL;
    if (!PyArg_ParseTuple(args, "O!((dd)dd(dd)(dddddddd)i)", &PyTuple_Type, &given, s.middle, s.middle + 1,
                          &s.ay, &s.speed_bound, s.loaded, s.loaded + 1, size, size + 1, size + 2, size + 3,
                          size + 4, size + 5, size + 6, size + 7, &s.lags))
        return NULL;
    Py_buffer views[LOOP_ARRAYS];
    Held held = {views, 0};
    const Builders *build = read_loop(given, &c, &held);
    double r[STEADY_CASES][2];
    if (!build || c.rolling) disagree();
    else if (!build->steady(&c, &s, r)) PyErr_NoMemory();
    else answer = Py_BuildValue("(dd)(dd)(dd)(dd)(dd)", r[0][0], r[0][1], r[1][0], r[1][1], r[2][0], r[2][1],
                                r[3][0], r[3][1], r[4][0], r[4][1]);
    release(&held);
    return answer;
}

PyObject *call_preview(PyObject *module, PyObject *args) {
    enum { LIMITS, TRANSITIONS, KNOWNS, OUTPUT_ROWS, ALL_ARRAYS };
    LoopCall c;
    PyObject *given, *arrays, *answer = NULL;
    int stride, steps[2];
    if (!PyArg_ParseTuple(args, "O!iO!", &PyTuple_Type, &given, &stride, &PyTuple_Type, &arrays))
        return NULL;
    Py_buffer views[LOOP_ARRAYS + ALL_ARRAYS];
    Held held = {views, 0};
    const Builders *build = read_loop(given, &c, &held);
    if (build) {
        Py_ssize_t n = c.states;
        Py_ssize_t sizes[ALL_ARRAYS] = {ANY_SIZE, c.cells * n * n, c.cells * n * CAR_KNOWN,
                                        CAR_OUTPUTS * n};
        double *a[ALL_ARRAYS];
        if (hold_arrays(&held, arrays, ALL_ARRAYS, TRANSITIONS, sizes, a)) {
            PreviewCall p = {stride, (int)(sizes[LIMITS] / 2), a[LIMITS], a[TRANSITIONS], a[KNOWNS],
                             a[OUTPUT_ROWS]};
            answer =
                build->preview(&c, &p, steps) ? Py_BuildValue("ii", steps[0], steps[1]) : PyErr_NoMemory();
        }
    }
    release(&held);
    return answer;
}
