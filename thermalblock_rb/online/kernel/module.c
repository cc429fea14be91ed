/* The steady kernel as a Python module. `bind` gives the functions that answer one model, and
 * `bind_enclosures` those that give its enclosures. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#define RB_ROW plain_row
#define RB_ENDS_ROW plain_ends_row
#include "row.c"

/* The counts and places that `read_model` takes first, and the counts that `read_system` does. */
enum { HEAD_LENGTH = 9, SYSTEM_COUNTS = 6 };
enum { ENCLOSURE_HEAD_LENGTH = 21 }; /* those that `read_hypercircle` takes */

typedef int Row(const Queries *, double *, const double *, double *);
Row avx2_row, avx512_row, avx2_ends_row, avx512_ends_row;
static Row *answer_row = plain_row, *ends_row = plain_ends_row;

static void choose_instructions(void) {
#if defined(__x86_64__) && defined(__GNUC__) && !defined(__clang__)
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return;
    int is_wide = __builtin_cpu_supports("avx512vl");
    answer_row = is_wide ? avx512_row : avx2_row;
    ends_row = is_wide ? avx512_ends_row : avx2_ends_row;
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

static PyObject *named_ends(PyObject *names, const double *lows, const double *highs) {
    PyObject *result = PyDict_New();
    for (Py_ssize_t k = 0; result && k < PyTuple_Size(names); k++) {
        PyObject *ends = Py_BuildValue("dd", lows[k], highs[k]);
        if (!ends || PyDict_SetItem(result, PyTuple_GetItem(names, k), ends)) Py_CLEAR(result);
        Py_XDECREF(ends);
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

/* A packed model whose lengths have been checked. It lives as long as its two functions. */
typedef struct {
    Queries queries;
    Row *fill_row;
    size_t row_length;
    Py_buffer data, products;
    PyObject *parameter_names, *output_names;
} Bound;

/* one(values) gives None, or the parameters, the error's bound, the norm, the outputs, their
 * bounds and the energy's bound. For enclosures it gives None, or the two ends by name.
 */
static PyObject *one(PyObject *capsule, PyObject *values) {
    const Bound *self = PyCapsule_GetPointer(capsule, NULL);
    const Queries *queries = &self->queries;
    size_t count = self->row_length + queries->parameters + queries->work;
    double *row = PyMem_New(double, count);
    if (!row) return PyErr_NoMemory();
    double *point = row + self->row_length, *outputs = row + RB_FIRST_OUTPUT;
    PyObject *result;
    if (!read_point(self->parameter_names, values, point) ||
        self->fill_row(queries, point + queries->parameters, point, row) != RB_DONE) {
        result = Py_NewRef(Py_None);
    } else if (self->fill_row == ends_row) {
        result = named_ends(self->output_names, row, row + queries->outputs);
    } else {
        result = Py_BuildValue("NddNNd", named(self->parameter_names, point), row[RB_ERROR_BOUND],
                               row[RB_NORM], named(self->output_names, outputs),
                               named(self->output_names, outputs + queries->outputs),
                               row[RB_ENERGY_BOUND]);
    }
    PyMem_Free(row);
    return result;
}

static int holds(const Py_buffer *buffer, size_t doubles) {
    return (size_t)buffer->len == doubles * sizeof(double);
}

static PyObject *answer_rows(const Bound *self, const Py_buffer *points, const Py_buffer *rows) {
    const Queries *queries = &self->queries;
    size_t count = (size_t)rows->len / sizeof(double) / self->row_length;
    if (!holds(rows, count * self->row_length) || !holds(points, count * queries->parameters))
        return PyErr_Format(PyExc_ValueError, "the lengths of the points and the rows do not fit");
    double *work = PyMem_New(double, queries->work);
    if (!work) return PyErr_NoMemory();
    int status = RB_DONE;
    PyThreadState *thread = PyEval_SaveThread();
    for (size_t k = 0; status == RB_DONE && k < count; k++)
        status = self->fill_row(queries, work, (double *)points->buf + k * queries->parameters,
                                (double *)rows->buf + k * self->row_length);
    PyEval_RestoreThread(thread);
    PyMem_Free(work);
    return PyBool_FromLong(status == RB_DONE);
}

/* many(points, rows) fills the rows, and says whether all were answered. */
static PyObject *many(PyObject *capsule, PyObject *arguments) {
    Py_buffer points, rows;
    if (!PyArg_ParseTuple(arguments, "y*w*", &points, &rows)) return NULL;
    PyObject *result = answer_rows(PyCapsule_GetPointer(capsule, NULL), &points, &rows);
    PyBuffer_Release(&points);
    PyBuffer_Release(&rows);
    return result;
}

/* The outputs are the last records, so data of the right length end one tile after them. */
static int is_whole(const Py_buffer *buffer) {
    const double *data = buffer->buf;
    size_t length = (size_t)buffer->len / sizeof(double);
    if (length < HEAD_LENGTH) return 0;
    for (size_t k = 0; k < HEAD_LENGTH; k++)
        if (!(data[k] >= 0 && data[k] + RB_TILE <= (double)length)) return 0;
    Model model = read_model(data);
    if (model.first_output - model.primal < SYSTEM_COUNTS) return 0;
    size_t width = read_system(model.primal).width;
    Cursor at = model.first_output;
    for (size_t k = 0; k < model.outputs; k++) {
        read_output(&at, width);
        if ((size_t)(at - data) + RB_TILE > length) return 0;
    }
    return holds(buffer, (size_t)(at - data) + RB_TILE);
}

/* Fills in the sizes. Returns NULL, or what does not fit them. */
static const char *measure(Bound *self, Py_ssize_t work) {
    if (!is_whole(&self->data)) return "the data";
    Model model = read_model(self->data.buf);
    System s = read_system(model.primal);
    if (!holds(&self->products, s.lifted * s.width)) return "the products";
    if ((size_t)PyTuple_Size(self->parameter_names) != model.parameters) return "the parameters";
    if ((size_t)PyTuple_Size(self->output_names) != model.outputs) return "the outputs";
    if (work < 0) return "the work memory";
    self->queries = (Queries){self->data.buf, self->products.buf, model.parameters, model.outputs,
                              model.thetas,   s.lifted,           s.width,          (size_t)work};
    self->row_length = RB_FIRST_OUTPUT + 2 * model.outputs;
    self->fill_row = answer_row;
    return NULL;
}

/* The same for enclosures, whose data start with their own length. */
static const char *measure_enclosures(Bound *self, Py_ssize_t work) {
    const double *data = self->data.buf;
    size_t length = (size_t)self->data.len / sizeof(double);
    if (length < ENCLOSURE_HEAD_LENGTH || data[0] != (double)length) return "the data";
    Model model = read_hypercircle(data).model;
    if ((size_t)PyTuple_Size(self->parameter_names) != model.parameters) return "the parameters";
    if (!model.outputs || (size_t)PyTuple_Size(self->output_names) != model.outputs)
        return "the outputs";
    if (work < 0) return "the work memory";
    self->queries = (Queries){
        .data = data, .parameters = model.parameters, .outputs = model.outputs, .work = (size_t)work};
    self->row_length = 2 * model.outputs;
    self->fill_row = ends_row;
    return NULL;
}

static void release(Bound *self) {
    PyBuffer_Release(&self->data);
    PyBuffer_Release(&self->products);
    Py_DECREF(self->parameter_names);
    Py_DECREF(self->output_names);
    PyMem_Free(self);
}

static void release_capsule(PyObject *capsule) { release(PyCapsule_GetPointer(capsule, NULL)); }

static PyMethodDef one_method = {"one", one, METH_O, NULL};
static PyMethodDef many_method = {"many", many, METH_VARARGS, NULL};

/* `one` and `many` of a model that has been measured. They own it from here on. */
static PyObject *functions_of(Bound *self, const char *misfit) {
    Py_INCREF(self->parameter_names);
    Py_INCREF(self->output_names);
    if (misfit) PyErr_Format(PyExc_ValueError, "the length of %s does not fit the model", misfit);
    PyObject *capsule = misfit ? NULL : PyCapsule_New(self, NULL, release_capsule);
    if (!capsule) {
        release(self);
        return NULL;
    }
    PyObject *result = Py_BuildValue("NN", PyCFunction_New(&one_method, capsule),
                                     PyCFunction_New(&many_method, capsule));
    Py_DECREF(capsule);
    return result;
}

/* bind(data, products, work size, parameters' names, outputs' names) gives `one` and `many`. */
static PyObject *bind_model(PyObject *module, PyObject *arguments) {
    Py_ssize_t work;
    Bound *self = PyMem_New(Bound, 1);
    if (!self) return PyErr_NoMemory();
    if (!PyArg_ParseTuple(arguments, "y*y*nO!O!", &self->data, &self->products, &work,
                          &PyTuple_Type, &self->parameter_names, &PyTuple_Type,
                          &self->output_names)) {
        PyMem_Free(self);
        return NULL;
    }
    return functions_of(self, measure(self, work));
}

/* bind_enclosures(data, work size, parameters' names, enclosed outputs' names) does so too. */
static PyObject *bind_enclosures(PyObject *module, PyObject *arguments) {
    Py_ssize_t work;
    Bound *self = PyMem_Calloc(1, sizeof *self); /* it has no products to release */
    if (!self) return PyErr_NoMemory();
    if (!PyArg_ParseTuple(arguments, "y*nO!O!", &self->data, &work, &PyTuple_Type,
                          &self->parameter_names, &PyTuple_Type, &self->output_names)) {
        PyMem_Free(self);
        return NULL;
    }
    return functions_of(self, measure_enclosures(self, work));
}

static PyMethodDef methods[] = {{"bind", bind_model, METH_VARARGS, NULL},
                                {"bind_enclosures", bind_enclosures, METH_VARARGS, NULL},
                                {NULL, NULL, 0, NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_module", NULL, -1, methods};

PyMODINIT_FUNC PyInit__module(void) {
    choose_instructions();
    PyObject *module = PyModule_Create(&definition), *digest = PyLong_FromLongLong(RB_DIGEST);
    if (module && PyModule_AddObjectRef(module, "digest", digest)) Py_CLEAR(module);
    Py_XDECREF(digest);
    return module;
}
