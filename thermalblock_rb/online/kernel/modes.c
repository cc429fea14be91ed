/* The reduced pencil A + s M at one parameter, in its eigenvectors. */

/* The system's terms are the A_q, the M_q, and the transposes of unsymmetric A_q. A port weights
 * its loads and liftings, and is stored as the places of those weights in theta. */
typedef struct {
    System system;
    Coercivity capacity;
    size_t operators, port_size, inputs, probes, has_initial, has_extrema, nodes;
    double rounding, lowest, highest;
    const double *adjoints, *capacities, *sizes, *skews, *is_rate, *is_series;
    const double *ports, *signals; /* of the inputs, then of the probes; a place in theta each */
    const double *owners, *uses;   /* the output of each probe, and when it counts */
    double lumping;                /* of the distortion; if it is 0 there is none */
    const double *operator_errors, *capacity_errors, *load_errors, *lifting_norms;
} Dynamics;

typedef struct {
    const Dynamics *dynamics;
    double coercivity, capacity;     /* coercivity X <= A, and capacity X <= M */
    double slowest, fastest, angle;  /* these enclose the full eigenvalues */
    double condition;                /* by which sums over the modes cancel */
    double *weights[3];              /* of the terms, for M, A and its transpose */
    double *m, *a;                   /* on all trial vectors */
    Complex *tau, *rates, *modes[2]; /* right and left: left A right = I, left M right = tau */
} Pencil;

/* A port's reduced solution: its liftings, and (b0 + s b1) / (1 + s tau) of each mode. */
typedef struct {
    double *port, *sides; /* [power of s, i] */
    Complex *b0, *b1;
} Modal;

static Dynamics read_dynamics(const double *data, const Model *model) {
    Dynamics d;
    Cursor at = model->dynamics;
    d.system = read_system(data + take_count(&at));
    d.capacity = read_coercivity(data + take_count(&at));
    d.operators = take_count(&at);
    d.inputs = take_count(&at);
    d.probes = take_count(&at);
    d.has_initial = take_count(&at);
    d.has_extrema = take_count(&at);
    d.nodes = take_count(&at);
    d.rounding = *at++;
    d.lowest = *at++;
    d.highest = *at++;
    d.port_size = d.system.loads + d.system.lifted;
    d.adjoints = take(&at, d.operators);
    d.capacities = take(&at, d.capacity.terms);
    d.sizes = take(&at, d.operators);
    d.skews = take(&at, d.operators);
    d.is_rate = take(&at, d.system.loads);
    d.is_series = take(&at, model->parameters);
    d.ports = take(&at, (d.inputs + d.probes) * d.port_size);
    d.signals = take(&at, d.inputs + d.probes);
    d.owners = take(&at, d.probes);
    d.uses = take(&at, d.probes);
    d.lumping = *at++;
    d.operator_errors = take(&at, d.lumping ? d.operators : 0);
    d.capacity_errors = take(&at, d.lumping ? d.capacity.terms : 0);
    d.load_errors = take(&at, d.lumping ? d.system.loads : 0);
    d.lifting_norms = at;
    return d;
}

/* Of the largest eigenvalue, against the operator at the reference point. */
static double upper_bound(const Coercivity *bound, const double *theta) {
    double most = -INFINITY, sum = 0;
    for (size_t q = 0; q < bound->terms; q++) {
        sum += fmax(theta[q] * bound->lower[q], theta[q] * bound->upper[q]);
        if (bound->anchors && bound->points[q] != 0) most = fmax(most, theta[q] / bound->points[q]);
    }
    if (!bound->anchors) return sum;
    return most * (2 - bound->values[0] + dot_sizes(bound->terms, bound->points, bound->slack)) +
           dot_sizes(bound->terms, theta, bound->slack);
}

/* Row i of `a` or `m`, on the basis alone. */
static const double *block_row(const Pencil *pencil, const double *matrix, size_t i) {
    const System *s = &pencil->dynamics->system;
    return matrix + (s->lifted + i) * s->width + s->lifted;
}

/* x becomes L^-1 x. */
static void forward(Square u, double *x) {
    for (size_t i = 0; i < u.n; i++) {
        const double *row = u.rows + i * u.stride;
        add(u.n - i - 1, -(x[i] /= row[i]), row + i + 1, x + i + 1);
    }
}

/* The block of `matrix` on the basis. */
static Square square_of(const Pencil *pencil, double *matrix, Space *space) {
    Square u = zero_square(space, pencil->dynamics->system.size);
    if (ran_out(*space)) return u;
    for (size_t i = 0; i < u.n; i++)
        add(u.n, 1, block_row(pencil, matrix, i), u.rows + i * u.stride);
    return u;
}

/* With A = L L^T, from the eigenvectors of L^-1 M L^-T, which is taken near unit size. */
static int symmetric_modes(Pencil *pencil, Space space) {
    size_t n = pencil->dynamics->system.size;
    Square factor = square_of(pencil, pencil->a, &space);
    double *rows = zeros(&space, 2 * n * n), *column = zeros(&space, n);
    if (ran_out(space) || !cholesky(factor)) return 0;
    for (size_t i = 0; i < n; i++) {
        add(n, pencil->slowest, block_row(pencil, pencil->m, i), filled(column, n, 0));
        forward(factor, column);
        for (size_t k = 0; k < n; k++) rows[2 * n * k + i] = column[k];
        rows[2 * n * i + n + i] = 1;
    }
    for (size_t i = 0; i < n; i++) forward(factor, rows + 2 * n * i);
    if (!orthogonalise(n, n, 2 * n, rows)) return 0;
    for (size_t m = 0; m < n; m++) {
        double *row = rows + 2 * n * m;
        pencil->tau[m] = length_of(n, row) / pencil->slowest;
        backward(factor, row + n);
        for (size_t i = 0; i < n; i++)
            pencil->modes[0][m * n + i] = pencil->modes[1][m * n + i] = row[n + i];
    }
    return 1;
}

static int right_modes(Pencil *pencil, Space space) {
    size_t n = pencil->dynamics->system.size;
    double *rows = zeros(&space, 2 * n * n);
    Complex *h = complex_zeros(&space, 2 * n * n);
    if (ran_out(space)) return 0;
    for (size_t i = 0; i < n; i++) {
        add(n, 1, block_row(pencil, pencil->a, i), rows + 2 * n * i);
        add(n, pencil->slowest, block_row(pencil, pencil->m, i), rows + 2 * n * i + n);
    }
    if (!eliminate(n, 2 * n, rows)) return 0;
    for (size_t i = 0; i < n; i++) {
        for (size_t k = 0; k < n; k++) h[i * n + k] = rows[2 * n * i + n + k];
        h[(n + i) * n + i] = 1;
    }
    if (!schur(n, h)) return 0;
    for (size_t m = 0; m < n; m++) {
        pencil->tau[m] = h[m * (n + 1)] / pencil->slowest;
        eigenvector(n, h, m, pencil->modes[0] + m * n, space);
    }
    return 1;
}

/* The rows of (A right)^-1, from a real system of twice the size. */
static int left_modes(Pencil *pencil, Space space) {
    size_t n = pencil->dynamics->system.size, width = 3 * n;
    double *rows = zeros(&space, 2 * n * width), *images = zeros(&space, 2 * n);
    if (ran_out(space)) return 0;
    for (size_t i = 0; i < n; i++) {
        double *real = rows + i * width, *imaginary = real + n * width;
        for (size_t m = 0; m < n; m++) {
            Complex entry =
                dot_complex(n, block_row(pencil, pencil->a, i), pencil->modes[0] + m * n);
            real[m] = imaginary[n + m] = creal(entry);
            real[n + m] = -(imaginary[m] = cimag(entry));
        }
        real[2 * n + i] = 1;
    }
    if (!eliminate(2 * n, width, rows)) return 0;
    for (size_t m = 0; m < n; m++) {
        double square = 0;
        filled(images, 2 * n, 0);
        for (size_t i = 0; i < n; i++) {
            Complex entry = rows[m * width + 2 * n + i] + I * rows[(n + m) * width + 2 * n + i];
            add_complex(n, pencil->modes[1][m * n + i] = entry, block_row(pencil, pencil->a, i), 1,
                        images);
            square += pow(modulus(pencil->modes[0][m * n + i]), 2);
        }
        pencil->condition = fmax(pencil->condition, sqrt(square) * length_of(2 * n, images));
    }
    return 1;
}

/* Returns 0 if no bound is known. The pencil's arrays stay in `space`. */
static int make_pencil(Pencil *pencil, const double *theta, Space *space) {
    const Dynamics *d = pencil->dynamics;
    const System *s = &d->system;
    size_t n = s->size, entries = s->width * s->width;
    for (size_t k = 0; k < 3; k++) pencil->weights[k] = zeros(space, s->terms);
    pencil->m = zeros(space, entries), pencil->a = zeros(space, entries);
    if (ran_out(*space)) return 0;
    double *theta_m = pencil->weights[0] + d->operators;
    for (size_t q = 0; q < d->capacity.terms; q++) theta_m[q] = theta[(size_t)d->capacities[q]];
    for (size_t q = 0; q < d->operators; q++)
        pencil->weights[1][q] = pencil->weights[2][(size_t)d->adjoints[q]] = theta[q];
    for (size_t q = 0; q < s->terms; q++) {
        add(entries, pencil->weights[0][q], matrix_row(s, q, 0), pencil->m);
        add(entries, pencil->weights[1][q], matrix_row(s, q, 0), pencil->a);
    }
    pencil->capacity = lower_bound(&d->capacity, theta_m, *space) * d->lowest;
    if (!(pencil->coercivity > 0 && pencil->capacity > 0)) return 0;
    pencil->slowest = pencil->coercivity / (upper_bound(&d->capacity, theta_m) * d->highest);
    pencil->fastest = dot_sizes(d->operators, theta, d->sizes) / pencil->capacity;
    pencil->angle = atan(dot_sizes(d->operators, theta, d->skews) / pencil->coercivity);

    pencil->condition = 1;
    pencil->tau = complex_zeros(space, n), pencil->rates = complex_zeros(space, n);
    for (size_t k = 0; k < 2; k++) pencil->modes[k] = complex_zeros(space, n * n);
    if (ran_out(*space)) return 0;
    if (n && !(s->is_symmetric ? symmetric_modes(pencil, *space)
                               : right_modes(pencil, *space) && left_modes(pencil, *space)))
        return 0;
    for (size_t m = 0; m < n; m++) { /* only rounding can put one outside the full eigenvalues */
        double size = fmin(fmax(modulus(pencil->tau[m]), 1 / pencil->fastest), 1 / pencil->slowest);
        double angle = fmin(fmax(carg(pencil->tau[m]), -pencil->angle), pencil->angle);
        pencil->tau[m] = size * cos(angle) + I * (size * sin(angle));
        pencil->rates[m] = 1 / pencil->tau[m];
    }
    return 1;
}

/* A port's weights, its two real sides, and its complex b0 and b1. */
static size_t modal_length(const Dynamics *d) { return d->port_size + 6 * d->system.size; }

/* The ports of the inputs come first. */
static Modal modal_at(const Dynamics *d, double *modals, size_t p) {
    size_t n = d->system.size;
    Modal modal;
    modal.port = modals + p * modal_length(d);
    modal.sides = modal.port + d->port_size;
    modal.b0 = (Complex *)(void *)(modal.sides + 2 * n);
    modal.b1 = modal.b0 + n;
    return modal;
}

/* Scales port p to unit size, and returns the size that it had. */
static double make_modal(const Pencil *pencil, const double *theta, size_t p, Modal modal) {
    const Dynamics *d = pencil->dynamics;
    const System *s = &d->system;
    size_t n = s->size, j = s->lifted;
    double unit = 0;
    for (size_t k = 0; k < d->port_size; k++)
        unit = fmax(unit, fabs(modal.port[k] = theta[(size_t)d->ports[p * d->port_size + k]]));
    for (size_t k = 0; unit > 0 && k < d->port_size; k++) modal.port[k] /= unit;
    for (size_t k = 0; k < s->loads; k++)
        add(n, modal.port[k], s->vectors + k * s->width + j,
            modal.sides + n * (size_t)d->is_rate[k]);
    for (size_t i = 0; i < n; i++) {
        modal.sides[i] -= dot(j, modal.port + s->loads, pencil->a + (j + i) * s->width);
        modal.sides[n + i] -= dot(j, modal.port + s->loads, pencil->m + (j + i) * s->width);
    }
    for (size_t m = 0; m < n; m++) {
        modal.b0[m] = dot_complex(n, modal.sides, pencil->modes[p < d->inputs] + m * n);
        modal.b1[m] = dot_complex(n, modal.sides + n, pencil->modes[p < d->inputs] + m * n);
    }
    return unit;
}
