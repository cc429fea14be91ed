/* The functions of FMI 2 for co-simulation. */

#define NOW (&((Instance *)c)->now)

static int is_input(unsigned reference) {
    return reference + (size_t)1 <= MODEL_PARAMETERS && model_inputs[reference] != 0;
}

static void release(Instance *self) {
    if (self) free(self->loaded);
    free(self);
}

FMI(const char *, GetTypesPlatform)(void) { return "default"; }

FMI(const char *, GetVersion)(void) { return "2.0"; }

FMI(fmi2Component, Instantiate)(const char *name, fmi2Type type, const char *guid,
                                const char *resources, const fmi2CallbackFunctions *functions,
                                int is_visible, int is_logging) {
    (void)is_visible, (void)is_logging;
    Instance *self = name && functions ? calloc(1, sizeof *self + strlen(name) + 1) : NULL;
    if (!self) return NULL;
    strcpy(self->name, name);
    self->logger = functions->logger;
    self->environment = functions->componentEnvironment;
    restart(&self->now);
    if (type != fmi2CoSimulation || !guid || strcmp(guid, MODEL_GUID))
        refused(self, "this binary is for co-simulation, with the GUID %s", MODEL_GUID);
    else if (find_numbers(self, resources) == fmi2OK)
        return self;
    release(self);
    return NULL;
}

FMI(void, FreeInstance)(fmi2Component c) { release(c); }

/* Errors and the notes on formulas are always logged, and nothing else is. */
FMI(fmi2Status, SetDebugLogging)(fmi2Component c, int is_on, size_t count,
                                 const char *const categories[]) {
    (void)c, (void)is_on, (void)count, (void)categories;
    return fmi2OK;
}

FMI(fmi2Status, SetupExperiment)(fmi2Component c, int has_tolerance, double tolerance, double start,
                                 int has_stop, double stop) {
    (void)has_tolerance, (void)tolerance;
    /* A master that adds up its steps may pass the stop time by their rounding. */
    double rounding = 1e-12 * fabs(stop) + 1e-9 * fabs(stop - start);
    NOW->time = start;
    NOW->latest = has_stop ? stop + rounding : INFINITY;
    return fmi2OK;
}

FMI(fmi2Status, EnterInitializationMode)(fmi2Component c) {
    return NOW->is_running ? refused(c, "%s", "reset before initialising again") : fmi2OK;
}

FMI(fmi2Status, ExitInitializationMode)(fmi2Component c) {
    fmi2Status status = refresh(c);
    NOW->is_running |= status == fmi2OK;
    return status;
}

FMI(fmi2Status, Terminate)(fmi2Component c) { return c ? fmi2OK : fmi2Error; }

FMI(fmi2Status, Reset)(fmi2Component c) {
    restart(NOW);
    memset(((Instance *)c)->noted, 0, sizeof ((Instance *)c)->noted);
    return fmi2OK;
}

FMI(fmi2Status, GetReal)(fmi2Component c, const unsigned references[], size_t count,
                         double values[]) {
    for (size_t k = 0; k < count; k++) {
        if (references[k] >= VARIABLES) return refused(c, "%s", "no variable has this reference");
        if (references[k] + 1 > MODEL_PARAMETERS && refresh(c) != fmi2OK) return fmi2Error;
        if (references[k] >= FIRST_END && refresh_ends(c) != fmi2OK) return fmi2Error;
        values[k] = NOW->values[references[k]];
    }
    return fmi2OK;
}

FMI(fmi2Status, SetReal)(fmi2Component c, const unsigned references[], size_t count,
                         const double values[]) {
    for (size_t k = 0; k < count; k++) {
        size_t p = references[k];
        if (p + 1 > MODEL_PARAMETERS) return refused(c, "%s", "set only inputs and parameters");
        if (check_range(c, p, values[k]) != fmi2OK) return fmi2Error;
        if (values[k] != NOW->values[p] && NOW->is_running && !is_input(references[k]))
            return refused(c, "%s is constant during a run", model_ranges[p]);
    }
    for (size_t k = 0; k < count; k++) {
        NOW->is_current &= NOW->values[references[k]] == values[k];
        NOW->values[references[k]] = values[k];
    }
    return fmi2OK;
}

FMI(fmi2Status, SetRealInputDerivatives)(fmi2Component c, const unsigned references[], size_t count,
                                         const int orders[], const double values[]) {
    for (size_t k = 0; k < count; k++) {
        if (!is_input(references[k]) || (orders[k] != 1 && values[k] != 0))
            return refused(c, "%s", "only inputs have derivatives, and only of order 1");
        if (!MODEL_TAKES_RAMPS && values[k] != 0)
            return refused(c, "%s", "a load is not linear in the inputs, so these must be held");
        if (orders[k] == 1) NOW->slopes[references[k]] = values[k];
    }
    return fmi2OK;
}

FMI(fmi2Status, DoStep)(fmi2Component c, double time, double length, int is_final) {
    (void)is_final;
    if (!NOW->is_running) return refused(c, "%s", "initialise before a step");
    if (!(length == 0 || (length >= 1e-200 && length <= 1e200)))
        return refused(c, "%s", "a step must go forward, by 0 or by 1e-200 to 1e200");
    /* Wide enough for the rounding of a master that adds up its steps. */
    if (MODEL_TRANSIENT && !(fabs(time - NOW->time) <= 1e-12 * fabs(time) + 1e-6 * length))
        return refused(c, "%s", "a step must start where the last one ended");
    if (time + length > NOW->latest)
        return refused(c, "%s", "a step must not go past the stop time of the experiment");
    if (advance(c, length) != fmi2OK) return fmi2Error;
    NOW->time = time + length;
    return fmi2OK;
}

FMI(fmi2Status, GetFMUstate)(fmi2Component c, fmi2FMUstate *state) {
    if (!*state && !(*state = malloc(sizeof(Progress)))) return refused(c, "%s", "out of memory");
    memcpy(*state, NOW, sizeof(Progress));
    return fmi2OK;
}

FMI(fmi2Status, SetFMUstate)(fmi2Component c, fmi2FMUstate state) {
    if (!state) return refused(c, "%s", "this state is empty");
    memcpy(NOW, state, sizeof(Progress));
    return fmi2OK;
}

FMI(fmi2Status, FreeFMUstate)(fmi2Component c, fmi2FMUstate *state) {
    (void)c;
    if (state) free(*state), *state = NULL;
    return fmi2OK;
}

FMI(fmi2Status, GetRealStatus)(fmi2Component c, fmi2StatusKind kind, double *value) {
    if (kind != fmi2LastSuccessfulTime) return fmi2Discard;
    *value = NOW->time;
    return fmi2OK;
}

FMI(fmi2Status, GetBooleanStatus)(fmi2Component c, fmi2StatusKind kind, int *value) {
    (void)c;
    if (kind != fmi2Terminated) return fmi2Discard;
    *value = 0;
    return fmi2OK;
}

/* The standard wants all its functions, also for what the model description does not offer. */

#define NO_STATUS(name, Type)                                                                      \
    FMI(fmi2Status, name)(fmi2Component c, fmi2StatusKind kind, Type value[]) {                    \
        return (void)c, (void)kind, (void)value, fmi2Discard;                                      \
    }
NO_STATUS(GetStatus, fmi2Status)
NO_STATUS(GetIntegerStatus, int)
NO_STATUS(GetStringStatus, const char *)

#define NO_VARIABLES(name, Type)                                                                   \
    FMI(fmi2Status, name)(fmi2Component c, const unsigned places[], size_t count, Type values[]) { \
        (void)places, (void)values;                                                                \
        return count ? refused(c, "%s", "all variables are real") : fmi2OK;                        \
    }
NO_VARIABLES(GetInteger, int)
NO_VARIABLES(GetBoolean, int)
NO_VARIABLES(GetString, const char *)
NO_VARIABLES(SetInteger, const int)
NO_VARIABLES(SetBoolean, const int)
NO_VARIABLES(SetString, const char *const)

#define NOT_OFFERED refused(c, "%s is not offered", __func__)

FMI(fmi2Status, CancelStep)(fmi2Component c) { return NOT_OFFERED; }

FMI(fmi2Status, SerializedFMUstateSize)(fmi2Component c, fmi2FMUstate state, size_t *size) {
    return (void)state, (void)size, NOT_OFFERED;
}

FMI(fmi2Status, SerializeFMUstate)(fmi2Component c, fmi2FMUstate state, char bytes[], size_t size) {
    return (void)state, (void)bytes, (void)size, NOT_OFFERED;
}

FMI(fmi2Status, DeSerializeFMUstate)(fmi2Component c, const char bytes[], size_t size,
                                     fmi2FMUstate *state) {
    return (void)state, (void)bytes, (void)size, NOT_OFFERED;
}

FMI(fmi2Status, GetRealOutputDerivatives)(fmi2Component c, const unsigned references[],
                                          size_t count, const int orders[], double values[]) {
    return (void)references, (void)count, (void)orders, (void)values, NOT_OFFERED;
}

FMI(fmi2Status, GetDirectionalDerivative)(fmi2Component c, const unsigned outputs[], size_t m,
                                          const unsigned inputs[], size_t n, const double steps[],
                                          double changes[]) {
    return (void)outputs, (void)m, (void)inputs, (void)n, (void)steps, (void)changes, NOT_OFFERED;
}
