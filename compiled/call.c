#include "call.h"

#include <stdlib.h>
#include <string.h>

#define HEADER 4 /* of a packed table: rows, width, the order of the root at 0 and the value there */
#define MOST_ROWS 100000

double *doubles(Call *call, PyObject *object, Py_ssize_t *count, bool writable) {
    Py_buffer *view = call->buffers + call->buffer_count;
    if (PyErr_Occurred()) return NULL;
    if (PyObject_GetBuffer(object, view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (writable ? PyBUF_WRITABLE : 0)))
        return NULL;
    call->buffer_count++;
    Py_ssize_t found = view->len / (Py_ssize_t)sizeof(double);
    bool is_doubles = view->format && (!strcmp(view->format, "d") || !strcmp(view->format, "Zd"));
    if (!is_doubles || (*count >= 0 && *count != found) || (found && (uintptr_t)view->buf % sizeof(double))) {
        PyErr_SetString(PyExc_ValueError, "a buffer must hold the right number of aligned doubles");
        return NULL;
    }
    *count = found;
    return view->buf;
}

Expanded *room_for(Call *call, int rows, int width) {
    if (rows < 1 || rows > MOST_ROWS || width < 1 || width > MOST_DEGREE + 1) {
        PyErr_SetString(PyExc_ValueError, "a table's shape is out of range");
        return NULL;
    }
    Expanded *h = call->functions[call->function_count++] = new_expanded(rows, width);
    if (!h) PyErr_NoMemory();
    return h;
}

static int whole(double value) { return 0 <= value && value < 1e9 ? (int)value : -1; }

/* After the header come the delays, the coefficients row by row, and their low parts. */
const Function *function_of(Call *call, PyObject *packed, int order) {
    Py_ssize_t count = -1;
    const double *numbers = doubles(call, packed, &count, false);
    if (PyErr_Occurred()) return NULL;
    if (count < HEADER || (double)count != HEADER + numbers[0] * (1 + 2 * numbers[1]) || whole(numbers[2]) < 0) {
        PyErr_SetString(PyExc_ValueError, "a table's header does not match its length");
        return NULL;
    }
    Table table = {.rows = whole(numbers[0]), .width = whole(numbers[1]), .origin_order = whole(numbers[2])};
    Expanded *h = room_for(call, table.rows, table.width);
    if (!h) return NULL;
    table.at_origin = numbers[3], table.delays = numbers + HEADER;
    table.coefs = table.delays + table.rows, table.lows = table.coefs + table.rows * table.width;
    return set_table(h, &table, order) ? &h->function : NULL;
}

static bool should_stop(void *context) {
    Call *call = context;
    PyEval_RestoreThread(call->thread);
    PyObject *answer = PyErr_CheckSignals() ? NULL : PyObject_CallNoArgs(call->out_of_time);
    bool stops = !answer || PyObject_IsTrue(answer);
    Py_XDECREF(answer);
    call->thread = PyEval_SaveThread();
    return stops;
}

Work *start_work(Call *call, double budget, PyObject *out_of_time) {
    call->work = (Work){.budget = budget, .should_stop = should_stop, .context = call};
    call->out_of_time = out_of_time, call->thread = PyEval_SaveThread();
    return &call->work;
}

void end_work(Call *call) { PyEval_RestoreThread(call->thread); }

PyObject *finish(Call *call, PyObject *result) {
    while (call->buffer_count) PyBuffer_Release(call->buffers + --call->buffer_count);
    while (call->function_count) free(call->functions[--call->function_count]);
    if (!PyErr_Occurred()) return result ? result : Py_NewRef(Py_None);
    Py_XDECREF(result);
    return NULL;
}
