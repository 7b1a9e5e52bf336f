/* The kernels of fronts.c, for many nodes of one level of the condensation. solvers/direct/merge.py
 * defines the arguments. Vectors have k columns, and are row-major. */

#define MOST_CHILDREN 8

/* The matrix of child c in the signs of its parent. If any differs, it is copied to `turned`. */
static double *with_signs(Merge *s, int64_t c, double *matrix, double *restrict turned) {
    int64_t size = s->child_size, first = 0;
    double *sign = s->sign + c * size;
    while (first < size && sign[first] > 0) first++;
    if (first == size) return matrix;
    for (int64_t j = 0; j < size; j++)
        for (int64_t i = 0; i < size; i++)
            turned[j * size + i] = sign[j] * sign[i] * matrix[j * size + i];
    return turned;
}

/* `turned` has room for all children's matrices. Returns 1 if a matrix is not positive definite. */
int eliminate(Merge *s, Plan *plan, int64_t count, double *below, int64_t *children, double *ratios,
              double *above, int64_t *parents, double *factors, double *turned, double *stack,
              double *work) {
    int64_t entries = s->child_size * s->child_size, matrices[MOST_CHILDREN];
    for (int64_t n = 0; n < count; n++, children += s->children, ratios += s->children) {
        for (int64_t c = 0; c < s->children; c++) {
            double *child = below + children[c] * entries;
            matrices[c] = (int64_t)with_signs(s, c, child, turned + c * entries);
        }
        double *own = factors + n * s->factor_entries;
        double *parent = above + parents[n] * s->trace * s->trace;
        if (factorize_fronts(plan, 1, matrices, ratios, NULL, NULL, own, stack, parent, work))
            return 1;
    }
    return 0;
}

/* `b` has room for one node's merged loads. */
void condense(Merge *s, Plan *plan, double *factors, int64_t count, int64_t *nodes, double *scales,
              int64_t k, double *loads, double *traces, double *inner, double *b, double *work) {
    int64_t on_trace = s->trace * k, inside = s->merged * k - on_trace;
    for (int64_t n = 0; n < count; n++) {
        memset(b, 0, s->merged * k * sizeof *b);
        for (int64_t i = 0; i < s->children * s->child_size; i++, loads += k)
            for (int64_t j = 0; j < k; j++) b[s->place[i] * k + j] += s->sign[i] * loads[j];
        condense_fronts(plan, factors + nodes[n] * s->factor_entries, k, b, work);
        memcpy(traces + n * on_trace, b, on_trace * sizeof *b);
        copy(inside, 1, 1 / sqrt(scales[n]), b + on_trace, 0, inner + n * inside, 0);
    }
}

/* `inner` is NULL if there is no load. `x` has room for one node's merged values, and `p` for the
 * pressures of all parts of its plan, where that of the root is zero. */
void extend(Merge *s, Plan *plan, double *factors, int64_t count, int64_t *nodes, double *scales,
            int64_t k, double *traces, double *inner, double *children, double *pressures,
            double *p, double *x, double *work) {
    int64_t on_trace = s->trace * k, inside = s->merged * k - on_trace;
    for (int64_t n = 0; n < count; n++) {
        memcpy(x, traces + n * on_trace, on_trace * sizeof *x);
        if (inner) copy(inside, 1, 1 / sqrt(scales[n]), inner + n * inside, 0, x + on_trace, 0);
        else memset(x + on_trace, 0, inside * sizeof *x);
        extend_fronts(plan, factors + nodes[n] * s->factor_entries, k, x, p, work);
        copy(s->children * k, 1, scales[n], p, 0, pressures + n * s->children * k, 0);
        for (int64_t i = 0; i < s->children * s->child_size; i++, children += k)
            for (int64_t j = 0; j < k; j++) children[j] = s->sign[i] * x[s->place[i] * k + j];
    }
}
