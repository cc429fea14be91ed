/* Outputs that are arithmetic of parameters and other outputs. As in formulas/rules.py, this is
 * interval arithmetic, rounded outwards. */

#define RB_STEP_ROUNDING 0x1p-46 /* of one step, relative to its result */
#define RB_UNDERFLOW 0x1p-1022   /* below this, a result has no relative accuracy */
#define RB_BELOW_PI 3.0          /* a narrower interval holds at most one pole of the tangent */

/* A computed value, and two ends between which the true one lies. The value is NaN where it is not
 * defined. The ends are NaN where the true value may be undefined or without limit. */
typedef struct {
    double value, low, high;
} Enclosed;

/* Unlike fmin and fmax, these keep a NaN. */
static double lesser(double a, double b) { return operation(RB_OP_MIN, a, b, 0); }

static double greater(double a, double b) { return operation(RB_OP_MAX, a, b, 0); }

/* Below what was rounded to x. Rounding keeps the sign, so a square stays at 0 or above. */
static double rounded_down(double x) {
    double lowered = x - (RB_STEP_ROUNDING * fabs(x) + RB_UNDERFLOW);
    return signbit(x) ? lowered : greater(lowered, 0);
}

static double rounded_up(double x) { return -rounded_down(-x); }

static Enclosed exactly(double value) { return (Enclosed){value, value, value}; }

static Enclosed between(double value, double low, double high) {
    if (!isfinite(value)) return exactly(NAN);
    if (!isfinite(low) || !isfinite(high)) return (Enclosed){value, NAN, NAN};
    return (Enclosed){value, low, high};
}

static Enclosed around(double value, double bound) {
    return between(value, rounded_down(value - bound), rounded_up(value + bound));
}

static int holds_zero(Enclosed x) { return x.low <= 0 && x.high >= 0; }

/* Of the value's error: infinite if there are no ends, and NaN if there is no value. */
static double distance_to_ends(Enclosed x) {
    if (isnan(x.value)) return NAN;
    if (isnan(x.low)) return INFINITY;
    return greater(x.high - x.value, x.value - x.low) * (1 + RB_STEP_ROUNDING);
}

/* The result, with the least and the largest one at the operands' ends. NaN if one of them is. */
static Enclosed over_corners(size_t code, Enclosed a, Enclosed b) {
    int is_exact = code == RB_OP_ABS || code == RB_OP_MIN || code == RB_OP_MAX;
    int turns_at_zero = code == RB_OP_ABS || code == RB_OP_COSH || code == RB_OP_POW;
    size_t count = turns_at_zero && a.low < 0 && a.high > 0 ? 3 : 2;
    double firsts[3] = {a.low, a.high, 0}, lasts[2] = {b.low, b.high};
    Enclosed y = {operation(code, a.value, b.value, 0), INFINITY, -INFINITY};
    for (size_t i = 0; i < count; i++)
        for (size_t k = 0; k < 2; k++) {
            double corner = operation(code, firsts[i], lasts[k], 0);
            y.low = lesser(y.low, is_exact ? corner : rounded_down(corner));
            y.high = greater(y.high, is_exact ? corner : rounded_up(corner));
        }
    return y;
}

/* A function of one operand gets it twice. */
static Enclosed enclosed_step(size_t code, Enclosed a, Enclosed b) {
    /* NaN must spread through every operation, but NaN^0 and 1^NaN are 1. */
    if (isnan(a.value) || isnan(b.value)) return exactly(NAN);
    Enclosed y = over_corners(code, a, b);
    int is_known = !isnan(a.low) && !isnan(b.low);
    double width = a.high - a.low;
    switch (code) {
    case RB_OP_DIVIDE: is_known &= !holds_zero(b); break;
    case RB_OP_POW: /* a negative base has powers only at single exponents */
        is_known &= a.low >= 0 || b.low == b.high;
        break;
    case RB_OP_TAN: is_known &= width < RB_BELOW_PI && cos(a.low) * cos(a.high) > 0; break;
    case RB_OP_SIN:
    case RB_OP_COS: /* these leave their chord by at most half of this */
        y.low = greater(y.low - width * width / 4, -1);
        y.high = lesser(y.high + width * width / 4, 1);
        break;
    case RB_OP_ATAN2:
        if (holds_zero(a) && b.low <= 0) y.low = -(y.high = RB_PI * (1 + RB_STEP_ROUNDING));
        break;
    }
    return between(y.value, is_known ? y.low : NAN, y.high);
}

/* As in `evaluate`, the values are the parameters, here with the outputs, the numbers, and the
 * result of each step. It leaves `at` before the places of the formulas among them. */
static const Enclosed *enclosed_steps(const Model *model, Cursor *at, const double *parameters,
                                      const double *outputs, const double *bounds, Space *space) {
    size_t numbers = take_count(at), steps = take_count(at), count = 0;
    size_t total = model->parameters + model->outputs + numbers + steps;
    Enclosed *values = (Enclosed *)(void *)reserve(space, 3 * total);
    if (ran_out(*space)) return NULL;
    for (size_t p = 0; p < model->parameters; p++) values[count++] = exactly(parameters[p]);
    for (size_t k = 0; k < model->outputs; k++) values[count++] = around(outputs[k], bounds[k]);
    while (numbers--) values[count++] = exactly(*take(at, 1));
    while (steps--) {
        const double *step = take(at, RB_STEP_LENGTH);
        values[count++] =
            enclosed_step((size_t)step[0], values[(size_t)step[1]], values[(size_t)step[2]]);
    }
    return values;
}

/* Fills in the formulas among the outputs. One that has no value is NaN, and so is its bound. */
static void complete(const Model *model, const double *parameters, double *outputs, double *bounds,
                     Space space) {
    Cursor at = model->formulas;
    size_t formulas = take_count(&at);
    if (!formulas) return;
    const double *owners = take(&at, formulas);
    const Enclosed *values = enclosed_steps(model, &at, parameters, outputs, bounds, &space);
    if (ran_out(space)) return;
    for (size_t f = 0; f < formulas; f++) {
        Enclosed result = values[take_count(&at)];
        outputs[(size_t)owners[f]] = result.value + 0; /* never -0 */
        bounds[(size_t)owners[f]] = distance_to_ends(result);
    }
}
