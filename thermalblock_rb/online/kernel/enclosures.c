/* Intervals that hold the outputs of the exact solution, as in enclosures/hypercircle.py.
 * Problem 0 is the user's, and the others are its duals. All are solved at once: each row of an
 * array here has one number for each problem, and is `lanes` long, which is whole tiles. */

#define RB_RIDGE 0x1p-46        /* RIDGE in enclosures/fields.py */
#define RB_SUM_ROUNDING 0x1p-37 /* ROUNDING in enclosures/hypercircle.py */
#define RB_LOST_NORM 0x1p-480   /* UNDERFLOW in enclosures/fields.py */
#define RB_BAND 4               /* rows of coordinates that are worked on together */

/* A reduced basis of potentials or of fluxes. The liftings come first. */
typedef struct {
    size_t lifted, width;
    Cursor equations, rounding;
} Fields;

typedef struct {
    Model model; /* with its own coefficients, and only the outputs that have enclosures */
    size_t terms, problems, lanes;
    Fields potentials, fluxes;
    Cursor drives, loads, bands, owners;
} Hypercircle;

/* The best field of each problem. */
typedef struct {
    double *coefficients, *sizes; /* [vector]: and their magnitudes */
    double *allowance;            /* one row: for rounding, in the norm of the energy */
} BestFields;

/* Each is one row: the products of every problem's field with itself, and with that of problem 0. */
typedef struct {
    double *squares, *with_first;
} Products;

static Fields read_fields(const double *data, Cursor *at) {
    Fields fields;
    fields.lifted = take_count(at);
    fields.width = take_count(at);
    fields.equations = data + take_count(at);
    fields.rounding = data + take_count(at);
    return fields;
}

static Hypercircle read_hypercircle(const double *data) {
    Hypercircle circle = {0};
    Cursor at = data + 1; /* the first number is the length of all */
    circle.model.parameters = take_count(&at);
    circle.model.outputs = take_count(&at);
    circle.model.thetas = take_count(&at);
    circle.terms = take_count(&at);
    circle.problems = take_count(&at);
    circle.lanes = padded(circle.problems);
    circle.model.lows = data + take_count(&at);
    circle.model.highs = circle.model.lows + circle.model.parameters;
    circle.model.steps = data + take_count(&at);
    circle.model.formulas = data + take_count(&at);
    circle.drives = data + take_count(&at);
    circle.loads = data + take_count(&at);
    circle.bands = data + take_count(&at);
    circle.owners = data + take_count(&at);
    circle.potentials = read_fields(data, &at);
    circle.fluxes = read_fields(data, &at);
    return circle;
}

static BestFields reserve_best(const Fields *fields, size_t lanes, Space *space) {
    BestFields best;
    best.coefficients = tiles(space, fields->width * lanes);
    best.sizes = tiles(space, fields->width * lanes);
    best.allowance = tiles(space, lanes);
    return best;
}

/* Hands out the coefficients that follow the terms': to the liftings, and to the offsets. */
static void apply_drives(const Hypercircle *circle, const double *theta, double *drops,
                         double *loads, double *offsets, double *offset_sizes) {
    Cursor at = circle->drives;
    theta += circle->terms;
    for (size_t p = 0, lanes = circle->lanes; p < circle->problems; p++) {
        for (size_t k = take_count(&at); k--;) drops[take_count(&at) * lanes + p] = *theta++;
        for (size_t k = take_count(&at); k--;) loads[take_count(&at) * lanes + p] = *theta++;
        for (size_t k = take_count(&at); k--; theta++)
            offsets[p] += *theta, offset_sizes[p] += fabs(*theta);
    }
}

/* Given the liftings' rows of `x`, fills in the others with the coefficients of least energy. */
static void least_energy(const Hypercircle *circle, const Fields *fields, const double *weights,
                         size_t forces, const double *forcing, double *x, Space space) {
    size_t lifted = fields->lifted, n = fields->width - lifted, sides = padded(n);
    size_t terms = circle->terms, lanes = circle->lanes;
    Square u = {n, sides + lanes, tiles(&space, (n + 3) / 4 * 4 * (sides + lanes))};
    double *coupling = tiles(&space, lifted), *solved = x + lifted * lanes;
    if (ran_out(space)) return;
    Cursor at = fields->equations;
    for (size_t i = 0; i < n; i++) {
        size_t first = diagonal_tile(i), length = sides - first;
        double *row = u.rows + i * u.stride;
        add_rows(length, terms, weights, take(&at, terms * length), length, row + first);
        row[i] *= 1 + RB_RIDGE;
        filled(coupling, padded(lifted), 0);
        add_rows(lifted, terms, weights, take(&at, terms * lifted), lifted, coupling);
        add_rows(lanes, lifted, coupling, x, lanes, row + sides);
        add_rows(lanes, forces, take(&at, forces), forcing, lanes, row + sides);
    }
    /* Any coefficients give a true enclosure, so a vector without a pivot is just left out. */
    for (size_t i = 0; i < n; i++)
        if (!cholesky_row(u, i)) filled(u.rows + i * u.stride, u.stride, 0)[i] = 1;
    for (size_t i = n; i--;) {
        const double *row = u.rows + i * u.stride;
        double *own = solved + i * lanes, scale = 1 / row[i];
        add_rows(lanes, n - i - 1, row + i + 1, own + lanes, lanes, own);
        for (size_t t = 0; t < lanes; t += RB_TILE)
            RB_EACH(k) own[t + k] = (row[sides + t + k] - own[t + k]) * scale;
    }
}

/* Fills in the sizes and the allowance, from the coefficients. */
static void allow_for_rounding(const Hypercircle *circle, const Fields *fields,
                               const double *weights, BestFields best, Space space) {
    size_t width = fields->width, lanes = circle->lanes;
    double *distance = tiles(&space, lanes);
    if (ran_out(space)) return;
    for (size_t i = 0; i < width * lanes; i++) best.sizes[i] = fabs(best.coefficients[i]);
    for (size_t q = 0; q < circle->terms; q++) {
        filled(distance, lanes, 0);
        add_rows(lanes, width, fields->rounding + q * width, best.sizes, lanes, distance);
        for (size_t p = 0; p < lanes; p++)
            best.allowance[p] += distance[p] * weights[q] * distance[p];
    }
    for (size_t p = 0; p < circle->problems; p++)
        best.allowance[p] = sqrt(best.allowance[p]) + RB_LOST_NORM;
}

/* The next band of coordinates of the fields `x`, times `factor`. The record has only the vectors
 * from the first to the last that are not zero in these rows. */
static void next_band(Cursor *at, size_t lanes, const double *x, double factor, double *band) {
    size_t first = take_count(at), count = take_count(at);
    const double *entries = take(at, RB_BAND * count);
    for (size_t t = 0; t < lanes; t += RB_TILE) {
        double a[RB_TILE] = {0}, b[RB_TILE] = {0}, c[RB_TILE] = {0}, d[RB_TILE] = {0};
        for (size_t j = 0; j < count; j++) {
            const double *own = x + (first + j) * lanes + t, *column = entries + RB_BAND * j;
            RB_EACH(k) {
                a[k] += column[0] * own[k], b[k] += column[1] * own[k];
                c[k] += column[2] * own[k], d[k] += column[3] * own[k];
            }
        }
        RB_EACH(k) band[t + k] = a[k] * factor;
        RB_EACH(k) band[lanes + t + k] = b[k] * factor;
        RB_EACH(k) band[2 * lanes + t + k] = c[k] * factor;
        RB_EACH(k) band[3 * lanes + t + k] = d[k] * factor;
    }
}

static void add_products(size_t lanes, const double *band, Products sums) {
    for (const double *row = band; row < band + RB_BAND * lanes; row += lanes) {
        double first = row[0];
        for (size_t t = 0; t < lanes; t += RB_TILE) {
            RB_EACH(k) sums.squares[t + k] += row[t + k] * row[t + k];
            RB_EACH(k) sums.with_first[t + k] += first * row[t + k];
        }
    }
}

/* Each gap is a difference of coordinates, and is squared only then: the stable form. */
static void compare_fields(const Hypercircle *circle, const double *weights, const double *u,
                           const double *flux, Products drops, Products gaps, Space space) {
    size_t lanes = circle->lanes;
    double *drop = tiles(&space, RB_BAND * lanes), *gap = tiles(&space, RB_BAND * lanes);
    if (ran_out(space)) return;
    Cursor at = circle->bands;
    for (size_t q = 0; q < circle->terms; q++) {
        double root = sqrt(weights[q]), inverse_root = sqrt(1 / weights[q]);
        for (size_t left = take_count(&at); left--;) {
            next_band(&at, lanes, u, root, drop);
            next_band(&at, lanes, flux, inverse_root, gap);
            for (size_t i = 0; i < RB_BAND * lanes; i++) gap[i] -= drop[i];
            add_products(lanes, drop, drops);
            add_products(lanes, gap, gaps);
        }
    }
}

/* Adds l(u) + L(w) to the row `sums`. `forces` is [load, vector], and `x` are the potentials. */
static void add_crossed(const Hypercircle *circle, const double *forces, const double *loads,
                        const double *x, double *sums, Space space) {
    size_t width = circle->potentials.width, lanes = circle->lanes;
    double *tested = tiles(&space, lanes);
    if (ran_out(space)) return;
    for (size_t f = 0; f < circle->fluxes.lifted; f++, loads += lanes) {
        add_rows(lanes, width, forces + f * width, x, lanes, filled(tested, lanes, 0));
        for (size_t p = 1; p < circle->problems; p++)
            sums[p] += loads[p] * tested[0] + loads[0] * tested[p];
    }
}

/* How far these errors can move a product of the first problem's field with a dual's. */
static double moved_by(double first, double first_error, double dual, double dual_error) {
    return first_error * (dual + dual_error) + first * dual_error;
}

/* Writes the middles and the half widths of the outputs that are no formulas. */
static void solved_intervals(const Hypercircle *circle, const double *theta, double *middles,
                             double *halves, Space space) {
    const Fields *potentials = &circle->potentials, *fluxes = &circle->fluxes;
    size_t lanes = circle->lanes, loads = fluxes->lifted;
    BestFields u = reserve_best(potentials, lanes, &space);
    BestFields flux = reserve_best(fluxes, lanes, &space);
    double *resistances = reserve(&space, circle->terms), *rows = tiles(&space, 6 * lanes);
    if (ran_out(space)) return;
    double *sums = rows, *sizes = rows + lanes;
    Products drops = {rows + 2 * lanes, rows + 3 * lanes};
    Products gaps = {rows + 4 * lanes, rows + 5 * lanes};
    int has_energy = 1;
    for (size_t q = 0; q < circle->terms; q++)
        resistances[q] = 1 / theta[q], has_energy &= theta[q] > 0;

    /* What is given to the liftings of one kind of field is the forcing of the other. */
    apply_drives(circle, theta, u.coefficients, flux.coefficients, sums, sizes);
    least_energy(circle, potentials, theta, loads, flux.coefficients, u.coefficients, space);
    least_energy(circle, fluxes, resistances, potentials->lifted, u.coefficients,
                 flux.coefficients, space);
    allow_for_rounding(circle, potentials, theta, u, space);
    allow_for_rounding(circle, fluxes, resistances, flux, space);
    compare_fields(circle, theta, u.coefficients, flux.coefficients, drops, gaps, space);
    add_crossed(circle, circle->loads, flux.coefficients, u.coefficients, sums, space);
    add_crossed(circle, circle->loads + loads * potentials->width, flux.sizes, u.sizes, sizes,
                space);

    double norm = sqrt(drops.squares[0]), gap = sqrt(gaps.squares[0]);
    double gap_rounding = u.allowance[0] + flux.allowance[0];
    for (size_t p = 1; p < circle->problems; p++) {
        double dual_norm = sqrt(drops.squares[p]), dual_gap = sqrt(gaps.squares[p]);
        double middle = sums[p] - drops.with_first[p] + gaps.with_first[p] / 2;
        double half = gap * dual_gap / 2 +
                      moved_by(gap, gap_rounding, dual_gap, u.allowance[p] + flux.allowance[p]) +
                      moved_by(norm, u.allowance[0], dual_norm, u.allowance[p]) +
                      RB_SUM_ROUNDING * (sizes[p] + norm * dual_norm + gap * dual_gap);
        int is_known = has_energy && isfinite(middle) && isfinite(half);
        size_t owner = (size_t)circle->owners[p - 1];
        middles[owner] = is_known ? middle : 0;
        halves[owner] = is_known ? half : INFINITY;
    }
}

/* Infinite where nothing limits the true value, and NaN where there is no value. */
static void write_ends(Enclosed x, double *low, double *high) {
    int is_open = isnan(x.low) && !isnan(x.value);
    *low = is_open ? -INFINITY : x.low + 0; /* never -0 */
    *high = is_open ? INFINITY : x.high + 0;
}

static int ends_query(const Hypercircle *circle, const double *parameters, double *lows,
                      double *highs, Space space) {
    const Model *model = &circle->model;
    double *theta = reserve(&space, model->thetas);
    double *middles = zeros(&space, model->outputs), *halves = zeros(&space, model->outputs);
    if (ran_out(space)) return RB_NO_MEMORY;
    int status = evaluate(model, parameters, theta, space);
    if (status != RB_DONE) return status;
    solved_intervals(circle, theta, middles, halves, space);
    for (size_t k = 0; k < model->outputs; k++)
        write_ends(around(middles[k], halves[k]), lows + k, highs + k);

    Cursor at = model->formulas;
    size_t formulas = take_count(&at);
    if (!formulas) return RB_DONE;
    const double *owners = take(&at, formulas);
    const Enclosed *values = enclosed_steps(model, &at, parameters, middles, halves, &space);
    if (ran_out(space)) return RB_NO_MEMORY;
    for (size_t f = 0; f < formulas; f++)
        write_ends(values[take_count(&at)], lows + (size_t)owners[f], highs + (size_t)owners[f]);
    return RB_DONE;
}

/* `data` is that of `pack_enclosures`, and `work` has `size` doubles. A failure leaves NaN. */
static int rb_ends(const double *data, double *work, size_t size, const double *parameters,
                   double *lows, double *highs) {
    Hypercircle circle = read_hypercircle(data);
    Memory memory = {work + size, 0};
    Space space = {work, &memory};
    double no_error_bound;
    int status = ends_query(&circle, parameters, lows, highs, space);
    return concluded(&circle.model, &memory, status, lows, highs, &no_error_bound);
}
