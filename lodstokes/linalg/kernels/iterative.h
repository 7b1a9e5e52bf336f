/* What both iterative solvers call. cffi reads this file too, so it holds declarations only. */

/* vectors.c */

double dot(int64_t size, real *x, real *y);
double dot_with_double(int64_t size, real *x, double *y);
void combine(int64_t size, double a, real *y, double b, real *u, double c, real *w);
void add_multiple(int64_t size, double factor, real *x, double *y);

/* diffusion.c. The fields are those of Diffusion in linalg/diffusion.py. */

typedef struct {
    int64_t count, sides;
    int32_t *across, *groups;
    float *weights, *own, *inverse_diagonal;
} Diffusion;

void diffuse(Diffusion *cells, real *x, real *y);
void sweep(Diffusion *cells, int backward, real *right, real *x);
void restrict_defect(Diffusion *cells, real *right, real *x, int64_t components, int64_t groups,
                     double *coarse);
void add_from_groups(Diffusion *cells, int64_t components, int64_t groups, double *coarse, real *x);
