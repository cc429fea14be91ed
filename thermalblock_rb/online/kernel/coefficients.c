/* A model's head, and its coefficient functions theta as a list of elementary steps. */

#define RB_STEP_LENGTH 4 /* an operation's code, and the places of up to three operands */

typedef struct {
    size_t parameters, outputs, thetas;
    const double *lows, *highs;
    Cursor steps, coercivity, primal, first_output, dynamics, formulas;
} Model;

static Model read_model(const double *data) {
    Model model;
    Cursor at = data;
    model.parameters = take_count(&at);
    model.outputs = take_count(&at);
    model.thetas = take_count(&at);
    model.steps = data + take_count(&at);
    model.coercivity = data + take_count(&at);
    model.primal = data + take_count(&at);
    model.first_output = data + take_count(&at);
    model.dynamics = data + take_count(&at);
    model.formulas = data + take_count(&at);
    model.lows = take(&at, model.parameters);
    model.highs = take(&at, model.parameters);
    return model;
}

/* In the order of OPERATIONS in records/steps.py. */
enum {
    RB_OP_ADD, RB_OP_SUBTRACT, RB_OP_MULTIPLY, RB_OP_DIVIDE, RB_OP_POW, RB_OP_SQRT, RB_OP_EXP,
    RB_OP_LOG, RB_OP_SIN, RB_OP_COS, RB_OP_TAN, RB_OP_SINH, RB_OP_COSH, RB_OP_TANH, RB_OP_ASIN,
    RB_OP_ACOS, RB_OP_ATAN, RB_OP_ATAN2, RB_OP_ERF, RB_OP_ABS, RB_OP_MIN, RB_OP_MAX, RB_OP_LESS,
    RB_OP_AT_MOST, RB_OP_EQUAL, RB_OP_WHERE
};

static double operation(size_t code, double a, double b, double c) {
    switch (code) {
    case RB_OP_ADD: return a + b;
    case RB_OP_SUBTRACT: return a - b;
    case RB_OP_MULTIPLY: return a * b;
    case RB_OP_DIVIDE: return a / b;
    case RB_OP_POW: return pow(a, b);
    case RB_OP_SQRT: return sqrt(a);
    case RB_OP_EXP: return exp(a);
    case RB_OP_LOG: return log(a);
    case RB_OP_SIN: return sin(a);
    case RB_OP_COS: return cos(a);
    case RB_OP_TAN: return tan(a);
    case RB_OP_SINH: return sinh(a);
    case RB_OP_COSH: return cosh(a);
    case RB_OP_TANH: return tanh(a);
    case RB_OP_ASIN: return asin(a);
    case RB_OP_ACOS: return acos(a);
    case RB_OP_ATAN: return atan(a);
    case RB_OP_ATAN2: return atan2(a, b);
    case RB_OP_ERF: return erf(a);
    case RB_OP_ABS: return fabs(a);
    case RB_OP_MIN: return a <= b || isnan(a) ? a : b;
    case RB_OP_MAX: return a >= b || isnan(a) ? a : b;
    case RB_OP_LESS: return a < b;
    case RB_OP_AT_MOST: return a <= b;
    case RB_OP_EQUAL: return a == b;
    default: return a != 0 ? b : c;
    }
}

/* The values are the parameters, the numbers, and the result of each step. */
static int evaluate(const Model *model, const double *parameters, double *theta, Space space) {
    Cursor at = model->steps;
    size_t numbers = take_count(&at), steps = take_count(&at), count = 0;
    double *values = reserve(&space, model->parameters + numbers + steps);
    if (ran_out(space)) return RB_NO_MEMORY;
    for (size_t p = 0; p < model->parameters; p++) {
        if (!(model->lows[p] <= parameters[p] && parameters[p] <= model->highs[p]))
            return RB_OUT_OF_RANGE;
        values[count++] = parameters[p];
    }
    while (numbers--) values[count++] = *at++;
    while (steps--) {
        const double *step = take(&at, RB_STEP_LENGTH);
        values[count++] = operation((size_t)step[0], values[(size_t)step[1]],
                                    values[(size_t)step[2]], values[(size_t)step[3]]);
    }
    for (size_t q = 0; q < model->thetas; q++)
        if (!isfinite(theta[q] = values[take_count(&at)])) return RB_UNDEFINED;
    return RB_DONE;
}

/* A failed call leaves no number that could be mistaken for an answer. */
static int concluded(const Model *model, const Memory *memory, int status, double *outputs,
                     double *bounds, double *error_bound) {
    if (memory->is_short) status = RB_NO_MEMORY;
    if (status != RB_DONE) {
        filled(outputs, model->outputs, NAN);
        filled(bounds, model->outputs, NAN);
        *error_bound = NAN;
    }
    return status;
}
