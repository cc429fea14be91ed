/* The steady kernel as a Python module. native.py makes its arrays, with the right sizes. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#define RB_ROW plain_row
#include "row.c"

typedef int Row(const double *, const double *, double *, const double *, double *);
Row avx2_row, avx512_row;
static Row *answer_row = plain_row;

static void choose_instructions(void) {
#if defined(__x86_64__) && defined(__GNUC__) && !defined(__clang__)
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        answer_row = __builtin_cpu_supports("avx512vl") ? avx512_row : avx2_row;
#endif
}

static PyObject *named(PyObject *names, const double *values) {
    PyObject *result = PyDict_New();
    for (Py_ssize_t k = 0; result && k < PyTuple_Size(names); k++) {
        PyObject *value = PyFloat_FromDouble(values[k]);
        if (!value || PyDict_SetItem(result, PyTuple_GetItem(names, k), value)) Py_CLEAR(result);
        Py_XDECREF(value);
    }
    return result;
}

/* Whether `values` is a dict with just a float or an int for each name. */
static int read_point(PyObject *names, PyObject *values, double *point) {
    if (!PyDict_CheckExact(values) || PyDict_Size(values) != PyTuple_Size(names)) return 0;
    for (Py_ssize_t p = 0; p < PyTuple_Size(names); p++) {
        PyObject *value = PyDict_GetItem(values, PyTuple_GetItem(names, p));
        if (!value || !(PyFloat_Check(value) || PyLong_CheckExact(value))) return 0;
        if ((point[p] = PyFloat_AsDouble(value)) == -1 && PyErr_Occurred()) return PyErr_Clear(), 0;
    }
    return 1;
}

/* one(data, products, work size, parameters' names, outputs' names, values) gives None, or the
 * parameters, the error's bound, the norm, the outputs, their bounds and the energy's bound.
 */
static PyObject *one(PyObject *self, PyObject *const *given, Py_ssize_t count) {
    Py_buffer data;
    if (count != 6) return PyErr_Format(PyExc_TypeError, "one takes 6 arguments");
    if (PyObject_GetBuffer(given[0], &data, PyBUF_SIMPLE)) return NULL;
    Model model = read_model(data.buf);
    size_t length = 3 + 2 * model.outputs, size = PyLong_AsSize_t(given[2]);
    double *row = PyMem_Malloc((length + model.parameters + size) * sizeof(double));
    const double *products = (const double *)PyBytes_AsString(given[1]);
    PyObject *result = NULL;
    if (!row) {
        PyErr_NoMemory();
    } else if (!read_point(given[3], given[5], row + length) ||
               answer_row(data.buf, products, row + length + model.parameters, row + length, row)) {
        result = Py_NewRef(Py_None);
    } else {
        result = Py_BuildValue("NddNNd", named(given[3], row + length), row[0], row[1],
                               named(given[4], row + 3), named(given[4], row + 3 + model.outputs),
                               row[2]);
    }
    PyMem_Free(row);
    PyBuffer_Release(&data);
    return result;
}

/* many(data, products, work size, points, rows) says whether all were answered. */
static PyObject *many(PyObject *self, PyObject *arguments) {
    const char *products;
    Py_ssize_t bytes, size;
    Py_buffer data, points, rows;
    if (!PyArg_ParseTuple(arguments, "y*y#ny*w*", &data, &products, &bytes, &size, &points, &rows))
        return NULL;
    Model model = read_model(data.buf);
    size_t length = 3 + 2 * model.outputs, count = (size_t)rows.len / sizeof(double) / length;
    double *work = PyMem_Malloc((size_t)size * sizeof(double));
    int failed = !work || (size_t)points.len != count * model.parameters * sizeof(double);
    PyThreadState *thread = PyEval_SaveThread();
    for (size_t k = 0; !failed && k < count; k++)
        failed = answer_row(data.buf, (const double *)products, work,
                            (double *)points.buf + k * model.parameters,
                            (double *)rows.buf + k * length);
    PyEval_RestoreThread(thread);
    PyMem_Free(work);
    PyBuffer_Release(&data);
    PyBuffer_Release(&points);
    PyBuffer_Release(&rows);
    return PyBool_FromLong(!failed);
}

static PyMethodDef methods[] = {{"one", (PyCFunction)(void (*)(void))one, METH_FASTCALL, NULL},
                                {"many", many, METH_VARARGS, NULL},
                                {NULL, NULL, 0, NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_module", NULL, -1, methods};

PyMODINIT_FUNC PyInit__module(void) {
    choose_instructions();
    PyObject *module = PyModule_Create(&definition), *digest = PyLong_FromLongLong(RB_DIGEST);
    if (module && PyModule_AddObjectRef(module, "digest", digest)) Py_CLEAR(module);
    Py_XDECREF(digest);
    return module;
}
