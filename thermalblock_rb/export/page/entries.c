
/* What the page's script calls. All memory is the script's, and `size` counts its doubles. */

#define EXPORTED(name) __attribute__((export_name(#name))) int name
#define QUERY const double *parameters, double *outputs, double *bounds, double *error_bound

EXPORTED(answer)(const double *data, double *work, size_t size, QUERY) {
    return rb_answer(data, work, size, parameters, outputs, bounds, error_bound);
}

#if ENCLOSURES
EXPORTED(enclose)(const double *data, double *work, size_t size, const double *parameters,
                  double *lows, double *highs) {
    return rb_ends(data, work, size, parameters, lows, highs);
}
#endif

#if TRANSIENT
EXPORTED(begin)(const double *data, double *run, size_t size, QUERY) {
    return rb_first_row(data, run, size, parameters, outputs, bounds, error_bound);
}

EXPORTED(advance)(const double *data, double *run, size_t size, double length, QUERY) {
    return rb_next_row(data, run, size, length, parameters, outputs, bounds, error_bound);
}
#endif
