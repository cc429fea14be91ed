/* Reading a model's numbers, scratch space, and small real linear algebra. Matrices are by rows. */

#include <math.h>
#include <stddef.h>
#include <stdint.h>

#define RB_UNIT 0x1p-53  /* the unit round-off */
#define RB_TINY 0x1p-970 /* below this, products have no relative accuracy */
#define RB_PI 3.14159265358979323846

/* Loops of this fixed length become vector instructions. */
#define RB_TILE 8
#ifndef RB_EACH
#define RB_EACH(k) for (size_t k = 0; k < RB_TILE; k++)
#endif

enum {
    RB_DONE,
    RB_OUT_OF_RANGE,
    RB_UNDEFINED,
    RB_NO_BOUND,
    RB_BAD_STEP,
    RB_NOT_A_SERIES,
    RB_NO_MEMORY
};

typedef const double *Cursor;

static size_t take_count(Cursor *at) { return (size_t)*(*at)++; }

static const double *take(Cursor *at, size_t count) { return (*at += count) - count; }

static double *filled(double *x, size_t count, double value) {
    for (size_t i = 0; i < count; i++) x[i] = value;
    return x;
}

static size_t padded(size_t count) { return (count + RB_TILE - 1) / RB_TILE * RB_TILE; }

/* The memory that the caller has given for one call. */
typedef struct {
    double *end;
    int is_short; /* an allocation has failed, so the call's status will be RB_NO_MEMORY */
} Memory;

/* Its free part. It is passed by value, so a function's scratch is free when it returns. */
typedef struct {
    double *next;
    Memory *memory;
} Space;

/* The one allocator. It gives NULL if too little is left. So after its allocations a function
 * asks `ran_out`, and returns at once if that holds: the result will be thrown away. */
static inline double *reserve(Space *space, size_t count) {
    if (count <= (size_t)(space->memory->end - space->next)) return (space->next += count) - count;
    space->memory->is_short = 1;
    return NULL;
}

static int ran_out(Space space) { return space.memory->is_short; }

static inline double *zeros(Space *space, size_t count) {
    double *x = reserve(space, count);
    return x ? filled(x, count, 0) : NULL;
}

/* Whole tiles of zeros, none of which lies across two lines of the cache. */
static inline double *tiles(Space *space, size_t count) {
    size_t gap = (0 - (uintptr_t)space->next / sizeof(double)) % RB_TILE;
    double *x = reserve(space, gap + padded(count));
    return x ? filled(x + gap, padded(count), 0) : NULL;
}

static double sum_of_tile(const double *x) {
    return ((x[0] + x[4]) + (x[2] + x[6])) + ((x[1] + x[5]) + (x[3] + x[7]));
}

/* Returns the sum of `term` over i, in several parts so that the processor overlaps them. */
#define RB_RETURN_SUM(n, term)                                                                     \
    double sums[RB_TILE] = {0}, rest = 0;                                                          \
    size_t whole = (n) / RB_TILE * RB_TILE, i;                                                     \
    for (size_t start = 0; start < whole; start += RB_TILE)                                        \
        RB_EACH(k) i = start + k, sums[k] += (term);                                               \
    for (i = whole; i < (n); i++) rest += (term);                                                  \
    return whole ? sum_of_tile(sums) + rest : rest

static double dot(size_t n, const double *x, const double *y) { RB_RETURN_SUM(n, x[i] * y[i]); }

/* |x| . y */
static double dot_sizes(size_t n, const double *x, const double *y) {
    RB_RETURN_SUM(n, fabs(x[i]) * y[i]);
}

/* The sum of the squares of x y. */
static double weighted_square(size_t n, const double *x, const double *y) {
    RB_RETURN_SUM(n, (x[i] * y[i]) * (x[i] * y[i]));
}

static double length_of(size_t n, const double *x) { return sqrt(dot(n, x, x)); }

/* The largest |x_i| that is a number. */
static double largest_size(size_t n, const double *x) {
    double sizes[4] = {0, 0, 0, 0};
    size_t i = 0;
    for (; i + 4 <= n; i += 4)
        for (size_t k = 0; k < 4; k++)
            sizes[k] = fabs(x[i + k]) > sizes[k] ? fabs(x[i + k]) : sizes[k];
    for (; i < n; i++) sizes[0] = fabs(x[i]) > sizes[0] ? fabs(x[i]) : sizes[0];
    for (i = 1; i < 4; i++) sizes[0] = sizes[i] > sizes[0] ? sizes[i] : sizes[0];
    return sizes[0];
}

/* y += factor x */
static void add(size_t n, double factor, const double *restrict x, double *restrict y) {
    if (factor == 0) return;
    for (size_t i = 0; i < n; i++) y[i] += factor * x[i];
}

/* y += sum_k factors_k x_k on the tiles that cover n entries, for rows x_k that lie `stride` apart.
 * What it reads past the end of a row goes past the end of y.
 */
static void add_rows(size_t n, size_t count, const double *restrict factors,
                     const double *restrict x, size_t stride, double *restrict y) {
    for (; count >= 4; count -= 4, factors += 4, x += 4 * stride)
        for (size_t t = 0; t < n; t += RB_TILE)
            RB_EACH(k) y[t + k] +=
                (factors[0] * x[t + k] + factors[1] * x[stride + t + k]) +
                (factors[2] * x[2 * stride + t + k] + factors[3] * x[3 * stride + t + k]);
    for (; count; count--, factors++, x += stride)
        for (size_t t = 0; t < n; t += RB_TILE) RB_EACH(k) y[t + k] += factors[0] * x[t + k];
}

/* A symmetric matrix, of which the upper triangle counts, with a right-hand side as column n. */
typedef struct {
    size_t n, stride;
    double *rows;
} Square;

static Square zero_square(Space *space, size_t n) {
    Square square = {n, padded(n + 1), tiles(space, (n + 3) / 4 * 4 * padded(n + 1))};
    return square;
}

/* The first column of the tile that holds entry (i, i). */
static size_t diagonal_tile(size_t i) { return i / RB_TILE * RB_TILE; }

/* Takes the first i rows of the factor off one tile of the next four rows. */
static void update_tile(Square u, size_t i, size_t column) {
    double a[RB_TILE], b[RB_TILE], c[RB_TILE], d[RB_TILE], *tile = u.rows + i * u.stride + column;
    RB_EACH(k) a[k] = tile[k], b[k] = tile[u.stride + k];
    RB_EACH(k) c[k] = tile[2 * u.stride + k], d[k] = tile[3 * u.stride + k];
    for (const double *row = u.rows; row < u.rows + i * u.stride; row += u.stride)
        RB_EACH(k) {
            double entry = row[column + k];
            a[k] -= row[i] * entry, b[k] -= row[i + 1] * entry;
            c[k] -= row[i + 2] * entry, d[k] -= row[i + 3] * entry;
        }
    RB_EACH(k) tile[k] = a[k];
    RB_EACH(k) tile[u.stride + k] = b[k];
    RB_EACH(k) tile[2 * u.stride + k] = c[k];
    RB_EACH(k) tile[3 * u.stride + k] = d[k];
}

/* Makes row i of the factor, after those above it. Returns 0 unless its pivot is positive. */
static inline int cholesky_row(Square u, size_t i) {
    size_t first = diagonal_tile(i), near = i % 4;
    double *row = u.rows + i * u.stride, factors[4];
    for (size_t t = first; !near && t < u.stride; t += RB_TILE) update_tile(u, i, t);
    const double *above = row - near * u.stride;
    for (size_t k = 0; k < near; k++) factors[k] = -above[k * u.stride + i];
    add_rows(u.stride - first, near, factors, above + first, u.stride, row + first);
    if (!(row[i] > 0)) return 0;
    double scale = 1 / sqrt(row[i]);
    for (size_t t = first; t < u.stride; t += RB_TILE) RB_EACH(k) row[t + k] *= scale;
    return 1;
}

/* [A b] becomes [L^T L^-1 b], with A = L L^T. Returns 0 unless A is positive definite. */
static int cholesky(Square u) {
    for (size_t i = 0; i < u.n; i++)
        if (!cholesky_row(u, i)) return 0;
    return 1;
}

/* x becomes L^-T x. */
static void backward(Square u, double *x) {
    for (size_t i = u.n; i--;) {
        const double *row = u.rows + i * u.stride;
        double known = x[i] * (1 / row[i]);
        for (size_t k = 0; k < i; k++) x[k] -= u.rows[k * u.stride + i] * known;
        x[i] = known;
    }
}

/* x becomes A^-1 x, and A its factor. Returns 0 and keeps x unless A is positive definite. */
static int solve_definite(Square u, double *x) {
    for (size_t i = 0; i < u.n; i++) u.rows[i * u.stride + u.n] = x[i];
    if (!cholesky(u)) return 0;
    for (size_t i = 0; i < u.n; i++) x[i] = u.rows[i * u.stride + u.n];
    backward(u, x);
    return 1;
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
