/* Lower bounds of the coercivity constant: the user's own, min-theta, successive constraints. */

typedef struct {
    size_t terms, given, anchors; /* `given` is 1 + the place of the user's bound in theta, or 0 */
    const double *points, *values, *slack;
    size_t constraints, cones, spare_cones;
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
    bound.spare_cones = take_count(&at);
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
    for (size_t k = best > 0 ? 0 : bound->spare_cones; k--;)
        best = fmax(best, from_cone(bound, &at, theta, space));
    return best;
}
