/* Bounds of the transfer function's error on one straight piece of a contour. */

#define RB_MAX_NODES 40   /* of a Gauss rule, as in transient/dynamics.py */
#define RB_NEWTON_STEPS 8 /* for each of its nodes */
#define RB_KEPT_FIGURES 4 /* of a port's `Norms`: its bound, and the three of its `Distorted` */

/* On it, |v^H (A + s M) v| >= (a(v, v) + shift m(v, v)) / kappa. */
typedef struct {
    Complex centre, half;
    double shift, kappa;
} Piece;

/* A Gauss rule with weights that sum to one, and what it makes of one piece. */
typedef struct {
    size_t count;
    double x[RB_MAX_NODES], weights[RB_MAX_NODES];
    Piece piece;
    double far;                 /* at least |s| */
    Complex *lags;              /* [node, mode]: s / (1 + s tau) */
    double *largest[2];         /* [mode]: of its lag, and of s times that */
    double *distances, *misses; /* [mode]: to its pole, and what interpolation misses of it */
} Rule;

/* A port's residual in the dual of A + shift M, its modal amplitudes, and its coefficients. */
typedef struct {
    double bound, *peaks, *sizes;
    Distorted distorted;
} Norms;

static void gauss(Rule *rule) {
    double n = (double)rule->count;
    for (size_t k = 0; k < rule->count; k++) {
        double x = cos(RB_PI * ((double)k + 0.75) / (n + 0.5)), slope = 1;
        for (int step = 0; step < RB_NEWTON_STEPS; step++) { /* on the Legendre polynomial */
            double value = x, before = 1;
            for (double degree = 2; degree <= n; degree++) {
                double next = ((2 * degree - 1) * x * value - (degree - 1) * before) / degree;
                before = value, value = next;
            }
            slope = n * (x * value - before) / (x * x - 1);
            x -= value / slope;
        }
        rule->x[k] = x, rule->weights[k] = 1 / ((1 - x * x) * slope * slope);
    }
}

static double distance(Piece piece, Complex point) {
    Complex x = (point - piece.centre) / piece.half;
    return modulus(x - fmin(fmax(creal(x), -1), 1)) * modulus(piece.half);
}

static void lay_rule(Rule *rule, const Pencil *pencil, Piece piece, Space *space) {
    size_t n = pencil->dynamics->system.size;
    rule->piece = piece, rule->far = modulus(piece.centre) + modulus(piece.half);
    rule->lags = complex_zeros(space, rule->count * n);
    rule->largest[0] = zeros(space, n), rule->largest[1] = zeros(space, n);
    rule->distances = zeros(space, n), rule->misses = zeros(space, n);
    if (ran_out(*space)) return;
    for (size_t m = 0; m < n; m++) {
        Complex pole = (-pencil->rates[m] - piece.centre) / piece.half;
        rule->distances[m] = distance(piece, -pencil->rates[m]);
        rule->misses[m] = 1 / sqrt(2 * (double)rule->count + 1) / rule->distances[m];
        for (size_t k = 0; k < rule->count; k++) {
            Complex s = piece.centre + piece.half * rule->x[k];
            double size = modulus(rule->lags[k * n + m] = s / (1 + s * pencil->tau[m]));
            rule->largest[0][m] = fmax(rule->largest[0][m], size);
            rule->largest[1][m] = fmax(rule->largest[1][m], size * modulus(s));
            rule->misses[m] *= (1 - rule->x[k]) / modulus(pole - rule->x[k]);
        }
    }
}

/* re + i im += sum_k factors_k x_k, for real rows x_k. It works on tiles, as `add_rows` does. */
static void add_real_rows(size_t n, size_t count, const Complex *factors, const double *restrict x,
                          size_t stride, double *restrict re, double *restrict im) {
    for (; count >= 4; count -= 4, factors += 4, x += 4 * stride) {
        double a[4], b[4];
        for (size_t j = 0; j < 4; j++) a[j] = creal(factors[j]), b[j] = cimag(factors[j]);
        for (size_t t = 0; t < n; t += RB_TILE)
            RB_EACH(k) {
                const double *own = x + t + k;
                double x0 = own[0], x1 = own[stride], x2 = own[2 * stride], x3 = own[3 * stride];
                re[t + k] += (a[0] * x0 + a[1] * x1) + (a[2] * x2 + a[3] * x3);
                im[t + k] += (b[0] * x0 + b[1] * x1) + (b[2] * x2 + b[3] * x3);
            }
    }
    for (; count; count--, factors++, x += stride)
        add(n, creal(*factors), x, re), add(n, cimag(*factors), x, im);
}

/* For each of `size` entries, the mean square of p_0 + s p_1 - sum_i s a_i(s) vectors_i. */
static void mean_squares(const Rule *rule, const System *s, Modal modal, size_t size,
                         const double *polynomial, const double *vectors, double *squares,
                         Space space) {
    size_t n = s->size;
    double *re = tiles(&space, size), *im = tiles(&space, size);
    Complex *factors = complex_zeros(&space, n);
    if (ran_out(space)) return;
    for (size_t k = 0; k < rule->count; k++) {
        Complex z = rule->piece.centre + rule->piece.half * rule->x[k];
        const double *first = polynomial + 2 * size;
        for (size_t c = 0; c < size; c++) {
            re[c] = polynomial[c] + (creal(z) * first[c] - cimag(z) * first[size + c]);
            im[c] = polynomial[size + c] + (cimag(z) * first[c] + creal(z) * first[size + c]);
        }
        for (size_t m = 0; m < n; m++)
            factors[m] = -rule->lags[k * n + m] * (modal.b0[m] + z * modal.b1[m]);
        add_real_rows(size, n, factors, vectors, 2 * size, re, im);
        if (!s->is_symmetric) { /* the vectors have imaginary parts too */
            for (size_t m = 0; m < n; m++) factors[m] *= I;
            add_real_rows(size, n, factors, vectors + size, 2 * size, re, im);
        }
        for (size_t c = 0; c < size; c++)
            squares[c] += rule->weights[k] * (re[c] * re[c] + im[c] * im[c]);
    }
}

/* Where modes are nearly parallel, their absolute sums overstate the coefficients. */
static void lower_sizes(const Residuals *r, const Rule *rule, size_t side, Modal modal,
                        const double *missed, Norms norms, Space space) {
    const Pencil *pencil = r->pencil;
    const System *s = &pencil->dynamics->system;
    size_t n = s->size;
    double *polynomial = zeros(&space, 4 * n), *vectors = zeros(&space, 2 * n * n);
    double *mode = zeros(&space, 2 * n), *squares = zeros(&space, n), *rest = zeros(&space, n);
    if (ran_out(space)) return;
    for (size_t m = 0; m < n; m++) {
        for (size_t i = 0; i < n; i++)
            mode[i] = creal(pencil->modes[side][m * n + i]),
            mode[n + i] = cimag(pencil->modes[side][m * n + i]);
        add_complex(n, modal.b0[m], mode, 0, polynomial);
        add_complex(n, modal.b1[m], mode, 0, polynomial + 2 * n);
        add_complex(n, pencil->tau[m], mode, 0, vectors + 2 * n * m);
        double tau = modulus(pencil->tau[m]);
        double summands =
            modulus(modal.b0[m]) + rule->far * (modulus(modal.b1[m]) + tau * norms.peaks[m]);
        add(n, missed[m] * tau + (double)(8 + n) * RB_UNIT * summands, r->mode_sizes[side] + m * n,
            rest);
    }
    mean_squares(rule, s, modal, n, polynomial, vectors, squares, space);
    for (size_t i = 0; i < n; i++)
        norms.sizes[s->lifted + i] = fmin(norms.sizes[s->lifted + i], sqrt(squares[i]) + rest[i]);
}

/* `peaks` has room for the `sizes` after it, and is zero. */
static Norms norms_of(const Residuals *r, const Rule *rule, size_t p, double *peaks, Space space) {
    const Pencil *pencil = r->pencil;
    const System *s = &pencil->dynamics->system;
    size_t n = s->size, side = p >= pencil->dynamics->inputs, size = r->coordinates;
    Modal modal = modal_at(pencil->dynamics, r->modals, p);
    Piece piece = rule->piece;
    Norms norms = {0, peaks, peaks + n, {0, 0, 0}};
    double *squares = zeros(&space, size), *missed = zeros(&space, n), whole = 0, weighted = 0;
    if (ran_out(space)) return norms;
    mean_squares(rule, s, modal, size, r->polynomials + 4 * size * p, r->defects[side], squares,
                 space);
    for (size_t c = 0; c < size; c++) {
        whole += squares[c];
        weighted += squares[c] / (pencil->coercivity + piece.shift * r->capacities[c]);
    }
    double rest = r->polynomial_errors[2 * p] + rule->far * r->polynomial_errors[2 * p + 1];
    for (size_t m = 0; m < n; m++) {
        Complex b0 = modal.b0[m], b1 = modal.b1[m], middle = b0 + piece.centre * b1;
        double rate = modulus(pencil->rates[m]);
        missed[m] = rule->misses[m] * rate * rate * modulus(b0 - pencil->rates[m] * b1);
        rest += missed[m] * r->defect_sizes[side][m];
        rest += (modulus(b0) * rule->largest[0][m] + modulus(b1) * rule->largest[1][m]) *
                r->defect_errors[side][m];
        peaks[m] = fmax(modulus(middle - piece.half * b1), modulus(middle + piece.half * b1));
        peaks[m] *= rate / rule->distances[m];
        add(n, peaks[m], r->mode_sizes[side] + m * n, norms.sizes + s->lifted);
    }
    if (pencil->condition > 1) lower_sizes(r, rule, side, modal, missed, norms, space);
    for (size_t i = 0; i < s->lifted; i++) norms.sizes[i] = fabs(modal.port[s->loads + i]);
    rest += dot(s->width, norms.sizes, r->errors + first_image(s, side));
    rest += rule->far * dot(s->width, norms.sizes, r->errors);
    double plain = sqrt(pencil->coercivity + piece.shift * pencil->capacity);
    double sharp = sqrt(weighted) * (1 + r->loss * sqrt(piece.shift / pencil->coercivity));
    const DistortedPencil *distorted = &r->distorted;
    norms.distorted =
        distorted_port(distorted, pencil->dynamics, side, modal.port, peaks, norms.sizes);
    norms.bound = fmin(sqrt(whole) / plain, sharp * distorted->sharpness_lost) + rest / plain;
    norms.bound += rule->far * stored_error(distorted, norms.distorted) *
                   sqrt(distorted->lumping / (pencil->slowest + piece.shift));
    return norms;
}

/* The magnitude of a port's load at each trial vector. */
static double *load_sizes(const Residuals *r, double far, size_t p, Space *space) {
    const Dynamics *d = r->pencil->dynamics;
    size_t width = d->system.width;
    double *sizes = zeros(space, width), *port = modal_at(d, r->modals, p).port;
    if (!sizes) return NULL;
    for (size_t k = 0; k < d->system.loads; k++)
        add(width, fabs(port[k]) * (d->is_rate[k] ? far : 1), d->system.magnitudes + k * width,
            sizes);
    return sizes;
}

/* [mode]: what a unit amplitude of each primal mode adds to this probe's floor. */
static double *mode_floors(const Residuals *r, double far, Norms dual, const double *g,
                           Space *space) {
    const System *s = &r->pencil->dynamics->system;
    size_t n = s->size, j = s->lifted;
    double *floors = reserve(space, n);
    for (size_t m = 0; floors && m < n; m++)
        floors[m] = far * dot(n, r->misfits + m * n, dual.sizes + j) +
                    (double)(8 + n) * RB_UNIT * dot(n, r->mode_sizes[0] + m * n, g + j);
    return floors;
}

/* z_N^T r would vanish, but for the eigenvectors, the matrices, the loads and the outputs.
 * `g` holds the probe's `load_sizes`, and `of_modes` its `mode_floors`. */
static double floor_of(const Residuals *r, double far, size_t p, Norms primal, Norms dual,
                       const double *g, const double *of_modes, Space space) {
    const Pencil *pencil = r->pencil;
    const System *s = &pencil->dynamics->system;
    size_t n = s->size, j = s->lifted, width = s->width;
    const double *z = dual.sizes + j, *misfits = r->side_misfits + 2 * n * p;
    const double *f = load_sizes(r, far, p, &space);
    if (ran_out(space)) return NAN;
    double sum = dot(n, misfits, z) + far * dot(n, misfits + n, z);
    sum += pencil->dynamics->rounding * (dot(n, f + j, z) + dot(width, g, primal.sizes));
    sum += dot(n, primal.peaks, of_modes);
    for (size_t q = 0; q < s->terms; q++) {
        const double *diagonal_norms = s->diagonal_norms + q * width;
        sum += 2 * RB_ENTRY_ROUNDING *
               (fabs(pencil->weights[1][q]) + far * fabs(pencil->weights[0][q])) *
               dot(width, primal.sizes, diagonal_norms) * dot(width, dual.sizes, diagonal_norms);
    }
    return sum + distortion_of_output(&r->distorted, primal.distorted, dual.distorted, far);
}

/* The norms of a port, whose figures `add_errors` has kept after its arrays. */
static Norms kept_norms(const System *s, double *arrays) {
    const double *figures = arrays + s->size + s->width;
    Norms norms = {figures[0], arrays, arrays + s->size, {figures[1], figures[2], figures[3]}};
    return norms;
}

/* Adds `weight` times the mean of |H - H_N| to sums[input, probe]. The last probe is the field. */
static void add_errors(const Residuals *r, Rule *rule, Piece piece, double weight, double *sums,
                       Space space) {
    const Pencil *pencil = r->pencil;
    const Dynamics *d = pencil->dynamics;
    size_t each = d->system.size + d->system.width + RB_KEPT_FIGURES;
    double *arrays = zeros(&space, r->ports * each);
    lay_rule(rule, pencil, piece, &space);
    if (ran_out(space)) return;
    for (size_t p = 0; p < r->ports; p++) {
        Norms norms = norms_of(r, rule, p, arrays + p * each, space);
        double *figures = arrays + (p + 1) * each - RB_KEPT_FIGURES;
        figures[0] = norms.bound, figures[1] = norms.distorted.norm;
        figures[2] = norms.distorted.lumped_norm, figures[3] = norms.distorted.load_error;
    }
    size_t columns = d->probes + 1;
    for (size_t o = d->inputs; o < r->ports; o++) {
        Space own = space;
        Norms dual = kept_norms(&d->system, arrays + o * each);
        const double *g = load_sizes(r, rule->far, o, &own);
        const double *of_modes = g ? mode_floors(r, rule->far, dual, g, &own) : NULL;
        if (ran_out(own)) return;
        for (size_t p = 0; p < d->inputs; p++) {
            Norms primal = kept_norms(&d->system, arrays + p * each);
            double floor = floor_of(r, rule->far, p, primal, dual, g, of_modes, own);
            sums[p * columns + o - d->inputs] +=
                weight * (piece.kappa * primal.bound * dual.bound + floor);
        }
    }
    for (size_t p = 0; p < d->inputs; p++)
        sums[p * columns + d->probes] += weight * piece.kappa *
                                         kept_norms(&d->system, arrays + p * each).bound /
                                         sqrt(pencil->coercivity + piece.shift * pencil->capacity);
}
