/* The arithmetic of a nested elimination; linalg/fronts.py has the algebra and the symbols.
 *
 * A node has e eliminated unknowns, k of them dependent, and t remaining ones; n = e + t. Matrices
 * are column-major. Its factors are the *panel* [L⁻¹; Rᵀ], n × e, and then the columns d of A. */

/* Add to `target` the lower triangle of a child's matrix, in the front's columns [first, last).
 * The target begins at the entry (first, first). A leaf's matrix is always of doubles. */
static inline void add_child(int64_t *runs, int64_t count, double weight, void *matrix, int is_leaf,
                             int64_t size, int64_t first, int64_t last, real *target, int64_t ld) {
    for (int64_t *across = runs; across < runs + 3 * count; across += 3) {
        int64_t stop = least(across[1] + across[2], last);
        for (int64_t column = most(across[1], first); column < stop; column++) {
            int64_t from = (across[0] + column - across[1]) * size;
            real *to = target + (column - first) * ld;
            for (int64_t *run = runs; run < runs + 3 * count; run += 3) {
                int64_t above = most(column - run[1], 0), length = run[2] - above;
                if (length <= 0) continue;
                double *restrict of_leaf = (double *)matrix + from + run[0] + above;
                real *restrict of_node = (real *)matrix + from + run[0] + above;
                real *restrict sum = to + (run[1] + above - first);
                if (is_leaf)
                    for (int64_t i = 0; i < length; i++) sum[i] += weight * of_leaf[i];
                else
                    for (int64_t i = 0; i < length; i++) sum[i] += of_node[i];
            }
        }
    }
}

/* The leaves' matrices: for each leaf and term, an address and a weight. */
typedef struct {
    int64_t terms, *matrices;
    double *weights;
    real *stack;
} Sources;

static void add_children_to(Plan *plan, Front *f, Sources *s, int64_t first, int64_t last,
                            real *target, int64_t ld) {
    for (int64_t c = 0; c < f->children; c++) {
        int64_t *entry = plan->integers + f->child_list + 3 * c, item = entry[0];
        int64_t *runs = plan->integers + entry[1];
        if (item >= plan->leaves) {
            Front *child = (Front *)plan->fronts + item - plan->leaves;
            add_child(runs, entry[2], 1, s->stack + child->update, 0, child->remaining, first,
                      last, target, ld);
            continue;
        }
        for (int64_t term = item * s->terms; term < (item + 1) * s->terms; term++)
            if (s->weights[term] != 0)
                add_child(runs, entry[2], s->weights[term], (void *)s->matrices[term], 1,
                          plan->starts[item + 1] - plan->starts[item], first, last, target, ld);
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
int factorize_fronts(Plan *plan, int64_t terms, int64_t *matrices, double *weights, real *shift,
                     real *factors, real *stack, real *root, real *work) {
    Sources sources = {terms, matrices, weights, stack};
    for (int64_t node = 0; node < plan->nodes; node++) {
        Front *f = (Front *)plan->fronts + node;
        int64_t e = f->eliminated, t = f->remaining, n = e + t, k = f->dependent, rank = e + 2 * k;
        real *panel = factors + f->factors, *left = work, *right = left + 2 * n * k;
        real *spare = right + 2 * n * k;
        memset(panel, 0, n * e * sizeof *panel);
        add_children_to(plan, f, &sources, 0, e, panel, n);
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
        add_children_to(plan, f, &sources, e, n, update, t);
        if (update == root) mirror(t, root, t, root, t);
    }
    return 0;
}

/* Another form M, on the extensions of the root's unknowns. A node's eliminated unknowns are X t,
 * so with Y = M_et + M_ee X / 2 its form is M_tt + XᵀY + YᵀX. */
void restrict_form(Plan *plan, int64_t terms, int64_t *matrices, double *weights, real *factors,
                   real *stack, real *root, real *panel, real *work) {
    Sources sources = {terms, matrices, weights, stack};
    for (int64_t node = 0; node < plan->nodes; node++) {
        Front *f = (Front *)plan->fronts + node;
        int64_t e = f->eliminated, t = f->remaining, n = e + t;
        int64_t *places = plan->integers + f->places;
        if (!t) continue;
        real *own = factors + f->factors, *x = work, *y = x + t * e, *x_again = y + t * e;
        real *update = node < plan->nodes - 1 ? stack + f->update : root;
        memset(panel, 0, n * e * sizeof *panel);
        add_children_to(plan, f, &sources, 0, e, panel, n);
        mirror(e, panel, n, panel, n);

        /* x and y hold the transposes. X = -L⁻ᵀR, but for its rows d, which are G (X; I). */
        copy(t, e, -1, own + e, n, x, t);
        if (e) times_triangle("N", t, e, own, n, x, t, y);
        for (int64_t r = 0; r < f->dependent; r++) {
            real *map = plan->reals + f->map + r * n;
            memcpy(y, map + e, t * sizeof *y);
            product("N", t, 1, e, 1, x, t, map, n, 1, y, t);
            memcpy(x + places[r] * t, y, t * sizeof *y);
        }
        copy(t, e, -1, panel + e, n, y, t);
        product("N", t, e, e, -0.5, x, t, panel, n, 1, y, t);
        memcpy(x_again, x, t * e * sizeof *x);
        /* -[X -Y]·[-Y X]ᵀ, as they are stored. */
        if (e) lower_product(t, t, 2 * e, x, t, y, t, 0, update, t);
        else memset(update, 0, t * t * sizeof *update);
        add_children_to(plan, f, &sources, e, n, update, t);
        if (update == root) mirror(t, root, t, root, t);
    }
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
