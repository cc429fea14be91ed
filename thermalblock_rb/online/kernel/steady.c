/* A steady query: the outputs, their bounds, and the bound of the solution's error. */

#define RB_ENTRY_ROUNDING (4 * RB_UNIT) /* of each matrix entry, with the worst signs */

/* The kinds of outputs, as in records/outputs.py. */
enum { RB_LINEAR, RB_QUADRATIC, RB_EXTREMUM, RB_FORMULA };

/* s = sum_p theta_p (l_p(u) + offset_p). Without a dual, l_p is `ratio` times the load f_p. */
typedef struct {
    size_t start, count, kind, dual, dual_start;
    double rounding, ratio;
    const double *vectors, *magnitudes, *offsets, *offset_magnitudes;
    const double *matrices, *slopes, *slacks, *norms; /* of s = sum_p theta_p b_p(u, u) */
    Extremum extremum;
} Output;

/* A reduced solution with what its bounds are made of. */
typedef struct {
    System system;
    Coercivity bound;
    const double *theta, *theta_f, *c;
    double *diagonal_norms; /* [q]: bounds the root of |u_N| . |A_q| |u_N| */
    double coercivity, residual;
} State;

static void read_linear(Output *output, Cursor *at, size_t width) {
    output->dual = take_count(at);
    output->dual_start = take_count(at);
    output->rounding = *(*at)++;
    output->ratio = *(*at)++;
    output->vectors = take(at, output->count * width);
    output->magnitudes = take(at, output->count * width);
    output->offsets = take(at, output->count);
    output->offset_magnitudes = take(at, output->count);
}

static void read_quadratic(Output *output, Cursor *at, size_t width) {
    output->matrices = take(at, output->count * width * width);
    output->slopes = take(at, output->count * width);
    output->slacks = take(at, output->count * width);
    output->norms = take(at, output->count);
}

static Output read_output(Cursor *at, size_t width) {
    Output output = {0};
    output.start = take_count(at);
    output.count = take_count(at);
    output.kind = take_count(at);
    switch (output.kind) {
    case RB_LINEAR: read_linear(&output, at, width); break;
    case RB_QUADRATIC: read_quadratic(&output, at, width); break;
    case RB_EXTREMUM: output.extremum = read_extremum(at); break;
    }
    return output;
}

/* The dual solution is a multiple of the primal one. This order keeps the products in range. */
static double compliant_bound(const Output *output, const State *u) {
    double factor = fabs(output->ratio), load = 1, energy = 0;
    if (output->count == 1) {
        factor *= fabs(u->theta[output->start]);
        load = u->theta_f[0] == 0 ? 1 : fabs(u->theta_f[0]);
    }
    for (size_t q = 0; q < u->system.terms; q++)
        energy += fabs(u->theta[q]) * (u->diagonal_norms[q] / load * factor) * u->diagonal_norms[q];
    return u->residual / load * factor / u->coercivity * u->residual + RB_ENTRY_ROUNDING * energy;
}

/* Adds the primal residual at the reduced dual solution to `value`, and returns the bound. */
static double corrected_bound(const double *data, const Output *output, const State *u,
                              double *value, Space space) {
    Cursor at = data + output->dual;
    System dual = read_system(data + take_count(&at));
    size_t n = dual.size, terms = dual.terms, loads = u->system.loads;
    const double *vectors = take(&at, loads * n), *magnitudes = take(&at, loads * n);
    double *theta_l = zeros(&space, dual.loads), *z = zeros(&space, n), *tested = tiles(&space, n);
    double *factors = reserve(&space, terms);
    if (ran_out(space)) return NAN;
    add(output->count, 1, u->theta + output->start, theta_l + output->dual_start);
    if (!galerkin(&dual, u->theta, theta_l, z, space)) return NAN;

    double magnitude = 0, energy = 0;
    for (size_t p = 0; p < loads; p++) {
        add(n, u->theta_f[p], vectors + p * n, tested);
        magnitude += fabs(u->theta_f[p]) * dot_sizes(n, z, magnitudes + p * n);
    }
    for (size_t i = 0; i < u->system.width; i++) {
        for (size_t q = 0; q < terms; q++) factors[q] = -u->c[i] * u->theta[q];
        add_rows(n, terms, factors, take(&at, terms * n), n, tested);
    }
    *value += dot(n, tested, z);
    for (size_t q = 0; q < terms; q++)
        energy += fabs(u->theta[q]) * u->diagonal_norms[q] * dot_sizes(n, z, dual.diagonal_norms + q * n);
    double residual = residual_bound(&dual, &u->bound, u->coercivity, u->theta, theta_l, z, space);
    return u->residual / u->coercivity * residual + RB_ENTRY_ROUNDING * energy +
           output->rounding * magnitude;
}

static double quadratic_bound(const Output *output, const State *u, double *value, Space space) {
    size_t width = u->system.width;
    double error = u->residual / u->coercivity, bound = RB_TINY;
    double size = fmax(fmax(error, RB_TINY), largest_size(width, u->c));
    int exponent; /* a power of two keeps the squares in range until theta has had its say */
    frexp(size, &exponent);
    double unit = ldexp(1, exponent), *c = zeros(&space, width), sum = 0;
    if (ran_out(space)) return NAN;
    add(width, 1 / unit, u->c, c);
    error /= unit;
    for (size_t p = 0; p < output->count; p++) {
        double theta = u->theta[output->start + p], square = 0;
        double slope = dot_sizes(width, c, output->slopes + p * width);
        double slack = dot_sizes(width, c, output->slacks + p * width);
        for (size_t i = 0; i < width; i++)
            square += c[i] * dot(width, c, output->matrices + (p * width + i) * width);
        sum += theta * square;
        bound += fabs(theta) *
                 ((2 * slope + output->norms[p] * error) * error + slack * slack + RB_TINY);
    }
    *value = sum * unit * unit;
    return bound * unit * unit + RB_TINY;
}

static double linear_bound(const double *data, const Output *output, const State *u, double *value,
                           Space space) {
    size_t width = u->system.width;
    const double *theta = u->theta + output->start;
    double magnitude = dot_sizes(output->count, theta, output->offset_magnitudes);
    double underflow = magnitude > 0 || u->residual > 0 ? RB_TINY : 0;
    *value = dot(output->count, theta, output->offsets);
    for (size_t p = 0; p < output->count; p++) {
        *value += theta[p] * dot(width, u->c, output->vectors + p * width);
        magnitude += fabs(theta[p]) * dot_sizes(width, u->c, output->magnitudes + p * width);
    }
    if (!output->dual)
        return compliant_bound(output, u) + 2 * output->rounding * magnitude + underflow;
    return corrected_bound(data, output, u, value, space) + output->rounding * magnitude +
           underflow;
}

/* Writes the output's value and any place, and returns its bound, or NaN if none is known. */
static double output_bound(const double *data, const Output *output, const State *u, double *value,
                           double *place, Space space) {
    switch (output->kind) {
    case RB_LINEAR: return linear_bound(data, output, u, value, space);
    case RB_QUADRATIC: return quadratic_bound(output, u, value, space);
    case RB_EXTREMUM:
        return extremum_bound(data, output->extremum, u->system.width, u->c,
                              u->residual / u->coercivity, value, place, space);
    case RB_FORMULA: return *value = 0; /* until `complete` has all the others */
    default: return NAN;
    }
}

static int steady_query(const double *data, const Model *model, const double *parameters,
                        double *outputs, double *bounds, double *error_bound, double *places,
                        Space space) {
    State u;
    u.system = read_system(model->primal);
    const System *s = &u.system;
    double *theta = zeros(&space, model->thetas), *c = zeros(&space, s->width + 1);
    u.diagonal_norms = reserve(&space, s->terms);
    if (ran_out(space)) return RB_NO_MEMORY;
    int status = evaluate(model, parameters, theta, space);
    if (status != RB_DONE) return status;

    u.bound = read_coercivity(model->coercivity);
    u.theta = theta, u.theta_f = theta + s->terms, u.c = c;
    c[s->width] = u.coercivity = lower_bound(&u.bound, theta, space);
    add(s->lifted, 1, u.theta_f + s->loads, c);
    if (!(u.coercivity > 0) || !galerkin(s, theta, u.theta_f, c, space)) return RB_NO_BOUND;
    u.residual = residual_bound(s, &u.bound, u.coercivity, theta, u.theta_f, c, space);
    *error_bound = u.residual / u.coercivity;
    if (isnan(*error_bound)) return RB_NO_BOUND;

    for (size_t q = 0; q < s->terms; q++)
        u.diagonal_norms[q] = dot_sizes(s->width, c, s->diagonal_norms + q * s->width);
    Cursor at = model->first_output;
    for (size_t k = 0; k < model->outputs; k++) {
        Output output = read_output(&at, s->width);
        bounds[k] = output_bound(data, &output, &u, outputs + k, places + RB_AXES * k, space);
        if (isnan(bounds[k])) return RB_NO_BOUND;
    }
    complete(model, parameters, outputs, bounds, space);
    return RB_DONE;
}

/* `work` has `size` doubles. An answer leaves there a place for each output, which is NaN if it has
 * none. Then follow theta, the solution's coefficients and the coercivity. */
static int rb_answer(const double *data, double *work, size_t size, const double *parameters,
                     double *outputs, double *bounds, double *error_bound) {
    Model model = read_model(data);
    Memory memory = {work + size, 0};
    Space space = {work, &memory};
    size_t coordinates = RB_AXES * model.outputs;
    double *places = reserve(&space, coordinates);
    if (ran_out(space))
        return concluded(&model, &memory, RB_NO_MEMORY, outputs, bounds, error_bound);
    filled(places, coordinates, NAN);
    int status =
        steady_query(data, &model, parameters, outputs, bounds, error_bound, places, space);
    status = concluded(&model, &memory, status, outputs, bounds, error_bound);
    if (status != RB_DONE) filled(places, coordinates, NAN);
    return status;
}
