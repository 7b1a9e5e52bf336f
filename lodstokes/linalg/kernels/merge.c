/* One step of the condensation. fine/merge.py explains the algebra and the arguments.
 *
 * Its arrays are row-major, so that here they appear transposed.
 */

/* The sum of one node's children, each times its ratio, in the parent's numbering. */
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

/* The workspace has merged·(merged + 4·children) + free² entries. Returns 1 if a matrix is not
 * positive definite. */
int eliminate(Merge *s, Factors *f, int64_t count, double *below, int64_t *children,
              double *ratios, double *parents, int64_t *slots, double *work) {
    int64_t m = s->merged, trace = s->trace, inner = s->free, kept = trace + inner;
    int64_t pivots = m - kept, block = kept * pivots;
    double *sum = work, *left = sum + m * m, *right = left + 2 * block, *spare = right + 2 * block;
    double *beside = sum + trace * m, *corner = beside + trace;
    copy(kept, pivots, 1, s->pivots, kept, left, kept);
    copy(kept, pivots, -1, s->pivots, kept, right + block, kept);
    for (int64_t k = 0; k < count; k++) {
        add_children(s, below, children + k * s->children, ratios + k * s->children, sum);
        memcpy(f->pivot_rows + k * pivots * m, sum + kept * m, pivots * m * sizeof *sum);

        /* With pivots = G·kept, the kept unknowns' matrix gains GᵀY + YᵀG = -left·rightᵀ. */
        copy(kept, pivots, 1, sum + kept * m, m, left + block, kept);
        product("N", kept, pivots, pivots, 0.5, left, kept, sum + kept * m + kept, m, 1,
                left + block, kept);
        copy(kept, pivots, -1, left + block, kept, right, kept);
        product("T", kept, inner, 2 * pivots, -1, left, kept, right + trace, kept, 1, beside, m);
        subtract_lower(trace, trace, 2 * pivots, left, kept, right, kept, sum, m);

        double *factor = f->inverse + k * inner * inner, *rows = f->coupling + k * inner * trace;
        if (invert_factor(inner, inner, corner, m, spare)) return 1;
        memset(factor, 0, inner * inner * sizeof *factor);
        mirror(inner, corner, m, factor, inner);
        product("N", trace, inner, inner, 1, beside, m, factor, inner, 0, rows, trace);
        subtract_lower(trace, trace, inner, rows, trace, rows, trace, sum, m);

        double *parent = parents + slots[k] * trace * trace;
        for (int64_t j = 0; j < trace; j++)
            memcpy(parent + j * trace + j, sum + j * m + j, (trace - j) * sizeof *sum);
        mirror(trace, sum, m, parent, trace);
    }
    return 0;
}

/* The workspace of this function and the next has 2·merged·k entries. */
void condense(Merge *s, Factors *f, int64_t count, int64_t *nodes, double *scales, int64_t k,
              double *loads, double *traces, double *inner, double *work) {
    int64_t trace = s->trace, free = s->free, kept = trace + free, pivots = s->merged - kept;
    for (int64_t n = 0; n < count; n++, traces += trace * k, inner += (free + pivots) * k) {
        memset(work, 0, s->merged * k * sizeof *work);
        for (int64_t i = 0; i < s->children * s->child_size; i++, loads += k)
            for (int64_t j = 0; j < k; j++) work[s->place[i] * k + j] += s->sign[i] * loads[j];
        apply("T", k, kept, pivots, 1, work + kept * k, s->pivots, kept, 1, work);
        apply("N", k, free, free, 1, work + trace * k, f->inverse + nodes[n] * free * free, free, 0,
              inner);
        memcpy(traces, work, trace * k * sizeof *work);
        apply("T", k, trace, free, -1, inner, f->coupling + nodes[n] * free * trace, trace, 1,
              traces);
        copy(free * k, 1, 1 / sqrt(scales[n]), inner, 0, inner, 0);
        memcpy(inner + free * k, work + kept * k, pivots * k * sizeof *work);
    }
}

/* `inner` may be NULL. */
void extend(Merge *s, Factors *f, int64_t count, int64_t *nodes, double *scales, int64_t k,
            double *traces, double *inner, double *children, double *pressures, double *work) {
    int64_t m = s->merged, trace = s->trace, free = s->free, kept = trace + free, pivots = m - kept;
    double *residual = work + m * k, *jumps = residual + free * k, loaded = inner != NULL;
    for (int64_t n = 0; n < count; n++, traces += trace * k, pressures += s->children * k) {
        if (inner) {
            copy(free * k, 1, 1 / sqrt(scales[n]), inner, 0, residual, 0);
            copy(pivots * k, 1, -1, inner + free * k, 0, jumps, 0);
            inner += (free + pivots) * k;
        }
        memcpy(work, traces, trace * k * sizeof *work);
        apply("N", k, free, trace, -1, traces, f->coupling + nodes[n] * free * trace, trace, loaded,
              residual);
        apply("T", k, free, free, 1, residual, f->inverse + nodes[n] * free * free, free, 0,
              work + trace * k);
        apply("N", k, pivots, kept, 1, work, s->pivots, kept, 0, work + kept * k);
        apply("N", k, pivots, m, scales[n], work, f->pivot_rows + nodes[n] * pivots * m, m, loaded,
              jumps);
        apply("N", k, s->children, pivots, 1, jumps, s->pressures, pivots, 0, pressures);
        for (int64_t i = 0; i < s->children * s->child_size; i++, children += k)
            for (int64_t j = 0; j < k; j++) children[j] = s->sign[i] * work[s->place[i] * k + j];
    }
}
