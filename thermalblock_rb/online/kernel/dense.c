/* Reading a model's numbers, scratch space, and small real linear algebra. Matrices are by rows. */

#include <math.h>
#include <stddef.h>

#define RB_UNIT 0x1p-53  /* the unit round-off */
#define RB_TINY 0x1p-970 /* below this, products have no relative accuracy */

enum { RB_DONE, RB_OUT_OF_RANGE, RB_UNDEFINED, RB_NO_BOUND, RB_BAD_STEP, RB_NOT_A_SERIES };

typedef const double *Cursor;
typedef double *Space; /* passed by value, so a function's scratch is free when it returns */

static size_t take_count(Cursor *at) { return (size_t)*(*at)++; }

static const double *take(Cursor *at, size_t count) { return (*at += count) - count; }

static double *filled(double *x, size_t count, double value) {
    for (size_t i = 0; i < count; i++) x[i] = value;
    return x;
}

static double *zeros(Space *space, size_t count) {
    return filled((*space += count) - count, count, 0);
}

static double dot(size_t n, const double *x, const double *y) {
    double sums[4] = {0, 0, 0, 0}; /* several, so that the processor overlaps them */
    size_t i = 0;
    for (; i + 4 <= n; i += 4)
        for (size_t k = 0; k < 4; k++) sums[k] += x[i + k] * y[i + k];
    for (; i < n; i++) sums[0] += x[i] * y[i];
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

/* |x| . y */
static double dot_sizes(size_t n, const double *x, const double *y) {
    double sum = 0;
    for (size_t i = 0; i < n; i++) sum += fabs(x[i]) * y[i];
    return sum;
}

static double length_of(size_t n, const double *x) { return sqrt(dot(n, x, x)); }

/* y += factor x */
static void add(size_t n, double factor, const double *restrict x, double *restrict y) {
    if (factor == 0) return;
    for (size_t i = 0; i < n; i++) y[i] += factor * x[i];
}

/* Where row i of a lower triangle starts. */
static size_t triangle(size_t i) { return i * (i + 1) / 2; }

/* A lower triangle becomes its Cholesky factor L. Returns 0 unless it is positive definite. */
static int cholesky(size_t n, double *lower) {
    for (size_t i = 0; i < n; i++) {
        double *row = lower + triangle(i);
        for (size_t k = 0; k < i; k++)
            row[k] = (row[k] - dot(k, row, lower + triangle(k))) / lower[triangle(k) + k];
        double pivot = row[i] - dot(i, row, row);
        if (!(pivot > 0)) return 0;
        row[i] = sqrt(pivot);
    }
    return 1;
}

/* x becomes L^-1 x. */
static void forward(size_t n, const double *lower, double *x) {
    for (size_t i = 0; i < n; i++)
        x[i] = (x[i] - dot(i, lower + triangle(i), x)) / lower[triangle(i) + i];
}

/* x becomes L^-T x. */
static void backward(size_t n, const double *lower, double *x) {
    for (size_t i = n; i--;) {
        x[i] /= lower[triangle(i) + i];
        add(i, -x[i], lower + triangle(i), x);
    }
}

/* In the n rows [A B], B becomes A^-1 B, with pivoting. Returns 0 if A is singular. */
static int eliminate(size_t n, size_t width, double *rows) {
    for (size_t k = 0; k < n; k++) {
        double *row = rows + k * width, *best = row;
        for (size_t i = k + 1; i < n; i++)
            if (fabs(rows[i * width + k]) > fabs(best[k])) best = rows + i * width;
        double pivot = best[k];
        if (!(fabs(pivot) > 0)) return 0;
        for (size_t c = k; c < width; c++) {
            double entry = best[c];
            best[c] = row[c];
            row[c] = entry / pivot;
        }
        for (size_t i = k + 1; i < n; i++)
            add(width - k, -rows[i * width + k], row + k, rows + i * width + k);
    }
    for (size_t k = n; k--;)
        for (size_t i = 0; i < k; i++)
            add(width - n, -rows[i * width + k], rows + k * width + n, rows + i * width + n);
    return 1;
}
