/* The loops over cubes. cffi reads this file too, so it holds declarations only. The fields are
 * those of CubeLoops in solvers/iterative/cubes.py. */

typedef struct {
    int64_t terms, blocks, stride;
    int32_t *kind, *faces;
    int64_t *cell_starts, *face_starts;
    real *coefficients, *matrices, *outflows, *shares, *modes, *eigenvalues;
} Cubes;

void add_cube_product(Cubes *cubes, real scale, real *p, real *u, real *q, real *start, real *v);
void add_cube_solutions(Cubes *cubes, real weight, real *residual, int from_zero, real *x);

typedef struct {
    int64_t owned, count;
    int32_t *face_kind, *nodes;
    real *to_corners, *from_corners;
} CubeTransfer; /* As in solvers/iterative/vertices.py. */

void cubes_to_nodes(CubeTransfer *transfer, real *fine, real *coarse);
void add_nodes_to_cubes(CubeTransfer *transfer, real *coarse, real *fine);
