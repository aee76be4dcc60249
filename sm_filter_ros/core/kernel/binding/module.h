/* What module.c and engine.c share. Arrays come through the buffer protocol, so one build serves every numpy. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "build.h"

#define SIZES_DISAGREE "the arrays' sizes do not agree"

extern PyTypeObject EngineType;

static inline PyObject *refuse(PyObject *type, const char *message)
{
    PyErr_SetString(type, message);
    return NULL;
}

static inline bool holds(const Py_buffer *buffer, size_t count, size_t item_size)
{
    return (size_t)buffer->len == count * item_size;
}

static inline void release(Py_buffer *buffers, int count)
{
    for (int i = 0; i < count; i++) PyBuffer_Release(&buffers[i]);
}
