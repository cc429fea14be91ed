/* The offline kernel as a Python module. Its callers in linalg/ and solvers/ give every array its
 * right type and size; all memory is NumPy's.
 */

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <math.h>
#include <stdint.h>
#include <string.h>

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "numeric.c passes its integers to LAPACK as a little-endian machine stores them"
#endif

typedef int32_t Index;
typedef int64_t Offset;
typedef double Four __attribute__((vector_size(32), aligned(8)));

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")
#if defined(__x86_64__) && defined(__GLIBC__) && (!defined(__clang__) || __clang_major__ >= 14)
#define TUNED __attribute__((target_clones("fma", "default"))) /* chosen when it is loaded */
#else
#define TUNED
#endif

#include "symbolic.c"

#include "dense.c"
#include "numeric.c"
#include "products.c"

#define AHEAD (2048 / sizeof(Entry)) /* entries of L that are asked for before they are read */
/* With a constant width a panel's unknowns stay in registers. */
#define BY_WIDTH(width)                                                                            \
    switch (width) {                                                                               \
    case 1: CALL(1); break;                                                                        \
    case 2: CALL(2); break;                                                                        \
    case 3: CALL(3); break;                                                                        \
    case 4: CALL(4); break;                                                                        \
    case 5: CALL(5); break;                                                                        \
    case 6: CALL(6); break;                                                                        \
    case 7: CALL(7); break;                                                                        \
    default: CALL(PANEL);                                                                          \
    }

#define Entry double
#define Lane double
#define LANES 1
#define NAME(name) name##_one
#include "sweeps.c"

#define Entry float
#define Lane double
#define LANES 1
#define NAME(name) name##_rough
#include "sweeps.c"

#define Entry double
#define Lane Four
#define LANES 4
#define NAME(name) name##_four
#include "sweeps.c"

#define MAX_ARGUMENTS 20

/* A call's arguments: each is a float or a contiguous array, in the place where it was given. */
typedef struct {
    Py_buffer arrays[MAX_ARGUMENTS];
    double numbers[MAX_ARGUMENTS];
} Arguments;

#define AT(k) (a->arrays[k].buf)
#define LENGTH(k) (a->arrays[k].shape[0])
#define WIDTH(k) (a->arrays[k].shape[1])
#define PATTERN(k) ((Pattern){AT(k), AT(k + 1)})
#define NODES(k) ((Supernodes){(Index)LENGTH(k) - 1, AT(k), AT(k + 1), AT(k + 2)})
#define ROWS(k) ((Rows){AT(k), LENGTH(k), WIDTH(k)})

static Lapack lapack;

/* (starts, indices, parents, counts, places, scratch) */
static double call_tree(const Arguments *a) {
    elimination_tree((Index)LENGTH(2), (Index)LENGTH(0) - 1, PATTERN(0), AT(2), AT(3), AT(5));
    postorder((Index)LENGTH(2), AT(2), AT(4), AT(5));
    return 0;
}

/* (parents, counts, firsts) */
static double call_partition(const Arguments *a) {
    return partition((Index)LENGTH(0), AT(0), AT(1), AT(2));
}

/* (starts, indices, order, owners, parents, *supernodes, scratch) */
static double call_rows(const Arguments *a) {
    list_rows((Index)LENGTH(2), PATTERN(0), AT(2), AT(3), AT(4), NODES(5), AT(8));
    return 0;
}

/* (starts, indices, values, order, places, *supernodes, parents, *workspace, L, 1 / D, border) */
static double call_factorise(const Arguments *a) {
    Upper upper = {PATTERN(0), AT(2), AT(3), AT(4)};
    Workspace work = {AT(9), AT(10), AT(11), AT(12), AT(13)};
    return factorise(&lapack, (Index)LENGTH(3), upper, NODES(5), AT(8), work, AT(14), AT(15),
                     AT(16));
}

#define SWEEP(name, work)                                                                          \
    (a->arrays[3].itemsize == 4 ? name##_rough : WIDTH(work) == 1 ? name##_one : name##_four)

/* (*supernodes, L, dofs, b, work) */
static double call_forward(const Arguments *a) {
    SWEEP(forward, 6)(NODES(0), AT(3), AT(4), ROWS(5), (Index)LENGTH(6), AT(6));
    return 0;
}

/* (*supernodes, L, 1 / D, scale, dofs, x, work) */
static double call_backward(const Arguments *a) {
    const char *end = (char *)AT(3) + a->arrays[3].len;
    SWEEP(backward, 8)(NODES(0), end, AT(4), a->numbers[5], AT(6), ROWS(7), AT(8));
    return 0;
}

/* (starts, indices, values, first, last, weight, x, y, whether sums are extended) */
static double call_product(const Arguments *a) {
    Sparse matrix = {PATTERN(0), AT(2),   (Offset)a->numbers[3], (Offset)a->numbers[4],
                     WIDTH(7),   WIDTH(6)};
    (a->arrays[6].itemsize > 8   ? in_extended
     : a->arrays[7].itemsize > 8 ? into_extended
     : a->numbers[8] != 0        ? with_extended_sums
                                 : in_double)(LENGTH(6), matrix, a->numbers[5], AT(6), AT(7));
    return 0;
}

/* (few, many, width, result) */
static double call_inner(const Arguments *a) {
    inner(ROWS(0), ROWS(1), (Offset)a->numbers[2], AT(3));
    return 0;
}

/* (weights, many, result) */
static double call_combinations(const Arguments *a) {
    combinations(ROWS(0), ROWS(1), AT(2));
    return 0;
}

/* (scale, x) */
static double call_square(const Arguments *a) { return scaled_square(LENGTH(0), AT(0), AT(1)); }

static PyObject *called(double (*function)(const Arguments *), Py_ssize_t count, PyObject *given) {
    if (PyTuple_Size(given) != count) return PyErr_Format(PyExc_TypeError, "takes %zd", count);
    Arguments a;
    PyObject *result = NULL;
    Py_ssize_t taken = 0;
    for (; taken < count; taken++) {
        PyObject *item = PyTuple_GetItem(given, taken);
        a.arrays[taken].obj = NULL;
        if (PyFloat_Check(item)) a.numbers[taken] = PyFloat_AsDouble(item);
        else if (PyObject_GetBuffer(item, a.arrays + taken, PyBUF_C_CONTIGUOUS)) break;
    }
    if (taken == count) result = PyFloat_FromDouble(function(&a));
    while (taken--) PyBuffer_Release(a.arrays + taken);
    return result;
}

#define METHODS(X)                                                                                 \
    X(tree, 6) X(partition, 3) X(rows, 9) X(factorise, 17) X(forward, 7) X(backward, 9)            \
    X(product, 9) X(inner, 4) X(combinations, 3) X(square, 2)
#define DEFINED(name, count)                                                                       \
    static PyObject *method_##name(PyObject *self, PyObject *given) {                              \
        return called(call_##name, count, given);                                                  \
    }
#define LISTED(name, count) {#name, method_##name, METH_VARARGS, NULL},
METHODS(DEFINED)
static PyMethodDef methods[] = {METHODS(LISTED){NULL, NULL, 0, NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_module", NULL, -1, methods};

/* A function that SciPy exports for Cython, or NULL with an ImportError. */
static void *from_scipy(const char *library, const char *name) {
    PyObject *module = PyImport_ImportModule(library);
    PyObject *table = module ? PyObject_GetAttrString(module, "__pyx_capi__") : NULL;
    PyObject *capsule = table ? PyMapping_GetItemString(table, name) : NULL;
    void *function = capsule ? PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule)) : NULL;
    Py_XDECREF(capsule);
    Py_XDECREF(table);
    Py_XDECREF(module);
    return function ? function : PyErr_Format(PyExc_ImportError, "%s has no %s", library, name);
}

PyMODINIT_FUNC PyInit__module(void) {
    if (!(lapack.potrf = from_scipy("scipy.linalg.cython_lapack", "dpotrf")) ||
        !(lapack.trsm = from_scipy("scipy.linalg.cython_blas", "dtrsm")) ||
        !(lapack.syrk = from_scipy("scipy.linalg.cython_blas", "dsyrk")))
        return NULL;
    PyObject *module = PyModule_Create(&definition), *digest = PyLong_FromLongLong(RB_DIGEST);
    if (module && PyModule_AddObjectRef(module, "digest", digest)) Py_CLEAR(module);
    Py_XDECREF(digest);
    return module;
}
