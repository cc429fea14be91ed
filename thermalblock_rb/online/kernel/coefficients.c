/* A model's head, and its coefficient functions theta as a list of elementary steps. */

#define RB_STEP_LENGTH 4 /* an operation's code, and the places of up to three operands */

typedef struct {
    size_t parameters, outputs, thetas;
    const double *lows, *highs;
    Cursor steps, coercivity, primal, first_output, dynamics;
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
    model.lows = take(&at, model.parameters);
    model.highs = take(&at, model.parameters);
    return model;
}

/* The codes are the places in OPERATIONS of records/steps.py. */
static double operation(size_t code, double a, double b, double c) {
    switch (code) {
    case 0: return a + b;
    case 1: return a - b;
    case 2: return a * b;
    case 3: return a / b;
    case 4: return pow(a, b);
    case 5: return sqrt(a);
    case 6: return exp(a);
    case 7: return log(a);
    case 8: return sin(a);
    case 9: return cos(a);
    case 10: return tan(a);
    case 11: return sinh(a);
    case 12: return cosh(a);
    case 13: return tanh(a);
    case 14: return asin(a);
    case 15: return acos(a);
    case 16: return atan(a);
    case 17: return atan2(a, b);
    case 18: return erf(a);
    case 19: return fabs(a);
    case 20: return a <= b || isnan(a) ? a : b;
    case 21: return a >= b || isnan(a) ? a : b;
    case 22: return a < b;
    case 23: return a <= b;
    case 24: return a == b;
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
