/* What the iterative solver on voxels calls. cffi reads this file too: declarations only. */

/* voxels.c. A voxel has n = 2·dim·per_face moments. The fields are those of VoxelSystem in
 * solvers/voxels/system.py, which also describes the vectors and the tables. */

typedef struct {
    int64_t dim, per_face, count;
    int32_t *kind, *faces;
} Voxels;

void add_product(Voxels *voxels, double *matrices, double scale, double *x, double *y);
void add_product_in_single(Voxels *voxels, float *matrices, double scale, float *x, float *y);
void add_product_to_single(Voxels *voxels, double *matrices, double scale, double *x, float *y);
void add_viscous_product(Voxels *voxels, float *matrices, float *x, float *y);
void add_by_kind(Voxels *voxels, double *rows, double *y);
void add_by_kind_to_single(Voxels *voxels, double *rows, float *y);
double dot_by_kind(Voxels *voxels, double *rows, double *x);
void quadratic_forms(Voxels *voxels, double *matrices, double *x, double *result);
void to_centres(Voxels *voxels, float *weights, float *x, float *centres);
void add_from_centres(Voxels *voxels, float *weights, float factor, float *centres, float *y);
void first_sweep(int64_t size, float *damping, float *r, float *z, float *excess);
void last_sweep(int64_t size, float *damping, float *excess, float *z);
