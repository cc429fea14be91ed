/* One query for the Python module, as the function RB_ROW, and its enclosures as RB_ENDS_ROW.
 * They are built for several processors. */

/* Left whole, a tile's loop is vectorised as one; unrolled first, it often is not. */
#if defined(__GNUC__) && !defined(__clang__)
#define RB_EACH(k) _Pragma("GCC ivdep") _Pragma("GCC unroll 1") for (size_t k = 0; k < RB_TILE; k++)
#endif

#include "dense.c"

#include "coefficients.c"
#include "coercivity.c"
#include "extrema.c"
#include "formulas.c"
#include "system.c"

#include "enclosures.c"
#include "steady.c"

/* `products` holds (t_j, t_i) for the liftings t_j; the basis is orthonormal. */
static double norm_of(size_t lifted, size_t width, const double *products, double *c) {
    double size = largest_size(width, c);
    if (size > 0)
        for (size_t i = 0; i < width; i++) c[i] /= size;
    double square = dot(width - lifted, c + lifted, c + lifted);
    for (size_t j = 0; j < lifted; j++, products += width)
        square +=
            c[j] * (dot(width, products, c) + dot(width - lifted, products + lifted, c + lifted));
    return size * sqrt(fmax(square, 0));
}

/* The places in a row, as in models/solver.py. The outputs are followed by their bounds. */
enum { RB_ERROR_BOUND, RB_NORM, RB_ENERGY_BOUND, RB_FIRST_OUTPUT };

/* What is the same for all queries of one model. */
typedef struct {
    const double *data, *products;
    size_t parameters, outputs, thetas, lifted, width;
    size_t work; /* the number of doubles that a query is given */
} Queries;

int RB_ROW(const Queries *queries, double *work, const double *point, double *row) {
    double *outputs = row + RB_FIRST_OUTPUT;
    int status = rb_answer(queries->data, work, queries->work, point, outputs,
                           outputs + queries->outputs, row + RB_ERROR_BOUND);
    if (status != RB_DONE) return status;
    double *c = work + RB_AXES * queries->outputs + queries->thetas;
    double coercivity = c[queries->width];
    row[RB_NORM] = norm_of(queries->lifted, queries->width, queries->products, c);
    row[RB_ENERGY_BOUND] = row[RB_ERROR_BOUND] * sqrt(coercivity);
    return RB_DONE;
}

/* The row has the low ends, and then the high ones. */
int RB_ENDS_ROW(const Queries *queries, double *work, const double *point, double *row) {
    return rb_ends(queries->data, work, queries->work, point, row, row + queries->outputs);
}
