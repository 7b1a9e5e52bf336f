/* The sparse factorization A = L J Lᵀ, with J = ±1, of linalg/cholesky.py.
 *
 * L is stored in panels of consecutive columns; see linalg/pattern.py. A panel is a column-major
 * array of L·J, except that the triangles on its diagonal hold their inverses, which makes solves
 * products.
 */

/* The width of those triangles. The inverse of a wider one loses more digits at high contrast. */
#define TRIANGLE 16
/* Products go straight into a panel if they have at least so many entries on average. */
#define LEAST_AREA 3000

/* ---- The pattern ---- */

static int ascending(const void *a, const void *b) {
    return (*(int64_t *)a > *(int64_t *)b) - (*(int64_t *)a < *(int64_t *)b);
}

/* The symbolic factorization: the later nodes that each group of nodes, first[g] to first[g + 1],
 * reaches in L. These are its neighbours in the graph, and all that its children in the
 * elimination tree reach. A group's parent is the group of the first node that it reaches.
 *
 * Returns how many rows there are in all, or -1 if they exceed the capacity. The workspace has two
 * entries for each node and each group. */
int64_t find_rows(int64_t groups, int64_t *first, int64_t *indptr, int64_t *indices,
                  int64_t *offsets, int64_t *rows, int64_t capacity, int64_t *work) {
    int64_t nodes = first[groups], count = 0;
    int64_t *seen = work, *group_of = seen + nodes, *child = group_of + nodes;
    int64_t *sibling = child + groups;
    for (int64_t g = 0; g < groups; g++) {
        child[g] = -1;
        for (int64_t i = first[g]; i < first[g + 1]; i++) seen[i] = -1, group_of[i] = g;
    }
    offsets[0] = 0;
    for (int64_t g = 0; g < groups; g++) {
        if (count + nodes > capacity) return -1;
        /* next to end are first the group's neighbours, and then the rows of each child. */
        int64_t *next = indices + indptr[first[g]], *end = indices + indptr[first[g + 1]];
        for (int64_t c = child[g];; c = sibling[c]) {
            for (; next < end; next++)
                if (*next >= first[g + 1] && seen[*next] != g)
                    seen[*next] = g, rows[count++] = *next;
            if (c < 0) break;
            next = rows + offsets[c], end = rows + offsets[c + 1];
        }
        offsets[g + 1] = count;
        if (count > offsets[g]) {
            qsort(rows + offsets[g], count - offsets[g], sizeof *rows, ascending);
            int64_t parent = group_of[rows[offsets[g]]];
            sibling[g] = child[parent], child[parent] = g;
        }
    }
    return count;
}

/* Where a row lies in a panel, or -1. The run *run is tried before a bisection, and afterwards
 * *run is the run that was found. */
static int64_t place_of(Pattern *l, int64_t panel, int64_t row, int64_t *run) {
    int64_t low = l->run_offsets[panel], high = l->run_offsets[panel + 1];
    if (*run < low || *run >= high || row < l->run_starts[*run] || row >= l->run_stops[*run]) {
        while (high - low > 1) {
            int64_t middle = (low + high) / 2;
            if (l->run_starts[middle] <= row) low = middle;
            else high = middle;
        }
        *run = low;
        if (row < l->run_starts[low] || row >= l->run_stops[low]) return -1;
    }
    return l->run_places[*run] + row - l->run_starts[*run];
}

/* ---- The matrix. A result of 1 tells of an entry outside the pattern. ---- */

void add_identity(Pattern *l, double **panels, int64_t count) {
    for (int64_t panel = 0; panel < count; panel++)
        for (int64_t j = 0; panels[panel] && j < l->starts[panel + 1] - l->starts[panel]; j++)
            panels[panel][j * (l->heights[panel] + 1)] += 1;
}

/* Entry [a][b] of the block chosen[k] belongs to columns[k][a] and rows[k][b]. It is left out if
 * that is above the diagonal, or if a number is -1. A block is stored with stride² entries. */
int add_blocks(Pattern *l, double **panels, int64_t count, int64_t *columns, int64_t *rows,
               int64_t size, double *blocks, int64_t *chosen, int64_t stride, int64_t *places) {
    for (int64_t k = 0; k < count; k++, columns += size, rows += size) {
        int64_t panel = -1, run = 0;
        for (int64_t a = 0; a < size; a++) {
            if (columns[a] < 0) continue;
            if (l->panel_of[columns[a]] != panel) { /* The rows' places serve a whole panel. */
                panel = l->panel_of[columns[a]];
                if (!panels[panel]) return 1;
                for (int64_t b = 0; b < size; b++) {
                    int below = rows[b] >= l->starts[panel];
                    places[b] = below ? place_of(l, panel, rows[b], &run) : -1;
                    if (below && places[b] < 0) return 1;
                }
            }
            int64_t column = columns[a] - l->starts[panel];
            double *to = panels[panel] + column * l->heights[panel];
            double *from = blocks + (chosen[k] * stride + a) * stride;
            for (int64_t b = 0; b < size; b++)
                if (places[b] >= column) to[places[b]] += from[b];
        }
    }
    return 0;
}

/* Add compressed rows that hold one entry of each symmetric pair. Their rows and columns get the
 * given numbers. Entries with a number -1, or in a panel that this rank lacks, are left out. */
int add_entries(Pattern *l, double **panels, int64_t count, int64_t *indptr, int32_t *indices,
                double *values, int64_t *rows, int64_t *columns) {
    int64_t run = 0;
    for (int64_t i = 0; i < count; i++)
        for (int64_t e = indptr[i]; e < indptr[i + 1]; e++) {
            int64_t j = columns[indices[e]], column = least(rows[i], j);
            if (column < 0 || !panels[l->panel_of[column]]) continue;
            int64_t panel = l->panel_of[column];
            int64_t row = rows[i] > j ? rows[i] : j, place = place_of(l, panel, row, &run);
            if (place < 0) return 1;
            panels[panel][place + (column - l->starts[panel]) * l->heights[panel]] += values[e];
        }
    return 0;
}

/* ---- The factorization. It is left-looking: a panel, the target, first takes the updates of all
 * earlier panels that reach it, the sources, and is then factorized as a dense matrix. ---- */

/* A piece is a stretch of a source's rows that are consecutive in the target too. Returns the
 * length of the piece that begins at *run, sets its *place there, and moves *run past it. */
static int64_t next_piece(Pattern *l, int64_t target, int64_t *run, int64_t end, int64_t *place,
                          int64_t *hint) {
    int64_t length = 0;
    *place = place_of(l, target, l->run_starts[*run], hint);
    do length += l->run_stops[*run] - l->run_starts[*run];
    while (++*run < end && place_of(l, target, l->run_starts[*run], hint) == *place + length);
    return length;
}

/* The number of rows in the runs first to last of one panel. */
static int64_t rows_in_runs(Pattern *l, int64_t first, int64_t last) {
    return l->run_places[last] + l->run_stops[last] - l->run_starts[last] - l->run_places[first];
}

/* update_from with one product for each piece and each run of columns, straight into the target. */
static void update_in_place(Pattern *l, double *source, int64_t first, int64_t last, double *right,
                            int64_t step, int64_t panel, double *target) {
    int64_t from = l->run_panels[first], end = l->run_offsets[from + 1], hint = 0, place;
    int64_t width = l->starts[from + 1] - l->starts[from], height = l->heights[from];
    int64_t ld = l->heights[panel];
    for (int64_t j = first; j <= last; j++) {
        int64_t k = l->run_stops[j] - l->run_starts[j];
        double *b = right + l->run_places[j] - l->run_places[first];
        double *c = target + (l->run_starts[j] - l->starts[panel]) * ld;
        for (int64_t run = j; run < end;) {
            double *a = source + l->run_places[run];
            int diagonal = run == j;
            int64_t m = next_piece(l, panel, &run, end, &place, &hint);
            if (diagonal) subtract_lower(m, k, width, a, height, b, step, c + place, ld);
            else product("T", m, k, width, -1, a, height, b, step, 1, c + place, ld);
        }
    }
}

/* update_from with one product for each strip of rows. It is formed in the workspace, and then
 * added to the target piece by piece. */
static void update_by_strips(Pattern *l, double *source, int64_t first, int64_t last, double *right,
                             int64_t step, int64_t panel, double *target, double *work) {
    int64_t from = l->run_panels[first], end = l->run_offsets[from + 1], hint = 0, place;
    int64_t width = l->starts[from + 1] - l->starts[from], height = l->heights[from];
    int64_t n = rows_in_runs(l, first, last), ld = l->heights[panel];
    for (int64_t run = first; run < end;) {
        int64_t stop = run, row = l->run_places[run], m = 0;
        for (; stop < end && m + l->run_stops[stop] - l->run_starts[stop] <= STRIP; stop++)
            m += l->run_stops[stop] - l->run_starts[stop];
        if (run == first) {
            memset(work, 0, m * n * sizeof *work);
            subtract_lower(m, n, width, source + row, height, right, step, work, m);
        } else
            product("T", m, n, width, -1, source + row, height, right, step, 0, work, m);
        while (run < stop) {
            double *piece = work + l->run_places[run] - row;
            int64_t length = next_piece(l, panel, &run, stop, &place, &hint);
            for (int64_t j = first; j <= last; j++)
                for (int64_t column = l->run_starts[j]; column < l->run_stops[j]; column++) {
                    double *restrict to = target + place + (column - l->starts[panel]) * ld;
                    for (int64_t i = 0; i < length; i++) to[i] += piece[i];
                    piece += m;
                }
        }
    }
}

/* Subtract from a target what one source gives it: the source's rows from the run `first` on, times
 * `right` transposed. The source's runs first to last are columns of the target, and `right` holds
 * those rows times J. Many small products would be slow, so their mean size decides the way. */
static void update_from(Pattern *l, double *source, int64_t first, int64_t last, double *right,
                        int64_t step, int64_t panel, double *target, double *work) {
    int64_t from = l->run_panels[first], end = l->run_offsets[from + 1];
    int64_t width = l->starts[from + 1] - l->starts[from], pieces = 0, hint = 0, place;
    if (width > SMALL) /* A narrow source always updates in place. */
        for (int64_t run = first; run < end; pieces++)
            next_piece(l, panel, &run, end, &place, &hint);
    int64_t products = pieces * (last - first + 1);
    int64_t entries = (l->heights[from] - l->run_places[first]) * rows_in_runs(l, first, last);
    if (products * LEAST_AREA <= entries)
        update_in_place(l, source, first, last, right, step, panel, target);
    else
        update_by_strips(l, source, first, last, right, step, panel, target, work);
}

/* Subtract from a panel what all finished panels of this rank give it. The workspace has
 * (STRIP + w)·w entries, where no panel is wider than w. */
void update_panel(Pattern *l, double **panels, int64_t panel, double *target, double *work) {
    for (int64_t u = l->update_offsets[panel]; u < l->update_offsets[panel + 1];) {
        int64_t first = l->update_runs[u], last = first, from = l->run_panels[first];
        while (++u < l->update_offsets[panel + 1] && l->run_panels[l->update_runs[u]] == from)
            last++;
        if (!panels[from]) continue;
        int64_t width = l->starts[from + 1] - l->starts[from], positive = l->positive[from];
        int64_t top = l->run_places[first], step = l->heights[from];
        int64_t n = rows_in_runs(l, first, last);
        double *right = panels[from] + top;
        if (positive < width) { /* J is not the identity, so multiply a copy by it. */
            copy(n, positive, 1, right, step, work, n);
            copy(n, width - positive, -1, right + positive * step, step, work + positive * n, n);
            right = work, step = n;
        }
        update_from(l, panels[from], first, last, right, step, panel, target, work + n * width);
    }
}

/* Factorize the first n columns of an m × m matrix, of which `positive` have positive pivots. */
static int factor_columns(int m, int n, int positive, double *a, int ld, double *work) {
    if (n <= TRIANGLE) {
        if (invert_factor(n, positive, a, ld, work)) return 1;
        times_triangle("T", m - n, n, a, ld, a + n, ld, work);
        return 0;
    }
    int half = (n / 2 + TRIANGLE - 1) / TRIANGLE * TRIANGLE, first = least(positive, half);
    double *below = a + half, *others = below + (int64_t)first * ld;
    double *corner = below + (int64_t)half * ld;
    if (factor_columns(m, half, first, a, ld, work)) return 1;
    if (first) subtract_lower(m - half, n - half, first, below, ld, below, ld, corner, ld);
    if (first < half)
        product("T", m - half, n - half, half - first, 1, others, ld, others, ld, 1, corner, ld);
    return factor_columns(m - half, n - half, positive - first, corner, ld, work);
}

/* Factorize a fully updated panel. Returns 1 if a pivot has the wrong sign. */
int finish_panel(Pattern *l, int64_t panel, double *target, double *work) {
    int64_t width = l->starts[panel + 1] - l->starts[panel], height = l->heights[panel];
    return factor_columns(height, width, l->positive[panel], target, height, work);
}

/* Factorize the panels start to stop, whose sources are all this rank's. Returns 1 if a pivot has
 * the wrong sign. */
int factorize(Pattern *l, double **panels, int64_t start, int64_t stop, double *work) {
    for (int64_t panel = start; panel < stop; panel++) {
        update_panel(l, panels, panel, panels[panel], work);
        if (finish_panel(l, panel, panels[panel], work)) return 1;
    }
    return 0;
}

/* ---- Solves, in place. `values` has k consecutive entries for each unknown. ---- */

/* Move the values of a panel's rows, from a run on, to or from the workspace: as many runs as fit
 * into a strip. Returns the number of rows. */
static int64_t move_strip(Pattern *l, int64_t *run, int64_t end, double *values, int64_t k,
                          double *work, int gather) {
    int64_t m = 0;
    for (; *run < end && m + l->run_stops[*run] - l->run_starts[*run] <= STRIP; ++*run) {
        int64_t length = l->run_stops[*run] - l->run_starts[*run];
        double *there = values + k * l->run_starts[*run], *here = work + k * m;
        memcpy(gather ? here : there, gather ? there : here, k * length * sizeof *work);
        m += length;
    }
    return m;
}

/* Multiply the values of a panel's unknowns start to stop by J. */
static void flip_signs(int64_t positive, int64_t start, int64_t stop, double *x, int64_t k) {
    for (int64_t i = k * (start > positive ? start : positive); i < k * stop; i++) x[i] = -x[i];
}

/* The forward substitution with the panels start to stop. Each solves for its own unknowns,
 * triangle by triangle, and then updates the rows below. The workspace has STRIP·k entries. */
void forward(Pattern *l, double **panels, int64_t start, int64_t stop, double *values, int64_t k,
             double *work) {
    for (int64_t panel = start; panel < stop; panel++) {
        int64_t width = l->starts[panel + 1] - l->starts[panel], height = l->heights[panel];
        int64_t end = l->run_offsets[panel + 1], zeros = 0;
        double *x = values + k * l->starts[panel];
        while (zeros < k * width && x[zeros] == 0) zeros++;
        if (zeros == k * width) continue; /* Most of a patch lies away from its load. */
        for (int64_t j = 0; j < width; j += TRIANGLE) {
            int64_t n = least(TRIANGLE, width - j), next = j + n;
            double *corner = panels[panel] + j * (height + 1);
            times_triangle("T", k, n, corner, height, x + k * j, k, work);
            flip_signs(l->positive[panel], j, next, x, k);
            apply("T", k, width - next, n, -1, x + k * j, corner + n, height, 1, x + k * next);
        }
        for (int64_t run = l->run_offsets[panel] + 1; run < end;) {
            int64_t again = run, m = move_strip(l, &run, end, values, k, work, 1);
            apply("T", k, m, width, -1, x, panels[panel] + l->run_places[again], height, 1, work);
            move_strip(l, &again, end, values, k, work, 0);
        }
        flip_signs(l->positive[panel], 0, width, x, k);
    }
}

/* The back substitution with the panels start to stop, last one first. Each takes in the rows below
 * it, and then solves for its own unknowns. The workspace has STRIP·k entries. */
void backward(Pattern *l, double **panels, int64_t start, int64_t stop, double *values, int64_t k,
              double *work) {
    for (int64_t panel = stop - 1; panel >= start; panel--) {
        int64_t width = l->starts[panel + 1] - l->starts[panel], height = l->heights[panel];
        int64_t end = l->run_offsets[panel + 1];
        double *x = values + k * l->starts[panel];
        for (int64_t run = l->run_offsets[panel] + 1; run < end;) {
            double *rows = panels[panel] + l->run_places[run];
            int64_t m = move_strip(l, &run, end, values, k, work, 1);
            apply("N", k, width, m, -1, work, rows, height, 1, x);
        }
        for (int64_t j = (width - 1) / TRIANGLE * TRIANGLE; j >= 0; j -= TRIANGLE) {
            int64_t n = least(TRIANGLE, width - j), next = j + n;
            double *corner = panels[panel] + j * (height + 1);
            apply("N", k, n, width - next, -1, x + k * next, corner + n, height, 1, x + k * j);
            flip_signs(l->positive[panel], j, next, x, k);
            times_triangle("N", k, n, corner, height, x + k * j, k, work);
        }
    }
}
