/* What the iterative solver calls. cffi reads this file too, so it holds declarations only. */

/* voxels.c. A voxel has n = 2·dim·per_face moments. The fields are those of VoxelSystem in
 * fine/voxels/system.py, which also describes the vectors and the tables. */

typedef struct {
    int64_t dim, per_face, count;
    int32_t *kind, *faces;
} Voxels;

void add_saddle_product(Voxels *voxels, double *matrices, double scale, double *x, double *y);
void subtract_viscous_product(Voxels *voxels, float *matrices, double *x, float *y);
void add_by_kind(Voxels *voxels, double *rows, double *y);
double dot_by_kind(Voxels *voxels, double *rows, double *x);
void to_centres(Voxels *voxels, double *weights, float *x, double *centres);
void add_from_centres(Voxels *voxels, double *weights, double *centres, double *y);
void first_sweep(int64_t size, float *damping, double *r, double *z);
void last_sweep(int64_t size, float *damping, float *defect, double *z);
