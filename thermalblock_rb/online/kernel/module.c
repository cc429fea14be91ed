/* The steady kernel as a Python module. native.py makes its arrays, with the right sizes. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "dense.c"

#include "coefficients.c"
#include "coercivity.c"
#include "system.c"

#include "steady.c"

/* `products` holds (t_j, t_i) for the liftings t_j; the basis is orthonormal. */
static double norm_of(size_t lifted, size_t width, const double *products, double *c) {
    double size = 0;
    for (size_t i = 0; i < width; i++) size = fmax(size, fabs(c[i]));
    for (size_t i = 0; size > 0 && i < width; i++) c[i] /= size;
    double square = dot(width - lifted, c + lifted, c + lifted);
    for (size_t j = 0; j < lifted; j++, products += width)
        square +=
            c[j] * (dot(width, products, c) + dot(width - lifted, products + lifted, c + lifted));
    return size * sqrt(fmax(square, 0));
}

/* The row gets the error's bound, the norm, the energy's bound, the outputs and their bounds. */
static int answer_row(const double *data, const double *products, double *work, const double *point,
                      double *row) {
    Model model = read_model(data);
    int status = rb_answer(data, work, point, row + 3, row + 3 + model.outputs, row);
    if (status != RB_DONE) return status;
    System s = read_system(model.primal);
    double *c = work + model.thetas;
    row[1] = norm_of(s.lifted, s.width, products, c);
    row[2] = row[0] * sqrt(c[s.width]);
    return RB_DONE;
}

/* one(data, products, work size, list of floats) gives a row as a list, or None. */
static PyObject *one(PyObject *self, PyObject *arguments) {
    const char *data, *products;
    Py_ssize_t bytes, size;
    PyObject *list, *result = NULL;
    if (!PyArg_ParseTuple(arguments, "y#y#nO!", &data, &bytes, &products, &bytes, &size,
                          &PyList_Type, &list))
        return NULL;
    Model model = read_model((const double *)data);
    size_t length = 3 + 2 * model.outputs;
    double *row = PyMem_Malloc((length + model.parameters + (size_t)size) * sizeof(double));
    if (!row) return PyErr_NoMemory();
    double *point = row + length, *work = point + model.parameters;
    for (size_t p = 0; p < model.parameters && !PyErr_Occurred(); p++) {
        PyObject *item = PyList_GetItem(list, (Py_ssize_t)p);
        point[p] = item ? PyFloat_AsDouble(item) : 0;
    }
    if (PyErr_Occurred()) {
    } else if (answer_row((const double *)data, (const double *)products, work, point, row)) {
        result = Py_NewRef(Py_None);
    } else if ((result = PyList_New((Py_ssize_t)length))) {
        for (size_t k = 0; result && k < length; k++) {
            PyObject *item = PyFloat_FromDouble(row[k]);
            if (!item || PyList_SetItem(result, (Py_ssize_t)k, item)) Py_CLEAR(result);
        }
    }
    PyMem_Free(row);
    return result;
}

/* many(data, products, work size, points, rows) says whether all were answered. */
static PyObject *many(PyObject *self, PyObject *arguments) {
    const char *data, *products;
    Py_ssize_t bytes, size;
    Py_buffer points, rows;
    if (!PyArg_ParseTuple(arguments, "y#y#ny*w*", &data, &bytes, &products, &bytes, &size, &points,
                          &rows))
        return NULL;
    Model model = read_model((const double *)data);
    size_t length = 3 + 2 * model.outputs, count = (size_t)rows.len / sizeof(double) / length;
    double *work = PyMem_Malloc((size_t)size * sizeof(double));
    int failed = !work || (size_t)points.len != count * model.parameters * sizeof(double);
    PyThreadState *thread = PyEval_SaveThread();
    for (size_t k = 0; !failed && k < count; k++)
        failed = answer_row((const double *)data, (const double *)products, work,
                            (double *)points.buf + k * model.parameters,
                            (double *)rows.buf + k * length);
    PyEval_RestoreThread(thread);
    PyMem_Free(work);
    PyBuffer_Release(&points);
    PyBuffer_Release(&rows);
    return PyBool_FromLong(!failed);
}

static PyMethodDef methods[] = {
    {"one", one, METH_VARARGS, NULL}, {"many", many, METH_VARARGS, NULL}, {NULL, NULL, 0, NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_module", NULL, -1, methods};

PyMODINIT_FUNC PyInit__module(void) {
    PyObject *module = PyModule_Create(&definition), *digest = PyLong_FromLongLong(RB_DIGEST);
    if (module && PyModule_AddObjectRef(module, "digest", digest)) Py_CLEAR(module);
    Py_XDECREF(digest);
    return module;
}
