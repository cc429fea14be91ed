/* What the rounding of badly shaped or moved cells adds to the bounds on a contour. */

typedef struct {
    double operator_error, capacity_error; /* against X, and against the lumped capacity L */
    double lumping;                        /* L <= lumping M; 0 if the model has no distortion */
    double sharpness_lost;                 /* the true capacity may lie below the stored one */
    double *products[2];                   /* their moduli in M, of the right and the left modes */
    double *diagonal;                      /* the norms of the basis vectors in M */
} DistortedPencil;

/* Of a port's reduced solution: its norms in X and in L, and the error of its load's rate part. */
typedef struct {
    double norm, lumped_norm, load_error;
} Distorted;

/* [mode, mode]: the moduli of the products in M, with their rounding. */
static void find_products(const Pencil *pencil, size_t side, const double *diagonal,
                          const double *sizes, double *products, Space space) {
    size_t n = pencil->dynamics->system.size;
    const Complex *modes = pencil->modes[side];
    Complex *image = complex_zeros(&space, n);
    double *summands = zeros(&space, n);
    if (ran_out(space)) return;
    for (size_t m = 0; m < n; m++) summands[m] = dot(n, diagonal, sizes + m * n);
    for (size_t m = 0; m < n; m++) {
        for (size_t i = 0; i < n; i++)
            image[i] = dot_complex(n, block_row(pencil, pencil->m, i), modes + m * n);
        for (size_t k = 0; k < n; k++) {
            Complex product = 0;
            for (size_t i = 0; i < n; i++) product += conj(modes[k * n + i]) * image[i];
            products[m * n + k] =
                modulus(product) + 4 * (double)n * RB_UNIT * summands[m] * summands[k];
        }
    }
}

/* `sizes` are the moduli of the modes' entries on each side. The arrays stay in `space`. */
static DistortedPencil distort(const Pencil *pencil, double *const sizes[2], Space *space) {
    const Dynamics *d = pencil->dynamics;
    size_t n = d->system.size;
    DistortedPencil own = {0, 0, 0, 1, {NULL, NULL}, NULL};
    if (!d->lumping) return own;
    own.operator_error = dot_sizes(d->operators, pencil->weights[1], d->operator_errors);
    own.capacity_error =
        dot_sizes(d->capacity.terms, pencil->weights[0] + d->operators, d->capacity_errors);
    own.lumping = d->lumping * d->lowest / pencil->capacity;
    own.sharpness_lost = 1 / sqrt(fmax(1 - own.capacity_error * own.lumping, RB_UNIT));
    own.diagonal = zeros(space, n);
    for (size_t side = 0; side < 2; side++) own.products[side] = zeros(space, n * n);
    if (ran_out(*space)) return own;
    for (size_t i = 0; i < n; i++) own.diagonal[i] = sqrt(fabs(block_row(pencil, pencil->m, i)[i]));
    for (size_t side = 0; side < 2; side++)
        find_products(pencil, side, own.diagonal, sizes[side], own.products[side], *space);
    return own;
}

/* From the modes or, where those are nearly parallel, from the basis vectors. */
static Distorted distorted_port(const DistortedPencil *own, const Dynamics *d, size_t side,
                                const double *port, const double *peaks, const double *sizes) {
    size_t n = d->system.size, j = d->system.lifted;
    Distorted result = {0, 0, 0};
    if (!own->lumping) return result;
    double square = 0;
    for (size_t m = 0; m < n; m++) square += peaks[m] * dot(n, own->products[side] + m * n, peaks);
    double in_m = fmin(sqrt(square), dot(n, sizes + j, own->diagonal));
    result.norm = length_of(n, sizes + j) + dot(j, sizes, d->lifting_norms);
    result.lumped_norm = in_m * sqrt(own->lumping) + dot(j, sizes, d->lifting_norms + j);
    result.load_error = dot_sizes(d->system.loads, port, d->load_errors);
    return result;
}

/* Of the load that s multiplies, less M u, in the dual of L. */
static double stored_error(const DistortedPencil *own, Distorted port) {
    return own->capacity_error * port.lumped_norm + port.load_error;
}

/* The error of z^T r and of the output itself, for |s| <= far. */
static double distortion_of_output(const DistortedPencil *own, Distorted input, Distorted probe,
                                   double far) {
    double stored =
        stored_error(own, input) * probe.lumped_norm + input.lumped_norm * probe.load_error;
    return own->operator_error * input.norm * probe.norm + far * stored;
}
