/* One instance of the model. Its results are computed when they are asked for. */

enum { FIRST_END = MODEL_PARAMETERS + 2 * MODEL_OUTPUTS + 1 };
enum { VARIABLES = FIRST_END + 2 * MODEL_ENCLOSURES };

/* All that a step changes. It holds no pointer, so a copy is an FMU state. */
typedef struct {
    int is_running, is_current; /* initialisation is over; the results belong to the inputs */
    int has_ends;               /* the enclosures belong to the results */
    double latest;              /* no step may end after this time */
    double time, values[VARIABLES], slopes[MODEL_PARAMETERS + 1], memory[MODEL_MEMORY];
} Progress;

enum { NO_VALUE = 1, NO_ENDS = 2 }; /* what may be amiss with a formula */

typedef struct {
    fmi2CallbackLogger logger;
    void *environment;
    const double *numbers; /* the packed model */
    double *loaded;        /* the same, if this instance has read it from a file */
    int noted[MODEL_OUTPUTS + 1]; /* which of the two the log has said of each output */
    Progress now;
    char name[];
} Instance;

static fmi2Status refused(const Instance *self, const char *format, const char *text) {
    if (self && self->logger)
        self->logger(self->environment, self->name, fmi2Error, "logStatusError", format, text);
    return fmi2Error;
}

static void restart(Progress *now) {
    memset(now, 0, sizeof *now);
    now->latest = INFINITY;
    memcpy(now->values, model_starts, MODEL_PARAMETERS * sizeof(double));
}

static fmi2Status check_range(const Instance *self, size_t p, double value) {
    Model model = read_model(self->numbers);
    if (model.lows[p] <= value && value <= model.highs[p]) return fmi2OK;
    return refused(self, "a value is out of range: give %s", model_ranges[p]);
}

/* Once for each formula. The call still returns fmi2OK, as some importers stop at a warning. */
static void note_formulas(Instance *self, const double *outputs, const double *bounds) {
    for (size_t k = 0; model_formulas[k]; k++) {
        if (isfinite(bounds[k]) || !*model_formulas[k] || !self->logger) continue;
        int fault = isnan(outputs[k]) ? NO_VALUE : NO_ENDS;
        if (self->noted[k] & fault) continue;
        self->noted[k] |= fault;
        self->logger(self->environment, self->name, fmi2Warning, "logStatusWarning",
                     fault == NO_VALUE
                         ? "%s is NaN where its formula has no value, as when it divides by 0"
                         : "%s has an infinite bound where its formula may have no value",
                     model_formulas[k]);
    }
}

static fmi2Status failed(const Instance *self, int status) {
    if (status == RB_NO_MEMORY) return refused(self, "%s", "the export reserved too little memory");
    return refused(self, "%s at these values",
                   status == RB_UNDEFINED ? "a coefficient is not finite" : "no bound is known");
}

/* The results at the present inputs, `length` after the last ones. */
static fmi2Status compute(Instance *self, double length) {
    Progress *now = &self->now;
    double *outputs = now->values + MODEL_PARAMETERS, *bounds = outputs + MODEL_OUTPUTS;
    double *error = bounds + MODEL_OUTPUTS, *memory = now->memory;
    const double *data = self->numbers;
#if MODEL_TRANSIENT
    (void)rb_answer;
    int status =
        now->is_running
            ? rb_next_row(data, memory, MODEL_MEMORY, length, now->values, outputs, bounds, error)
            : rb_first_row(data, memory, MODEL_MEMORY, now->values, outputs, bounds, error);
#else
    (void)length;
    int status = rb_answer(data, memory, MODEL_MEMORY, now->values, outputs, bounds, error);
#endif
    now->is_current = status == RB_DONE;
    now->has_ends = 0;
    if (!now->is_current) return failed(self, status);
    note_formulas(self, outputs, bounds);
    return fmi2OK;
}

/* After `refresh`. Enclosures cost nothing unless one of their ends is read. */
static fmi2Status refresh_ends(Instance *self) {
    Progress *now = &self->now;
#if MODEL_ENCLOSURES
    if (now->has_ends) return fmi2OK;
    double *lows = now->values + FIRST_END;
    int status = rb_ends(self->numbers + MODEL_HYPERCIRCLE, now->memory, MODEL_MEMORY, now->values,
                         lows, lows + MODEL_ENCLOSURES);
    if (status != RB_DONE) return failed(self, status);
#endif
    now->has_ends = 1;
    return fmi2OK;
}

/* In a run, inputs that were set since the last results make a jump. */
static fmi2Status refresh(Instance *self) {
    return self->now.is_current ? fmi2OK : compute(self, 0);
}

static fmi2Status advance(Instance *self, double length) {
    Model model = read_model(self->numbers);
    Progress *now = &self->now;
    double ends[MODEL_PARAMETERS + 1];
    for (size_t p = 0; p < model.parameters; p++) {
        double end = now->values[p] + length * now->slopes[p];
        double inside = fmin(fmax(end, model.lows[p]), model.highs[p]);
        /* The rounding of a master's slopes must not take a ramp out of its range. */
        ends[p] = fabs(end - inside) <= 1e-9 * (model.highs[p] - model.lows[p]) ? inside : end;
        if (check_range(self, p, ends[p]) != fmi2OK) return fmi2Error;
    }
    if (MODEL_TRANSIENT && refresh(self) != fmi2OK) return fmi2Error;
    for (size_t p = 0; p < model.parameters; p++) {
        now->is_current &= now->values[p] == ends[p];
        now->values[p] = ends[p];
    }
    return MODEL_TRANSIENT ? compute(self, length) : fmi2OK;
}
