/* The integrals of the error over a polygon around the full and the reduced poles.
 *
 * Its rays are cut into bands, each twice as far out as the last; the last band is the outer cap.
 * At every third band from the last, an arc leads around the right of the origin.
 */

#define RB_MAX_BANDS 128
#define RB_CLEARANCE 4.0 /* between the polygon's ends and the spectrum's */
#define RB_SHORT 0.42    /* a piece's half length over its centre's distance to a reduced pole */
#define RB_CHORD 0.92    /* the chords of a cap stay above this share of their radius */
#define RB_HALVINGS 8    /* of a piece, at most */
#define RB_NODE_GAIN 4.5 /* by about this factor, each Gauss node lowers what the rule misses */

typedef struct {
    const Residuals *residuals;
    Rule rule;
    double *sums; /* [input, probe] of the band or the arc in hand */
    int power;    /* of the s that divides the error */
} Walk;

static int has_arc(size_t band, size_t bands) { return band > 0 && (bands - 1 - band) % 3 == 0; }

/* Short pieces beside the reduced poles, so that a few nodes resolve the residual. */
static void add_piece(Walk *walk, Piece piece, int halvings, Space space) {
    const Pencil *pencil = walk->residuals->pencil;
    const System *s = &pencil->dynamics->system;
    double gap = INFINITY;
    for (size_t m = 0; m < s->size; m++) gap = fmin(gap, modulus(piece.centre + pencil->rates[m]));
    if (halvings && modulus(piece.half) > RB_SHORT * gap) {
        Piece first = piece, second = piece;
        first.half = second.half = piece.half / 2;
        first.centre -= first.half, second.centre += second.half;
        add_piece(walk, first, halvings - 1, space);
        add_piece(walk, second, halvings - 1, space);
        return;
    }
    double weight = 2 * modulus(piece.half) / RB_PI / pow(distance(piece, 0), walk->power);
    add_errors(walk->residuals, &walk->rule, piece, s->is_symmetric ? weight : weight / 2,
               walk->sums, space);
}

/* With the best of the bounds that hold on it, and with its mirror image. */
static void add_line(Walk *walk, Complex start, Complex end, Space space) {
    const Pencil *pencil = walk->residuals->pencil;
    Piece piece = {(start + end) / 2, (end - start) / 2, 0, INFINITY};
    double nearest = distance(piece, 0), farthest = fmax(modulus(start), modulus(end)), kappa;
    double angle = fmax(fabs(carg(start)), fabs(carg(end))) + pencil->angle;
    if (angle < RB_PI) piece.kappa = 1 / cos(angle / 2), piece.shift = nearest;
    if (farthest < pencil->slowest && (kappa = 1 / (1 - farthest / pencil->slowest)) <= piece.kappa)
        piece.kappa = kappa, piece.shift = 0;
    if (nearest > pencil->fastest &&
        (kappa = (nearest + pencil->fastest) / (nearest - pencil->fastest)) < piece.kappa)
        piece.kappa = kappa, piece.shift = nearest;
    add_piece(walk, piece, RB_HALVINGS, space);
    if (pencil->dynamics->system.is_symmetric) return;
    piece.centre = conj(piece.centre),
    piece.half = conj(piece.half); /* complex modes round unlike */
    add_piece(walk, piece, RB_HALVINGS, space);
}

static Complex polar(double radius, double angle) {
    return radius * cos(angle) + I * (radius * sin(angle));
}

static void add_chords(Walk *walk, double radius, double first, double last, int count,
                       Space space) {
    double step = (last - first) / count;
    for (int k = 0; k < count; k++)
        add_line(walk, polar(radius, first + k * step), polar(radius, first + (k + 1) * step),
                 space);
}

/* `sums` gets the error at s = 0, then for each band its integral and that of its arc. */
static void integrate(const Residuals *r, size_t bands, double angle, double *sums, Space space) {
    const Pencil *pencil = r->pencil;
    size_t pairs = pencil->dynamics->inputs * (pencil->dynamics->probes + 1);
    double radius = pencil->slowest / RB_CLEARANCE;
    double nodes = (double)pencil->dynamics->nodes + round(log(pencil->condition) / log(RB_NODE_GAIN));
    Walk walk;
    walk.residuals = r, walk.rule.count = (size_t)fmin(nodes, RB_MAX_NODES);
    gauss(&walk.rule);
    Piece steady = {0, 1e-30 * radius, 0, 1};
    add_errors(r, &walk.rule, steady, 1, sums, space);
    for (size_t band = 0; band < bands; band++, radius *= 2) {
        walk.sums = sums + (1 + 2 * band) * pairs, walk.power = 1;
        if (band == 0 || band == bands - 1) add_chords(&walk, radius, angle, RB_PI, 2, space);
        if (band < bands - 1)
            add_line(&walk, polar(radius, angle), polar(2 * radius, angle), space);
        walk.sums += pairs, walk.power = 2;
        if (has_arc(band, bands)) add_chords(&walk, radius, 0, angle, 4, space);
    }
}
