/* The module _kernel, and the functions that the fit uses. Their first argument is a struct from core/structs.py. */
#include "module.h"

#include "../model.h"

static PyObject *finished(bool fits, bool had_memory)
{
    if (!fits) return refuse(PyExc_ValueError, SIZES_DISAGREE);
    return had_memory ? Py_NewRef(Py_None) : PyErr_NoMemory();
}

static PyObject *support(PyObject *module, PyObject *arguments)
{
    enum { POLYTOPE, QUERIES, CUTOFFS, BOUNDS, BUFFERS };
    Py_buffer given[BUFFERS];
    long pivots;
    if (!PyArg_ParseTuple(arguments, "y*y*y*w*l", &given[POLYTOPE], &given[QUERIES], &given[CUTOFFS], &given[BOUNDS],
                          &pivots))
        return NULL;
    const sm_polytope *polytope = given[POLYTOPE].buf;
    Queries queries = {given[CUTOFFS].len / sizeof(double), given[QUERIES].buf, given[CUTOFFS].buf, given[BOUNDS].buf,
                       pivots};
    bool fits = holds(&given[POLYTOPE], 1, sizeof *polytope) && holds(&given[BOUNDS], queries.count, sizeof(double)) &&
                holds(&given[QUERIES], queries.count * polytope->n_dimensions, sizeof(double));
    bool had_memory;
    Py_BEGIN_ALLOW_THREADS
    had_memory = fits && fastest_build()->support(polytope, &queries);
    Py_END_ALLOW_THREADS
    release(given, BUFFERS);
    return finished(fits, had_memory);
}

static PyObject *track(PyObject *module, PyObject *arguments)
{
    enum { TRACKER, COMMANDS, Y, OUT, BUFFERS };
    Py_buffer given[BUFFERS];
    if (!PyArg_ParseTuple(arguments, "y*y*y*w*", &given[TRACKER], &given[COMMANDS], &given[Y], &given[OUT]))
        return NULL;
    const sm_tracker *tracker = given[TRACKER].buf;
    size_t rows = given[Y].len / sizeof(double);
    bool fits = holds(&given[TRACKER], 1, sizeof *tracker) &&
                holds(&given[COMMANDS], rows * tracker->n_inputs, sizeof(double)) &&
                holds(&given[OUT], rows * (SM_TRACK_COLUMNS + tracker->order), sizeof(double));
    bool had_memory;
    Py_BEGIN_ALLOW_THREADS
    had_memory = fits && baseline_build.track(tracker, given[COMMANDS].buf, given[Y].buf, rows, given[OUT].buf);
    Py_END_ALLOW_THREADS
    release(given, BUFFERS);
    return finished(fits, had_memory);
}

static PyObject *shape(PyObject *module, PyObject *arguments)
{
    enum { SHAPING, U, ELAPSED, OUT, BUFFERS };
    Py_buffer given[BUFFERS];
    if (!PyArg_ParseTuple(arguments, "y*y*z*w*", &given[SHAPING], &given[U], &given[ELAPSED], &given[OUT])) return NULL;
    const sm_shaping *shaping = given[SHAPING].buf;
    bool fits = holds(&given[SHAPING], 1, sizeof *shaping) && shaping->n_commands > 0;
    size_t rows = fits ? given[U].len / sizeof(double) / shaping->n_commands : 0;
    fits = fits && holds(&given[U], rows * shaping->n_commands, sizeof(double)) &&
           holds(&given[OUT], rows * shaping->n_outputs, sizeof(double)) &&
           (!given[ELAPSED].buf || holds(&given[ELAPSED], rows, sizeof(double)));
    bool had_memory;
    Py_BEGIN_ALLOW_THREADS
    had_memory = fits && baseline_build.shape(shaping, given[U].buf, given[ELAPSED].buf, rows, given[OUT].buf);
    Py_END_ALLOW_THREADS
    release(given, BUFFERS);
    return finished(fits, had_memory);
}

static PyObject *vectors(PyObject *module, PyObject *unused)
{
    return PyUnicode_FromString(fastest_build() == &baseline_build ? "baseline" : "AVX2");
}

static PyObject *fingerprint(PyObject *module, PyObject *unused) { return PyLong_FromUnsignedLong(SM_FINGERPRINT); }

static PyMethodDef functions[] = {
    {"fingerprint", fingerprint, METH_NOARGS, "That of the structs from which this was built."},
    {"shape", shape, METH_VARARGS, "shape(shaping, u, elapsed or None, out)"},
    {"support", support, METH_VARARGS, "support(polytope, queries, cutoffs, bounds, pivots)"},
    {"track", track, METH_VARARGS, "track(tracker, commands, y, out)"},
    {"vectors", vectors, METH_NOARGS, "The vector instructions in use."},
    {NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_kernel", .m_size = -1,
                                        .m_methods = functions};

PyMODINIT_FUNC PyInit__kernel(void)
{
    PyObject *module = PyModule_Create(&definition);
    if (module && PyModule_AddType(module, &EngineType)) Py_CLEAR(module);
    return module;
}
