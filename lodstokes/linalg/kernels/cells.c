/* Sums over the fine cells of some coarse cells, and over the fine faces between them.
 *
 * A fine cell has `size` velocity values in the element's local basis. They begin with the dim
 * Cartesian components at dim + 1 points: in a simplex, the midpoints of its faces. */

#define MOST_VALUES 72

static inline double quadratic_form(int64_t size, int64_t first, const double *matrix,
                                    const double *values) {
    double sum = 0;
    for (int64_t i = first; i < size; i++) {
        double row = matrix[i * size + i] * values[i];
        for (int64_t j = first; j < i; j++)
            row += 2 * matrix[i * size + j] * values[j];
        sum += row * values[i];
    }
    return sum;
}

/* For each coarse cell the sum of weight·uᵀAu, where A is the symmetric matrix of the fine cell's
 * kind. Values before `first` count as zero. If `centred`, the velocity at the first midpoint is
 * taken off. */
void sum_of_form(FineCells *cells, double *table, double *weights, int64_t first, int centred,
                 double *sums) {
    int64_t dim = cells->dim, size = cells->size;
    double values[MOST_VALUES];
    for (int64_t coarse = 0; coarse < cells->count; coarse++) {
        double sum = 0;
        for (int64_t fine = 0; fine < cells->per_coarse; fine++) {
            int64_t cell = coarse * cells->per_coarse + fine;
            double weight = weights ? weights[cell] : 1, *velocity = cells->velocity + cell * size;
            if (weight == 0)
                continue;
            for (int64_t i = 0; i < size; i++)
                values[i] = velocity[i];
            for (int64_t face = 0; centred && face <= dim; face++)
                for (int64_t axis = 0; axis < dim; axis++)
                    values[face * dim + axis] -= velocity[axis];
            double *matrix = table + (cells->first_kind[coarse] + cells->shapes[fine]) * size * size;
            sum += weight * quadratic_form(size, centred && first < dim ? dim : first, matrix, values);
        }
        sums[coarse] = sum;
    }
}

/* Add sign times the change of the velocity along each edge from a face's first corner. The
 * corners of face f are the vertices other than f, and u(vertex i) = constant - dim·u(midpoint i). */
static inline void add_changes(int64_t dim, const double *velocity, int64_t face, double sign,
                               double changes[2][3]) {
    const double *start = velocity + (face == 0) * dim;
    for (int64_t edge = 0; edge < dim - 1; edge++) {
        const double *end = velocity + (edge + 1 + (edge + 1 >= face)) * dim;
        for (int64_t axis = 0; axis < dim; axis++)
            changes[edge][axis] += sign * dim * (start[axis] - end[axis]);
    }
}

static inline double in_series(double first, double second) {
    return first > 0 && second > 0 ? first * second / (first + second) : 0;
}

static inline void inner_jumps(const int64_t dim, FineCells *cells, int64_t count, int64_t *pairs,
                               double *metrics, double *normals, double *viscosity, double *drag,
                               double *sums) {
    const int64_t edges = dim - 1;
    for (int64_t coarse = 0; coarse < cells->count; coarse++) {
        double viscous = 0, friction = 0;
        for (int64_t *pair = pairs; pair < pairs + 4 * count; pair += 4) {
            int64_t one = coarse * cells->per_coarse + pair[0];
            int64_t other = coarse * cells->per_coarse + pair[2];
            double jumps[2][3] = {{0}};
            add_changes(dim, cells->velocity + one * cells->size, pair[1], 1, jumps);
            add_changes(dim, cells->velocity + other * cells->size, pair[3], -1, jumps);

            int64_t face = (cells->first_kind[coarse] + cells->shapes[pair[0]]) * (dim + 1) + pair[1];
            double *metric = metrics + face * edges * edges, *normal = normals + face * dim;
            double slopes = 0;
            for (int64_t k = 0; k < edges; k++)
                for (int64_t l = 0; l < edges; l++)
                    for (int64_t axis = 0; axis < dim; axis++)
                        slopes += metric[k * edges + l] * jumps[k][axis] * jumps[l][axis];
            viscous += in_series(viscosity[one], viscosity[other]) * slopes;
            if (!drag)
                continue;

            double squares = 0, sum = 0;
            for (int64_t k = 0; k < edges; k++) {
                double across = 0;
                for (int64_t axis = 0; axis < dim; axis++)
                    across += jumps[k][axis] * normal[axis];
                squares += across * across, sum += across;
            }
            double variance = (dim * squares - sum * sum) / (dim * dim * (dim + 1));
            friction += in_series(drag[one], drag[other]) * variance;
        }
        sums[2 * coarse] = viscous, sums[2 * coarse + 1] = friction;
    }
}

/* For each coarse cell, the two sums of flow/jumps.py over its `count` inner fine faces, without
 * the fine cells' volume. Each pair lists a fine cell and its face, and the other two. */
void sum_inner_jumps(FineCells *cells, int64_t count, int64_t *pairs, double *metrics,
                     double *normals, double *viscosity, double *drag, double *sums) {
    if (cells->dim == 2)
        inner_jumps(2, cells, count, pairs, metrics, normals, viscosity, drag, sums);
    else
        inner_jumps(3, cells, count, pairs, metrics, normals, viscosity, drag, sums);
}
