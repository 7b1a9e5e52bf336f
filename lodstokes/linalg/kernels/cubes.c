/* Products with the matrices of cubes, for a whole register of cubes at once.
 *
 * A cube is symmetric under a mirror across each axis. In the sums and differences of the unknowns
 * of opposite faces, each unknown is even or odd under each mirror, and only those of one *class*
 * of parities couple. So a matrix is a diagonal of 2^DIM small blocks.
 *
 * This file is compiled for one DIM, PER_FACE and precision, with two lists from mirrors.py:
 * CLASS_STARTS has the first place of each class, and PLACES the place of each sum and difference.
 * A *batch* is consecutive cubes of one kind, one in each lane of a register. */

#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 32")
#define SIDES (2 * DIM)
#define PER_CELL (SIDES * PER_FACE)
#define CLASSES (1 << DIM)

#if defined __AVX512F__
#define REGISTER_BYTES 64
#elif defined __AVX__
#define REGISTER_BYTES 32
#else
#define REGISTER_BYTES 16
#endif
#define LANES (REGISTER_BYTES / REAL_BYTES)
#define TILES ((PER_FACE + LANES - 1) / LANES) /* The registers that a face's unknowns fill. */
#define IN_TILE(tile) (PER_FACE - (tile) * LANES < LANES ? PER_FACE - (tile) * LANES : LANES)
typedef real Lanes __attribute__((vector_size(REGISTER_BYTES)));
typedef Lanes Unaligned __attribute__((aligned(REAL_BYTES)));

static const int class_starts[CLASSES + 1] = {CLASS_STARTS};
static const int places[PER_CELL] = {PLACES};
#define SUM(axis, j) places[2 * (axis) * PER_FACE + (j)]
#define DIFFERENCE(axis, j) places[(2 * (axis) + 1) * PER_FACE + (j)]

typedef struct {
    int64_t first, kind;
    int count;
    Lanes is_used;                  /* 1 or 0. Unused lanes repeat the batch's last cube. */
    int64_t offsets[SIDES][LANES];  /* Of each face's unknowns in a vector. */
    const int32_t *next_faces;      /* Those of the next LANES cubes, if there are so many. */
} Batch;

static const int32_t no_faces[SIDES * LANES];

INLINE void begin_batch(const Cubes *cubes, int64_t first, int64_t stop, Batch *batch) {
    int count = 1;
    batch->first = first;
    batch->kind = cubes->kind[first];
    while (count < LANES && first + count < stop && cubes->kind[first + count] == batch->kind)
        count++;
    batch->count = count;
    const int has_next = first + 2 * LANES <= cubes->cell_starts[cubes->blocks];
    batch->next_faces = has_next ? cubes->faces + SIDES * (first + LANES) : no_faces;
    for (int lane = 0; lane < LANES; lane++) {
        const int32_t *faces = cubes->faces + SIDES * (first + (lane < count ? lane : count - 1));
        batch->is_used[lane] = lane < count;
        UNROLL for (int side = 0; side < SIDES; side++)
            batch->offsets[side][lane] = (int64_t)PER_FACE * faces[side];
    }
}

/* Ask the memory for one side's faces of the next batch, which the processor cannot foresee. The
 * requests are spread over the work on this batch, or they would wait for each other. */
INLINE void fetch_ahead(const Batch *batch, int side, const real *vector) {
    UNROLL for (int lane = 0; lane < LANES; lane++) {
        const real *face = vector + (int64_t)PER_FACE * batch->next_faces[SIDES * lane + side];
        UNROLL for (int j = 0; j < PER_FACE; j += 64 / REAL_BYTES) __builtin_prefetch(face + j);
    }
}

/* A row of a table with a column for each cube, such as the coefficients of one term. */
INLINE Lanes in_lanes(const Cubes *cubes, const real *table, int64_t row, const Batch *batch) {
    return *(Unaligned *)(table + row * cubes->stride + batch->first);
}

/* Cut two registers into segments of `width` lanes, and these into groups of `size`. In each
 * segment, UNZIPPED takes the even or the odd groups of the first, and then those of the second. */
#define SOURCE(i, size, width, odd)                                                    \
    ((i) % (width) / ((width) / 2) * LANES + (i) / (width) * (width) + (i) % (size) + \
     (2 * ((i) % ((width) / 2) / (size)) + (odd)) * (size))
#define SOURCES_2(i, ...) SOURCE(i, __VA_ARGS__), SOURCE(i + 1, __VA_ARGS__)
#define SOURCES_4(i, ...) SOURCES_2(i, __VA_ARGS__), SOURCES_2(i + 2, __VA_ARGS__)
#define SOURCES_8(i, ...) SOURCES_4(i, __VA_ARGS__), SOURCES_4(i + 4, __VA_ARGS__)
#define SOURCES_16(i, ...) SOURCES_8(i, __VA_ARGS__), SOURCES_8(i + 8, __VA_ARGS__)
#if LANES == 16
#define SOURCES SOURCES_16
#elif LANES == 8
#define SOURCES SOURCES_8
#elif LANES == 4
#define SOURCES SOURCES_4
#else
#define SOURCES SOURCES_2
#endif
#ifdef __clang__
#define UNZIPPED(a, b, ...) __builtin_shufflevector(a, b, SOURCES(0, __VA_ARGS__))
#else
typedef __typeof__(_Generic((real)0, float: (int32_t)0, default: (int64_t)0)) Index;
typedef Index Indices __attribute__((vector_size(REGISTER_BYTES)));
#define UNZIPPED(a, b, ...) __builtin_shuffle(a, b, (Indices){SOURCES(0, __VA_ARGS__)})
#endif

/* Rounds of unzipping transpose the groups within the segments of some rows, `size` rows apart. */
#define TRANSPOSE_GROUPS(rows, size, width)                                            \
    UNROLL for (int round = 0; round < __builtin_ctz((width) / (size)); round++) {     \
        Lanes next[LANES];                                                             \
        UNROLL for (int i = 0; i < LANES; i++) {                                       \
            const int first = SOURCE(i, size, width, 0) % LANES;                       \
            next[i] = i % (width) < (width) / 2                                        \
                          ? UNZIPPED(rows[first], rows[first + (size)], size, width, 0)  \
                          : UNZIPPED(rows[first], rows[first + (size)], size, width, 1); \
        }                                                                              \
        UNROLL for (int i = 0; i < LANES; i++) rows[i] = next[i];                      \
    }

/* A square of registers is transposed in two parts, in either order, since processors shuffle
 * fastest within groups of 16 bytes, or whole such groups. */
#define GROUP (16 / REAL_BYTES)
INLINE void transpose_within_groups(Lanes rows[LANES]) { TRANSPOSE_GROUPS(rows, 1, GROUP) }
INLINE void transpose_groups(Lanes rows[LANES]) {
#if LANES > GROUP
    TRANSPOSE_GROUPS(rows, GROUP, LANES)
#endif
}

/* The unknowns of one side of the batch's cubes. It reads a few entries beyond each face. */
INLINE void gather_side(const int64_t *offsets, const real *u, Lanes *values) {
    UNROLL for (int tile = 0; tile < TILES; tile++) {
        Lanes rows[LANES];
        UNROLL for (int lane = 0; lane < LANES; lane++)
            rows[lane] = *(Unaligned *)(u + offsets[lane] + tile * LANES);
        transpose_groups(rows);
        transpose_within_groups(rows);
        UNROLL for (int j = 0; j < LANES; j++)
            if (tile * LANES + j < PER_FACE) values[tile * LANES + j] = rows[j];
    }
}

/* Add the first `count` lanes of a register to the memory, in pieces of whole registers. */
#define ADD_PIECE(width)                                                                      \
    if (width <= LANES && count & width) {                                                    \
        typedef real Piece __attribute__((vector_size(width * REAL_BYTES), aligned(REAL_BYTES))); \
        const int start = count & ~(2 * width - 1);                                           \
        Piece piece;                                                                          \
        memcpy(&piece, (real *)&values + start, sizeof piece);                                \
        *(Piece *)(target + start) += piece;                                                  \
    }
INLINE void add_lanes(Lanes values, const int count, real *target) {
    ADD_PIECE(8) ADD_PIECE(4) ADD_PIECE(2) ADD_PIECE(1)
}

INLINE void scatter_side(const int64_t *offsets, const Lanes *values, real *v) {
    UNROLL for (int tile = 0; tile < TILES; tile++) {
        const int count = IN_TILE(tile);
        Lanes rows[LANES];
        UNROLL for (int j = 0; j < LANES; j++) rows[j] = values[tile * LANES + (j < count ? j : 0)];
        transpose_within_groups(rows);
        transpose_groups(rows);
        UNROLL for (int lane = 0; lane < LANES; lane++)
            add_lanes(rows[lane], count, v + offsets[lane] + tile * LANES);
    }
}

/* The batch's unknowns by classes. Each side's are multiplied by its `shares`, if there are any. */
INLINE void gather(const Batch *batch, const real *u, const Lanes *shares, Lanes *by_class) {
    UNROLL for (int axis = 0; axis < DIM; axis++) {
        Lanes lower[PER_FACE], upper[PER_FACE];
        gather_side(batch->offsets[2 * axis], u, lower);
        fetch_ahead(batch, 2 * axis, u);
        gather_side(batch->offsets[2 * axis + 1], u, upper);
        fetch_ahead(batch, 2 * axis + 1, u);
        UNROLL for (int j = 0; j < PER_FACE; j++) {
            if (shares) lower[j] *= shares[2 * axis], upper[j] *= shares[2 * axis + 1];
            by_class[SUM(axis, j)] = upper[j] + lower[j];
            by_class[DIFFERENCE(axis, j)] = upper[j] - lower[j];
        }
    }
}

/* The transpose of `gather`, which adds to v. */
INLINE void scatter(const Batch *batch, const Lanes *by_class, const Lanes *shares, real *v) {
    UNROLL for (int side = 0; side < SIDES; side++) {
        const real sign = side % 2 ? 1 : -1;
        Lanes values[PER_FACE];
        UNROLL for (int j = 0; j < PER_FACE; j++) {
            values[j] = by_class[SUM(side / 2, j)] + sign * by_class[DIFFERENCE(side / 2, j)];
            if (shares) values[j] *= shares[side];
        }
        scatter_side(batch->offsets[side], values, v);
        fetch_ahead(batch, side, v);
    }
}

/* y = factor·M x, or with `adds` y += factor·M x. M is given by its blocks, column by column. */
static __attribute__((noinline)) void multiply(const real *restrict block, const Lanes *restrict x,
                                               Lanes factor, int adds, Lanes *restrict y) {
    UNROLL for (int class = 0; class < CLASSES; class++) {
        const int start = class_starts[class], size = class_starts[class + 1] - start;
        Lanes sums[PER_CELL];
        UNROLL for (int i = 0; i < size; i++) sums[i] = block[i] * x[start];
        _Pragma("GCC unroll 1") for (int j = 1; j < size; j++)
            UNROLL for (int i = 0; i < size; i++) sums[i] += block[j * size + i] * x[start + j];
        if (adds) {
            UNROLL for (int i = 0; i < size; i++) y[start + i] += factor * sums[i];
        } else {
            UNROLL for (int i = 0; i < size; i++) y[start + i] = factor * sums[i];
        }
        block += size * size;
    }
}

/* A flow that dies away under a drag would pass through the subnormal numbers, which are slow. */
#ifdef __SSE__
#define IGNORE_SUBNORMALS                              \
    const unsigned control = __builtin_ia32_stmxcsr(); \
    __builtin_ia32_ldmxcsr(control | 0x8040);
#define HEED_SUBNORMALS __builtin_ia32_ldmxcsr(control);
#else
#define IGNORE_SUBNORMALS
#define HEED_SUBNORMALS
#endif

/* Set the faces that a block of cubes is the first to meet to those of `start`, or to zero. They
 * are then in the cache when the cubes add to them. */
INLINE void begin_block(const Cubes *cubes, int64_t block, const real *start, real *v) {
    const int64_t first = PER_FACE * cubes->face_starts[block];
    const size_t bytes = (PER_FACE * cubes->face_starts[block + 1] - first) * sizeof(real);
    if (start)
        memcpy(v + first, start + first, bytes);
    else
        memset(v + first, 0, bytes);
}

INLINE void product_of_batch(const Cubes *cubes, const Batch *batch, real scale, const real *p,
                             const real *u, real *q, real *v) {
    Lanes values[PER_CELL], forces[PER_CELL];
    const Lanes scales = scale * batch->is_used;
    const real *matrix = cubes->matrices + batch->kind * cubes->terms * BLOCK_ENTRIES;
    gather(batch, u, NULL, values);
    for (int64_t term = 0; term < cubes->terms; term++) {
        const Lanes factor = scales * in_lanes(cubes, cubes->coefficients, term, batch);
        multiply(matrix + term * BLOCK_ENTRIES, values, factor, term > 0, forces);
    }
    if (p) { /* The outflow is made of the differences of each axis's first unknowns. */
        Lanes pressures = scales * *(Unaligned *)(p + batch->first), outflows = {0};
        UNROLL for (int axis = 0; axis < DIM; axis++) {
            const real area = cubes->outflows[DIM * batch->kind + axis];
            outflows += area * values[DIFFERENCE(axis, 0)];
            forces[DIFFERENCE(axis, 0)] -= area * pressures;
        }
        for (int lane = 0; lane < batch->count; lane++)
            q[batch->first + lane] -= scale * outflows[lane];
    }
    scatter(batch, forces, NULL, v);
}

/* v += scale·(A u + Bᵀp) and q += scale·B u; or if p and q are NULL, v += scale·A u. If there is a
 * `start`, the owned faces of v are first set to it. */
void add_cube_product(Cubes *cubes, real scale, real *p, real *u, real *q, real *start, real *v) {
    Batch batch = {0};
    IGNORE_SUBNORMALS
    for (int64_t block = 0; block < cubes->blocks; block++) {
        const int64_t stop = cubes->cell_starts[block + 1];
        if (start) begin_block(cubes, block, start, v);
        for (int64_t cell = cubes->cell_starts[block]; cell < stop; cell += batch.count) {
            begin_batch(cubes, cell, stop, &batch);
            product_of_batch(cubes, &batch, scale, p, u, q, v);
        }
    }
    HEED_SUBNORMALS
}

/* Without a drag, `modes` is the inverse of a cube's matrix for ν = 1. With one, that inverse is
 * V·diag(1/(ν + σ·eigenvalue))·Vᵀ, and `modes` has V and Vᵀ. */
INLINE void solve_batch(const Cubes *cubes, const Batch *batch, real weight, const real *residual,
                        real *x) {
    Lanes shares[SIDES], loads[PER_CELL], values[PER_CELL];
    const Lanes weights = weight * batch->is_used;
    const Lanes viscosity = in_lanes(cubes, cubes->coefficients, 0, batch);
    const real *modes = cubes->modes + batch->kind * cubes->terms * BLOCK_ENTRIES;
    UNROLL for (int side = 0; side < SIDES; side++)
        shares[side] = in_lanes(cubes, cubes->shares, side, batch);
    gather(batch, residual, shares, loads);
    if (cubes->terms > 1) {
        const Lanes drag = in_lanes(cubes, cubes->coefficients, 1, batch);
        const real *eigenvalues = cubes->eigenvalues + batch->kind * PER_CELL;
        multiply(modes + BLOCK_ENTRIES, loads, weights, 0, values);
        for (int i = 0; i < PER_CELL; i++)
            loads[i] = values[i] / (viscosity + eigenvalues[i] * drag);
    }
    multiply(modes, loads, cubes->terms > 1 ? batch->is_used : weights / viscosity, 0, values);
    scatter(batch, values, shares, x);
}

/* Each cube solves for its shares of a residual, and adds its shares of that times a weight to x.
 * With `from_zero`, the owned faces of x are first set to zero. */
void add_cube_solutions(Cubes *cubes, real weight, real *residual, int from_zero, real *x) {
    Batch batch = {0};
    IGNORE_SUBNORMALS
    for (int64_t block = 0; block < cubes->blocks; block++) {
        const int64_t stop = cubes->cell_starts[block + 1];
        if (from_zero) begin_block(cubes, block, NULL, x);
        for (int64_t cell = cubes->cell_starts[block]; cell < stop; cell += batch.count) {
            begin_batch(cubes, cell, stop, &batch);
            solve_batch(cubes, &batch, weight, residual, x);
        }
    }
    HEED_SUBNORMALS
}

/* Between the faces and the nodes at their corners, as in vertices.c. A node's components are
 * padded to 4, and the rows of both tables to 16. */
#define CORNERS (1 << (DIM - 1))
typedef real Node __attribute__((vector_size(4 * REAL_BYTES), aligned(REAL_BYTES)));
#define ROW_TILES (16 / LANES)

/* coarse = Pᵀ fine. */
void cubes_to_nodes(CubeTransfer *transfer, real *fine, real *coarse) {
    const CubeTransfer t = *transfer;
    IGNORE_SUBNORMALS
    memset(coarse, 0, t.count * sizeof(Node));
    for (int64_t face = 0; face < t.owned; face++, fine += PER_FACE) {
        const int64_t kind = t.face_kind[face];
        const Lanes *rows = (Lanes *)t.to_corners + kind * PER_FACE * ROW_TILES;
        union { Lanes tiles[ROW_TILES]; Node corners[4]; } sums = {0};
        UNROLL for (int j = 0; j < PER_FACE; j++)
            UNROLL for (int tile = 0; tile * LANES < 4 * CORNERS; tile++)
                sums.tiles[tile] += rows[j * ROW_TILES + tile] * fine[j];
        UNROLL for (int corner = 0; corner < CORNERS; corner++)
            ((Node *)coarse)[t.nodes[CORNERS * face + corner]] += sums.corners[corner];
    }
    HEED_SUBNORMALS
}

/* fine += P coarse. */
void add_nodes_to_cubes(CubeTransfer *transfer, real *coarse, real *fine) {
    const CubeTransfer t = *transfer;
    IGNORE_SUBNORMALS
    for (int64_t face = 0; face < t.owned; face++, fine += PER_FACE) {
        const int64_t kind = t.face_kind[face];
        const Lanes *rows = (Lanes *)t.from_corners + kind * CORNERS * DIM * ROW_TILES;
        Lanes sums[TILES] = {0};
        UNROLL for (int corner = 0; corner < CORNERS; corner++) {
            const real *values = coarse + 4 * (int64_t)t.nodes[CORNERS * face + corner];
            UNROLL for (int c = 0; c < DIM; c++)
                UNROLL for (int tile = 0; tile < TILES; tile++)
                    sums[tile] += rows[(corner * DIM + c) * ROW_TILES + tile] * values[c];
        }
        UNROLL for (int tile = 0; tile < TILES; tile++)
            add_lanes(sums[tile], IN_TILE(tile), fine + tile * LANES);
    }
    HEED_SUBNORMALS
}
