/* L D L^T by the multifrontal method, with SciPy's LAPACK on all but the smallest fronts.
 *
 * L is stored in the order in which a sweep reads it. Each supernode is cut into panels of PANEL
 * columns, and each panel lies row by row, without its unit diagonal and what is above that.
 */

#define PANEL 8
#define SMALL_FRONT 6000 /* multiplications; below this the calls cost more than LAPACK saves */

/* On a little-endian machine these serve a BLAS with integers of either width. */
typedef int64_t *Count;
typedef struct {
    void (*potrf)(const char *, Count, double *, Count, Count);
    void (*trsm)(const char *, const char *, const char *, const char *, Count, Count, double *,
                 double *, Count, double *, Count);
    void (*syrk)(const char *, const char *, Count, Count, double *, double *, Count, double *,
                 double *, Count);
} Lapack;

typedef struct {
    Pattern pattern; /* the upper triangle of the rows to eliminate, in the order given */
    const double *values;
    const Index *order, *places; /* of the postorder: from its numbers to those, and back */
} Upper;

typedef struct {
    double *front, *stack; /* by columns; the stack holds packed lower triangles */
    Index *waiting;        /* the supernodes whose updates are on the stack */
    Index *where, *mapped; /* [size] each: a row's place in the front, and those of a child's */
} Workspace;

/* Eliminates the first `width` columns of a front. Returns 0 unless their pivots are positive. */
INLINE int eliminate(const Lapack *lapack, int64_t width, int64_t height, double *front) {
    if (width * height * height > 2 * SMALL_FRONT) {
        int64_t below = height - width, failure = 0;
        double one = 1, minus_one = -1;
        lapack->potrf("L", &width, front, &height, &failure);
        if (!failure && below) {
            lapack->trsm("R", "L", "T", "N", &below, &width, &one, front, &height, front + width,
                         &height);
            lapack->syrk("L", "N", &below, &width, &minus_one, front + width, &height, &one,
                         front + width * (height + 1), &height);
        }
        for (int64_t k = 0; k < width; k++) failure |= !(front[k * (height + 1)] > 0);
        return !failure;
    }
    for (int64_t j = 0; j < height; j++) {
        double *restrict column = front + j * height;
        for (int64_t k = 0; k < j && k < width; k++) {
            const double *restrict earlier = front + k * height;
            for (int64_t i = j; i < height; i++) column[i] -= earlier[j] * earlier[i];
        }
        if (j >= width) continue;
        if (!(column[j] > 0)) return 0;
        double root = column[j] = sqrt(column[j]);
        for (int64_t i = j + 1; i < height; i++) column[i] /= root;
    }
    return 1;
}

/* Writes the eliminated columns of a front as panels, and returns where they end. */
INLINE double *stored(Offset width, Offset height, const double *front, double *lower,
                      double *inverse_pivots) {
    for (Offset first = 0; first < width; first += PANEL) {
        Offset count = width - first < PANEL ? width - first : PANEL;
        double scales[PANEL];
        for (Offset k = 0; k < count; k++) {
            scales[k] = 1 / front[(first + k) * (height + 1)];
            inverse_pivots[first + k] = scales[k] * scales[k];
        }
        for (Offset i = first + 1; i < height; i++)
            for (Offset k = 0; k < count && first + k < i; k++)
                *lower++ = front[(first + k) * height + i] * scales[k];
    }
    return lower;
}

/* Adds a packed lower triangle to these rows and columns of a matrix. */
INLINE void extend_add(Offset count, const Index *places, const double *update, Offset height,
                       double *matrix) {
    for (Offset j = 0; j < count; j++) {
        double *column = matrix + places[j] * height;
        for (Offset i = j; i < count; i++) column[places[i]] += *update++;
    }
}

/* The rows below a supernode's own columns. */
INLINE const Index *rows_below(Supernodes nodes, Index s, Offset *count) {
    Offset start = nodes.starts[s] + nodes.firsts[s + 1] - nodes.firsts[s];
    *count = nodes.starts[s + 1] - start;
    return nodes.rows + start;
}

/* Adds -B^T A^-1 B to `border`, by columns below its diagonal. Returns 0 unless A is definite. */
TUNED static int factorise(const Lapack *lapack, Index size, Upper upper, Supernodes nodes,
                           const Index *parents, Workspace work, double *lower,
                           double *inverse_pivots, double *border) {
    Index n = nodes.firsts[nodes.count], *waiting = work.waiting;
    double *front = work.front, *top = work.stack;
    for (Index s = 0; s < nodes.count; s++) {
        Index first = nodes.firsts[s];
        Offset width = nodes.firsts[s + 1] - first, height = nodes.starts[s + 1] - nodes.starts[s];
        for (Offset j = 0; j < height; j++) {
            work.where[nodes.rows[nodes.starts[s] + j]] = (Index)j;
            memset(front + j * (height + 1), 0, (size_t)(height - j) * sizeof(double));
        }
        for (Offset j = 0; j < width; j++) {
            const Index *span = upper.pattern.starts + upper.order[first + j];
            for (Index p = span[0]; p < span[1]; p++)
                front[j * height + work.where[upper.places[upper.pattern.indices[p]]]] +=
                    upper.values[p];
        }
        Offset count;
        while (waiting > work.waiting && parents[waiting[-1]] == s) {
            const Index *rows = rows_below(nodes, *--waiting, &count);
            for (Offset i = 0; i < count; i++) work.mapped[i] = work.where[rows[i]];
            extend_add(count, work.mapped, top -= count * (count + 1) / 2, height, front);
        }
        if (!eliminate(lapack, width, height, front)) return 0;
        lower = stored(width, height, front, lower, inverse_pivots + first);

        const Index *rows = rows_below(nodes, s, &count);
        double *end = top;
        for (Offset j = width; j < height; end += height - j++)
            memcpy(end, front + j * (height + 1), (size_t)(height - j) * sizeof(double));
        if (parents[s] < nodes.count) {
            top = end, *waiting++ = s;
        } else {
            for (Offset i = 0; i < count; i++) work.mapped[i] = rows[i] - n;
            extend_add(count, work.mapped, top, size - n, border);
        }
    }
    return 1;
}
