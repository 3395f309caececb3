/* qpspec._loops: the calls from Python. qpspec/kernel/compiled.py says what each means; None hands the work back. */
#include "call.h"

#include <stdlib.h>

#include "kernel/elementary.h"
#include "kernel/gain.h"
#include "search/search.h"

#define INTERFACE 1 /* as in qpspec/_support/extension.py, which refuses a build of other sources */
#define RECTANGLE(box) &(box).left, &(box).right, &(box).bottom, &(box).top

/* Each cell is x, y, radius and floor. Each model is its complex coefficients, its error and its exponent. */
static PyObject *py_enclose(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *table, *given, *target;
    int order, precise;
    if (!PyArg_ParseTuple(args, "OOipO", &table, &given, &order, &precise, &target)) return NULL;
    if (order < (precise ? ROOT_ORDER : 0) || order > MOST_ORDER)
        return PyErr_Format(PyExc_ValueError, "no such order");
    Call call = {0};
    Py_ssize_t count = -1;
    const double *numbers = doubles(&call, given, &count, false);
    Py_ssize_t size = (count /= 4) * (2 * order + 4);
    double *model = doubles(&call, target, &size, true);
    const Function *function = function_of(&call, table, order);
    for (Py_ssize_t start = 0; function && start < count; start += LANES) {
        Cells cells;
        Taylor f;
        for (int l = 0; l < LANES; l++) {
            const double *cell = numbers + 4 * (start + l < count ? start + l : start);
            set_cell(&cells, l, (Complex){cell[0], cell[1]}, cell[2], smaller(cell[3], cell[0]));
        }
        enclose(function, &cells, order, true, &f);
        for (int l = 0; l < LANES && start + l < count; l++) {
            if (precise) sharpen(function, &cells, order, l, &f);
            for (int k = 0; k <= order; k++) *model++ = f.real[k][l], *model++ = f.imag[k][l];
            *model++ = f.error[l], *model++ = f.exponent[l];
        }
    }
    return finish(&call, function ? Py_NewRef(Py_True) : NULL);
}

static PyObject *py_tail_radius(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *table;
    double x;
    if (!PyArg_ParseTuple(args, "Od", &table, &x)) return NULL;
    Call call = {0};
    const Function *function = function_of(&call, table, 0);
    double radius = function ? tail_radius(function, x) : INFINITY;
    return finish(&call, radius < INFINITY ? PyFloat_FromDouble(radius) : NULL);
}

static PyObject *py_count(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *table, *out_of_time;
    Rectangle box;
    double finest, budget;
    if (!PyArg_ParseTuple(args, "O(dddd)ddO", &table, RECTANGLE(box), &finest, &budget, &out_of_time)) return NULL;
    Call call = {0};
    const Function *function = function_of(&call, table, ROOT_ORDER);
    if (!function) return finish(&call, NULL);
    long roots = count_roots(function, box, finest, start_work(&call, budget, out_of_time));
    end_work(&call);
    return finish(&call, roots == HANDED_BACK ? NULL : PyLong_FromLong(roots));
}

/* The discs in the box and their mirror images there: all the centres, then the radii, then the multiplicities. */
static PyObject *packed_discs(const Discs *discs, Rectangle box) {
    Py_ssize_t count = 0;
    for (size_t i = 0; i < discs->size; i++) {
        Disc disc = discs->items[i];
        count += is_inside(disc, box) + (disc.center.imag > 0 && is_inside(mirrored(disc), box));
    }
    PyObject *packed = PyByteArray_FromStringAndSize(NULL, count * 32);
    if (!packed || !count) return packed;
    Complex *centers = (Complex *)PyByteArray_AsString(packed);
    double *radii = (double *)(centers + count);
    int64_t *multiplicities = (int64_t *)(radii + count);
    for (int is_mirrored = 0; is_mirrored < 2; is_mirrored++) {
        for (size_t i = 0; i < discs->size; i++) {
            Disc disc = is_mirrored ? mirrored(discs->items[i]) : discs->items[i];
            if (is_inside(disc, box) && (!is_mirrored || disc.center.imag < 0))
                *centers++ = disc.center, *radii++ = disc.radius, *multiplicities++ = disc.multiplicity;
        }
    }
    return packed;
}

static PyObject *py_locate(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *table, *out_of_time;
    Rectangle box;
    long roots;
    double tol;
    if (!PyArg_ParseTuple(args, "O(dddd)ldO", &table, RECTANGLE(box), &roots, &tol, &out_of_time)) return NULL;
    Call call = {0};
    Discs found = {0};
    const Function *function = function_of(&call, table, ROOT_ORDER);
    if (!function) return finish(&call, NULL);
    bool is_complete = locate(function, box, roots, tol, start_work(&call, 0, out_of_time), &found);
    end_work(&call);
    PyObject *packed = PyErr_Occurred() ? NULL : packed_discs(&found, box);
    free(found.items);
    return finish(&call, packed ? Py_BuildValue("NO", packed, is_complete ? Py_True : Py_False) : NULL);
}

static PyObject *py_abscissa(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *table, *out_of_time;
    double tol;
    if (!PyArg_ParseTuple(args, "OdO", &table, &tol, &out_of_time)) return NULL;
    Call call = {0};
    Discs found = {0};
    Rectangle box = {0};
    Complex root = {0};
    const Function *function = function_of(&call, table, ROOT_ORDER);
    if (!function) return finish(&call, NULL);
    bool is_complete = rightmost_roots(function, tol, start_work(&call, 0, out_of_time), &box, &found);
    Bounds x = abscissa(&found, box, &root);
    free(found.items);
    end_work(&call);
    return finish(&call, is_complete ? Py_BuildValue("dddd", x.lower, x.value, x.upper, root.imag) : NULL);
}

/* Each member is its delays, their errors, its coefficients and their errors. Each answer is a count and an abscissa.
 */
static PyObject *py_members(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *given, *target, *out_of_time;
    Table table = {0};
    double low, high, tol, budget;
    if (!PyArg_ParseTuple(args, "O(ii)(dd)ddOO", &given, &table.rows, &table.width, &low, &high, &tol, &budget, &target,
                          &out_of_time))
        return NULL;
    Call call = {0};
    Expanded *h = room_for(&call, table.rows, table.width);
    if (!h) return finish(&call, NULL);
    Py_ssize_t count = -1, each = 2 * table.rows * (1 + table.width);
    double *answers = doubles(&call, target, &count, true);
    Py_ssize_t size = (count /= 2) * each;
    const double *members = doubles(&call, given, &size, false);
    if (PyErr_Occurred()) return finish(&call, NULL);
    Work *work = start_work(&call, 0, out_of_time);
    Discs found = {0};
    for (Py_ssize_t i = 0; i < count && !work->is_stopped; i++) {
        table.delays = members + i * each, table.delay_errors = table.delays + table.rows;
        table.coefs = table.delay_errors + table.rows, table.coef_errors = table.coefs + table.rows * table.width;
        if (!set_table(h, &table, ROOT_ORDER)) continue;
        Rectangle box;
        Complex root;
        work->budget = budget;
        long roots = count_on_line(&h->function, low, high, work);
        if (roots >= 0) answers[2 * i] = (double)roots;
        if (tol > 0 && rightmost_roots(&h->function, tol, work, &box, &found))
            answers[2 * i + 1] = abscissa(&found, box, &root).value;
    }
    free(found.items);
    end_work(&call);
    return finish(&call, NULL);
}

static PyObject *py_scan(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *num, *den, *low, *high, *out_of_time;
    Peak peak = {0};
    double budget;
    if (!PyArg_ParseTuple(args, "OOOO(dd)ddddO", &num, &den, &low, &high, peak.band, peak.band + 1, &peak.rtol,
                          &peak.least_level, &peak.lower, &budget, &out_of_time))
        return NULL;
    Call call = {0};
    Py_ssize_t count = -1;
    const double *lows = doubles(&call, low, &count, false), *highs = doubles(&call, high, &count, false);
    peak.sides[0] = function_of(&call, num, GAIN_ORDER), peak.sides[1] = function_of(&call, den, GAIN_ORDER);
    if (!peak.sides[0] || !peak.sides[1]) return finish(&call, NULL);
    bool holds = scan(&peak, lows, highs, (size_t)count, start_work(&call, budget, out_of_time));
    end_work(&call);
    double spent = budget - call.work.budget;
    return finish(&call, holds ? Py_BuildValue("dddd", peak.lower, peak.value, peak.where, spent) : NULL);
}

/* Samples of what the proofs assume: exp(x), exp(jy), x * y + z as it is written and from fma, sqrt(|z|), and z
 * taken apart by frexp and put together by ldexp. */
static PyObject *py_sample(PyObject *Py_UNUSED(module), PyObject *args) {
    double x, y, z;
    if (!PyArg_ParseTuple(args, "ddd", &x, &y, &z)) return NULL;
    Complex turn = exp_of_imaginary(y);
    int exponent;
    double mantissa = frexp(z, &exponent);
    return Py_BuildValue("ddddddd", exp_over_two_to(x, 0), turn.real, turn.imag, x * y + z, fma(x, y, z), sqrt(fabs(z)),
                         ldexp(mantissa, exponent));
}

static int add_constants(PyObject *module) {
    const char *vectors = "";
#if CHOOSES_WIDTH
    vectors = __builtin_cpu_supports("avx512f") ? "AVX-512" : __builtin_cpu_supports("avx2") ? "AVX2" : "SSE2";
#endif
    if (PyModule_AddStringConstant(module, "VECTORS", vectors)) return -1;
    if (PyModule_AddIntConstant(module, "MOST_DEGREE", MOST_DEGREE)) return -1;
    return PyModule_AddIntConstant(module, "INTERFACE", INTERFACE);
}

static PyMethodDef methods[] = {
    {"enclose", py_enclose, METH_VARARGS, NULL},
    {"tail_radius", py_tail_radius, METH_VARARGS, NULL},
    {"count", py_count, METH_VARARGS, NULL},
    {"locate", py_locate, METH_VARARGS, NULL},
    {"abscissa", py_abscissa, METH_VARARGS, NULL},
    {"members", py_members, METH_VARARGS, NULL},
    {"scan", py_scan, METH_VARARGS, NULL},
    {"sample", py_sample, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef_Slot slots[] = {{Py_mod_exec, (void *)add_constants}, {0, NULL}};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "qpspec._loops", .m_methods = methods,
                                 .m_slots = slots};

PyMODINIT_FUNC PyInit__loops(void) { return PyModuleDef_Init(&definition); }
