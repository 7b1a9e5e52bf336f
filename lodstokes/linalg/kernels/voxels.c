/* Operators of the voxel element, applied voxel by voxel from tables with one entry for each kind.
 *
 * Each loop is written once, for any dimension and accuracy. FOR_EACH_SHAPE has it compiled for the
 * six combinations with constant sizes, so that a voxel's sums stay in vector registers. */

#include <string.h>

#if defined(__AVX512F__)
#define REGISTER_BYTES 64
#elif defined(__AVX__)
#define REGISTER_BYTES 32
#else
#define REGISTER_BYTES 16
#endif
#define COLUMN_BYTES 64 /* A table's columns are padded to a multiple of this. */
#define MOST_ROWS 64    /* No padded column is longer. */
#define AHEAD 8         /* Faces of the next slice are fetched this many voxels early. */

#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 32")

/* A case's two digits are the dimension and the number m of moments on a face. */
#define FOR_EACH_SHAPE(loop, voxels, ...)                        \
    switch (10 * voxels->dim + voxels->per_face) {               \
    case 22: loop(2, 2, voxels, __VA_ARGS__); break;             \
    case 23: loop(2, 3, voxels, __VA_ARGS__); break;             \
    case 24: loop(2, 4, voxels, __VA_ARGS__); break;             \
    case 33: loop(3, 3, voxels, __VA_ARGS__); break;             \
    case 35: loop(3, 5, voxels, __VA_ARGS__); break;             \
    case 39: loop(3, 9, voxels, __VA_ARGS__); break;             \
    }

/* y += scale·M x, where M is the sum of the voxels' matrices, with M and y of type `real`. With
 * `pressures` = 1 a matrix has a last row and column for the voxel's pressure, and the vectors
 * begin with the pressures. Even and odd columns have sums of their own, which shortens the chain
 * of additions that wait for each other. Face 0 stands for all solid faces and holds zeros, so its
 * columns are skipped. */
#define DEFINE_PRODUCT(name, real, pressures)                                                      \
    INLINE void name(const int dim, const int m, Voxels *voxels, real *matrices, real scale,       \
                     double *restrict x, real *restrict y) {                                       \
        typedef real Lanes __attribute__((vector_size(REGISTER_BYTES), aligned(sizeof(real))));    \
        const int n = 2 * dim * m, size = n + pressures, lanes = REGISTER_BYTES / sizeof(real);    \
        const int padding = COLUMN_BYTES / sizeof(real);                                           \
        const int height = (size + padding - 1) / padding * padding;                               \
        const int registers = (size + lanes - 1) / lanes;                                          \
        const int64_t count = voxels->count, start = pressures * count;                            \
        for (int64_t voxel = 0; voxel < count; voxel++) {                                          \
            real *matrix = matrices + (int64_t)voxels->kind[voxel] * size * height;                \
            int32_t *faces = voxels->faces + 2 * dim * voxel;                                      \
            if (voxel + AHEAD < count) {                                                           \
                int64_t far = start + (int64_t)m * faces[2 * dim * (AHEAD + 1) - 1];               \
                __builtin_prefetch(x + far), __builtin_prefetch(y + far, 1);                       \
            }                                                                                      \
            Lanes sums[2][MOST_ROWS * sizeof(real) / REGISTER_BYTES] = {0};                        \
            UNROLL for (int face = 0; face < 2 * dim; face++) {                                    \
                if (!faces[face]) continue;                                                        \
                double *values = x + start + (int64_t)m * faces[face];                             \
                UNROLL for (int j = 0; j < m; j++) {                                               \
                    Lanes *column = (Lanes *)(matrix + (face * m + j) * height);                   \
                    UNROLL for (int i = 0; i < registers; i++)                                     \
                        sums[j % 2][i] += column[i] * (real)values[j];                             \
                }                                                                                  \
            }                                                                                      \
            real result[MOST_ROWS];                                                                \
            UNROLL for (int i = 0; i < registers; i++) {                                           \
                Lanes sum = sums[0][i] + sums[1][i];                                               \
                if (pressures) sum += ((Lanes *)(matrix + n * height))[i] * (real)x[voxel];        \
                memcpy(result + i * lanes, &sum, sizeof sum);                                      \
            }                                                                                      \
            UNROLL for (int face = 0; face < 2 * dim; face++) {                                    \
                real *values = y + start + (int64_t)m * faces[face];                               \
                for (int j = 0; j < m; j++) values[j] += scale * result[face * m + j];             \
            }                                                                                      \
            if (pressures) y[voxel] += scale * result[n];                                          \
        }                                                                                          \
    }

DEFINE_PRODUCT(saddle_product, double, 1)
DEFINE_PRODUCT(viscous_product, float, 0)

void add_saddle_product(Voxels *voxels, double *matrices, double scale, double *x, double *y) {
    FOR_EACH_SHAPE(saddle_product, voxels, matrices, scale, x, y)
}

/* The preconditioner's product. Single precision halves the table, most of which then fits the
 * cache. */
void subtract_viscous_product(Voxels *voxels, float *matrices, double *x, float *y) {
    FOR_EACH_SHAPE(viscous_product, voxels, matrices, -1.0, x, y)
}

/* `rows` has one value for each kind and moment. Add to y, for each voxel, the row of its kind. */
void add_by_kind(Voxels *voxels, double *rows, double *y) {
    int64_t sides = 2 * voxels->dim, m = voxels->per_face;
    for (int64_t voxel = 0; voxel < voxels->count; voxel++)
        for (int64_t face = 0; face < sides; face++) {
            double *row = rows + (voxels->kind[voxel] * sides + face) * m;
            double *values = y + m * voxels->faces[sides * voxel + face];
            for (int64_t j = 0; j < m; j++) values[j] += row[j];
        }
}

/* The transpose of add_by_kind: the sum over the voxels of their kind's row times their moments. */
double dot_by_kind(Voxels *voxels, double *rows, double *x) {
    int64_t sides = 2 * voxels->dim, m = voxels->per_face;
    double total = 0;
    for (int64_t voxel = 0; voxel < voxels->count; voxel++)
        for (int64_t face = 0; face < sides; face++) {
            double *row = rows + (voxels->kind[voxel] * sides + face) * m, sum = 0;
            double *values = x + m * voxels->faces[sides * voxel + face];
            for (int64_t j = 0; j < m; j++) sum += row[j] * values[j];
            total += sum;
        }
    return total;
}

/* The multigrid's transfers between the faces' means and values at the voxels' centres, which are
 * stored as (dim, count). Each kind has a weight for each face and component. */

INLINE void gather_means(const int dim, const int m, Voxels *voxels, double *weights,
                         float *restrict x, double *restrict centres) {
    for (int64_t voxel = 0; voxel < voxels->count; voxel++) {
        double sums[3] = {0}, *weight = weights + (int64_t)voxels->kind[voxel] * 2 * dim * dim;
        UNROLL for (int face = 0; face < 2 * dim; face++) {
            float *means = x + (int64_t)m * voxels->faces[2 * dim * voxel + face];
            for (int c = 0; c < dim; c++) sums[c] += weight[face * dim + c] * means[c];
        }
        for (int c = 0; c < dim; c++) centres[c * voxels->count + voxel] = sums[c];
    }
}

INLINE void spread_means(const int dim, const int m, Voxels *voxels, double *weights,
                         double *restrict centres, double *restrict y) {
    for (int64_t voxel = 0; voxel < voxels->count; voxel++) {
        double centre[3], *weight = weights + (int64_t)voxels->kind[voxel] * 2 * dim * dim;
        for (int c = 0; c < dim; c++) centre[c] = centres[c * voxels->count + voxel];
        UNROLL for (int face = 0; face < 2 * dim; face++) {
            double *means = y + (int64_t)m * voxels->faces[2 * dim * voxel + face];
            for (int c = 0; c < dim; c++) means[c] += weight[face * dim + c] * centre[c];
        }
    }
}

void to_centres(Voxels *voxels, double *weights, float *x, double *centres) {
    FOR_EACH_SHAPE(gather_means, voxels, weights, x, centres)
}

void add_from_centres(Voxels *voxels, double *weights, double *centres, double *y) {
    FOR_EACH_SHAPE(spread_means, voxels, weights, centres, y)
}

/* The damped Jacobi sweeps before the coarse correction, from z = 0, and after it. */

void first_sweep(int64_t size, float *damping, double *r, double *z) {
    for (int64_t i = 0; i < size; i++) z[i] = damping[i] * r[i];
}

void last_sweep(int64_t size, float *damping, float *defect, double *z) {
    for (int64_t i = 0; i < size; i++) z[i] += damping[i] * defect[i];
}
