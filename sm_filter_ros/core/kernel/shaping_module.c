/* The Python face of shaping.c. module.c lists the function. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "shaping.h"

#define ITEMS(view) ((view).len / (Py_ssize_t)sizeof(double))

/* shape(packed, u, elapsed, out). With `elapsed` empty, every row lasts one period. */
PyObject *py_shape(PyObject *module, PyObject *arguments)
{
    Py_buffer packed, u, elapsed, out;
    if (!PyArg_ParseTuple(arguments, "y*y*y*w*", &packed, &u, &elapsed, &out)) return NULL;
    Shaping shaping;
    ShapingSetup setup = shaping_init(&shaping, packed.buf, ITEMS(packed));
    Py_ssize_t rows = setup == SHAPING_READY ? ITEMS(u) / shaping.commands : 0;
    if (setup == SHAPING_READY && (ITEMS(u) != rows * shaping.commands || ITEMS(out) != (long long)rows * shaping.inputs ||
                                   (ITEMS(elapsed) && ITEMS(elapsed) != rows)))
        setup = SHAPING_MALFORMED;
    if (setup == SHAPING_READY) {
        const double *times = ITEMS(elapsed) ? elapsed.buf : NULL;
        Py_BEGIN_ALLOW_THREADS
        for (Py_ssize_t k = 0; k < rows; k++)
            shaping_step(&shaping, (double *)u.buf + k * shaping.commands, times ? times[k] : 1,
                         (double *)out.buf + k * shaping.inputs);
        Py_END_ALLOW_THREADS
    }
    shaping_free(&shaping);
    PyBuffer_Release(&packed), PyBuffer_Release(&u), PyBuffer_Release(&elapsed), PyBuffer_Release(&out);
    if (setup == SHAPING_NO_MEMORY) return PyErr_NoMemory();
    if (setup == SHAPING_MALFORMED) return PyErr_Format(PyExc_ValueError, "the arrays' sizes do not agree");
    Py_RETURN_NONE;
}
