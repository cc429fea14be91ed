/* The largest or the least nodal value in a group, and its place. */

#define RB_AXES 3 /* of a place; a mesh with fewer has zeros for the others */

/* Neighbouring nodes form blocks, as records/nodes.py lays them out. */
typedef struct {
    size_t blocks, length;          /* each block has `length` nodes, which are whole tiles */
    const double *roundings;        /* [i] */
    const double *middles, *radii;  /* [i, block]: they enclose the block's values of t_i */
    const double *values;           /* [block, i, node] */
    const double *points;           /* [block, node, axis] */
} Nodes;

static Nodes read_nodes(Cursor at, size_t width) {
    Nodes nodes;
    nodes.blocks = take_count(&at);
    nodes.length = take_count(&at);
    nodes.roundings = take(&at, width);
    nodes.middles = take(&at, width * nodes.blocks);
    nodes.radii = take(&at, width * nodes.blocks);
    nodes.values = take(&at, nodes.blocks * width * nodes.length);
    nodes.points = at;
    return nodes;
}

typedef struct {
    double value;
    size_t node;
} Peak;

/* The higher of `peak` and the block's own. `sums` is scratch for the values at its nodes. */
static Peak higher_peak(const Nodes *nodes, size_t block, size_t width, const double *c,
                        double *sums, Peak peak) {
    size_t length = nodes->length;
    add_rows(length, width, c, nodes->values + block * width * length, length,
             filled(sums, length, 0));
    for (size_t k = 0; k < length; k++)
        if (sums[k] > peak.value || isnan(sums[k])) peak = (Peak){sums[k], block * length + k};
    return peak;
}

/* The largest nodal value of sign u. No node of a block is above the block's ceiling, rounding
 * included. So a block whose ceiling is below a value that has been found need not be read. */
static Peak highest_peak(const Nodes *nodes, double sign, size_t width, const double *solution,
                         Space space) {
    Peak peak = {-INFINITY, 0};
    double *c = zeros(&space, width), *sizes = reserve(&space, width);
    double *ceilings = tiles(&space, nodes->blocks), *sums = tiles(&space, nodes->length);
    if (ran_out(space)) return peak;
    add(width, sign, solution, c);
    for (size_t i = 0; i < width; i++) sizes[i] = fabs(c[i]);
    add_rows(nodes->blocks, width, c, nodes->middles, nodes->blocks, ceilings);
    add_rows(nodes->blocks, width, sizes, nodes->radii, nodes->blocks, ceilings);

    size_t likeliest = 0;
    for (size_t b = 1; b < nodes->blocks; b++)
        if (ceilings[b] > ceilings[likeliest]) likeliest = b;
    peak = higher_peak(nodes, likeliest, width, c, sums, peak);
    for (size_t b = 0; b < nodes->blocks; b++)
        if (b != likeliest && !(ceilings[b] <= peak.value))
            peak = higher_peak(nodes, b, width, c, sums, peak);
    return peak;
}

/* A maximum if the sign is 1, and a minimum if it is -1. */
typedef struct {
    size_t nodes; /* where their record starts */
    double sign, reach;
} Extremum;

static Extremum read_extremum(Cursor *at) {
    Extremum extremum;
    extremum.nodes = take_count(at);
    extremum.sign = *(*at)++;
    extremum.reach = *(*at)++;
    return extremum;
}

/* For a solution c whose error has at most the norm `error`. Writes the value and its place, and
 * returns the bound, or NaN if none is known. */
static double extremum_bound(const double *data, Extremum extremum, size_t width, const double *c,
                             double error, double *value, double *place, Space space) {
    Nodes nodes = read_nodes(data + extremum.nodes, width);
    Peak peak = highest_peak(&nodes, extremum.sign, width, c, space);
    if (!isfinite(peak.value)) return NAN;
    *value = peak.value == 0 ? 0 : extremum.sign * peak.value; /* never -0 */
    for (size_t axis = 0; axis < RB_AXES; axis++)
        place[axis] = nodes.points[peak.node * RB_AXES + axis];
    return extremum.reach * error + dot_sizes(width, c, nodes.roundings) +
           (error > 0 ? RB_TINY : 0);
}
