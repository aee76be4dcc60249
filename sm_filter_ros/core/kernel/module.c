/* The Python face of the kernel. Arrays come through the buffer protocol, so one build serves every numpy. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "channel.h"
#include "vector.h"

#define ITEMS(view) ((view).len / (Py_ssize_t)sizeof(double))

static PyObject *refuse(PyObject *type, const char *message)
{
    PyErr_SetString(type, message);
    return NULL;
}

static PyObject *py_support(PyObject *module, PyObject *arguments)
{
    Py_buffer rows, centres, queries, cutoffs, bounds;
    long long pivots;
    if (!PyArg_ParseTuple(arguments, "y*y*y*y*w*L", &rows, &centres, &queries, &cutoffs, &bounds, &pivots)) return NULL;
    Py_ssize_t m = ITEMS(centres), n = m ? ITEMS(rows) / m : 0, count = ITEMS(cutoffs);
    bool fits = m < INT_MAX / 2 && n < 30000 && ITEMS(rows) == m * n && ITEMS(queries) == count * n && ITEMS(bounds) == count;
    bool ok = false;
    if (fits) {
        Py_BEGIN_ALLOW_THREADS
        Polytope set;
        Basis basis = {0};
        ok = polytope_init(&set, rows.buf, centres.buf, (int)m, (int)n) && basis_init(&basis, &set);
        for (Py_ssize_t i = 0; ok && i < count; i++) {
            Budget budget = budget_start(pivots, INFINITY);
            Outcome outcome;
            ((double *)bounds.buf)[i] =
                support(&set, &basis, (double *)queries.buf + i * n, ((double *)cutoffs.buf)[i], &budget, &outcome);
        }
        basis_free(&basis), polytope_free(&set);
        Py_END_ALLOW_THREADS
    }
    PyBuffer_Release(&rows), PyBuffer_Release(&centres), PyBuffer_Release(&queries);
    PyBuffer_Release(&cutoffs), PyBuffer_Release(&bounds);
    if (!fits) return refuse(PyExc_ValueError, "the arrays' sizes do not agree");
    if (!ok) return PyErr_NoMemory();
    Py_RETURN_NONE;
}

static PyObject *py_track(PyObject *module, PyObject *arguments)
{
    Py_buffer packed, commands, y, out;
    int inputs;
    if (!PyArg_ParseTuple(arguments, "y*iy*y*w*", &packed, &inputs, &commands, &y, &out)) return NULL;
    Tracker tracker = {0};
    Setup setup = inputs < 0 ? MALFORMED : tracker_init(&tracker, packed.buf, ITEMS(packed), inputs);
    if (ITEMS(commands) != ITEMS(y) * inputs || ITEMS(out) != ITEMS(y) * (5 + tracker.n)) setup = MALFORMED;
    if (setup == READY) {
        Py_BEGIN_ALLOW_THREADS
        tracker_run(&tracker, commands.buf, inputs, y.buf, ITEMS(y), out.buf);
        Py_END_ALLOW_THREADS
    }
    tracker_free(&tracker);
    PyBuffer_Release(&packed), PyBuffer_Release(&commands), PyBuffer_Release(&y), PyBuffer_Release(&out);
    if (setup == MALFORMED) return refuse(PyExc_ValueError, "the arrays' sizes do not agree");
    if (setup == NO_MEMORY) return PyErr_NoMemory();
    Py_RETURN_NONE;
}

static PyObject *py_vectors(PyObject *module, PyObject *unused)
{
    return PyUnicode_FromString(WIDE_VECTORS ? "AVX2" : "baseline");
}

typedef struct {
    PyObject_HEAD
    Channel *channels;
    Result *results;
    int count, sensors;
    bool busy; /* the GIL is released during a step, so a second thread must be turned away */
} Engine;

#define BUSY "a filter can be used by only one thread at a time"

static void engine_dealloc(Engine *self)
{
    for (int i = 0; i < self->count; i++) channel_free(&self->channels[i]);
    free(self->channels), free(self->results);
    Py_TYPE(self)->tp_free(self);
}

static PyObject *engine_new(PyTypeObject *type, PyObject *arguments, PyObject *keywords)
{
    Py_ssize_t count = PyTuple_GET_SIZE(arguments);
    if (count < 1 || count > 100000) return refuse(PyExc_ValueError, "expected one packed array for each channel");
    Engine *self = (Engine *)type->tp_alloc(type, 0);
    if (!self) return NULL;
    self->channels = calloc(count, sizeof(Channel));
    self->results = calloc(count, sizeof(Result));
    Setup setup = self->channels && self->results ? READY : NO_MEMORY;
    while (setup == READY && self->count < count) {
        Py_buffer packed;
        if (PyObject_GetBuffer(PyTuple_GET_ITEM(arguments, self->count), &packed, PyBUF_SIMPLE)) {
            Py_DECREF(self);
            return NULL;
        }
        Channel *channel = &self->channels[self->count++];
        setup = channel_init(channel, packed.buf, ITEMS(packed));
        if (setup == READY && channel->commands != self->channels[0].commands) setup = MALFORMED;
        self->sensors += 1 + channel->fusion.count;
        PyBuffer_Release(&packed);
    }
    if (setup == READY) return (PyObject *)self;
    Py_DECREF(self);
    return setup == MALFORMED ? refuse(PyExc_ValueError, "the model's sizes do not agree") : PyErr_NoMemory();
}

static PyObject *engine_feed(Engine *self, PyObject *arguments)
{
    Py_buffer u, y, timing, values, statuses;
    int local, centre, adapt, ahead, rates;
    Options options;
    if (self->busy) return refuse(PyExc_RuntimeError, BUSY);
    if (!PyArg_ParseTuple(arguments, "y*y*z*w*w*(pppppLd)", &u, &y, &timing, &values, &statuses, &local, &centre, &adapt,
                          &ahead, &rates, &options.pivots, &options.seconds))
        return NULL;
    options.local = local, options.centre = centre, options.adapt = adapt, options.ahead = ahead, options.rates = rates;
    Py_ssize_t count = self->count, inputs = self->channels[0].commands, rows = ITEMS(y) / self->sensors, cells = rows * count;
    bool fits = ITEMS(y) == rows * self->sensors && ITEMS(u) == rows * inputs && ITEMS(values) == FIGURES * cells &&
                ITEMS(statuses) == cells && (!timing.buf || ITEMS(timing) == 2 * rows);
    if (fits) {
        self->busy = true;
        Py_BEGIN_ALLOW_THREADS
        for (Py_ssize_t k = 0; k < rows; k++) {
            channels_step(self->channels, self->count, (double *)u.buf + k * inputs, (double *)y.buf + k * self->sensors,
                          timing.buf ? (double *)timing.buf + 2 * k : NULL, &options, self->results);
            for (Py_ssize_t i = 0; i < count; i++) {
                double *cell = (double *)values.buf + k * count + i;
                for (int f = 0; f < FIGURES; f++) cell[f * cells] = self->results[i].figures[f];
                ((int64_t *)statuses.buf)[k * count + i] = self->results[i].status;
            }
        }
        Py_END_ALLOW_THREADS
        self->busy = false;
    }
    PyBuffer_Release(&u), PyBuffer_Release(&y), PyBuffer_Release(&timing);
    PyBuffer_Release(&values), PyBuffer_Release(&statuses);
    if (!fits) return refuse(PyExc_ValueError, "the arrays' sizes do not agree");
    Py_RETURN_NONE;
}

static PyObject *engine_reset(Engine *self, PyObject *unused)
{
    if (self->busy) return refuse(PyExc_RuntimeError, BUSY);
    for (int i = 0; i < self->count; i++) channel_reset(&self->channels[i]);
    Py_RETURN_NONE;
}

static size_t engine_state(Engine *self, char *saved, bool restore)
{
    size_t size = 0;
    for (int i = 0; i < self->count; i++) size += channel_state(&self->channels[i], saved ? saved + size : NULL, restore);
    return size;
}

static PyObject *engine_checkpoint(Engine *self, PyObject *unused)
{
    if (self->busy) return refuse(PyExc_RuntimeError, BUSY);
    PyObject *saved = PyBytes_FromStringAndSize(NULL, engine_state(self, NULL, false));
    if (saved) engine_state(self, PyBytes_AS_STRING(saved), false);
    return saved;
}

static PyObject *engine_restore(Engine *self, PyObject *saved)
{
    if (self->busy) return refuse(PyExc_RuntimeError, BUSY);
    if (!PyBytes_Check(saved) || (size_t)PyBytes_GET_SIZE(saved) != engine_state(self, NULL, false))
        return refuse(PyExc_ValueError, "this is not a checkpoint of this filter");
    engine_state(self, PyBytes_AS_STRING(saved), true);
    Py_RETURN_NONE;
}

static PyObject *engine_counts(Engine *self, PyObject *unused)
{
    long long sums[COUNTS] = {0};
    for (int i = 0; i < self->count; i++)
        for (int k = 0; k < COUNTS; k++) sums[k] += self->channels[i].counts[k];
    sums[SAMPLES] = self->channels[0].counts[SAMPLES];
    return Py_BuildValue("[LLLLLLL]", sums[0], sums[1], sums[2], sums[3], sums[4], sums[5], sums[6]);
}

/* The rings as the latest step saw them, newest first. */
static PyObject *engine_history(Engine *self, PyObject *argument)
{
    long index = PyLong_AsLong(argument);
    if (index < 0 || index >= self->count) return refuse(PyExc_IndexError, "no such channel");
    Channel *channel = &self->channels[index];
    size_t length = channel->history.length, inputs = channel->inputs;
    PyObject *copy = PyBytes_FromStringAndSize(NULL, sizeof(double) * (inputs + length * (inputs + 1)));
    if (!copy) return NULL;
    double *out = (double *)PyBytes_AS_STRING(copy);
    for (size_t j = 0; j < inputs; j++) *out++ = channel->history.known[j];
    for (size_t signal = 0; signal <= inputs; signal++, out += length) memcpy(out, ring(channel, (int)signal), sizeof(double) * length);
    return copy;
}

static PyMethodDef engine_methods[] = {
    {"feed", (PyCFunction)engine_feed, METH_VARARGS, "feed(u, y, timing, values, statuses, options)"},
    {"reset", (PyCFunction)engine_reset, METH_NOARGS, "Forget the history."},
    {"checkpoint", (PyCFunction)engine_checkpoint, METH_NOARGS, "The state, for restore."},
    {"restore", (PyCFunction)engine_restore, METH_O, "Return to a checkpoint."},
    {"counts", (PyCFunction)engine_counts, METH_NOARGS, "Totals over the channels."},
    {"history", (PyCFunction)engine_history, METH_O, "history(channel) -> bytes"},
    {NULL},
};

static PyTypeObject EngineType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "sm_filter_ros.core._kernel.Engine",
    .tp_doc = "Engine(*packed_channels)",
    .tp_basicsize = sizeof(Engine),
    .tp_flags = Py_TPFLAGS_DEFAULT,
    .tp_new = engine_new,
    .tp_dealloc = (destructor)engine_dealloc,
    .tp_methods = engine_methods,
};

PyObject *py_shape(PyObject *module, PyObject *arguments); /* in shaping_module.c */

static PyMethodDef functions[] = {
    {"shape", py_shape, METH_VARARGS, "shape(packed_shaping, u, elapsed, out)"},
    {"support", py_support, METH_VARARGS, "support(rows, centres, queries, cutoffs, bounds, pivots)"},
    {"track", py_track, METH_VARARGS, "track(packed_tracker, inputs, commands, y, out)"},
    {"vectors", py_vectors, METH_NOARGS, "The vector instructions in use."},
    {NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_kernel", .m_size = -1, .m_methods = functions};

PyMODINIT_FUNC PyInit__kernel(void)
{
    PyObject *module = PyModule_Create(&definition);
    if (module && PyModule_AddType(module, &EngineType)) Py_CLEAR(module);
    return module;
}
