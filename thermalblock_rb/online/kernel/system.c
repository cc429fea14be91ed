/* A Galerkin system on a reduced basis, and the bound of its residual's dual norm.
 *
 * The trial vectors t_i are the liftings, then the basis. The residual is sum_k alpha_k g_k over
 * the loads f_p and then the A_q t_i, with q running fastest.
 */

#define RB_MIXING 0.2 /* the share of the operator that `split` gives up for a better floor */

typedef struct {
    size_t is_symmetric, lifted, size, width, terms, loads, count, rank;
    const double *matrices, *vectors, *magnitudes, *diagonal_norms; /* [q, i, j], [p, i] twice, [q, i] */
    const double *defects, *noise, *bias, *is_nonzero;
    const double *starts, *expansions; /* of each g_k; four at a time have the same whole tiles */
    double contrast;                   /* above this the bound is sharpened; 0 for never */
    const double *scales, *margins, *shifts, *roots;
    const double *stiffnesses; /* [q]: the H_q as the rows of a Square, or NULL if not stored */
} System;

static System read_system(Cursor at) {
    System s;
    s.is_symmetric = take_count(&at);
    s.lifted = take_count(&at);
    s.size = take_count(&at);
    s.terms = take_count(&at);
    s.loads = take_count(&at);
    s.rank = take_count(&at);
    s.width = s.lifted + s.size;
    s.count = s.loads + s.terms * s.width;
    s.matrices = take(&at, s.terms * s.width * s.width);
    s.vectors = take(&at, s.loads * s.width);
    s.magnitudes = take(&at, s.loads * s.width);
    s.diagonal_norms = take(&at, s.terms * s.width);
    s.defects = take(&at, s.count);
    s.noise = take(&at, s.count);
    s.bias = take(&at, s.terms);
    s.is_nonzero = take(&at, s.count);
    s.starts = take(&at, s.count + 1);
    s.contrast = *at++;
    size_t is_stored = take_count(&at), gap = take_count(&at);
    s.expansions = take(&at, gap + (size_t)s.starts[s.count]) + gap;
    s.stiffnesses = is_stored ? take(&at, s.terms * s.rank * padded(s.rank + 1)) : NULL;
    size_t terms = s.contrast > 0 ? s.terms : 0;
    s.scales = take(&at, terms);
    s.margins = take(&at, terms);
    s.shifts = take(&at, terms);
    s.roots = at;
    return s;
}

static size_t expansion_length(const System *s, size_t k) {
    size_t length = (size_t)(s->starts[k + 1] - s->starts[k]);
    return length < s->rank ? length : s->rank;
}

static const double *expansion(const System *s, size_t k) {
    return s->expansions + (size_t)s->starts[k];
}

/* The place of A_q t_i among the g_k. */
static size_t image(const System *s, size_t q, size_t i) { return s->loads + i * s->terms + q; }

static const double *matrix_row(const System *s, size_t q, size_t i) {
    return s->matrices + (q * s->width + i) * s->width;
}

/* The coefficients c of the basis, given those of the liftings. Returns 0 if it is singular. */
static int galerkin(const System *s, const double *theta_a, const double *theta_f, double *c,
                    Space space) {
    size_t j = s->lifted, n = s->size;
    double *x = filled(c + j, n, 0);
    for (size_t p = 0; p < s->loads; p++) add(n, theta_f[p], s->vectors + p * s->width + j, x);
    for (size_t q = 0; q < s->terms; q++)
        for (size_t i = 0; j && i < n; i++) x[i] -= theta_a[q] * dot(j, matrix_row(s, q, j + i), c);
    if (s->is_symmetric) {
        Space scratch = space;
        Square u = zero_square(&scratch, n);
        if (ran_out(space)) return 0;
        for (size_t i = 0, first; i < n; i++) {
            first = diagonal_tile(i);
            add_rows(n - first, s->terms, theta_a, matrix_row(s, 0, j + i) + j + first,
                     s->width * s->width, u.rows + i * u.stride + first);
        }
        if (solve_definite(u, x)) return 1;
    }
    double *rows = zeros(&space, n * (n + 1));
    if (ran_out(space)) return 0;
    for (size_t i = 0; i < n; i++) {
        for (size_t q = 0; q < s->terms; q++)
            add(n, theta_a[q], matrix_row(s, q, j + i) + j, rows + i * (n + 1));
        rows[i * (n + 1) + n] = x[i];
    }
    if (!eliminate(n, n + 1, rows)) return 0;
    for (size_t i = 0; i < n; i++) x[i] = rows[i * (n + 1) + n];
    return 1;
}

/* The residual in the orthonormal basis of its Riesz representatives: terms cancel before squares.
 */
static double *expanded(const System *s, const double *alpha, Space *space) {
    double *residual = tiles(space, s->rank);
    if (!residual) return NULL;
    const double *rows = s->expansions;
    for (size_t k = 0; k < s->count; k += 4) {
        size_t length = (size_t)(long)(s->starts[k + 1] - s->starts[k]);
        add_rows(length, s->count - k < 4 ? s->count - k : 4, alpha + k, rows, length, residual);
        rows += k + 4 < s->count ? 4 * length : 0;
    }
    return residual;
}

static double residual_length(const System *s, const double *alpha, Space space) {
    const double *residual = expanded(s, alpha, &space);
    return ran_out(space) ? NAN : length_of(s->rank, residual);
}

/* How far the true dual norm can lie above that length. */
static double allowance(const System *s, const double *alpha) {
    double sum = dot_sizes(s->count, alpha, s->defects);
    sum += sqrt(weighted_square(s->count, alpha, s->noise));
    for (size_t q = 0; q < s->terms; q++) {
        double squares = 0;
        for (size_t k = image(s, q, s->lifted); k < s->count; k += s->terms)
            squares += alpha[k] * alpha[k];
        sum += s->bias[q] * sqrt(squares);
    }
    return sum;
}

/* Finds A >= floor X + sum_q surplus_q |A_q|, and returns that floor, or 0 if none is known. */
static double split(const Coercivity *bound, const double *theta, double coercivity,
                    double *surplus) {
    double least = min_theta(bound, 0, theta) * (1 - 8 * RB_UNIT);
    double floor = least - dot_sizes(bound->terms, theta, bound->slack);
    double share = RB_MIXING * fmin(fmax(1 - floor / coercivity, 0), 1); /* of A >= coercivity X */
    for (size_t q = 0; q < bound->terms; q++) {
        double point = bound->points[q], own = point == 0 ? 0 : copysign(1, point) * theta[q];
        surplus[q] =
            (1 - 8 * RB_UNIT - share) * fmax(own - least / bound->values[0] * fabs(point), 0);
    }
    return least >= 0 ? floor + share * (coercivity - floor) : 0;
}

/* Adds surplus H_q, where H_q stands for A_q V (V^T A_q V)^-1 V^T A_q on the residual basis. */
static void add_stiffness(const System *s, size_t q, double surplus, Square u, Space space) {
    size_t n = s->size;
    double *halves = tiles(&space, n * u.stride), *factors = reserve(&space, n);
    if (ran_out(space)) return;
    for (size_t m = 0; m < n; m++)
        for (size_t i = 0; i < n; i++) {
            size_t k = image(s, q, s->lifted + i);
            add(expansion_length(s, k), s->roots[(q * n + m) * n + i], expansion(s, k),
                halves + m * u.stride);
        }
    for (size_t r = 0; r < u.n; r++) {
        size_t first = diagonal_tile(r);
        for (size_t m = 0; m < n; m++) factors[m] = surplus * halves[m * u.stride + r];
        add_rows(u.n - first, n, factors, halves + first, u.stride, u.rows + r * u.stride + first);
    }
}

/* The residual in the dual of that lower operator's part on the residual basis. */
static int lower_solution(const System *s, double floor, const double *surplus, double *z,
                          Space space) {
    Square u = zero_square(&space, s->rank);
    if (ran_out(space)) return 0;
    for (size_t r = 0; r < u.n; r++) {
        size_t first = diagonal_tile(r), start = r * u.stride + first;
        u.rows[r * u.stride + r] = floor;
        if (s->stiffnesses)
            add_rows(u.n - first, s->terms, surplus, s->stiffnesses + start, u.n * u.stride,
                     u.rows + start);
    }
    for (size_t q = 0; !s->stiffnesses && q < s->terms; q++)
        if (surplus[q] != 0) add_stiffness(s, q, surplus[q], u, space);
    return solve_definite(u, z);
}

/* At high contrast: takes off the part of the residual that lies in stiff terms. Any v is valid. */
static double sharpened(const System *s, const Coercivity *bound, const double *theta,
                        double coercivity, const double *alpha, Space space) {
    size_t j = s->lifted, n = s->size;
    double *surplus = zeros(&space, s->terms), *z = expanded(s, alpha, &space);
    if (ran_out(space)) return NAN;
    double floor = split(bound, theta, coercivity, surplus), square = 0, shifts = 0;
    if (!(floor > 0) || !lower_solution(s, floor, surplus, z, space)) return INFINITY;
    double *rest = zeros(&space, s->count), *sizes = zeros(&space, s->count);
    double *tested = zeros(&space, n), *v = zeros(&space, n);
    if (ran_out(space)) return NAN;
    for (size_t k = 0; k < s->count; k++) sizes[k] = fabs(rest[k] = alpha[k]);
    for (size_t q = 0; q < s->terms; q++) {
        double sign = copysign(1, bound->points[q]), energy = 0;
        for (size_t i = 0; i < n; i++)
            tested[i] =
                dot(expansion_length(s, image(s, q, j + i)), expansion(s, image(s, q, j + i)), z);
        filled(v, n, 0);
        for (const double *root = s->roots + q * n * n; root < s->roots + (q + 1) * n * n;
             root += n)
            add(n, sign * dot(n, root, tested), root, v);
        for (size_t i = 0; i < n; i++) {
            energy += sign * v[i] * dot(n, matrix_row(s, q, j + i) + j, v);
            rest[image(s, q, j + i)] -= sign * surplus[q] * v[i];
            sizes[image(s, q, j + i)] += surplus[q] * fabs(v[i]);
        }
        double size = dot_sizes(n, v, s->diagonal_norms + q * s->width + j);
        square += surplus[q] * (fmax(energy, 0) + s->margins[q] * size * size);
        shifts += surplus[q] * size * s->shifts[q];
    }
    square += pow(residual_length(s, rest, space), 2) / floor;
    return sqrt(square * coercivity) * (1 + 32 * RB_UNIT) + allowance(s, sizes) + shifts;
}

/* An R with r(v) <= R sqrt(a(v, v) / coercivity) for all v, such as the residual's dual norm. */
static double residual_bound(const System *s, const Coercivity *bound, double coercivity,
                             const double *theta_a, const double *theta_f, const double *c,
                             Space space) {
    double *alpha = zeros(&space, s->count), stiffest = 0;
    if (ran_out(space)) return NAN;
    add(s->loads, -1, theta_f, alpha);
    for (size_t q = 0; q < s->terms; q++)
        for (size_t i = 0; i < s->width; i++) alpha[image(s, q, i)] = c[i] * theta_a[q];
    for (size_t k = 0; k < s->count; k++) alpha[k] *= s->is_nonzero[k];
    double largest = largest_size(s->count, alpha);
    int exponent; /* weights near one keep all squares in range */
    frexp(fmax(largest, RB_TINY), &exponent);
    double scale = ldexp(1, -exponent);
    for (size_t k = 0; k < s->count; k++) alpha[k] *= scale;

    double norm = residual_length(s, alpha, space) + allowance(s, alpha);
    for (size_t q = 0; s->contrast > 0 && q < s->terms; q++)
        stiffest = fmax(stiffest, fabs(theta_a[q]) * s->scales[q]);
    if (stiffest > s->contrast * coercivity)
        norm = fmin(norm, sharpened(s, bound, theta_a, coercivity, alpha, space));
    return norm / scale + (largest > 0 ? RB_TINY : 0);
}
