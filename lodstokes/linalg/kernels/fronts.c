/* The arithmetic of a nested elimination; linalg/fronts.py has the algebra and the symbols.
 *
 * A node has e eliminated unknowns, k of them dependent, and t remaining ones; n = e + t. Matrices
 * are column-major. Its factors are the *panel* [L⁻¹; Rᵀ], n × e, and then the columns d of A. */

#define SHORT_RUN 12  /* Runs of a lower mean length are added entry by entry, */
#define MOST_ROWS 640 /* if the child has no more rows than this. */

/* A child's matrix, and the runs of its rows: their start, their place in the front, and their
 * length. The places ascend. */
typedef struct {
    void *matrix;
    int64_t size, count, *runs;
    double weight;
} Child;

/* The columns [first, last) of a front's lower triangle, from the entry (first, first) on. */
typedef struct {
    int64_t first, last, ld;
    real *entries;
} Target;

INLINE real entry_of(const int is_single, void *matrix, int64_t index) {
    return is_single ? ((float *)matrix)[index] : ((double *)matrix)[index];
}

INLINE void add_by_runs(const int is_single, Child child, Target target) {
    const real weight = child.weight;
    int64_t *end = child.runs + 3 * child.count, *highest = child.runs;
    for (int64_t *across = child.runs; across < end; across += 3) {
        while (highest[1] + highest[2] <= across[1]) highest += 3;
        int64_t stop = least(across[1] + across[2], target.last);
        for (int64_t column = most(across[1], target.first); column < stop; column++) {
            int64_t from = (across[0] + column - across[1]) * child.size;
            real *to = target.entries + (column - target.first) * target.ld;
            for (int64_t *run = highest; run < end; run += 3) {
                int64_t above = most(column - run[1], 0), length = run[2] - above;
                int64_t start = from + run[0] + above;
                real *restrict sum = to + (run[1] + above - target.first);
                for (int64_t i = 0; i < length; i++)
                    sum[i] += weight * entry_of(is_single, child.matrix, start + i);
            }
        }
    }
}

/* `rows` and `places` list the child's `count` rows from the target's first on, by their places. */
INLINE void add_by_entries(const int is_single, Child child, Target target, int count,
                           const int32_t *rows, const int32_t *places) {
    const real weight = child.weight;
    for (int j = 0; j < count && places[j] < target.last - target.first; j++) {
        real *restrict to = target.entries + places[j] * target.ld;
        int64_t from = rows[j] * child.size;
        _Pragma("GCC unroll 4") for (int i = j; i < count; i++)
            to[places[i]] += weight * entry_of(is_single, child.matrix, from + rows[i]);
    }
}

/* List the rows for add_by_entries. Returns their number; or -1 if the runs are long enough, or if
 * two rows share a place. */
static int list_rows(Child child, int64_t first, int32_t *rows, int32_t *places) {
    if (child.size > MOST_ROWS || child.size >= SHORT_RUN * child.count) return -1;
    int count = 0;
    for (int64_t *run = child.runs; run < child.runs + 3 * child.count; run += 3) {
        if (run > child.runs && run[1] < run[-2] + run[-1]) return -1;
        for (int64_t i = most(first - run[1], 0); i < run[2]; i++, count++)
            rows[count] = run[0] + i, places[count] = run[1] + i - first;
    }
    return count;
}

/* Add a child's matrix, of either precision, to the target. */
static void add_child(int is_single, Child child, Target target) {
    int32_t rows[MOST_ROWS], places[MOST_ROWS];
    int count = list_rows(child, target.first, rows, places);
    if (count < 0 && is_single) add_by_runs(1, child, target);
    else if (count < 0) add_by_runs(0, child, target);
    else if (is_single) add_by_entries(1, child, target, count, rows, places);
    else add_by_entries(0, child, target, count, rows, places);
}

/* The leaves' matrices: for each leaf and term, an address and a weight; and for each leaf, whether
 * they are in single precision, or NULL if none is. */
typedef struct {
    int64_t terms, *matrices;
    double *weights;
    uint8_t *are_single;
    real *stack;
} Sources;

static void add_children_to(Plan *plan, Front *f, Sources *s, Target target) {
    for (int64_t c = 0; c < f->children; c++) {
        int64_t *entry = plan->integers + f->child_list + 3 * c, item = entry[0];
        Child child = {.count = entry[2], .runs = plan->integers + entry[1], .weight = 1};
        if (item >= plan->leaves) {
            Front *node = (Front *)plan->fronts + item - plan->leaves;
            child.matrix = s->stack + node->update, child.size = node->remaining;
            add_child(sizeof(real) == sizeof(float), child, target);
            continue;
        }
        child.size = plan->starts[item + 1] - plan->starts[item];
        for (int64_t term = item * s->terms; term < (item + 1) * s->terms; term++) {
            child.matrix = (void *)s->matrices[term], child.weight = s->weights[term];
            if (child.weight != 0) add_child(s->are_single && s->are_single[item], child, target);
        }
    }
}

/* Store the columns d of A. With Y = A_:d + GᵀA_dd / 2, the substitution adds GᵀYᵀ + Y G to A. That
 * is -left·rightᵀ for left = [Gᵀ Y] and right = -[Y Gᵀ], each n × 2k. Apply it to the panel, and
 * make the dependent unknowns dummies. */
static void substitute(Plan *plan, Front *f, real *panel, real *left, real *right) {
    int64_t e = f->eliminated, n = e + f->remaining, k = f->dependent;
    int64_t *places = plan->integers + f->places;
    real *columns = panel + n * e, *map = plan->reals + f->map, *y = left + n * k;
    for (int64_t r = 0; r < k; r++)
        for (int64_t i = 0, d = places[r]; i < n; i++)
            columns[r * n + i] = i < d ? panel[i * n + d] : panel[d * n + i];
    for (int64_t r = 0; r < k; r++)
        for (int64_t s = 0; s < k; s++) right[r * k + s] = columns[r * n + places[s]];
    memcpy(left, map, n * k * sizeof *left);
    memcpy(y, columns, n * k * sizeof *left);
    product("N", n, k, k, 0.5, map, n, right, k, 1, y, n);
    copy(n, k, -1, y, n, right, n);
    copy(n, k, -1, map, n, right + n * k, n);
    product("T", n, e, 2 * k, -1, left, n, right, n, 1, panel, n);
    for (int64_t r = 0; r < k; r++) {
        int64_t d = places[r];
        for (int64_t j = 0; j < d; j++) panel[j * n + d] = 0;
        memset(panel + d * n + d, 0, (n - d) * sizeof *panel);
        panel[d * n + d] = 1;
    }
}

/* Compute all factors, and the root's matrix unless `root` is NULL. `shift` is added to the
 * diagonal of the eliminated unknowns, if it is given. Returns 1 if a pivot is not positive. */
int factorize_fronts(Plan *plan, int64_t terms, int64_t *matrices, double *weights,
                     uint8_t *are_single, real *shift, real *factors, real *stack, real *root,
                     real *work) {
    Sources sources = {terms, matrices, weights, are_single, stack};
    for (int64_t node = 0; node < plan->nodes; node++) {
        Front *f = (Front *)plan->fronts + node;
        int64_t e = f->eliminated, t = f->remaining, n = e + t, k = f->dependent, rank = e + 2 * k;
        real *panel = factors + f->factors, *left = work, *right = left + 2 * n * k;
        real *spare = right + 2 * n * k;
        memset(panel, 0, n * e * sizeof *panel);
        add_children_to(plan, f, &sources, (Target){0, e, n, panel});
        for (int64_t j = 0; shift && j < e; j++)
            panel[j * n + j] += shift[plan->integers[f->unknowns + j]];
        if (k) substitute(plan, f, panel, left, right);
        if (e && invert_factor(e, e, panel, n, spare)) return 1;
        if (e && t) times_triangle("T", t, e, panel, n, panel + e, n, spare);

        /* One product subtracts RᵀR, and applies the substitution to the block tt. */
        real *update = node < plan->nodes - 1 ? stack + f->update : root;
        if (!update || !t) continue;
        real *first = spare, *second = first + t * rank;
        copy(t, e, 1, panel + e, n, first, t);
        copy(t, e, 1, panel + e, n, second, t);
        copy(t, 2 * k, 1, left + e, n, first + t * e, t);
        copy(t, 2 * k, 1, right + e, n, second + t * e, t);
        if (rank) lower_product(t, t, rank, first, t, second, t, 0, update, t);
        else memset(update, 0, t * t * sizeof *update);
        add_children_to(plan, f, &sources, (Target){e, n, t, update});
        if (update == root) mirror(t, root, t, root, t);
    }
    return 0;
}

static void gather_rows(int64_t count, int64_t *rows, int64_t k, real *from, real *to) {
    for (int64_t i = 0; i < count; i++)
        for (int64_t j = 0; j < k; j++) to[i * k + j] = from[rows[i] * k + j];
}

static void scatter_rows(int64_t count, int64_t *rows, int64_t k, real *from, real *to) {
    for (int64_t i = 0; i < count; i++)
        for (int64_t j = 0; j < k; j++) to[rows[i] * k + j] = from[i * k + j];
}

/* Overwrite the loads b of all unknowns, k values each: by y on the eliminated ones, where the
 * dummies keep b_d, and by the condensed load on the kept ones. */
void condense_fronts(Plan *plan, real *factors, int64_t k, real *values, real *work) {
    for (Front *f = (Front *)plan->fronts; f < (Front *)plan->fronts + plan->nodes; f++) {
        int64_t e = f->eliminated, t = f->remaining, n = e + t;
        int64_t *unknowns = plan->integers + f->unknowns;
        real *panel = factors + f->factors, *b = work, *spare = b + n * k;
        if (!e) continue;
        gather_rows(n, unknowns, k, values, b);
        gather_rows(f->dependent, plan->integers + f->places, k, b, spare);
        apply("T", k, n, f->dependent, 1, spare, plan->reals + f->map, n, 1, b);
        times_triangle("T", k, e, panel, n, b, k, spare);
        apply("T", k, t, e, -1, b, panel + e, n, 1, b + e * k);
        scatter_rows(n, unknowns, k, b, values);
    }
}

/* Overwrite the y of condense_fronts by the solution, given that on the kept unknowns. If there are
 * `pressures`, those of the root's parts give those of all others. */
void extend_fronts(Plan *plan, real *factors, int64_t k, real *values, real *pressures,
                   real *work) {
    for (int64_t node = plan->nodes - 1; node >= 0; node--) {
        Front *f = (Front *)plan->fronts + node;
        int64_t e = f->eliminated, t = f->remaining, n = e + t, dependent = f->dependent;
        int64_t *unknowns = plan->integers + f->unknowns, *places = plan->integers + f->places;
        real *panel = factors + f->factors, *x = work, *multipliers = x + n * k;
        real *spare = multipliers + dependent * k;
        gather_rows(n, unknowns, k, values, x);
        gather_rows(dependent, places, k, x, multipliers);
        apply("N", k, e, t, -1, x + e * k, panel + e, n, 1, x);
        if (e) times_triangle("N", k, e, panel, n, x, k, spare);
        apply("N", k, dependent, n, 1, x, plan->reals + f->map, n, 0, spare);
        scatter_rows(dependent, places, k, spare, x);
        scatter_rows(e, unknowns, k, x, values);
        if (!pressures) continue;

        /* λ = (A x - b)_d, and a child's pressure is that of its group plus Wᵀλ. */
        apply("N", k, dependent, n, 1, x, panel + n * e, n, -1, multipliers);
        real *weights = plan->reals + f->weights;
        for (int64_t part = 0; part < f->child_parts; part++) {
            int64_t *pair = plan->integers + f->groups + 2 * part;
            for (int64_t j = 0; j < k; j++) {
                real pressure = pair[1] < 0 ? 0 : pressures[pair[1] * k + j];
                for (int64_t r = 0; r < dependent; r++)
                    pressure += weights[r * f->child_parts + part] * multipliers[r * k + j];
                pressures[pair[0] * k + j] = pressure;
            }
        }
    }
}
