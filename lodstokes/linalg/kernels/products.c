/* The fine system on simplices, applied cell by cell from tables with one entry for each kind.
 *
 * This file and the two that follow it are compiled for cells of one DIM with so many SIDES, each
 * with so many CORNERS and PER_FACE unknowns.
 * A consists of COPIES equal blocks: one, or one for each component. A cell's matrix is a sum of
 * terms, each of which is a coefficient times a matrix of its kind. */

#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 32")

#define PER_CELL (SIDES * PER_FACE)
#define PER_COPY (PER_FACE / COPIES)
#define SIZE (SIDES * PER_COPY)     /* Of a matrix in the table. */
#define HEIGHT ((SIZE + 3) / 4 * 4) /* Its columns are padded to this. */

typedef double Four __attribute__((vector_size(32), aligned(8)));

/* Both versions set `forces` to a cell's A u. */
#if COPIES > 1
/* The components of a face lie side by side in a register, whose further lanes hold what follows
 * them in the vector, to no effect. */
#define STRIDE 4
INLINE void viscous_forces(double *matrix, double *coefficients, int64_t terms, int32_t *faces,
                           double *u, double *forces) {
    Four values[SIDES], sums[SIDES] = {0};
    UNROLL for (int j = 0; j < SIDES; j++) values[j] = *(Four *)(u + (int64_t)PER_FACE * faces[j]);
    for (int64_t term = 0; term < terms; term++, matrix += SIZE * HEIGHT) {
        if (!coefficients[term]) continue;
        UNROLL for (int i = 0; i < SIDES; i++) {
            Four sum = matrix[i * HEIGHT] * values[0];
            UNROLL for (int j = 1; j < SIDES; j++) sum += matrix[i * HEIGHT + j] * values[j];
            sums[i] += coefficients[term] * sum;
        }
    }
    memcpy(forces, sums, sizeof sums);
}
#else
#define STRIDE PER_FACE
INLINE void viscous_forces(double *matrix, double *coefficients, int64_t terms, int32_t *faces,
                           double *u, double *forces) {
    Four sums[HEIGHT / 4] = {0};
    for (int64_t term = 0; term < terms; term++, matrix += SIZE * HEIGHT) {
        if (!coefficients[term]) continue;
        Four sum[HEIGHT / 4] = {0};
        UNROLL for (int side = 0; side < SIDES; side++) {
            const double *values = u + (int64_t)PER_FACE * faces[side];
            UNROLL for (int j = 0; j < PER_FACE; j++)
                UNROLL for (int i = 0; i < HEIGHT / 4; i++)
                    sum[i] += ((Four *)matrix)[(side * PER_FACE + j) * HEIGHT / 4 + i] * values[j];
        }
        UNROLL for (int i = 0; i < HEIGHT / 4; i++) sums[i] += coefficients[term] * sum[i];
    }
    memcpy(forces, sums, sizeof sums);
}
#endif

INLINE void products(const int has_pressures, Operator *operator, double scale, double *p,
                     double *u, double *restrict q, double *restrict v) {
    const int64_t terms = operator->terms;
    for (int64_t cell = 0; cell < operator->cells; cell++) {
        const int64_t kind = operator->kind[cell];
        int32_t *faces = operator->faces + SIDES * cell;
        double forces[SIDES * STRIDE + 3], *outflows = operator->outflows + kind * PER_CELL;
        viscous_forces(operator->matrices + kind * terms * SIZE * HEIGHT,
                       operator->coefficients + cell * terms, terms, faces, u, forces);
        double outflow[PER_FACE] = {0}, pressure = has_pressures ? p[cell] : 0;
        UNROLL for (int side = 0; side < SIDES; side++) {
            const int64_t first = (int64_t)PER_FACE * faces[side];
            double *values = u + first, *target = v + first;
            UNROLL for (int j = 0; j < PER_FACE; j++) {
                double force = forces[side * STRIDE + j];
                if (has_pressures) {
                    force -= outflows[side * PER_FACE + j] * pressure;
                    outflow[j] += outflows[side * PER_FACE + j] * values[j];
                }
                target[j] += scale * force;
            }
        }
        if (has_pressures) {
            UNROLL for (int j = 1; j < PER_FACE; j++) outflow[0] += outflow[j];
            q[cell] -= scale * outflow[0];
        }
    }
}

/* v += scale·(A u + Bᵀp) and q += scale·B u; or if p and q are NULL, v += scale·A u. */
void add_product(Operator *operator, double scale, double *p, double *u, double *q, double *v) {
    if (p)
        products(1, operator, scale, p, u, q, v);
    else
        products(0, operator, scale, p, u, q, v);
}

/* Take A u + Bᵀp from v, and B u from q, with each cell's sums in extended precision.
 *
 * In a stiff body that moves rigidly, a cell's forces are small differences of large products. In
 * double precision their rounding errors would push the body, and limit the accuracy of a solve. */
void subtract_precise_product(Operator *operator, double *p, double *u, double *q, double *v) {
    const int64_t terms = operator->terms;
    for (int64_t cell = 0; cell < operator->cells; cell++) {
        const int64_t kind = operator->kind[cell];
        const double *outflows = operator->outflows + kind * PER_CELL;
        int64_t places[PER_CELL];
        const int32_t *faces = operator->faces + SIDES * cell;
        for (int i = 0; i < PER_CELL; i++)
            places[i] = (int64_t)PER_FACE * faces[i / PER_FACE] + i % PER_FACE;
        for (int i = 0; i < PER_CELL; i++) {
            long double force = -(long double)outflows[i] * p[cell];
            for (int64_t term = 0; term < terms; term++) {
                const double *column = operator->matrices + ((kind * terms + term) * SIZE) * HEIGHT;
                long double sum = 0;
                for (int j = 0; j < SIZE; j++, column += HEIGHT)
                    sum += (long double)column[i / COPIES] * u[places[j * COPIES + i % COPIES]];
                force += operator->coefficients[cell * terms + term] * sum;
            }
            v[places[i]] -= (double)force;
            q[cell] += outflows[i] * u[places[i]];
        }
    }
}

/* Each cell adds `size` values to each of its faces: for each term, the coefficient times a row of
 * the table (kinds, terms, sides, size). */
void add_face_blocks(Operator *operator, int64_t size, double *table, double *restrict sums) {
    const int64_t terms = operator->terms;
    for (int64_t cell = 0; cell < operator->cells; cell++)
        for (int64_t term = 0; term < terms; term++)
            for (int side = 0; side < SIDES; side++) {
                double coefficient = operator->coefficients[cell * terms + term];
                double *row = table + ((operator->kind[cell] * terms + term) * SIDES + side) * size;
                double *sum = sums + size * operator->faces[SIDES * cell + side];
                for (int64_t j = 0; j < size; j++) sum[j] += coefficient * row[j];
            }
}

typedef double FaceMap[PER_FACE][PER_FACE]; /* From a face's unknowns to its flux coordinates. */

/* `count` cells from `first` on add their loads, in flux coordinates, to those on the unknowns. */
void add_loads(Operator *operator, int64_t first, int64_t count, double *loads,
               double *restrict sums) {
    for (int64_t cell = first; cell < first + count; cell++) {
        FaceMap *maps = (FaceMap *)operator->to_fluxes + (int64_t)SIDES * operator->kind[cell];
        for (int side = 0; side < SIDES; side++, loads += PER_FACE) {
            double *sum = sums + (int64_t)PER_FACE * operator->faces[SIDES * cell + side];
            for (int i = 0; i < PER_FACE; i++)
                for (int j = 0; j < PER_FACE; j++) sum[j] += maps[side][i][j] * loads[i];
        }
    }
}

/* Add the flux coordinates of u on such cells to `fluxes`. */
void add_fluxes(Operator *operator, int64_t first, int64_t count, double *u,
                double *restrict fluxes) {
    for (int64_t cell = first; cell < first + count; cell++) {
        FaceMap *maps = (FaceMap *)operator->to_fluxes + (int64_t)SIDES * operator->kind[cell];
        for (int side = 0; side < SIDES; side++, fluxes += PER_FACE) {
            double *values = u + (int64_t)PER_FACE * operator->faces[SIDES * cell + side];
            for (int i = 0; i < PER_FACE; i++)
                for (int j = 0; j < PER_FACE; j++) fluxes[i] += maps[side][i][j] * values[j];
        }
    }
}
