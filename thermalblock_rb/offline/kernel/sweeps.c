/* Triangular solves, for the LANES right-hand sides that one `Lane` holds, and L of type `Entry`.
 *
 * A sweep is bound by the reading of L, so four sides cost little more than one. module.c includes
 * this file once for each kind of lane and entry.
 */

/* Two rows of a full panel. */
INLINE void NAME(load_pair)(const Entry *lower, Four *pair) {
    typedef Entry Row __attribute__((vector_size(PANEL * sizeof(Entry)), aligned(4)));
    typedef double Wide __attribute__((vector_size(PANEL * sizeof(double))));
    UNROLLED for (int k = 0; k < 2; k++) {
        Wide row = __builtin_convertvector(((const Row *)lower)[k], Wide);
        memcpy(pair + 2 * k, &row, sizeof row);
    }
}

INLINE const Entry *NAME(forward_panel)(int width, Offset height, const Index *rows,
                                         const Entry *restrict lower, Lane *restrict x) {
    Lane own[PANEL], *solved = x + rows[0];
    UNROLLED for (int j = 0; j < width; j++) {
        own[j] = solved[j];
        UNROLLED for (int k = 0; k < j; k++) own[j] -= *lower++ * own[k];
        solved[j] = own[j];
    }
    Offset i = width;
#if LANES == 1
    Four low = {0}, high = {0};
    UNROLLED for (int k = 0; k < 4 && width == PANEL; k++) low[k] = own[k], high[k] = own[4 + k];
    for (; width == PANEL && i + 2 <= height; i += 2, lower += 2 * PANEL) {
        Four pair[4];
        NAME(load_pair)(lower, pair);
        Four a = pair[0] * low + pair[1] * high, b = pair[2] * low + pair[3] * high;
        Four mixed = (Four){a[0], b[0], a[2], b[2]} + (Four){a[1], b[1], a[3], b[3]};
        __builtin_prefetch(lower + AHEAD), __builtin_prefetch(lower + AHEAD + PANEL);
        x[rows[i]] -= mixed[0] + mixed[2], x[rows[i + 1]] -= mixed[1] + mixed[3];
    }
#endif
    for (; i < height; i++, lower += width) {
        Lane sum = x[rows[i]];
        __builtin_prefetch(lower + AHEAD);
        UNROLLED for (int k = 0; k < width; k++) sum -= lower[k] * own[k];
        x[rows[i]] = sum;
    }
    return lower;
}

/* `lower` is the panel's end. */
INLINE const Entry *NAME(backward_panel)(int width, Offset height, const Index *rows,
                                          const Entry *restrict lower, const double *pivots,
                                          double scale, Lane *restrict x) {
    Lane own[PANEL], *solved = x + rows[0];
    UNROLLED for (int k = 0; k < width; k++) own[k] = solved[k] * (pivots[rows[0] + k] * scale);
    Offset i = height;
#if LANES == 1
    Four sums[4] = {{0}};
    for (; width == PANEL && i >= PANEL + 2; i -= 2) {
        Four pair[4];
        NAME(load_pair)(lower -= 2 * PANEL, pair);
        __builtin_prefetch(lower - AHEAD), __builtin_prefetch(lower - AHEAD + PANEL);
        UNROLLED for (int k = 0; k < 4; k++) sums[k] += pair[k] * x[rows[i - 2 + k / 2]];
    }
    UNROLLED for (int k = 0; k < PANEL && width == PANEL; k++) own[k] -=
        sums[k / 4][k % 4] + sums[2 + k / 4][k % 4];
#endif
    while (i-- > width) {
        Lane known = x[rows[i]];
        __builtin_prefetch((lower -= width) - AHEAD);
        UNROLLED for (int k = 0; k < width; k++) own[k] -= lower[k] * known;
    }
    UNROLLED for (int j = width - 1; j >= 0; j--) {
        solved[j] = own[j], lower -= j;
        UNROLLED for (int k = 0; k < j; k++) own[k] -= lower[k] * own[j];
    }
    return lower;
}

/* x becomes L^-1 b, where b is `dofs` of each of the `count` sides, and zero on the border. */
TUNED static void NAME(forward)(Supernodes nodes, const void *factor, const Index *dofs,
                                Rows b, Index size, double *work) {
    const Entry *lower = factor;
    Index n = nodes.firsts[nodes.count];
    Lane *x = (Lane *)work;
    for (Index i = 0; i < n; i++)
        for (int k = 0; k < LANES; k++)
            work[(Offset)i * LANES + k] = k < b.count ? b.values[k * b.length + dofs[i]] : 0;
    memset(x + n, 0, (size_t)(size - n) * sizeof(Lane));
    for (Index s = 0; s < nodes.count; s++) {
        const Index *rows = nodes.rows + nodes.starts[s], *end = nodes.rows + nodes.starts[s + 1];
        for (Index left = nodes.firsts[s + 1] - nodes.firsts[s]; left > 0; left -= PANEL) {
#define CALL(width) lower = NAME(forward_panel)(width, end - rows, rows, lower, x)
            BY_WIDTH(left)
#undef CALL
            rows += left > PANEL ? PANEL : 0;
        }
    }
}

/* Solves L^T y = scale D^-1 x, given y on the border, and writes y to `dofs` of each side. */
TUNED static void NAME(backward)(Supernodes nodes, const void *factor_end, const double *pivots,
                                 double scale, const Index *dofs, Rows y, double *work) {
    const Entry *lower = factor_end;
    Lane *x = (Lane *)work;
    for (Index s = nodes.count; s--;) {
        const Index *rows = nodes.rows + nodes.starts[s];
        Offset height = nodes.starts[s + 1] - nodes.starts[s];
        Index count = nodes.firsts[s + 1] - nodes.firsts[s];
        for (Index at = (count - 1) / PANEL * PANEL; at >= 0; at -= PANEL) {
#define CALL(width)                                                                                \
    lower = NAME(backward_panel)(width, height - at, rows + at, lower, pivots, scale, x)
            BY_WIDTH(count - at)
#undef CALL
        }
    }
    for (Index i = 0; i < nodes.firsts[nodes.count]; i++)
        for (int k = 0; k < LANES && k < y.count; k++)
            y.values[k * y.length + dofs[i]] = work[(Offset)i * LANES + k];
}

#undef Entry
#undef Lane
#undef LANES
#undef NAME
