/* Between the faces and the nodes at their corners: the interpolation P, its transpose, and PᵀA P.
 *
 * A node has COMPONENTS values for each copy, so a coarse vector is (nodes, DIM).
 * For each kind of face the weights are (corners, components, unknowns of a copy). */

#define COMPONENTS (DIM / COPIES)
#define WEIGHTS (CORNERS * COMPONENTS * PER_COPY)
/* The kept nodes of a cell, if no two of its faces share a node; and those of its parent. */
#define MOST_NODES (SIDES * CORNERS + (SIDES == 2 * DIM ? 1 << DIM : 0))
#define MOST_COLUMNS (MOST_NODES * COMPONENTS)

/* coarse = Pᵀ fine. */
void to_nodes(VertexLevel *level, double *restrict fine, double *restrict coarse) {
    memset(coarse, 0, level->count * DIM * sizeof(double));
    int32_t *nodes = level->nodes;
    for (int64_t face = 0; face < level->owned; face++, fine += PER_FACE, nodes += CORNERS) {
        double *weights = level->weights + (int64_t)level->face_kind[face] * WEIGHTS;
        UNROLL for (int corner = 0; corner < CORNERS; corner++, weights += COMPONENTS * PER_COPY)
            UNROLL for (int copy = 0; copy < COPIES; copy++) {
                double *values = coarse + (int64_t)DIM * nodes[corner] + copy;
                UNROLL for (int c = 0; c < COMPONENTS; c++) {
                    double sum = values[c];
                    UNROLL for (int j = 0; j < PER_COPY; j++)
                        sum += weights[c * PER_COPY + j] * fine[copy + j];
                    values[c] = sum;
                }
            }
    }
}

/* fine += P coarse. */
void add_from_nodes(VertexLevel *level, double *restrict coarse, double *restrict fine) {
    int32_t *nodes = level->nodes;
    for (int64_t face = 0; face < level->owned; face++, fine += PER_FACE, nodes += CORNERS) {
        double sums[PER_FACE] = {0};
        double *weights = level->weights + (int64_t)level->face_kind[face] * WEIGHTS;
        UNROLL for (int corner = 0; corner < CORNERS; corner++, weights += COMPONENTS * PER_COPY)
            UNROLL for (int copy = 0; copy < COPIES; copy++) {
                double *values = coarse + (int64_t)DIM * nodes[corner] + copy;
                UNROLL for (int c = 0; c < COMPONENTS; c++)
                    UNROLL for (int j = 0; j < PER_COPY; j++)
                        sums[copy + j] += weights[c * PER_COPY + j] * values[c];
            }
        UNROLL for (int j = 0; j < PER_FACE; j++) fine[j] += sums[j];
    }
}

typedef double Columns[MOST_COLUMNS][HEIGHT];

/* List the distinct kept nodes that a cell depends on, and return their number. `p` gets the cell's
 * part of the interpolation from them. */
static int cell_interpolation(VertexLevel *level, Operator *operator, int64_t cell,
                              uint8_t *is_free, Rows *from_kept, int32_t *nodes, Columns p) {
    int count = 0;
    for (int side = 0; side < SIDES; side++) {
        const int64_t face = operator->faces[SIDES * cell + side];
        double *weights = level->weights + ((int64_t)operator->kind[cell] * SIDES + side) * WEIGHTS;
        double free[PER_COPY];
        for (int j = 0; j < PER_COPY; j++) free[j] = is_free[PER_FACE * face + j];
        for (int corner = 0; corner < CORNERS; corner++, weights += COMPONENTS * PER_COPY) {
            const int32_t node = level->nodes[CORNERS * face + corner];
            for (int64_t k = from_kept->indptr[node]; k < from_kept->indptr[node + 1]; k++) {
                int n = 0;
                while (n < count && nodes[n] != from_kept->indices[k]) n++;
                if (n == count) {
                    nodes[count] = from_kept->indices[k];
                    memset(p[COMPONENTS * count++], 0, COMPONENTS * sizeof p[0]);
                }
                const double share = from_kept->data[k];
                UNROLL for (int c = 0; c < COMPONENTS; c++) {
                    double *restrict target = p[n * COMPONENTS + c] + side * PER_COPY;
                    for (int j = 0; j < PER_COPY; j++)
                        target[j] += share * free[j] * weights[c * PER_COPY + j];
                }
            }
        }
    }
    return count;
}

/* product = pᵀA p, for so many columns of p and one matrix A of the table. */
static void project(const double *matrix, int columns, Columns p, double *product) {
    for (int column = 0; column < columns; column++) {
        Four image[HEIGHT / 4] = {0};
        for (int j = 0; j < SIZE; j++) {
            if (!p[column][j]) continue;
            UNROLL for (int i = 0; i < HEIGHT / 4; i++)
                image[i] += ((Four *)(matrix + j * HEIGHT))[i] * p[column][j];
        }
        for (int row = 0; row <= column; row++) {
            Four sum = {0};
            UNROLL for (int i = 0; i < HEIGHT / 4; i++) sum += ((Four *)p[row])[i] * image[i];
            const double entry = (sum[0] + sum[1]) + (sum[2] + sum[3]);
            product[row * columns + column] = product[column * columns + row] = entry;
        }
    }
}

/* The products of the last cell that was each child of its parent. On a box, most cells have the
 * same kind and interpolation as that one. */
#define CHILDREN (1 << DIM)
typedef struct {
    int64_t kind, columns;
    Columns p;
    double products[]; /* One for each term. */
} Recent;

static int64_t recent_size(int64_t terms) {
    return sizeof(Recent) / sizeof(double) + terms * MOST_COLUMNS * MOST_COLUMNS;
}

/* The number of zeros that add_galerkin_product needs as its `work`. */
int64_t galerkin_workspace(int64_t terms) { return CHILDREN * recent_size(terms); }

/* Add this rank's cells to PᵀA P for one copy, where P interpolates from the kept nodes. The
 * `product` has a row of blocks for each of these, ghosts included, with room for all that share a
 * cell with it. */
void add_galerkin_product(VertexLevel *level, Operator *operator, uint8_t *is_free,
                          Rows *from_kept, Rows *product, double *work) {
    const int64_t terms = operator->terms;
    for (int64_t cell = 0; cell < operator->cells; cell++) {
        int32_t nodes[MOST_NODES];
        Columns p;
        const int count = cell_interpolation(level, operator, cell, is_free, from_kept, nodes, p);
        const int64_t columns = count * COMPONENTS, kind = operator->kind[cell];

        Recent *recent = (Recent *)(work + cell % CHILDREN * recent_size(terms));
        if (recent->kind != kind || recent->columns != columns ||
            memcmp(recent->p, p, columns * sizeof p[0])) {
            recent->kind = kind, recent->columns = columns;
            memcpy(recent->p, p, columns * sizeof p[0]);
            for (int64_t term = 0; term < terms; term++)
                project(operator->matrices + (kind * terms + term) * SIZE * HEIGHT, columns, p,
                        recent->products + term * columns * columns);
        }

        for (int row = 0; row < count; row++)
            for (int column = 0; column < count; column++) {
                int64_t entry = product->indptr[nodes[row]];
                while (product->indices[entry] != nodes[column]) entry++;
                double *block = product->data + entry * COMPONENTS * COMPONENTS;
                for (int64_t term = 0; term < terms; term++) {
                    const double coefficient = operator->coefficients[cell * terms + term];
                    const double *own = recent->products + (term * columns + row * COMPONENTS) * columns;
                    UNROLL for (int a = 0; a < COMPONENTS; a++)
                        UNROLL for (int b = 0; b < COMPONENTS; b++)
                            block[a * COMPONENTS + b] +=
                                coefficient * own[a * columns + column * COMPONENTS + b];
                }
            }
    }
}
