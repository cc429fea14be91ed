/* Complex numbers, orthogonal factorisations and eigenvectors, for transient models. */

#include <complex.h>


/* An iteration that needs more than these has failed, and the run gets no bound. */
#define RB_MAX_SWEEPS 60    /* of Jacobi's method */
#define RB_MAX_QR_STEPS 300 /* for one eigenvalue */

typedef double complex Complex;

static Complex *complex_zeros(Space *space, size_t count) {
    return (Complex *)(void *)zeros(space, 2 * count);
}

/* As cabs, which is slow since it always guards against overflow. */
static double modulus(Complex z) {
    double square = creal(z) * creal(z) + cimag(z) * cimag(z);
    return square > 1e-290 && square < 1e290 ? sqrt(square) : hypot(creal(z), cimag(z));
}

/* y += factor x. A long complex vector is its n real parts, then its n imaginary ones. */
static void add_complex(size_t n, Complex factor, const double *x, size_t is_real, double *y) {
    add(n, creal(factor), x, y);
    add(n, cimag(factor), x, y + n);
    if (is_real) return;
    add(n, -cimag(factor), x + n, y);
    add(n, creal(factor), x + n, y + n);
}

static Complex dot_complex(size_t n, const double *x, const Complex *y) {
    Complex sum = 0;
    for (size_t i = 0; i < n; i++) sum += x[i] * y[i];
    return sum;
}

/* Householder reflections of the columns, after which row k ends at column k. */
static void triangulate(size_t count, size_t width, double *rows) {
    for (size_t k = 0; k < count && k < width; k++) {
        size_t n = width - k;
        double *v = rows + k * width + k, size = 0;
        for (size_t i = 0; i < n; i++) size = fmax(size, fabs(v[i]));
        if (size == 0) continue;
        for (size_t i = 0; i < n; i++) v[i] /= size; /* after equal rows its squares underflow */
        double norm = copysign(length_of(n, v), v[0]);
        for (size_t i = 0; i < n; i++) v[i] /= norm;
        v[0] += 1;
        for (size_t i = 1; k + i < count; i++)
            add(n, -dot(n, v, v + i * width) / v[0], v, v + i * width);
        filled(v, n, 0)[0] = -norm * size;
    }
}

/* Jacobi rotations of the rows, until their first n entries are orthogonal. 0 if that fails. */
static int orthogonalise(size_t count, size_t n, size_t width, double *rows) {
    double *end = rows + count * width, noise = 0;
    for (double *x = rows; x < end; x += width) noise = fmax(noise, 1e-40 * dot(n, x, x));
    for (int sweep = 0; sweep < RB_MAX_SWEEPS; sweep++) {
        int is_done = 1;
        for (double *x = rows; x < end; x += width)
            for (double *y = x + width; y < end; y += width) {
                double xx = dot(n, x, x), yy = dot(n, y, y), xy = dot(n, x, y);
                double limit = (4 + sqrt((double)n)) * RB_UNIT * sqrt(xx) * sqrt(yy);
                if (fmin(xx, yy) <= noise || fabs(xy) <= limit) continue;
                double ratio = (yy - xx) / (2 * xy);
                double tangent = copysign(1, ratio) / (fabs(ratio) + sqrt(1 + ratio * ratio));
                double c = 1 / sqrt(1 + tangent * tangent), s = c * tangent;
                for (size_t i = 0; i < width; i++) {
                    double first = x[i];
                    x[i] = c * first - s * y[i];
                    y[i] = s * first + c * y[i];
                }
                is_done = 0;
            }
        if (is_done) return 1;
    }
    return 0;
}

/* The similarity in the plane of k and k + 1 that turns (a, b) onto its first axis.
 * `h` has 2 n rows: the matrix, and below it the product of all rotations. */
static void rotate(size_t n, Complex *h, size_t k, Complex a, Complex b) {
    double norm = hypot(modulus(a), modulus(b));
    if (b == 0) return;
    a /= norm, b /= norm;
    for (Complex *x = h + k * n; x < h + (k + 1) * n; x++) {
        Complex first = x[0];
        x[0] = conj(a) * first + conj(b) * x[n];
        x[n] = a * x[n] - b * first;
    }
    for (Complex *x = h + k; x < h + 2 * n * n; x += n) {
        Complex first = x[0];
        x[0] = a * first + b * x[1];
        x[1] = conj(a) * x[1] - conj(b) * first;
    }
}

/* The Schur form, by the shifted QR algorithm. Returns 0 if that fails. */
static int schur(size_t n, Complex *h) {
    for (size_t c = 0; c + 2 < n; c++)
        for (size_t i = n - 1; i > c + 1; i--) {
            rotate(n, h, i - 1, h[(i - 1) * n + c], h[i * n + c]);
            h[i * n + c] = 0;
        }
    for (size_t last = n - 1, tries = 0; last > 0; tries++) {
        size_t first = last;
        for (; first > 0; first--) {
            Complex *x = h + first * (n + 1);
            if (modulus(x[-1]) > RB_UNIT * (modulus(*x) + modulus(*(x - n - 1)))) continue;
            x[-1] = 0;
            break;
        }
        if (first == last) {
            last--, tries = 0;
            continue;
        }
        if (tries > RB_MAX_QR_STEPS) return 0;
        Complex *x = h + last * (n + 1), half = (*(x - n - 1) - *x) / 2, product = x[-1] * *(x - n);
        Complex root = csqrt(half * half + product);
        Complex shift = *x + half - (creal(conj(half) * root) > 0 ? root : -root);
        if (tries % 10 == 9) shift += modulus(x[-1]); /* breaks a cycle */
        rotate(n, h, first, h[first * (n + 1)] - shift, h[first * (n + 1) + n]);
        for (size_t k = first + 1; k < last; k++) {
            rotate(n, h, k, h[k * n + k - 1], h[(k + 1) * n + k - 1]);
            h[(k + 1) * n + k - 1] = 0;
        }
    }
    return 1;
}

/* Eigenvector m of the matrix whose Schur form is `h`. */
static void eigenvector(size_t n, const Complex *h, size_t m, Complex *vector, Space space) {
    Complex *y = complex_zeros(&space, n), value = h[m * (n + 1)];
    if (ran_out(space)) return;
    double largest = 1;
    y[m] = 1;
    for (size_t i = m; i--;) {
        Complex gap = value - h[i * (n + 1)];
        for (size_t k = i + 1; k <= m; k++) y[i] += h[i * n + k] * y[k];
        y[i] /= gap == 0 ? RB_UNIT * value : gap;
        largest = fmax(largest, modulus(y[i]));
    }
    for (size_t i = 0; i < n; i++)
        for (size_t k = 0; k <= m; k++) vector[i] += h[(n + i) * n + k] * (y[k] / largest);
}
