/* What the iterative solver on simplices and cubes calls. cffi reads this file too, so it holds declarations
 * only. The fields of each structure are those of the class of that name in solvers/iterative. */

/* products.c */

typedef struct {
    int64_t cells, terms;
    int32_t *kind, *faces;
    double *coefficients, *matrices, *outflows, *to_fluxes;
} Operator;

void add_product(Operator *operator, double scale, double *p, double *u, double *q, double *v);
void subtract_precise_product(Operator *operator, double *p, double *u, double *q, double *v);
void add_face_blocks(Operator *operator, int64_t size, double *table, double *sums);
void add_loads(Operator *operator, int64_t first, int64_t count, double *loads, double *sums);
void add_fluxes(Operator *operator, int64_t first, int64_t count, double *u, double *fluxes);

/* smoothing.c */

typedef struct {
    int64_t terms, owned, blocks, border_cells;
    int32_t *kind, *faces, *border;
    int64_t *cell_starts, *face_starts;
    float *coefficients, *matrices, *inverses, *residual, *direction, *x;
} Smoother;

void start_smoothing(Smoother *smoother, double scale, double *right, float weight);
void subtract_from_ghosts(Smoother *smoother);
void smoothing_step(Smoother *smoother, int number, float momentum, float weight, double scale,
                    double *result);

/* vertices.c */

typedef struct {
    int64_t owned, count;
    int32_t *face_kind, *nodes;
    double *weights;
} VertexLevel;

void to_nodes(VertexLevel *level, double *fine, double *coarse);
void add_from_nodes(VertexLevel *level, double *coarse, double *fine);

typedef struct {
    int32_t *indptr, *indices;
    double *data;
} Rows; /* Compressed rows, as SciPy names their arrays. */

int64_t galerkin_workspace(int64_t terms);
void add_galerkin_product(VertexLevel *level, Operator *operator, uint8_t *is_free,
                          Rows *from_kept, Rows *product, double *work);
