/* Between the faces and the nodes at their corners: the interpolation P, its transpose, and PᵀA P.
 *
 * A node has COMPONENTS values for each copy, so a coarse vector is (nodes, DIM).
 * For each kind of face the weights are (corners, components, unknowns of a copy). */

#define COMPONENTS (DIM / COPIES)
#define WEIGHTS (CORNERS * COMPONENTS * PER_COPY)
#define MOST_NODES (SIDES * CORNERS) /* Of a cell, if no two of its faces share one. */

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

typedef double Columns[MOST_NODES * COMPONENTS][HEIGHT];

/* List a cell's distinct nodes, and return their number. `p` gets its part of P. */
static int cell_interpolation(VertexLevel *level, Operator *operator, int64_t cell,
                              uint8_t *is_free, int32_t *nodes, Columns p) {
    int count = 0;
    for (int side = 0; side < SIDES; side++) {
        const int64_t face = operator->faces[SIDES * cell + side];
        double *weights = level->weights + ((int64_t)operator->kind[cell] * SIDES + side) * WEIGHTS;
        for (int corner = 0; corner < CORNERS; corner++) {
            int n = 0;
            nodes[count] = level->nodes[CORNERS * face + corner];
            while (nodes[n] != nodes[count]) n++;
            if (n == count) memset(p[COMPONENTS * count++], 0, COMPONENTS * sizeof p[0]);
            for (int c = 0; c < COMPONENTS; c++)
                for (int j = 0; j < PER_COPY; j++)
                    p[n * COMPONENTS + c][side * PER_COPY + j] +=
                        is_free[PER_FACE * face + j] * *weights++;
        }
    }
    return count;
}

/* image = A p on a cell, for so many columns. */
static void cell_images(Operator *operator, int64_t cell, int columns, Columns p, Columns image) {
    const int64_t terms = operator->terms;
    memset(image, 0, columns * sizeof image[0]);
    for (int64_t term = 0; term < terms; term++) {
        double coefficient = operator->coefficients[cell * terms + term];
        double *matrix = operator->matrices + (operator->kind[cell] * terms + term) * SIZE * HEIGHT;
        for (int column = 0; coefficient && column < columns; column++) {
            Four sums[HEIGHT / 4] = {0};
            for (int j = 0; j < SIZE; j++)
                UNROLL for (int i = 0; i < HEIGHT / 4; i++)
                    sums[i] += ((Four *)(matrix + j * HEIGHT))[i] * p[column][j];
            for (int i = 0; i < HEIGHT / 4; i++)
                ((Four *)image[column])[i] += coefficient * sums[i];
        }
    }
}

/* Add this rank's cells to PᵀA P for one copy. The matrix has a row of blocks for each node, ghosts
 * included, with room for all nodes that share a cell with it. */
void add_galerkin_product(VertexLevel *level, Operator *operator, uint8_t *is_free,
                          int64_t *starts, int32_t *columns, double *values) {
    for (int64_t cell = 0; cell < operator->cells; cell++) {
        int32_t nodes[MOST_NODES];
        Columns p, image;
        const int count = cell_interpolation(level, operator, cell, is_free, nodes, p);
        cell_images(operator, cell, count * COMPONENTS, p, image);
        for (int row = 0; row < count; row++)
            for (int column = 0; column < count; column++) {
                int64_t entry = starts[nodes[row]];
                while (columns[entry] != nodes[column]) entry++;
                double *block = values + entry * COMPONENTS * COMPONENTS;
                for (int a = row * COMPONENTS; a < (row + 1) * COMPONENTS; a++)
                    for (int b = column * COMPONENTS; b < (column + 1) * COMPONENTS; b++) {
                        Four sum = {0};
                        for (int i = 0; i < HEIGHT / 4; i++)
                            sum += ((Four *)p[a])[i] * ((Four *)image[b])[i];
                        *block++ += (sum[0] + sum[1]) + (sum[2] + sum[3]);
                    }
            }
    }
}
