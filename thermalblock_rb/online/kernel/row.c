/* One query for the Python module, as the function RB_ROW. It is built for several processors. */

/* Left whole, a tile's loop is vectorised as one; unrolled first, it often is not. */
#if defined(__GNUC__) && !defined(__clang__)
#define RB_EACH(k) _Pragma("GCC ivdep") _Pragma("GCC unroll 1") for (size_t k = 0; k < RB_TILE; k++)
#endif

#include "dense.c"

#include "coefficients.c"
#include "coercivity.c"
#include "system.c"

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

/* The row gets the error's bound, the norm, the energy's bound, the outputs and their bounds. */
int RB_ROW(const double *data, const double *products, double *work, const double *point,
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
