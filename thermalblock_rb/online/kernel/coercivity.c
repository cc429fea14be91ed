/* Lower bounds of the coercivity constant: the user's own, min-theta, successive constraints. */

/* Of the simplex method. They can change how sharp a bound is, but not whether it holds. */
#define RB_FEASIBLE 1e-13     /* a constraint that is broken by less counts as kept */
#define RB_LEAST_PIVOT 1e-9   /* relative to the largest candidate */
#define RB_PIVOTS_PER_TERM 50 /* ends the search if it cycles */

typedef struct {
    size_t terms, given, anchors; /* `given` is 1 + the place of the user's bound in theta, or 0 */
    const double *points, *values, *slack;
    size_t constraints, cones;
    const double *constraint_points, *constraint_values, *lower, *upper, *widths;
    Cursor first_cone;
} Coercivity;

static Coercivity read_coercivity(Cursor at) {
    Coercivity bound;
    size_t terms = bound.terms = take_count(&at);
    bound.given = take_count(&at);
    bound.anchors = take_count(&at);
    bound.constraints = take_count(&at);
    bound.cones = take_count(&at);
    bound.points = take(&at, bound.anchors * terms);
    bound.values = take(&at, bound.anchors);
    bound.slack = take(&at, terms);
    bound.constraint_points = take(&at, bound.constraints * terms);
    bound.constraint_values = take(&at, bound.constraints);
    bound.lower = take(&at, terms);
    bound.upper = take(&at, terms);
    bound.widths = take(&at, terms);
    bound.first_cone = at;
    return bound;
}

static double min_theta(const Coercivity *bound, size_t anchor, const double *theta) {
    const double *point = bound->points + anchor * bound->terms;
    double least = INFINITY;
    for (size_t q = 0; q < bound->terms; q++)
        if (point[q] != 0) least = fmin(least, theta[q] * (bound->values[anchor] / point[q]));
    return least;
}

/* A cone names some anchors, and the rows that give their weights. Any weights >= 0 are valid. */
static double from_cone(const Coercivity *bound, Cursor *at, const double *theta, Space space) {
    size_t terms = bound->terms;
    double *rest = zeros(&space, terms), value = 0, size = dot_sizes(terms, theta, bound->widths);
    if (ran_out(space)) return NAN;
    add(terms, 1, theta, rest);
    for (size_t members = take_count(at); members--;) {
        size_t anchor = take_count(at);
        const double *point = bound->constraint_points + anchor * terms;
        double weight = fmax(dot(terms, theta, take(at, terms)), 0);
        add(terms, -weight, point, rest);
        value += weight * bound->constraint_values[anchor];
        size += weight * dot_sizes(terms, point, bound->widths);
    }
    for (size_t q = 0; q < terms; q++)
        value += fmin(rest[q] * bound->lower[q], rest[q] * bound->upper[q]);
    return value - 4 * (double)(terms + 2) * RB_UNIT * size;
}

/* Row j of [identity; -identity; anchors] with columns of unit size. Returns its limit. */
static double constraint(const Coercivity *bound, size_t j, double *row) {
    size_t n = bound->terms, q = j % n;
    if (j < 2 * n) {
        filled(row, n, 0)[q] = j < n ? 1 : -1;
        return (j < n ? bound->lower[q] : -bound->upper[q]) / bound->widths[q];
    }
    for (q = 0; q < n; q++)
        row[q] = bound->constraint_points[(j - 2 * n) * n + q] * bound->widths[q];
    return bound->constraint_values[j - 2 * n];
}

/* 1 + the constraint that y breaks most, or 0 if it keeps them all. */
static size_t most_broken(const Coercivity *bound, const double *y, double *row) {
    size_t n = bound->terms, found = 0;
    double most = RB_FEASIBLE;
    for (size_t j = 0; j < 2 * n + bound->constraints; j++) {
        double limit = constraint(bound, j, row),
               gap = (limit - dot(n, row, y)) / length_of(n, row);
        if (gap > most) most = gap, found = j + 1;
    }
    return found;
}

/* One step of the dual simplex method on the active constraints. Returns 0 when it is done. */
static int pivot(const Coercivity *bound, const double *cost, double *active, double *inverse,
                 Space space) {
    size_t n = bound->terms, leaves = n;
    double *row = zeros(&space, n), *y = zeros(&space, n), *step = zeros(&space, n);
    if (ran_out(space)) return 0;
    for (size_t i = 0; i < n; i++)
        add(n, constraint(bound, (size_t)active[i], row), inverse + i * n, y);
    size_t enters = most_broken(bound, y, row);
    if (!enters--) return 0;
    constraint(bound, enters, row);
    double largest = 0, least = INFINITY;
    for (size_t i = 0; i < n; i++)
        largest = fmax(largest, fabs(step[i] = dot(n, inverse + i * n, row)));
    for (size_t i = 0; i < n; i++) {
        double ratio = fmax(dot(n, inverse + i * n, cost), 0) / step[i];
        if (step[i] > RB_LEAST_PIVOT * largest && ratio < least) least = ratio, leaves = i;
    }
    if (leaves == n) return 0;
    for (size_t q = 0; q < n; q++) inverse[leaves * n + q] /= step[leaves];
    for (size_t i = 0; i < n; i++)
        if (i != leaves) add(n, -step[i], inverse + leaves * n, inverse + i * n);
    active[leaves] = (double)enters;
    return 1;
}

/* The linear programme only proposes a cone, so no error in it can make the bound wrong. */
static double from_optimum(const Coercivity *bound, const double *theta, Space space) {
    size_t n = bound->terms;
    double *inverse = zeros(&space, n * n), *active = zeros(&space, n), *cost = zeros(&space, n);
    if (ran_out(space)) return NAN;
    for (size_t q = 0; q < n; q++) {
        cost[q] = theta[q] * bound->widths[q];
        active[q] = (double)(theta[q] < 0 ? n + q : q), inverse[q * n + q] = theta[q] < 0 ? -1 : 1;
    }
    for (size_t left = RB_PIVOTS_PER_TERM * n; left; left--)
        if (!pivot(bound, cost, active, inverse, space)) break;
    double *cone = zeros(&space, 1 + n * (n + 1));
    if (ran_out(space)) return NAN;
    double *end = cone + 1;
    for (size_t i = 0; i < n; i++) {
        if (active[i] < (double)(2 * n)) continue;
        cone[0]++, *end++ = active[i] - (double)(2 * n);
        for (size_t q = 0; q < n; q++) *end++ = inverse[i * n + q] * bound->widths[q];
    }
    Cursor at = cone;
    return from_cone(bound, &at, theta, space);
}

static double lower_bound(const Coercivity *bound, const double *theta, Space space) {
    if (bound->given) return theta[bound->given - 1];
    double best = -INFINITY;
    for (size_t j = 0; j < bound->anchors; j++) best = fmax(best, min_theta(bound, j, theta));
    for (size_t q = 0; bound->anchors && q < bound->terms; q++)
        if (bound->points[q] != 0 && copysign(1, bound->points[q]) * theta[q] < 0) best = 0;
    best -= dot_sizes(bound->terms, theta, bound->slack);
    Cursor at = bound->first_cone;
    for (size_t k = 0; k < bound->cones; k++)
        best = fmax(best, from_cone(bound, &at, theta, space));
    return best > 0 || !bound->cones ? best : from_optimum(bound, theta, space);
}
