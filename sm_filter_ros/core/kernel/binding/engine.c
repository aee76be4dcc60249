/* The class Engine, which core/backend.py describes. */
#include "module.h"

#define BUSY "a filter can be used by only one thread at a time"
#define CACHE_LINE 64

typedef struct {
    PyObject_HEAD
    const Build *build;
    PyObject *models; /* a tuple of structs, kept so that they and their arrays live */
    Output *outputs;
    size_t count, commands, sensors;
    bool busy; /* the GIL is released during a step, so a second thread must be turned away */
} Engine;

static void engine_dealloc(Engine *self)
{
    for (size_t i = 0; i < self->count; i++) free(self->outputs[i].memory);
    free(self->outputs);
    Py_XDECREF(self->models);
    Py_TYPE(self)->tp_free(self);
}

/* False, with an exception, if it fails. */
static bool add_output(Engine *self, PyObject *model)
{
    Py_buffer given;
    if (PyObject_GetBuffer(model, &given, PyBUF_SIMPLE)) return false;
    Output output = {given.buf, NULL};
    bool fits =
        holds(&given, 1, self->build->model_size) && self->build->fits(output.model, self->commands, self->sensors);
    PyBuffer_Release(&given);
    if (!fits)
        return refuse(PyExc_ValueError, "the model's sizes do not agree with the kernel's: install the package again");
    output.memory = aligned_alloc(CACHE_LINE, (self->build->size(output.model) / CACHE_LINE + 1) * CACHE_LINE);
    if (!output.memory) return PyErr_NoMemory();
    self->build->init(output);
    self->outputs[self->count++] = output;
    return true;
}

static PyObject *engine_new(PyTypeObject *type, PyObject *arguments, PyObject *keywords)
{
    PyObject *models;
    Py_ssize_t commands, sensors;
    int single;
    if (!PyArg_ParseTuple(arguments, "O!nnp", &PyTuple_Type, &models, &commands, &sensors, &single)) return NULL;
    Py_ssize_t count = PyTuple_GET_SIZE(models);
    if (count < 1 || commands < 0 || sensors < 1) return refuse(PyExc_ValueError, SIZES_DISAGREE);
    Engine *self = (Engine *)type->tp_alloc(type, 0);
    if (!self) return NULL;
    self->build = single ? &single_build : fastest_build();
    self->models = Py_NewRef(models);
    self->commands = commands;
    self->sensors = sensors;
    self->outputs = calloc(count, sizeof(Output));
    bool ok = self->outputs || PyErr_NoMemory();
    for (Py_ssize_t i = 0; ok && i < count; i++) ok = add_output(self, PyTuple_GET_ITEM(models, i));
    if (!ok) Py_CLEAR(self);
    return (PyObject *)self;
}

static PyObject *engine_feed(Engine *self, PyObject *arguments)
{
    enum { U, Y, TIMING, VALUES, STATUSES, BUFFERS };
    Py_buffer given[BUFFERS];
    Options options;
    if (self->busy) return refuse(PyExc_RuntimeError, BUSY);
    if (!PyArg_ParseTuple(arguments, "y*y*z*w*w*(pppppld)", &given[U], &given[Y], &given[TIMING], &given[VALUES],
                          &given[STATUSES], &options.local, &options.centre, &options.adapt, &options.ahead,
                          &options.rates, &options.pivots, &options.seconds))
        return NULL;
    size_t real = self->build->real_size, rows = given[Y].len / real / self->sensors, cells = rows * self->count;
    bool fits = holds(&given[Y], rows * self->sensors, real) && holds(&given[U], rows * self->commands, real) &&
                holds(&given[VALUES], SM_FIGURES * cells, real) && holds(&given[STATUSES], cells, sizeof(int64_t)) &&
                (!given[TIMING].buf || holds(&given[TIMING], 2 * rows, real));
    if (fits) {
        Batch batch = {rows,         self->commands,    self->sensors,     given[U].buf,
                       given[Y].buf, given[TIMING].buf, given[VALUES].buf, given[STATUSES].buf};
        self->busy = true;
        Py_BEGIN_ALLOW_THREADS
        self->build->feed(self->outputs, self->count, &batch, &options);
        Py_END_ALLOW_THREADS
        self->busy = false;
    }
    release(given, BUFFERS);
    return fits ? Py_NewRef(Py_None) : refuse(PyExc_ValueError, SIZES_DISAGREE);
}

static PyObject *engine_reset(Engine *self, PyObject *unused)
{
    if (self->busy) return refuse(PyExc_RuntimeError, BUSY);
    for (size_t i = 0; i < self->count; i++) self->build->reset(self->outputs[i]);
    Py_RETURN_NONE;
}

static size_t checkpoint_size(const Engine *self)
{
    size_t size = 0;
    for (size_t i = 0; i < self->count; i++) size += self->build->remembered(self->outputs[i]);
    return size;
}

static PyObject *engine_checkpoint(Engine *self, PyObject *unused)
{
    if (self->busy) return refuse(PyExc_RuntimeError, BUSY);
    PyObject *saved = PyBytes_FromStringAndSize(NULL, checkpoint_size(self));
    for (size_t i = 0, place = 0; saved && i < self->count; i++) {
        size_t size = self->build->remembered(self->outputs[i]);
        memcpy(PyBytes_AS_STRING(saved) + place, self->outputs[i].memory, size);
        place += size;
    }
    return saved;
}

static PyObject *engine_restore(Engine *self, PyObject *saved)
{
    if (self->busy) return refuse(PyExc_RuntimeError, BUSY);
    if (!PyBytes_Check(saved) || (size_t)PyBytes_GET_SIZE(saved) != checkpoint_size(self))
        return refuse(PyExc_ValueError, "this is not a checkpoint of this filter");
    for (size_t i = 0, place = 0; i < self->count; i++) {
        size_t size = self->build->remembered(self->outputs[i]);
        memcpy(self->outputs[i].memory, PyBytes_AS_STRING(saved) + place, size);
        place += size;
    }
    Py_RETURN_NONE;
}

/* Every output has had every sample, so those are not summed. */
static PyObject *engine_counts(Engine *self, PyObject *unused)
{
    PyObject *totals = PyList_New(SM_COUNTS);
    for (int kind = 0; totals && kind < SM_COUNTS; kind++) {
        long long total = 0;
        for (size_t i = 0; i < (kind == SM_COUNT_SAMPLES ? 1 : self->count); i++)
            total += self->build->counts(self->outputs[i])[kind];
        PyObject *number = PyLong_FromLongLong(total);
        if (number) PyList_SET_ITEM(totals, kind, number);
        else Py_CLEAR(totals);
    }
    return totals;
}

static PyObject *engine_history(Engine *self, PyObject *argument)
{
    if (self->busy) return refuse(PyExc_RuntimeError, BUSY);
    long index = PyLong_AsLong(argument);
    if (index < 0 || (size_t)index >= self->count) return refuse(PyExc_IndexError, "no such channel");
    PyObject *copy = PyBytes_FromStringAndSize(NULL, sizeof(double) * self->build->history(self->outputs[index], NULL));
    if (copy) self->build->history(self->outputs[index], (double *)PyBytes_AS_STRING(copy));
    return copy;
}

static PyObject *engine_size(Engine *self, PyObject *argument)
{
    long index = PyLong_AsLong(argument);
    if (index < 0 || (size_t)index >= self->count) return refuse(PyExc_IndexError, "no such channel");
    return PyLong_FromSize_t(self->build->size(self->outputs[index].model));
}

static PyMethodDef engine_methods[] = {
    {"feed", (PyCFunction)engine_feed, METH_VARARGS, "feed(u, y, timing, values, statuses, options)"},
    {"reset", (PyCFunction)engine_reset, METH_NOARGS, "Forget the history."},
    {"checkpoint", (PyCFunction)engine_checkpoint, METH_NOARGS, "The state, for restore."},
    {"restore", (PyCFunction)engine_restore, METH_O, "Return to a checkpoint."},
    {"counts", (PyCFunction)engine_counts, METH_NOARGS, "Totals over the channels."},
    {"history", (PyCFunction)engine_history, METH_O, "history(channel) -> bytes"},
    {"size", (PyCFunction)engine_size, METH_O, "size(channel) -> the bytes of its memory"},
    {NULL},
};

PyTypeObject EngineType = {
    PyVarObject_HEAD_INIT(NULL, 0).tp_name = "sm_filter_ros.core._kernel.Engine",
    .tp_doc = "Engine(models, commands, sensors, single)",
    .tp_basicsize = sizeof(Engine),
    .tp_flags = Py_TPFLAGS_DEFAULT,
    .tp_new = engine_new,
    .tp_dealloc = (destructor)engine_dealloc,
    .tp_methods = engine_methods,
};
