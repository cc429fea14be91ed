
/* What the page's script calls. All memory is the script's. */

#define EXPORTED(name) __attribute__((export_name(#name))) int name
#define QUERY const double *parameters, double *outputs, double *bounds, double *error_bound

EXPORTED(answer)(const double *data, double *work, QUERY) {
    return rb_answer(data, work, parameters, outputs, bounds, error_bound);
}

#if TRANSIENT
EXPORTED(begin)(const double *data, double *run, QUERY) {
    return rb_first_row(data, run, parameters, outputs, bounds, error_bound);
}

EXPORTED(advance)(const double *data, double *run, double length, QUERY) {
    return rb_next_row(data, run, length, parameters, outputs, bounds, error_bound);
}
#endif
