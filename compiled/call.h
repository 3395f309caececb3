/* What the calls from Python share: buffers of doubles, tables, and running without the GIL. */
#ifndef QPSPEC_CALL_H
#define QPSPEC_CALL_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "functions/expanded.h"
#include "kernel/work.h"

#define MOST_BUFFERS 8

/* Starts as zeros. It owns all that its functions hand out, until `finish`. */
typedef struct {
    Py_buffer buffers[MOST_BUFFERS];
    Expanded *functions[2];
    int buffer_count, function_count;
    PyObject *out_of_time;
    PyThreadState *thread;
    Work work;
} Call;

/* The contiguous doubles of an object, or NULL with an exception. `count` must match, unless it is negative. */
double *doubles(Call *call, PyObject *object, Py_ssize_t *count, bool writable);

/* Room for a function; NULL with an exception. */
Expanded *room_for(Call *call, int rows, int width);

/* The function of a packed table. NULL with an exception, or without one if it is beyond the range of this code. */
const Function *function_of(Call *call, PyObject *packed, int order);

/* Between these two the GIL is released. The work takes it back now and then, to ask for signals and `out_of_time`. */
Work *start_work(Call *call, double budget, PyObject *out_of_time);
void end_work(Call *call);

/* Frees everything and returns `result`; None in place of NULL, unless there is an exception. */
PyObject *finish(Call *call, PyObject *result);

#endif
