/* Products of a few long vectors with many, at the speed at which the many can be read.
 *
 * BLAS reaches a quarter to a half of that on these shapes. All vectors are rows.
 */

typedef struct {
    double *values;
    Offset count, length;
} Rows;

INLINE Offset least(Offset a, Offset b) { return a < b ? a : b; }

#define BY_COUNT(count)                                                                            \
    switch (count) {                                                                               \
    case 1: CALL(1); break;                                                                        \
    case 2: CALL(2); break;                                                                        \
    case 3: CALL(3); break;                                                                        \
    default: CALL(4);                                                                              \
    }

/* Adds to `sums[k][j]` the products of `count` rows with three others. `next` is read ahead. */
INLINE void inner_tile(int count, Offset width, Offset stride, const double *few,
                       const double *const *many, Offset next, double sums[4][3]) {
    Four parts[4][3] = {{{0}}};
    Offset i = 0;
    for (; i + 4 <= width; i += 4) {
        Four others[3];
        UNROLLED for (int j = 0; j < 3; j++) {
            others[j] = *(const Four *)(many[j] + i);
            __builtin_prefetch(many[j] + i + next, 0, 2);
        }
        UNROLLED for (int k = 0; k < count; k++) {
            Four own = *(const Four *)(few + k * stride + i);
            UNROLLED for (int j = 0; j < 3; j++) parts[k][j] += own * others[j];
        }
    }
    UNROLLED for (int k = 0; k < count; k++) UNROLLED for (int j = 0; j < 3; j++) {
        sums[k][j] = (parts[k][j][0] + parts[k][j][1]) + (parts[k][j][2] + parts[k][j][3]);
        for (Offset rest = i; rest < width; rest++)
            sums[k][j] += few[k * stride + rest] * many[j][rest];
    }
}

/* result += few many^T, in pieces of `width` entries, each of which is four sums. */
TUNED static void inner(Rows few, Rows many, Offset width, double *result) {
    Offset n = many.length;
    for (Offset start = 0; start < n; start += width)
        for (Offset j = 0; j < many.count; j += 3) {
            const double *three[3];
            for (int i = 0; i < 3; i++)
                three[i] = many.values + least(j + i, many.count - 1) * n + start;
            Offset next = j + 3 < many.count ? 3 * n : width - j * n;
            for (Offset k = 0; k < few.count; k += 4) {
                double sums[4][3];
                const double *own = few.values + k * n + start;
#define CALL(count) inner_tile(count, least(width, n - start), n, own, three, next, sums)
                BY_COUNT(few.count - k)
#undef CALL
                for (Offset a = 0; a < least(4, few.count - k); a++)
                    for (Offset b = 0; b < least(3, many.count - j); b++)
                        result[(k + a) * many.count + j + b] += sums[a][b];
            }
        }
}

#define TILE 12     /* entries whose sums stay in registers, */
#define STREAMS 8   /* over this many rows, */
#define PIECE 1536  /* and entries of the result that stay in the cache meanwhile */

INLINE void combination_tile(int count, Offset streams, Rows weights, const double *many,
                             Offset stride, Offset next, int is_first, double *result) {
    Four sums[4][3] = {{{0}}};
    for (Offset j = 0; j < streams; j++, many += stride) {
        Four entries[3];
        UNROLLED for (int i = 0; i < 3; i++) entries[i] = ((const Four *)many)[i];
        __builtin_prefetch(many + next, 0, 2);
        __builtin_prefetch(many + next + 8, 0, 2);
        UNROLLED for (int k = 0; k < count; k++) UNROLLED for (int i = 0; i < 3; i++) sums[k][i] +=
            weights.values[k * weights.length + j] * entries[i];
    }
    UNROLLED for (int k = 0; k < count; k++) UNROLLED for (int i = 0; i < 3; i++) {
        Four *entry = (Four *)(result + k * stride) + i;
        if (!is_first) sums[k][i] += *entry;
        *entry = sums[k][i];
    }
}

/* result = weights many, for at least one row of `many`. */
TUNED static void combinations(Rows weights, Rows many, double *result) {
    Offset n = many.length, whole = n - n % TILE;
    for (Offset start = 0; start < whole; start += PIECE)
        for (Offset j = 0; j < many.count; j += STREAMS) {
            Offset streams = least(STREAMS, many.count - j), end = least(start + PIECE, whole);
            Offset next = j + STREAMS < many.count ? STREAMS * n : PIECE - j * n;
            for (Offset i = start; i < end; i += TILE)
                for (Offset k = 0; k < weights.count; k += 4) {
                    Rows own = {weights.values + k * many.count + j, 0, many.count};
                    const double *from = many.values + j * n + i;
#define CALL(count) combination_tile(count, streams, own, from, n, next, !j, result + k * n + i)
                    BY_COUNT(weights.count - k)
#undef CALL
                }
        }
    for (Offset k = 0; k < weights.count; k++)
        for (Offset i = whole; i < n; i++) {
            double sum = 0;
            for (Offset j = 0; j < many.count; j++)
                sum += weights.values[k * many.count + j] * many.values[j * n + i];
            result[k * n + i] = sum;
        }
}

/* The sum of the squares of scale * x. */
TUNED static double scaled_square(Offset n, const double *scale, const double *x) {
    Four sums[4] = {{0}};
    Offset i = 0;
    for (; i + 16 <= n; i += 16) UNROLLED for (int k = 0; k < 4; k++) {
        Four scaled = ((const Four *)(scale + i))[k] * ((const Four *)(x + i))[k];
        sums[k] += scaled * scaled;
    }
    Four all = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    double sum = (all[0] + all[1]) + (all[2] + all[3]);
    for (; i < n; i++) sum += (scale[i] * x[i]) * (scale[i] * x[i]);
    return sum;
}
