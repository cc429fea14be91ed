/* The structure of a Cholesky factor of the first n of `size` columns; the rest are its border.
 *
 * A supernode is a run of columns that share their rows. Its front is the dense matrix on them.
 */

typedef struct {
    const Index *starts, *indices;
} Pattern;

typedef struct {
    Index count;
    const Index *firsts;  /* [count + 1]: the columns of each supernode */
    const Offset *starts; /* [count + 1]: its place in `rows` */
    Index *rows;          /* rising: its own columns, then the rows below them */
} Supernodes;

/* The elimination tree, whose roots have the parent n, and each column's entries below the
 * diagonal. Row i of the factor holds all that lies between i and the entries of row i of `lower`.
 */
static void elimination_tree(Index n, Index size, Pattern lower, Index *parents, Index *counts,
                             Index *marks) {
    for (Index k = 0; k < n; k++) parents[k] = n, counts[k] = 0, marks[k] = -1;
    for (Index i = 0; i < size; i++) {
        Index limit = i < n ? i : n;
        for (Index p = lower.starts[i]; p < lower.starts[i + 1]; p++)
            for (Index k = lower.indices[p]; k < limit && marks[k] != i; k = parents[k]) {
                if (parents[k] == n) parents[k] = limit;
                counts[k]++, marks[k] = i;
            }
    }
}

/* Each column's place in an order where every subtree is a run that ends with its root. */
static void postorder(Index n, const Index *parents, Index *places, Index *ends) {
    Index *sizes = places;
    for (Index k = 0; k < n; k++) sizes[k] = 1;
    for (Index k = 0; k < n; k++)
        if (parents[k] < n) sizes[parents[k]] += sizes[k];
    ends[n] = n;
    for (Index k = n; k--;) {
        Index end = ends[parents[k]];
        ends[parents[k]] -= sizes[k];
        ends[k] = places[k] = end - 1;
    }
}

/* A supernode costs a sweep about as much as this many entries, and one more for each row. */
#define OVERHEAD 12

/* Finds `firsts` in a postordered tree, and returns the count. A supernode takes in the child
 * before it if the zeros that it must then store cost less than that child's overhead.
 */
static Index partition(Index n, const Index *parents, const Index *counts, Index *firsts) {
    Index count = 0;
    for (Index j = 0; j < n; j++) {
        Index first = j;
        while (count && parents[first - 1] <= j) {
            Offset width = first - firsts[count - 1], below = counts[first - 1];
            if (width * (j + 1 - first + counts[j] - below) > OVERHEAD + below) break;
            first = firsts[--count];
        }
        firsts[count++] = first;
    }
    firsts[count] = n;
    return count;
}

/* Fills `rows`. Row i is row `order[i]` of `lower`, whose column k is in supernode `owners[k]`. */
static void list_rows(Index size, Pattern lower, const Index *order, const Index *owners,
                      const Index *parents, Supernodes nodes, Offset *ends) {
    for (Index s = 0; s < nodes.count; s++) {
        ends[s] = nodes.starts[s];
        for (Index j = nodes.firsts[s]; j < nodes.firsts[s + 1]; j++) nodes.rows[ends[s]++] = j;
    }
    for (Index i = 0; i < size; i++)
        for (Index p = lower.starts[order[i]]; p < lower.starts[order[i] + 1]; p++)
            for (Index s = owners[lower.indices[p]];
                 s < nodes.count && nodes.rows[ends[s] - 1] < i; s = parents[s])
                nodes.rows[ends[s]++] = i;
}
