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

/* y += scale·M x, where M is the sum of the voxels' matrices. M and x have the type `real`, and y
 * the type `target`. A matrix has a last row and column for the voxel's pressure, and the vectors
 * begin with the pressures; unless `pressures` is 0, and they hold moments alone. Even and odd
 * columns have sums of their own, which shortens the chain of additions that wait for each other.
 * A table's rows begin with each face's moments as far as they make `whole` sets of four, so that
 * these are added at once. The rest of each face follows. */
#define DEFINE_PRODUCT(name, real, target, pressures)                                              \
    INLINE void name(const int dim, const int m, Voxels *voxels, real *matrices, real scale,       \
                     real *restrict x, target *restrict y) {                                       \
        typedef real Lanes __attribute__((vector_size(REGISTER_BYTES), aligned(sizeof(real))));    \
        typedef real Four __attribute__((vector_size(4 * sizeof(real)), aligned(4), may_alias));   \
        typedef target TargetFour __attribute__((vector_size(4 * sizeof(target)), aligned(4)));    \
        const int n = 2 * dim * m, size = n + 1, lanes = REGISTER_BYTES / sizeof(real);            \
        const int padding = COLUMN_BYTES / sizeof(real), whole = m / 4 * 4;                        \
        const int height = (size + padding - 1) / padding * padding;                               \
        const int registers = (n + pressures + lanes - 1) / lanes;                                 \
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
                real *values = x + start + (int64_t)m * faces[face];                               \
                UNROLL for (int j = 0; j < m; j++) {                                               \
                    Lanes *column = (Lanes *)(matrix + (face * m + j) * height);                   \
                    UNROLL for (int i = 0; i < registers; i++)                                     \
                        sums[j % 2][i] += column[i] * values[j];                                   \
                }                                                                                  \
            }                                                                                      \
            real result[MOST_ROWS];                                                                \
            UNROLL for (int i = 0; i < registers; i++) {                                           \
                Lanes sum = sums[0][i] + sums[1][i];                                               \
                if (pressures) sum += ((Lanes *)(matrix + n * height))[i] * x[voxel];              \
                memcpy(result + i * lanes, &sum, sizeof sum);                                      \
            }                                                                                      \
            UNROLL for (int face = 0; face < 2 * dim; face++) {                                    \
                target *values = y + start + (int64_t)m * faces[face];                             \
                UNROLL for (int j = 0; j < whole; j += 4) {                                        \
                    Four four = scale * *(Four *)(result + face * whole + j);                      \
                    *(TargetFour *)(values + j) += __builtin_convertvector(four, TargetFour);      \
                }                                                                                  \
                real *rest = result + 2 * dim * whole + face * (m - whole);                        \
                UNROLL for (int j = whole; j < m; j++) values[j] += scale * rest[j - whole];       \
            }                                                                                      \
            if (pressures) y[voxel] += scale * result[n];                                          \
        }                                                                                          \
    }

DEFINE_PRODUCT(product, double, double, 1)
DEFINE_PRODUCT(product_in_single, float, float, 1)
DEFINE_PRODUCT(product_to_single, double, float, 1)
DEFINE_PRODUCT(viscous_product, float, float, 0)

void add_product(Voxels *voxels, double *matrices, double scale, double *x, double *y) {
    FOR_EACH_SHAPE(product, voxels, matrices, scale, x, y)
}

/* Single precision also halves the table, most of which then fits the cache. */
void add_product_in_single(Voxels *voxels, float *matrices, double scale, float *x, float *y) {
    FOR_EACH_SHAPE(product_in_single, voxels, matrices, scale, x, y)
}

void add_product_to_single(Voxels *voxels, double *matrices, double scale, double *x, float *y) {
    FOR_EACH_SHAPE(product_to_single, voxels, matrices, scale, x, y)
}

void add_viscous_product(Voxels *voxels, float *matrices, float *x, float *y) {
    FOR_EACH_SHAPE(viscous_product, voxels, matrices, 1.0, x, y)
}

/* `rows` has one value for each kind and moment. Add to y, for each voxel, the row of its kind. */
#define DEFINE_SUM(name, target)                                                  \
    void name(Voxels *voxels, double *rows, target *y) {                          \
        int64_t sides = 2 * voxels->dim, m = voxels->per_face;                    \
        for (int64_t voxel = 0; voxel < voxels->count; voxel++)                   \
            for (int64_t face = 0; face < sides; face++) {                        \
                double *row = rows + (voxels->kind[voxel] * sides + face) * m;    \
                target *values = y + m * voxels->faces[sides * voxel + face];     \
                for (int64_t j = 0; j < m; j++) values[j] += row[j];              \
            }                                                                     \
    }

DEFINE_SUM(add_by_kind, double)
DEFINE_SUM(add_by_kind_to_single, float)

INLINE void sum_products(const int dim, const int m, Voxels *voxels, double *rows, double *x,
                         double *total) {
    double sums[6] = {0}; /* One for each face, so that they do not wait for each other. */
    for (int64_t voxel = 0; voxel < voxels->count; voxel++)
        UNROLL for (int face = 0; face < 2 * dim; face++) {
            double *row = rows + ((int64_t)voxels->kind[voxel] * 2 * dim + face) * m;
            double *values = x + (int64_t)m * voxels->faces[2 * dim * voxel + face];
            sums[face] += row[face / 2] * values[face / 2];
        }
    for (int face = 0; face < 2 * dim; face++) *total += sums[face];
}

/* The transpose of add_by_kind, for rows that act on the means of the normal components alone. */
double dot_by_kind(Voxels *voxels, double *rows, double *x) {
    double total = 0;
    FOR_EACH_SHAPE(sum_products, voxels, rows, x, &total)
    return total;
}

INLINE void each_form(const int dim, const int m, Voxels *voxels, double *matrices, double *x,
                      double *restrict result) {
    const int n = 2 * dim * m;
    for (int64_t voxel = 0; voxel < voxels->count; voxel++) {
        if (voxels->kind[voxel] < 0) continue;
        double *matrix = matrices + (int64_t)voxels->kind[voxel] * n * n;
        double own[MOST_ROWS], product[MOST_ROWS], sum = 0;
        for (int i = 0; i < n; i++) {
            own[i] = x[(int64_t)m * voxels->faces[2 * dim * voxel + i / m] + i % m];
            product[i] = 0;
        }
        for (int j = 0; j < n; j++)
            for (int i = 0; i < n; i++) product[i] += matrix[j * n + i] * own[j];
        for (int i = 0; i < n; i++) sum += product[i] * own[i];
        result[voxel] = sum;
    }
}

/* For each voxel, xᵀ Q x on its moments. `matrices` has a plain n × n matrix Q for each kind.
 * Voxels of the kind -1 are skipped. */
void quadratic_forms(Voxels *voxels, double *matrices, double *x, double *result) {
    FOR_EACH_SHAPE(each_form, voxels, matrices, x, result)
}

/* The multigrid's transfers between the faces' means and values at the voxels' centres. Those have
 * four lanes, and so have the weights, of which each kind has one for each face and component. The
 * weights of the further lanes are zero. */

typedef float Centre __attribute__((vector_size(16), aligned(4)));

INLINE void gather_means(const int dim, const int m, Voxels *voxels, Centre *weights,
                         float *restrict x, Centre *restrict centres) {
    for (int64_t voxel = 0; voxel < voxels->count; voxel++) {
        Centre sum = {0}, *weight = weights + (int64_t)voxels->kind[voxel] * 2 * dim;
        int32_t *faces = voxels->faces + 2 * dim * voxel;
        UNROLL for (int face = 0; face < 2 * dim; face++)
            sum += weight[face] * *(Centre *)(x + (int64_t)m * faces[face]);
        centres[voxel] = sum;
    }
}

INLINE void spread_means(const int dim, const int m, Voxels *voxels, Centre *weights, float factor,
                         Centre *restrict centres, float *restrict y) {
    for (int64_t voxel = 0; voxel < voxels->count; voxel++) {
        Centre centre = factor * centres[voxel];
        Centre *weight = weights + (int64_t)voxels->kind[voxel] * 2 * dim;
        UNROLL for (int face = 0; face < 2 * dim; face++) {
            float *means = y + (int64_t)m * voxels->faces[2 * dim * voxel + face];
            Centre share = weight[face] * centre;
            if (m >= 4)
                *(Centre *)means += share;
            else
                for (int c = 0; c < dim; c++) means[c] += share[c];
        }
    }
}

void to_centres(Voxels *voxels, float *weights, float *x, float *centres) {
    FOR_EACH_SHAPE(gather_means, voxels, (Centre *)weights, x, (Centre *)centres)
}

void add_from_centres(Voxels *voxels, float *weights, float factor, float *centres, float *y) {
    FOR_EACH_SHAPE(spread_means, voxels, (Centre *)weights, factor, (Centre *)centres, y)
}

/* The damped Jacobi sweeps before the coarse correction, from z = 0, and after it. The `excess` is
 * A z - r, and the first sweep leaves -r in it. */

void first_sweep(int64_t size, float *damping, float *r, float *restrict z, float *restrict excess) {
    for (int64_t i = 0; i < size; i++) z[i] = damping[i] * r[i], excess[i] = -r[i];
}

void last_sweep(int64_t size, float *damping, float *excess, float *restrict z) {
    for (int64_t i = 0; i < size; i++) z[i] -= damping[i] * excess[i];
}
