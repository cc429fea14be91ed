/* A run: the exact response to inputs that are linear between rows, with its bounds.
 *
 * y = gain w + Re(readings xi) + feedthrough w', where xi' = -rates xi + drives w'. Input 0 is all
 * the first values together; the others are changes from those. The last probe is the field.
 */

/* The length of a step that is no jump, so that slopes and decays stay in range. */
#define RB_SHORTEST_STEP 1e-200
#define RB_LONGEST_STEP 1e200

enum { RB_BANDS, RB_INNER, RB_SLANT, RB_SLOWEST, RB_MEMORY, RB_FIGURES };
enum { RB_GAIN, RB_FEEDTHROUGH, RB_GAIN_SIZE, RB_LAG_SIZE, RB_FEED_SIZE, RB_UNCUT, RB_FACTORS };
enum { RB_ALWAYS, RB_BEFORE, RB_AFTER }; /* a series has changed a weight of the probe's output */
enum { RB_ORIGIN, RB_VALUE, RB_SLOPE, RB_LOW, RB_HIGH, RB_SIGNAL_FIGURES };

/* A view of the caller's memory, which holds no pointer and so may be copied. */
typedef struct {
    double *figures;    /* no bands until it has started */
    double *places;     /* [output, axis]: those of the last row */
    double *parameters; /* the first ones */
    double *weights;    /* [probe]: the first ones */
    double *changed;    /* [output]: whether any of its weights has been another */
    double *units;      /* [port] */
    double *factors;    /* [input, probe, RB_FACTORS] */
    double *sums;       /* from `integrate` */
    double *signals;    /* [input, RB_SIGNAL_FIGURES] */
    double *lags;       /* [input, band, 2]: the decayed sums of |dw|, and of the jumps and bends */
    Complex *rates, *xi, *couplings; /* [port, mode]: the drives, then the readings */
    /* These give the solution itself. They are kept only for maxima and minima. */
    double *liftings;          /* [input, lifting] */
    Complex *at_rest, *shapes; /* [input, mode]: the b0; [mode, i]: the right modes */
    double *theta;
    Space space; /* the rest of the memory */
} Run;

static Run view(const Model *model, const Dynamics *d, Space space) {
    size_t n = d->system.size, ports = d->inputs + d->probes, pairs = d->inputs * (d->probes + 1);
    Run run;
    run.figures = reserve(&space, RB_FIGURES);
    run.places = reserve(&space, RB_AXES * model->outputs);
    run.parameters = reserve(&space, model->parameters);
    run.weights = reserve(&space, d->probes);
    run.changed = reserve(&space, model->outputs);
    run.units = reserve(&space, ports);
    run.factors = reserve(&space, pairs * RB_FACTORS);
    run.sums = reserve(&space, pairs * (1 + 2 * RB_MAX_BANDS));
    run.signals = reserve(&space, d->inputs * RB_SIGNAL_FIGURES);
    run.lags = reserve(&space, d->inputs * 2 * RB_MAX_BANDS);
    run.rates = (Complex *)(void *)reserve(&space, 2 * n);
    run.xi = (Complex *)(void *)reserve(&space, 2 * n);
    run.couplings = (Complex *)(void *)reserve(&space, 2 * ports * n);
    run.liftings = reserve(&space, d->has_extrema ? d->inputs * d->system.lifted : 0);
    run.at_rest = (Complex *)(void *)reserve(&space, d->has_extrema ? 2 * d->inputs * n : 0);
    run.shapes = (Complex *)(void *)reserve(&space, d->has_extrema ? 2 * n * n : 0);
    run.theta = reserve(&space, model->thetas);
    run.space = space;
    return run;
}

static int has_rate(const Dynamics *d, const double *port) {
    for (size_t k = 0; k < d->port_size; k++)
        if (port[k] != 0 && (k >= d->system.loads || d->is_rate[k])) return 1;
    return 0;
}

/* From one input to one probe, or to the field if there is none. */
static void find_factors(const Residuals *r, Modal input, const Modal *probe, double *factors) {
    const Dynamics *d = r->pencil->dynamics;
    const System *s = &d->system;
    for (size_t k = 0; probe && k < s->loads; k++)
        factors[d->is_rate[k] ? RB_FEEDTHROUGH : RB_GAIN] +=
            probe->port[k] * dot(s->lifted, input.port + s->loads, s->vectors + k * s->width);
    for (size_t m = 0; m < s->size; m++) {
        Complex c0 = probe ? probe->b0[m] : length_of(s->size, r->mode_sizes[0] + m * s->size);
        Complex c1 = probe ? probe->b1[m] : 0, b0 = input.b0[m], b1 = input.b1[m];
        double rate = modulus(r->pencil->rates[m]);
        factors[RB_GAIN] += creal(b0 * c0);
        factors[RB_FEEDTHROUGH] += creal(r->pencil->rates[m] * b1 * c1);
        factors[RB_GAIN_SIZE] += modulus(b0) * modulus(c0);
        factors[RB_LAG_SIZE] +=
            (modulus(b0) + rate * modulus(b1)) * (modulus(c0) + rate * modulus(c1));
        factors[RB_FEED_SIZE] += rate * modulus(b1) * modulus(c1);
    }
    /* With no cut, an arc is needed only if the slope reaches the output. */
    factors[RB_UNCUT] = probe && has_rate(d, input.port) && has_rate(d, probe->port);
}

static void keep_for_solution(const Residuals *r, Run run) {
    const Dynamics *d = r->pencil->dynamics;
    size_t n = d->system.size, lifted = d->system.lifted;
    for (size_t p = 0; p < d->inputs; p++) {
        Modal input = modal_at(d, r->modals, p);
        add(lifted, 1, input.port + d->system.loads, run.liftings + p * lifted);
        for (size_t m = 0; m < n; m++) run.at_rest[p * n + m] = input.b0[m];
    }
    for (size_t k = 0; k < n * n; k++) run.shapes[k] = r->pencil->modes[0][k];
}

/* All that depends on the fixed parameters alone. Returns 0 if no bound is known. */
static int prepare(const Model *model, const Dynamics *d, Run run) {
    size_t n = d->system.size, ports = d->inputs + d->probes;
    Space space = run.space;
    Coercivity bound = read_coercivity(model->coercivity);
    Pencil pencil;
    pencil.dynamics = d, pencil.coercivity = lower_bound(&bound, run.theta, space);
    if (!make_pencil(&pencil, run.theta, &space)) return 0;
    double turn = (RB_PI / 2 - pencil.angle) / 3, inner = pencil.slowest / RB_CLEARANCE;
    double bands = ceil(log2(RB_CLEARANCE * pencil.fastest / inner)) + 1;
    if (!(bands >= 2 && bands <= RB_MAX_BANDS)) return 0;

    Residuals r;
    r.pencil = &pencil, r.modals = zeros(&space, ports * modal_length(d));
    if (ran_out(space)) return 0;
    for (size_t p = 0; p < ports; p++) {
        Modal modal = modal_at(d, r.modals, p);
        run.units[p] = make_modal(&pencil, run.theta, p, modal);
        for (size_t m = 0; m < n; m++)
            run.couplings[p * n + m] =
                (p < d->inputs ? -1 : 1) * (modal.b0[m] - pencil.rates[m] * modal.b1[m]);
    }
    if (d->has_extrema) keep_for_solution(&r, run);
    if (!make_residuals(&r, &space)) return 0;
    integrate(&r, (size_t)bands, RB_PI / 2 + turn, run.sums, space);
    if (ran_out(space)) return 0;
    for (size_t p = 0; p < d->inputs; p++) {
        double *signal = run.signals + p * RB_SIGNAL_FIGURES;
        signal[RB_VALUE] =
            p || !d->has_initial ? run.units[p] * run.theta[(size_t)d->signals[p]] : 0;
        signal[RB_ORIGIN] = p ? signal[RB_VALUE] : 0;
        signal[RB_LOW] = signal[RB_HIGH] = signal[RB_VALUE] - signal[RB_ORIGIN];
        for (size_t o = 0; o <= d->probes; o++) {
            Modal probe = modal_at(d, r.modals, o < d->probes ? d->inputs + o : 0);
            double *factors = run.factors + (p * (d->probes + 1) + o) * RB_FACTORS;
            find_factors(&r, modal_at(d, r.modals, p), o < d->probes ? &probe : NULL, factors);
        }
    }
    run.figures[RB_SLOWEST] = pencil.fastest;
    for (size_t m = 0; m < n; m++)
        run.figures[RB_SLOWEST] =
            fmin(run.figures[RB_SLOWEST], creal(run.rates[m] = pencil.rates[m]));
    run.figures[RB_BANDS] = bands, run.figures[RB_INNER] = inner, run.figures[RB_SLANT] = sin(turn);
    return 1;
}

/* (e^z - 1) / z: the share of a linear rise that a lag has left at the step's end. */
static Complex share_of(Complex z) {
    double x = creal(z), y = cimag(z);
    if (y == 0) return x == 0 ? 1 : expm1(x) / x;
    return (expm1(x) * cos(y) - 2 * pow(sin(y / 2), 2) + I * (exp(x) * sin(y))) / z;
}

/* The bands below a cut take the variation of w, and the others its jumps and bends, with an arc
 * for its slope. The best cut counts. */
static double least_envelope(Run run, size_t pairs, size_t pair, const double *lags, double reach,
                             double slope) {
    size_t bands = (size_t)run.figures[RB_BANDS];
    const double *sums = run.sums + pairs + pair; /* [band, 2], `pairs` apart */
    double above[RB_MAX_BANDS + 1], below = 0, least = INFINITY;
    above[bands] = 0;
    for (size_t b = bands; b--;) above[b] = above[b + 1] + sums[2 * b * pairs] * lags[2 * b + 1];
    for (size_t b = 0; b < bands; b++) {
        if (has_arc(b, bands))
            least = fmin(least, below + above[b] + sums[(2 * b + 1) * pairs] * slope);
        below += sums[2 * b * pairs] * fmin(lags[2 * b], reach);
    }
    double outer = RB_CHORD * ldexp(run.figures[RB_INNER], (int)bands - 1);
    double uncut = sums[(2 * bands - 1) * pairs] + sums[(2 * bands - 2) * pairs] / outer;
    return fmin(least, below + run.factors[pair * RB_FACTORS + RB_UNCUT] * uncut * slope);
}

/* Moves input p on, adds its share to each probe's value and error, and returns its change. */
static double follow(const Dynamics *d, Run run, size_t p, double length, double *values,
                     double *errors) {
    double *signal = run.signals + p * RB_SIGNAL_FIGURES, *lags = run.lags + p * 2 * RB_MAX_BANDS;
    double value = run.units[p] * run.theta[(size_t)d->signals[p]], w = value - signal[RB_ORIGIN];
    double change = value - signal[RB_VALUE], slope = length > 0 ? change / length : 0;
    double radius = run.figures[RB_INNER], slant = run.figures[RB_SLANT];
    signal[RB_LOW] = fmin(signal[RB_LOW], w), signal[RB_HIGH] = fmax(signal[RB_HIGH], w);
    /* No bounded signal makes a lag larger than this, however much it varies. */
    double reach = (signal[RB_HIGH] - signal[RB_LOW]) * (1 + 1 / slant) / 2;
    for (size_t b = 0; reach > 0 && b < (size_t)run.figures[RB_BANDS]; b++, radius *= 2) {
        double z = -length * slant * radius,
               bend = fabs(slope - signal[RB_SLOPE]) / (RB_CHORD * radius);
        lags[2 * b] = exp(z) * lags[2 * b] + fabs(change) * creal(share_of(z));
        lags[2 * b + 1] = exp(z) * (lags[2 * b + 1] + bend) + (length > 0 ? 0 : fabs(change));
    }
    signal[RB_VALUE] = value, signal[RB_SLOPE] = slope;
    for (size_t o = 0; o <= d->probes; o++) {
        size_t pair = p * (d->probes + 1) + o;
        const double *factors = run.factors + pair * RB_FACTORS;
        values[o] += w * factors[RB_GAIN] + slope * factors[RB_FEEDTHROUGH];
        errors[o] += fabs(w) * (run.sums[pair] + 16 * RB_UNIT * factors[RB_GAIN_SIZE]);
        errors[o] += fabs(slope) * 16 * RB_UNIT * factors[RB_FEED_SIZE];
        if (reach == 0) continue;
        errors[o] +=
            least_envelope(run, d->inputs * (d->probes + 1), pair, lags, reach, fabs(slope));
        errors[o] += 8 * RB_UNIT * (run.figures[RB_MEMORY] + 2) * reach * factors[RB_LAG_SIZE];
    }
    return change;
}

static void move_on(const Dynamics *d, Run run, double length, double *values, double *errors) {
    size_t n = d->system.size;
    Complex *drives = complex_zeros(&run.space, n);
    if (ran_out(run.space)) return;
    /* Each step within the slowest mode's memory leaves its rounding in the modes. */
    run.figures[RB_MEMORY] = run.figures[RB_MEMORY] * exp(-run.figures[RB_SLOWEST] * length) + 1;
    for (size_t p = 0; p < d->inputs; p++) {
        double change = follow(d, run, p, length, values, errors);
        for (size_t m = 0; m < n; m++) drives[m] += change * run.couplings[p * n + m];
    }
    for (size_t m = 0; m < n; m++) {
        Complex z = -length * run.rates[m];
        run.xi[m] = polar(exp(creal(z)), cimag(z)) * run.xi[m] + share_of(z) * drives[m];
        for (size_t o = 0; o < d->probes; o++)
            values[o] += creal(run.xi[m] * run.couplings[(d->inputs + o) * n + m]);
    }
}

static double weight_of(const Dynamics *d, Run run, size_t probe) {
    return run.theta[(size_t)d->signals[d->inputs + probe]];
}

static double signal_of(Run run, size_t input) {
    const double *signal = run.signals + input * RB_SIGNAL_FIGURES;
    return signal[RB_VALUE] - signal[RB_ORIGIN];
}

/* Adds the last row's solution in the trial vectors to c, as `Pencil.coefficients` gives it. */
static void add_solution(const Dynamics *d, Run run, double *c) {
    size_t n = d->system.size, lifted = d->system.lifted;
    for (size_t p = 0; p < d->inputs; p++)
        add(lifted, signal_of(run, p), run.liftings + p * lifted, c);
    for (size_t m = 0; m < n; m++) {
        Complex amplitude = 0;
        for (size_t p = 0; p < d->inputs; p++)
            amplitude += signal_of(run, p) * run.at_rest[p * n + m];
        amplitude += run.xi[m];
        const Complex *shape = run.shapes + m * n;
        for (size_t i = 0; i < n; i++)
            c[lifted + i] +=
                creal(amplitude) * creal(shape[i]) - cimag(amplitude) * cimag(shape[i]);
    }
}

/* The maxima and minima of the last row, whose solution's error has at most the norm `error`. */
static int find_extrema(const double *data, const Model *model, const Dynamics *d, Run run,
                        double error, double *outputs, double *bounds) {
    size_t width = d->system.width;
    double *c = zeros(&run.space, width);
    if (ran_out(run.space)) return RB_NO_MEMORY;
    add_solution(d, run, c);
    Cursor at = model->first_output;
    for (size_t k = 0; k < model->outputs; k++) {
        Output output = read_output(&at, width);
        if (output.kind != RB_EXTREMUM) continue;
        bounds[k] = extremum_bound(data, output.extremum, width, c, error, outputs + k,
                                   run.places + RB_AXES * k, run.space);
        if (isnan(bounds[k])) return RB_NO_BOUND;
    }
    return RB_DONE;
}

static int next_row(const double *data, const Model *model, const Dynamics *d, Run run,
                    double length, const double *parameters, double *outputs, double *bounds,
                    double *error_bound) {
    if (ran_out(run.space)) return RB_NO_MEMORY;
    int is_step = length == 0 || (length >= RB_SHORTEST_STEP && length <= RB_LONGEST_STEP);
    if (!run.figures[RB_BANDS] || !is_step) return RB_BAD_STEP;
    int status = evaluate(model, parameters, run.theta, run.space);
    if (status != RB_DONE) return status;
    for (size_t p = 0; p < model->parameters; p++)
        if (!d->is_series[p] && parameters[p] != run.parameters[p]) return RB_NOT_A_SERIES;

    double *values = zeros(&run.space, d->probes + 1), *errors = zeros(&run.space, d->probes + 1);
    move_on(d, run, length, values, errors);
    if (ran_out(run.space)) return RB_NO_MEMORY;
    for (size_t o = 0; o < d->probes; o++)
        if (weight_of(d, run, o) != run.weights[o]) run.changed[(size_t)d->owners[o]] = 1;
    Cursor at = model->first_output;
    for (size_t k = 0; k < model->outputs; k++) {
        Output output = read_output(&at, d->system.width);
        outputs[k] = dot(output.count, run.theta + output.start, output.offsets);
        bounds[k] = output.rounding *
                    dot_sizes(output.count, run.theta + output.start, output.offset_magnitudes);
    }
    for (size_t o = 0; o <= d->probes; o++) {
        if (isnan(errors[o] += errors[o] > 0 ? RB_TINY : 0)) status = RB_NO_BOUND;
        if (o == d->probes) break;
        if (d->uses[o] == (run.changed[(size_t)d->owners[o]] ? RB_BEFORE : RB_AFTER)) continue;
        double factor = run.units[d->inputs + o] * weight_of(d, run, o);
        outputs[(size_t)d->owners[o]] += factor * values[o];
        bounds[(size_t)d->owners[o]] += fabs(factor) * errors[o];
    }
    *error_bound = errors[d->probes];
    if (status == RB_DONE && d->has_extrema)
        status = find_extrema(data, model, d, run, *error_bound, outputs, bounds);
    if (status == RB_DONE) complete(model, parameters, outputs, bounds, run.space);
    if (status != RB_DONE || ran_out(run.space)) run.figures[RB_BANDS] = 0;
    return status;
}

/* The row that comes `length` after the last one; 0 makes a jump. `kept` has `size` doubles.
 * A refused row changes nothing, but one that overflows ends the run. */
static int rb_next_row(const double *data, double *kept, size_t size, double length,
                       const double *parameters, double *outputs, double *bounds,
                       double *error_bound) {
    Model model = read_model(data);
    Dynamics d = read_dynamics(data, &model);
    Memory memory = {kept + size, 0};
    Space space = {kept, &memory};
    Run run = view(&model, &d, space);
    int status = next_row(data, &model, &d, run, length, parameters, outputs, bounds, error_bound);
    return concluded(&model, &memory, status, outputs, bounds, error_bound);
}

static int start_run(const Model *model, const Dynamics *d, Run run, const double *parameters) {
    if (ran_out(run.space)) return RB_NO_MEMORY;
    filled(run.figures, (size_t)(run.space.next - run.figures), 0);
    filled(run.places, RB_AXES * model->outputs, NAN);
    int status = evaluate(model, parameters, run.theta, run.space);
    if (status != RB_DONE) return status;
    if (!prepare(model, d, run)) return RB_NO_BOUND;
    add(model->parameters, 1, parameters, run.parameters);
    for (size_t o = 0; o < d->probes; o++) run.weights[o] = weight_of(d, run, o);
    return RB_DONE;
}

/* Starts from the model's initial state, or else from the steady state of these parameters. */
static int rb_first_row(const double *data, double *kept, size_t size, const double *parameters,
                        double *outputs, double *bounds, double *error_bound) {
    Model model = read_model(data);
    Dynamics d = read_dynamics(data, &model);
    Memory memory = {kept + size, 0};
    Space space = {kept, &memory};
    int status = start_run(&model, &d, view(&model, &d, space), parameters);
    if (status != RB_DONE) return concluded(&model, &memory, status, outputs, bounds, error_bound);
    return rb_next_row(data, kept, size, 0, parameters, outputs, bounds, error_bound);
}
