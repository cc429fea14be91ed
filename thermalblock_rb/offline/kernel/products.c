/* y += weight A x for the rows of a sparse matrix, with sums in double or extended precision.
 *
 * Up to four vectors share one pass over the matrix. Each entry of y is rounded once.
 */

typedef struct {
    Pattern pattern;
    const double *values;
    Offset first, last, rows, columns; /* the rows from `first` to before `last` have entries */
} Sparse;

#define PRODUCT(name, X, Y, Sum)                                                                   \
    INLINE void name##_pass(int count, Sparse a, double weight, const X *restrict x,               \
                            Y *restrict y) {                                                       \
        for (Offset i = a.first; i < a.last; i++) {                                                \
            Sum sums[4] = {0, 0, 0, 0};                                                            \
            for (Index p = a.pattern.starts[i]; p < a.pattern.starts[i + 1]; p++)                  \
                UNROLLED for (int k = 0; k < count; k++) sums[k] +=                                \
                    (Sum)a.values[p] * x[k * a.columns + a.pattern.indices[p]];                    \
            if (a.pattern.starts[i] < a.pattern.starts[i + 1])                                     \
                UNROLLED for (int k = 0; k < count; k++) y[k * a.rows + i] += weight * sums[k];    \
        }                                                                                          \
    }                                                                                              \
    static void name(Offset count, Sparse a, double weight, const void *from, void *to) {          \
        const X *x = from;                                                                         \
        for (Y *y = to; count > 0; count -= 4, x += 4 * a.columns, y += 4 * a.rows)                \
            if (count == 1) name##_pass(1, a, weight, x, y);                                       \
            else if (count == 2) name##_pass(2, a, weight, x, y);                                  \
            else if (count == 3) name##_pass(3, a, weight, x, y);                                  \
            else name##_pass(4, a, weight, x, y);                                                  \
    }

PRODUCT(in_double, double, double, double)
PRODUCT(with_extended_sums, double, double, long double)
PRODUCT(into_extended, double, long double, long double)
PRODUCT(in_extended, long double, long double, long double)
