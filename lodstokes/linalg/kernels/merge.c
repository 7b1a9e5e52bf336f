/* One step of the condensation. solvers/direct/merge.py shows the system, and defines the arguments
 * and the symbols: x = (t, f, d), A, b, G, E, L, R and y. As there, Ã = EᵀA E and b̃ = Eᵀb.
 *
 * Its arrays are row-major, so the column-major routines of dense.c see them transposed. Rows,
 * columns and triangles below are those that dense.c sees. A is symmetric, so its columns d are
 * also its rows d.
 */

/* A: the sum of one node's children, each times its ratio, in the numbering of x. */
static void add_children(Merge *s, double *below, int64_t *children, double *ratios, double *sum) {
    int64_t size = s->child_size;
    memset(sum, 0, s->merged * s->merged * sizeof *sum);
    for (int64_t c = 0; c < s->children; c++) {
        int64_t *place = s->place + c * size;
        double *sign = s->sign + c * size, *from = below + children[c] * size * size;
        for (int64_t j = 0; j < size; j++, from += size) {
            double factor = ratios[c] * sign[j], *to = sum + place[j] * s->merged;
            for (int64_t i = 0; i < size; i++) to[place[i]] += factor * sign[i] * from[i];
        }
    }
}

/* Overwrite A by Ã on the kept unknowns K = (t, f): its columns f, and the lower triangle of its
 * block tt. With Y = A_dK + A_dd G / 2,
 *
 *     Ã = A_KK + GᵀY + YᵀG = A_KK - left·rightᵀ,   left = [Gᵀ Yᵀ],   right = -[Yᵀ Gᵀ].
 *
 * The halves of `left` and `right` that hold G are the same for all nodes; the caller fills them. */
static void substitute_dependent(Merge *s, double *sum, double *left, double *right) {
    int64_t m = s->merged, trace = s->trace, kept = trace + s->free, dependent = m - kept;
    double *a_kd = sum + kept * m, *a_dd = a_kd + kept, *y_matrix = left + kept * dependent;
    copy(kept, dependent, 1, a_kd, m, y_matrix, kept);
    product("N", kept, dependent, dependent, 0.5, left, kept, a_dd, m, 1, y_matrix, kept);
    copy(kept, dependent, -1, y_matrix, kept, right, kept);
    product("T", kept, s->free, 2 * dependent, -1, left, kept, right + trace, kept, 1,
            sum + trace * m, m);
    subtract_lower(trace, trace, 2 * dependent, left, kept, right, kept, sum, m);
}

/* Compute L⁻¹ and R from Ã, and subtract RᵀR from the lower triangle of its block tt. The
 * workspace has free² entries. Returns 1 if Ã_ff is not positive definite. */
static int eliminate_free(Merge *s, double *sum, double *inverse, double *coupling, double *work) {
    int64_t m = s->merged, trace = s->trace, free = s->free;
    double *a_tf = sum + trace * m, *a_ff = a_tf + trace;
    if (invert_factor(free, free, a_ff, m, work)) return 1;
    memset(inverse, 0, free * free * sizeof *inverse);
    mirror(free, a_ff, m, inverse, free); /* Transposed, so that it is L⁻¹ in row-major order. */
    product("N", trace, free, free, 1, a_tf, m, inverse, free, 0, coupling, trace);
    subtract_lower(trace, trace, free, coupling, trace, coupling, trace, sum, m);
    return 0;
}

/* Fill both triangles of the parent's matrix from the lower triangle of the block tt. */
static void store_parent(Merge *s, double *sum, double *parent) {
    int64_t m = s->merged, trace = s->trace;
    for (int64_t j = 0; j < trace; j++)
        memcpy(parent + j * trace + j, sum + j * m + j, (trace - j) * sizeof *sum);
    mirror(trace, sum, m, parent, trace);
}

/* The matrices and factors of `count` nodes. The workspace has merged·(merged + 4·children) + free²
 * entries. Returns 1 if a matrix is not positive definite. */
int eliminate(Merge *s, Factors *factors, int64_t count, double *below, int64_t *children,
              double *ratios, double *above, int64_t *parents, double *work) {
    int64_t m = s->merged, trace = s->trace, free = s->free, kept = trace + free;
    int64_t dependent = m - kept, half = kept * dependent;
    double *sum = work, *left = sum + m * m, *right = left + 2 * half, *spare = right + 2 * half;
    copy(kept, dependent, 1, s->dependent_map, kept, left, kept);
    copy(kept, dependent, -1, s->dependent_map, kept, right + half, kept);
    for (int64_t n = 0; n < count; n++) {
        double *inverse = factors->inverse + n * free * free;
        double *coupling = factors->coupling + n * free * trace;
        add_children(s, below, children + n * s->children, ratios + n * s->children, sum);
        memcpy(factors->dependent_rows + n * dependent * m, sum + kept * m,
               dependent * m * sizeof *sum);
        substitute_dependent(s, sum, left, right);
        if (eliminate_free(s, sum, inverse, coupling, spare)) return 1;
        store_parent(s, sum, above + parents[n] * trace * trace);
    }
    return 0;
}

/* The trace loads and inner loads of `count` nodes, for k columns. The workspace has merged·k
 * entries.
 *
 * The factors are those of A / scale, so the true L and R are √scale times the stored ones. That
 * cancels in Rᵀy, and y itself is corrected afterwards. */
void condense(Merge *s, Factors *factors, int64_t count, int64_t *nodes, double *scales,
              int64_t k, double *loads, double *traces, double *inner, double *work) {
    int64_t m = s->merged, trace = s->trace, free = s->free, kept = trace + free;
    int64_t dependent = m - kept;
    double *b = work, *b_f = b + trace * k, *b_d = b + kept * k;
    for (int64_t n = 0; n < count; n++, traces += trace * k, inner += (free + dependent) * k) {
        double *inverse = factors->inverse + nodes[n] * free * free;
        double *coupling = factors->coupling + nodes[n] * free * trace, *y = inner;

        /* b is the sum of the children's loads; then b̃ = b_K + Gᵀb_d takes the place of b_K. */
        memset(b, 0, m * k * sizeof *b);
        for (int64_t i = 0; i < s->children * s->child_size; i++, loads += k)
            for (int64_t j = 0; j < k; j++) b[s->place[i] * k + j] += s->sign[i] * loads[j];
        apply("T", k, kept, dependent, 1, b_d, s->dependent_map, kept, 1, b);

        /* y = L⁻¹b̃_f, and the trace load b̃_t - Rᵀy. */
        apply("N", k, free, free, 1, b_f, inverse, free, 0, y);
        memcpy(traces, b, trace * k * sizeof *b);
        apply("T", k, trace, free, -1, y, coupling, trace, 1, traces);

        /* The inner loads (y, b_d). */
        copy(free * k, 1, 1 / sqrt(scales[n]), y, 0, y, 0);
        memcpy(inner + free * k, b_d, dependent * k * sizeof *b);
    }
}

/* The children's traces and pressures in `count` nodes, for k columns. `inner` is NULL if there is
 * no load. The workspace has 2·merged·k entries. */
void extend(Merge *s, Factors *factors, int64_t count, int64_t *nodes, double *scales, int64_t k,
            double *traces, double *inner, double *children, double *pressures, double *work) {
    int64_t m = s->merged, trace = s->trace, free = s->free, kept = trace + free;
    int64_t dependent = m - kept;
    double *x = work, *x_f = x + trace * k, *x_d = x + kept * k;
    double *right = x + m * k, *jumps = right + free * k;
    double loaded = inner ? 1 : 0; /* Whether to add to `right` and `jumps`, or overwrite them. */
    for (int64_t n = 0; n < count; n++, traces += trace * k, pressures += s->children * k) {
        double *inverse = factors->inverse + nodes[n] * free * free;
        double *coupling = factors->coupling + nodes[n] * free * trace;
        double *dependent_rows = factors->dependent_rows + nodes[n] * dependent * m;
        if (inner) {
            copy(free * k, 1, 1 / sqrt(scales[n]), inner, 0, right, 0);
            copy(dependent * k, 1, -1, inner + free * k, 0, jumps, 0);
            inner += (free + dependent) * k;
        }

        /* With the stored factors, f = L⁻ᵀ(y/√scale - R t); and d = G (t, f). */
        memcpy(x, traces, trace * k * sizeof *x);
        apply("N", k, free, trace, -1, traces, coupling, trace, loaded, right);
        apply("T", k, free, free, 1, right, inverse, free, 0, x_f);
        apply("N", k, dependent, kept, 1, x, s->dependent_map, kept, 0, x_d);

        /* (A x - b)_d are the jumps of the pressure across the dependent fluxes. */
        apply("N", k, dependent, m, scales[n], x, dependent_rows, m, loaded, jumps);
        apply("N", k, s->children, dependent, 1, jumps, s->pressure_map, dependent, 0, pressures);

        for (int64_t i = 0; i < s->children * s->child_size; i++, children += k)
            for (int64_t j = 0; j < k; j++) children[j] = s->sign[i] * x[s->place[i] * k + j];
    }
}
