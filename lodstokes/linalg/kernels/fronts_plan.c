/* The plan of a nested elimination; linalg/fronts.py has the algebra and defines the symbols.
 *
 * An *item* is a leaf, or a node, which has the number leaves + its own. Nodes are in postorder. */

/* The entries of `sizes`. The first three are capacities on entry, and needs on return. */
enum { INTEGERS, REALS, REAL_WORK, FACTORS, STACK, WORK, WIDEST, PARTS };

typedef struct {
    Leaves *leaves;
    Plan *plan;
    int64_t branches, *start, *stop, *parent, *eliminated; /* The tree of the leaves' codes. */
    int64_t *branch_of_leaf;
    int64_t *rank, *by_rank; /* The order in which the unknowns are eliminated. */
    int64_t *place;          /* Of each unknown in the present front. */
    uint64_t *marks;
    int64_t integers, reals, parts, *sizes;
    double *real_work;
} Planner;

/* Add the branch of the leaves [start, stop) after its two halves, which are cut where the codes
 * first differ. */
static int64_t grow(Planner *p, int64_t start, int64_t stop) {
    int64_t *codes = p->leaves->codes, lower = -1, upper = -1;
    if (codes[start] != codes[stop - 1]) {
        int64_t bit = (int64_t)1 << (63 - __builtin_clzll(codes[start] ^ codes[stop - 1]));
        int64_t middle = start;
        while (!(codes[middle] & bit)) middle++;
        lower = grow(p, start, middle), upper = grow(p, middle, stop);
    }
    int64_t branch = p->branches++;
    p->start[branch] = start, p->stop[branch] = stop;
    p->parent[branch] = -1, p->eliminated[branch] = 0;
    if (lower >= 0) p->parent[lower] = p->parent[upper] = branch;
    else
        for (int64_t leaf = start; leaf < stop; leaf++) p->branch_of_leaf[leaf] = branch;
    return branch;
}

/* Give each unknown to the lowest branch that holds all its leaves, and rank the unknowns by their
 * branches. The kept ones come last. */
static void rank_unknowns(Planner *p, int64_t *next_rank) {
    Leaves *leaves = p->leaves;
    int64_t *branch_of = p->place;
    for (int64_t u = 0; u < leaves->size; u++) branch_of[u] = -1;
    for (int64_t leaf = 0; leaf < leaves->count; leaf++)
        for (int64_t i = leaves->starts[leaf]; i < leaves->starts[leaf + 1]; i++) {
            int64_t u = leaves->unknowns[i];
            if (u < leaves->kept) continue;
            if (branch_of[u] < 0) branch_of[u] = p->branch_of_leaf[leaf];
            while (p->stop[branch_of[u]] <= leaf) branch_of[u] = p->parent[branch_of[u]];
        }
    for (int64_t u = leaves->kept; u < leaves->size; u++) {
        if (branch_of[u] < 0) branch_of[u] = p->branches - 1;
        p->eliminated[branch_of[u]]++;
    }
    int64_t total = 0;
    for (int64_t branch = 0; branch < p->branches; branch++)
        next_rank[branch] = total, total += p->eliminated[branch];
    for (int64_t u = 0; u < leaves->size; u++) {
        p->rank[u] = u < leaves->kept ? total + u : next_rank[branch_of[u]]++;
        p->by_rank[p->rank[u]] = u;
    }
}

/* What an item hands to its parent. */
typedef struct {
    int64_t size, *unknowns, parts, first_part;
    double *outflow, *volumes;
} Item;

static Item item_of(Planner *p, int64_t item) {
    Leaves *leaves = p->leaves;
    if (item < leaves->count) {
        int64_t start = leaves->starts[item], part = leaves->part_starts[item];
        return (Item){leaves->starts[item + 1] - start,     leaves->unknowns + start,
                      leaves->part_starts[item + 1] - part, part,
                      (double *)leaves->outflows[item],     leaves->volumes + part};
    }
    Front *f = (Front *)p->plan->fronts + item - leaves->count;
    double *outflow = p->plan->reals + f->outflow;
    return (Item){f->remaining, p->plan->integers + f->unknowns + f->eliminated,
                  f->parts,     f->first_part,
                  outflow,      outflow + f->parts * f->remaining};
}

/* List the union of the children's unknowns by rank, and note their places. Returns its size. */
static int64_t list_front(Planner *p, int64_t *children, int64_t count, int is_root, int64_t *list) {
    int64_t size = 0, low = p->leaves->size, high = -1;
    for (int64_t c = 0; c < count; c++) {
        Item child = item_of(p, children[c]);
        for (int64_t i = 0; i < child.size; i++) {
            if (child.unknowns[i] < 0) continue;
            int64_t rank = p->rank[child.unknowns[i]];
            p->marks[rank >> 6] |= (uint64_t)1 << (rank & 63);
            low = least(low, rank), high = most(high, rank);
        }
    }
    if (is_root) { /* It also has the unknowns that are in no leaf. */
        low = p->leaves->size - p->leaves->kept - p->eliminated[p->branches - 1];
        high = p->leaves->size - 1;
        for (int64_t rank = low; rank <= high; rank++)
            p->marks[rank >> 6] |= (uint64_t)1 << (rank & 63);
    }
    for (int64_t word = low >> 6; word <= high >> 6; word++)
        for (; p->marks[word]; p->marks[word] &= p->marks[word] - 1) {
            int64_t u = p->by_rank[64 * word + __builtin_ctzll(p->marks[word])];
            p->place[u] = size, list[size++] = u;
        }
    return size;
}

/* Sort runs by their places. They are few, or nearly in order. */
static void sort_runs(int64_t count, int64_t (*runs)[3]) {
    for (int64_t i = 1; i < count; i++) {
        int64_t run[3], j = i;
        memcpy(run, runs[i], sizeof run);
        for (; j > 0 && runs[j - 1][1] > run[1]; j--) memcpy(runs[j], runs[j - 1], sizeof run);
        memcpy(runs[j], run, sizeof run);
    }
}

/* Cut a child's unknowns into runs that stay consecutive: their start, place and length. */
static int64_t list_runs(Planner *p, Item child, int64_t *runs) {
    int64_t *run = runs - 3;
    for (int64_t i = 0; i < child.size; i++) {
        if (child.unknowns[i] < 0) continue;
        int64_t place = p->place[child.unknowns[i]];
        if (run >= runs && run[0] + run[2] == i && run[1] + run[2] == place) run[2]++;
        else run += 3, run[0] = i, run[1] = place, run[2] = 1;
    }
    int64_t count = (run + 3 - runs) / 3;
    sort_runs(count, (int64_t(*)[3])runs);
    return count;
}

static int64_t leader(int64_t *joined, int64_t part) {
    while (joined[part] != part) part = joined[part] = joined[joined[part]];
    return part;
}

/* Join the parts, the `count` rows of D, between which an eliminated flux passes. One that leaves
 * a single part leads outside, which is the extra part `count`. The highest part leads a group. */
static void join_parts(Planner *p, Front *f, double *outflow, int64_t count, int64_t *joined) {
    int64_t n = f->eliminated + f->remaining, *unknowns = p->plan->integers + f->unknowns;
    for (int64_t part = 0; part <= count; part++) joined[part] = part;
    for (int64_t j = 0; j < f->eliminated && unknowns[j] < p->leaves->active; j++) {
        int64_t ends[2] = {count, count}, found = 0;
        for (int64_t part = 0; part < count && found < 2; part++)
            if (outflow[part * n + j] != 0) ends[found++] = part;
        int64_t a = leader(joined, ends[0]), b = leader(joined, ends[1]);
        joined[least(a, b)] = most(a, b);
    }
    for (int64_t part = 0; part < count; part++) joined[part] = leader(joined, part);
}

/* Gauss-Jordan elimination on the rows [C W] of the constraints, with pivots among the active
 * eliminated unknowns. The pivots' places are those of the dependent unknowns. */
static int reduce(Planner *p, Front *f, double *rows, int64_t width, int64_t *places) {
    int64_t *unknowns = p->plan->integers + f->unknowns;
    for (int64_t r = 0; r < f->dependent; r++) {
        double *row = rows + r * width, largest = 0;
        for (int64_t j = 0; j < f->eliminated && unknowns[j] < p->leaves->active; j++)
            if (fabs(row[j]) > largest) largest = fabs(row[j]), places[r] = j;
        if (largest == 0) return 1;
        double pivot = row[places[r]];
        for (int64_t j = 0; j < width; j++) row[j] /= pivot;
        for (double *other = rows; other < rows + f->dependent * width; other += width) {
            double factor = other[places[r]];
            if (other == row || factor == 0) continue;
            for (int64_t j = 0; j < width; j++) other[j] -= factor * row[j];
        }
    }
    return 0;
}

/* The parts of a node, and its constraints: within a group, outflows go with the volumes.
 * `scratch` has room for three times the children's parts and one more. */
static int constrain(Planner *p, Front *f, int64_t *children, int64_t *scratch) {
    int64_t e = f->eliminated, t = f->remaining, n = e + t, count = f->child_parts;
    int64_t width = n + count, *groups = p->plan->integers + f->groups;
    double *outflow = p->real_work, *sums = outflow + count * n, *volumes = sums + count * t;
    double *group_volumes = volumes + count, *rows = group_volumes + count;
    memset(outflow, 0, count * (n + t + 2) * sizeof *outflow);
    for (int64_t c = 0, row = 0; c < f->children; c++) {
        Item child = item_of(p, children[c]);
        for (int64_t part = 0; part < child.parts; part++, row++) {
            volumes[row] = child.volumes[part], groups[2 * row] = child.first_part + part;
            for (int64_t i = 0; i < child.size; i++)
                if (child.unknowns[i] >= 0)
                    outflow[row * n + p->place[child.unknowns[i]]] +=
                        child.outflow[part * child.size + i];
        }
    }
    int64_t *joined = scratch, *number = joined + count + 1, *leaders = number + count;
    join_parts(p, f, outflow, count, joined);
    for (int64_t row = 0; row < count; row++) {
        if (joined[row] == count) continue;
        group_volumes[joined[row]] += volumes[row];
        for (int64_t j = 0; j < t; j++) sums[joined[row] * t + j] += outflow[row * n + e + j];
    }

    /* A group that nothing leaves is closed, and its pressure has the mean zero. */
    f->parts = f->dependent = 0;
    for (int64_t row = 0; row < count; row++) {
        int64_t j = 0;
        while (joined[row] == row && j < t && sums[row * t + j] == 0) j++;
        number[row] = joined[row] == row && j < t ? f->first_part + f->parts : -1;
        if (number[row] >= 0) leaders[f->parts++] = row;
    }
    for (int64_t row = 0; row < count; row++) {
        int64_t group = joined[row];
        groups[2 * row + 1] = group == count ? -1 : number[group];
        if (group == row) continue;
        double *constraint = rows + width * f->dependent++;
        memcpy(constraint, outflow + row * n, n * sizeof *rows);
        memset(constraint + n, 0, count * sizeof *rows);
        constraint[n + row] = 1;
        if (group == count) continue;
        double share = volumes[row] / group_volumes[group];
        for (int64_t j = 0; j < t; j++) constraint[e + j] -= share * sums[group * t + j];
        for (int64_t other = 0; other < count; other++)
            if (joined[other] == group) constraint[n + other] -= share;
    }
    int64_t k = f->dependent, *places = p->plan->integers + f->places;
    if (reduce(p, f, rows, width, places)) return 1;

    f->map = p->reals, f->weights = f->map + k * n, f->outflow = f->weights + k * count;
    p->reals = f->outflow + f->parts * (t + 1);
    double *reals = p->plan->reals;
    copy(n, k, -1, rows, width, reals + f->map, n);
    copy(count, k, 1, rows + n, width, reals + f->weights, count);
    for (int64_t r = 0; r < k; r++) reals[f->map + r * n + places[r]] = 0;
    for (int64_t part = 0; part < f->parts; part++) {
        memcpy(reals + f->outflow + part * t, sums + leaders[part] * t, t * sizeof *sums);
        reals[f->outflow + f->parts * t + part] = group_volumes[leaders[part]];
    }
    return 0;
}

static int has_room(Planner *p, int which, int64_t needed) {
    if (needed <= p->sizes[which]) return 1;
    p->sizes[which] = 2 * needed;
    return 0;
}

/* Plan one node. Returns 0, or 1 if its constraints are singular, or 2 if a capacity is short. */
static int add_node(Planner *p, int64_t branch, int64_t *children, int64_t count, int64_t *scratch) {
    Front *f = (Front *)p->plan->fronts + p->plan->nodes;
    int is_root = branch == p->branches - 1;
    int64_t listed = 0, parts = 0, *integers = p->plan->integers;
    for (int64_t c = 0; c < count; c++)
        listed += item_of(p, children[c]).size, parts += item_of(p, children[c]).parts;
    int64_t longest = is_root ? p->leaves->kept + p->eliminated[branch] : listed;
    if (!has_room(p, INTEGERS, p->integers + longest + 3 * (listed + count + parts))) return 2;

    f->unknowns = p->integers;
    int64_t n = list_front(p, children, count, is_root, integers + f->unknowns);
    f->eliminated = p->eliminated[branch], f->remaining = n - f->eliminated;
    f->children = count, f->child_parts = parts, f->first_part = p->parts;
    f->child_list = f->unknowns + n, f->groups = f->child_list + 3 * count;
    f->places = f->groups + 2 * parts, p->integers = f->places + parts;
    for (int64_t c = 0; c < count; c++) {
        int64_t *entry = integers + f->child_list + 3 * c;
        entry[0] = children[c], entry[1] = p->integers;
        entry[2] = list_runs(p, item_of(p, children[c]), integers + p->integers);
        p->integers += 3 * entry[2];
    }
    if (!has_room(p, REALS, p->reals + parts * (n + parts + 1))) return 2;
    if (!has_room(p, REAL_WORK, parts * (3 * n + parts + 2))) return 2;
    if (constrain(p, f, children, scratch)) return 1;
    p->parts += f->parts, p->plan->nodes++;
    return 0;
}

/* Place the factors, and the matrices that wait for their parent. The nodes at even and at odd
 * depths have a stack each, so that a node's matrix never lies above those of its children. */
static void place_matrices(Plan *plan, int64_t *sizes, int64_t *side) {
    Front *fronts = (Front *)plan->fronts;
    side[plan->nodes - 1] = 0;
    for (int64_t node = plan->nodes - 1; node >= 0; node--)
        for (int64_t c = 0; c < fronts[node].children; c++) {
            int64_t child = plan->integers[fronts[node].child_list + 3 * c] - plan->leaves;
            if (child >= 0) side[child] = !side[node];
        }
    int64_t top[2] = {0, 0}, peak[2] = {0, 0};
    for (int64_t node = 0; node < plan->nodes; node++) {
        Front *f = fronts + node;
        int64_t e = f->eliminated, t = f->remaining, k = f->dependent, n = e + t;
        f->factors = sizes[FACTORS], sizes[FACTORS] += n * (e + k);
        f->update = top[side[node]];
        if (node < plan->nodes - 1) top[side[node]] += t * t;
        peak[side[node]] = most(peak[side[node]], top[side[node]]);
        for (int64_t c = f->children - 1; c >= 0; c--) {
            int64_t child = plan->integers[f->child_list + 3 * c] - plan->leaves;
            if (child >= 0) top[side[child]] = fronts[child].update;
        }
        sizes[WORK] = most(sizes[WORK], n * (3 * e + 8 * k));
        sizes[WIDEST] = most(sizes[WIDEST], n + e + 2 * k);
    }
    for (int64_t node = 0; node < plan->nodes; node++) fronts[node].update += side[node] * peak[0];
    sizes[STACK] = peak[0] + peak[1];
}

/* Fill the plan and `sizes`. Returns as add_node does, or 3 if the codes do not ascend or an unknown
 * is out of range. With L leaves, N unknowns and P parts of the leaves,
 * the workspace has 13·L + 4·N + 3·P + 2 entries, and the plan room for 2·L fronts. */
int plan_fronts(Leaves *leaves, Plan *plan, int64_t *sizes, int64_t *work, double *real_work) {
    int64_t count = leaves->count, size = leaves->size;
    for (int64_t leaf = 1; leaf < count; leaf++)
        if (leaves->codes[leaf] < leaves->codes[leaf - 1]) return 3;
    for (int64_t i = 0; i < leaves->starts[count]; i++)
        if (leaves->unknowns[i] >= size) return 3;
    Planner p = {.leaves = leaves, .plan = plan, .sizes = sizes, .real_work = real_work};
    p.start = work, p.stop = p.start + 2 * count, p.parent = p.stop + 2 * count;
    p.eliminated = p.parent + 2 * count, p.branch_of_leaf = p.eliminated + 2 * count;
    int64_t *waiting = p.branch_of_leaf + count, *first_leaf = waiting + count;
    int64_t *spare = first_leaf + count;
    p.rank = spare + 2 * count, p.by_rank = p.rank + size, p.place = p.by_rank + size;
    p.marks = (uint64_t *)p.place + size, p.parts = leaves->part_starts[count];
    int64_t *scratch = p.place + 2 * size + 1;
    memset(p.marks, 0, (size / 64 + 1) * sizeof *p.marks);
    grow(&p, 0, count);
    rank_unknowns(&p, spare);

    /* Items wait for the next branch above them that has something to eliminate. */
    int64_t top = 0, next_leaf = 0;
    plan->nodes = 0;
    for (int64_t branch = 0; branch < p.branches; branch++) {
        for (; next_leaf < p.stop[branch]; next_leaf++)
            waiting[top] = first_leaf[top] = next_leaf, top++;
        if (!p.eliminated[branch] && branch < p.branches - 1) continue;
        int64_t bottom = top - 1;
        while (first_leaf[bottom] > p.start[branch]) bottom--;
        int failure = add_node(&p, branch, waiting + bottom, top - bottom, scratch);
        if (failure) return failure;
        waiting[bottom] = count + plan->nodes - 1, top = bottom + 1;
    }
    sizes[INTEGERS] = p.integers, sizes[REALS] = p.reals, sizes[PARTS] = p.parts;
    place_matrices(plan, sizes, spare);
    return 0;
}
