/* The primal and dual residuals as functions of s, in few orthonormal coordinates.
 *
 * r(s) = p_0 + s p_1 - sum_i s a_i(s) d_i, with the amplitudes a_i and d_i = (M - tau_i A) mode_i.
 * Side 0 is the primal one, and side 1 the dual one.
 */

typedef struct {
    const Pencil *pencil;
    double *modals;
    size_t ports, coordinates, stride;
    double *rows; /* the images of the trial vectors under M, A and its transpose; then the loads */
    double *errors, *roundings; /* of those rows: all, and the share that is made here */
    double *capacities, loss;   /* M is at least this diagonal, up to this error */
    double *polynomials, *polynomial_errors; /* [port, power of s] */
    double *defects[2], *defect_errors[2], *defect_sizes[2];
    double *mode_sizes[2];          /* [mode, i] */
    double *misfits, *side_misfits; /* what the modes leave of the reduced equations */
    DistortedPencil distorted;
} Residuals;

static size_t operator_count(const System *s) { return s->is_symmetric ? 2 : 3; }

/* Where the images under the operator of this side start. */
static size_t first_image(const System *s, size_t side) {
    return (side ? operator_count(s) - 1 : 1) * s->width;
}

static void gather_rows(Residuals *r, Space *space) {
    const System *s = &r->pencil->dynamics->system;
    size_t images = operator_count(s) * s->width, count = images + s->loads;
    r->stride = s->rank, r->coordinates = count < s->rank ? count : s->rank;
    r->rows = zeros(space, count * s->rank);
    r->errors = zeros(space, count), r->roundings = zeros(space, count);
    if (ran_out(*space)) return;
    for (size_t k = 0; k < s->count; k++) {
        size_t length = expansion_length(s, k), is_load = k < s->loads;
        size_t q = is_load ? 0 : (k - s->loads) % s->terms,
               i = is_load ? k : (k - s->loads) / s->terms;
        double rounding = (double)(32 + s->width) * RB_UNIT * length_of(length, expansion(s, k));
        double error = s->defects[k] + s->noise[k] + (is_load || i < s->lifted ? 0 : s->bias[q]);
        for (size_t which = 0; which < (is_load ? 1 : operator_count(s)); which++) {
            size_t row = (is_load ? images : which * s->width) + i;
            double weight = is_load ? 1 : r->pencil->weights[which][q];
            add(length, weight, expansion(s, k), r->rows + row * r->stride);
            r->errors[row] += fabs(weight) * (error + rounding);
            r->roundings[row] += fabs(weight) * rounding;
        }
    }
    triangulate(count, r->stride, r->rows);
}

/* Turns the coordinates so that M V (V^T M V)^-1 V^T M, which lies below M, is diagonal. */
static int find_capacities(Residuals *r, Space space) {
    const Pencil *pencil = r->pencil;
    const System *s = &pencil->dynamics->system;
    size_t n = s->size, j = s->lifted, count = operator_count(s) * s->width + s->loads;
    size_t turned = s->width < r->coordinates ? s->width : r->coordinates, width = n + count;
    Square factor = square_of(pencil, pencil->m, &space);
    double *columns = zeros(&space, turned * width);
    double *errors = zeros(&space, n), *unit = zeros(&space, n), largest = 0;
    if (ran_out(space)) return 0;
    for (size_t i = 0; i < n; i++)
        for (size_t q = 0; q < s->terms; q++)
            factor.rows[i * factor.stride + i] += (double)((32 + 2 * n) * n) * RB_UNIT *
                                                  fabs(pencil->weights[0][q]) *
                                                  pow(s->diagonal_norms[q * s->width + j + i], 2);
    if (!cholesky(factor)) return 0;
    for (size_t c = 0; c < turned; c++) {
        double *column = columns + c * width;
        for (size_t k = 0; k < count; k++) column[n + k] = r->rows[k * r->stride + c];
        add(n, 1, column + n + j, column);
        forward(factor, column);
    }
    if (!orthogonalise(turned, n, width, columns)) return 0;
    for (size_t c = 0; c < turned; c++) {
        double *column = columns + c * width;
        for (size_t k = 0; k < count; k++) r->rows[k * r->stride + c] = column[n + k];
        largest = fmax(largest, r->capacities[c] = dot(n, column, column));
    }
    for (size_t i = 0; i < n; i++) {
        filled(unit, n, 0)[i] = r->errors[j + i];
        forward(factor, unit);
        for (size_t k = 0; k < n; k++) errors[k] += fabs(unit[k]);
    }
    r->loss = length_of(n, errors) + (double)n * RB_UNIT * sqrt(largest);
    return 1;
}

/* The p of each port on this side, and the d of each mode, with the rounding in forming them. */
static void find_parts(Residuals *r, size_t side, Space space) {
    const Pencil *pencil = r->pencil;
    const Dynamics *d = pencil->dynamics;
    const System *s = &d->system;
    size_t n = s->size, j = s->lifted, size = r->coordinates, a = first_image(s, side);
    size_t first = side ? d->inputs : 0, last = side ? r->ports : d->inputs;
    size_t loads = operator_count(s) * s->width;
    double *under_a = reserve(&space, 2 * size);
    if (ran_out(space)) return;
    for (size_t p = first; p < last; p++)
        for (size_t k = 0; k < d->port_size; k++)
            for (size_t power = 0; power < 2; power++) {
                double weight = modal_at(d, r->modals, p).port[k];
                int is_load = k < s->loads;
                size_t row = is_load ? loads + k : (power ? 0 : a) + k - s->loads;
                if (is_load && (size_t)d->is_rate[k] != power) continue;
                add(size, is_load ? weight : -weight, r->rows + row * r->stride,
                    r->polynomials + (2 * p + power) * 2 * size);
                r->polynomial_errors[2 * p + power] +=
                    fabs(weight) * (is_load ? r->errors : r->roundings)[row];
            }
    for (size_t m = 0; m < n; m++) {
        filled(under_a, 2 * size, 0);
        double *defect = r->defects[side] + m * 2 * size;
        double *sizes = r->mode_sizes[side] + m * n;
        for (size_t i = 0; i < n; i++) {
            Complex entry = pencil->modes[side][m * n + i];
            sizes[i] = modulus(entry);
            add_complex(size, entry, r->rows + (a + j + i) * r->stride, 1, under_a);
            add_complex(size, entry, r->rows + (j + i) * r->stride, 1, defect);
        }
        add_complex(size, -pencil->tau[m], under_a, s->is_symmetric, defect);
        double error = dot(n, sizes, r->roundings + a + j);
        r->defect_errors[side][m] =
            dot(n, sizes, r->roundings + j) + modulus(pencil->tau[m]) * error;
        r->defect_sizes[side][m] = length_of(2 * size, defect) + r->defect_errors[side][m];
        for (size_t p = first; p < last; p++)
            for (size_t power = 0; power < 2; power++) {
                Complex b = modal_at(d, r->modals, p).b0[power * n + m];
                add_complex(size, -b, under_a, s->is_symmetric,
                            r->polynomials + (2 * p + power) * 2 * size);
                r->polynomial_errors[2 * p + power] += modulus(b) * error;
            }
    }
}

static void find_misfits(Residuals *r, Space space) {
    const Pencil *pencil = r->pencil;
    const Dynamics *d = pencil->dynamics;
    size_t n = d->system.size;
    double unit = (4 + sqrt((double)n)) * RB_UNIT;
    Complex *sums = complex_zeros(&space, 2 * d->inputs * n);
    if (ran_out(space)) return;
    for (size_t m = 0; m < n; m++)
        for (size_t i = 0; i < n; i++) {
            const double *a = block_row(pencil, pencil->a, i),
                         *capacity = block_row(pencil, pencil->m, i);
            const double *sizes = r->mode_sizes[0] + m * n;
            Complex entry = dot_complex(n, a, pencil->modes[0] + m * n), tau = pencil->tau[m];
            double size = dot_sizes(n, a, sizes);
            r->misfits[m * n + i] =
                modulus(dot_complex(n, capacity, pencil->modes[0] + m * n) - entry * tau) +
                unit * (dot_sizes(n, capacity, sizes) + size * modulus(tau));
            for (size_t k = 0; k < 2 * d->inputs; k++) {
                Complex b = modal_at(d, r->modals, k / 2).b0[k % 2 * n + m];
                sums[k * n + i] += b * entry;
                r->side_misfits[k * n + i] += unit * modulus(b) * size;
            }
        }
    for (size_t p = 0; p < d->inputs; p++)
        for (size_t i = 0; i < 2 * n; i++)
            r->side_misfits[2 * n * p + i] +=
                modulus(modal_at(d, r->modals, p).sides[i] - sums[2 * n * p + i]);
}

/* Returns 0 if no bound is known. The arrays stay in `space`. */
static int make_residuals(Residuals *r, Space *space) {
    const Dynamics *d = r->pencil->dynamics;
    size_t n = d->system.size;
    r->ports = d->inputs + d->probes;
    gather_rows(r, space);
    r->capacities = zeros(space, r->coordinates);
    if (ran_out(*space) || !find_capacities(r, *space)) return 0;
    r->polynomials = zeros(space, 4 * r->ports * r->coordinates);
    r->polynomial_errors = zeros(space, 2 * r->ports);
    for (size_t side = 0; side < 2; side++) {
        r->defects[side] = zeros(space, 2 * n * r->coordinates);
        r->defect_errors[side] = zeros(space, n), r->defect_sizes[side] = zeros(space, n);
        r->mode_sizes[side] = zeros(space, n * n);
        find_parts(r, side, *space);
    }
    r->misfits = zeros(space, n * n), r->side_misfits = zeros(space, 2 * d->inputs * n);
    find_misfits(r, *space);
    r->distorted = distort(r->pencil, r->mode_sizes, space);
    return !ran_out(*space);
}
