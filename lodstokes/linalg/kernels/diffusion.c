/* The first level of the multigrid between neighbouring cells.
 *
 * A cell's value has LANES components, which the same operator acts on. Where a face has no cell
 * across it, the index is -1, and the vectors hold a zero there. */

#if LANES == 1
typedef real Value;
#else
typedef real Value __attribute__((vector_size(LANES * sizeof(real)), aligned(sizeof(real))));
#endif

/* Has a loop compiled for triangles, for squares or tetrahedra, and for cubes. */
#define FOR_EACH_SHAPE(loop, cells, ...)         \
    switch (cells->sides) {                      \
    case 3: loop(3, cells, __VA_ARGS__); break;  \
    case 4: loop(4, cells, __VA_ARGS__); break;  \
    case 6: loop(6, cells, __VA_ARGS__); break;  \
    }

/* One row of A x. As a sum of differences it is exact for a constant x, so the rounding of the
 * weights does not tie a region of high conductance to the ground. The first faces come last, since
 * in a sweep they wait for the cell before. */
INLINE Value outflow(const int sides, Diffusion *cells, Value *x, int64_t cell) {
    int32_t *across = cells->across + sides * cell;
    float *weights = cells->weights + sides * cell;
    Value sum = (real)cells->own[cell] * x[cell];
    UNROLL for (int face = sides - 1; face >= 0; face--)
        sum += (real)weights[face] * (x[cell] - x[across[face]]);
    return sum;
}

INLINE void all_outflows(const int sides, Diffusion *cells, Value *x, Value *restrict y) {
    for (int64_t cell = 0; cell < cells->count; cell++) y[cell] = outflow(sides, cells, x, cell);
}

INLINE void relax(const int sides, Diffusion *cells, int backward, Value *right, Value *x) {
    const int64_t count = cells->count, step = backward ? -1 : 1;
    for (int64_t n = 0, cell = backward ? count - 1 : 0; n < count; n++, cell += step) {
        Value defect = right[cell] - outflow(sides, cells, x, cell);
        x[cell] += (real)cells->inverse_diagonal[cell] * defect;
    }
}

INLINE void sum_defects(const int sides, Diffusion *cells, Value *right, Value *x,
                        int64_t components, int64_t groups, double *restrict coarse) {
    for (int64_t cell = 0; cell < cells->count; cell++) {
        Value defect = right[cell] - outflow(sides, cells, x, cell);
        real lanes[LANES];
        memcpy(lanes, &defect, sizeof lanes);
        UNROLL for (int c = 0; c < LANES; c++)
            if (c < components) coarse[c * groups + cells->groups[cell]] += lanes[c];
    }
}

/* y = A x. */
void diffuse(Diffusion *cells, real *x, real *y) {
    FOR_EACH_SHAPE(all_outflows, cells, (Value *)x, (Value *)y)
}

/* A sweep of Gauss and Seidel over the owned cells. */
void sweep(Diffusion *cells, int backward, real *right, real *x) {
    FOR_EACH_SHAPE(relax, cells, backward, (Value *)right, (Value *)x)
}

/* Sum right - A x over each group, into `coarse` (components, groups). */
void restrict_defect(Diffusion *cells, real *right, real *x, int64_t components, int64_t groups,
                     double *coarse) {
    memset(coarse, 0, components * groups * sizeof(double));
    FOR_EACH_SHAPE(sum_defects, cells, (Value *)right, (Value *)x, components, groups, coarse)
}

void add_from_groups(Diffusion *cells, int64_t components, int64_t groups, double *coarse,
                     real *restrict x) {
    for (int64_t cell = 0; cell < cells->count; cell++)
        UNROLL for (int c = 0; c < LANES; c++)
            if (c < components) x[LANES * cell + c] += coarse[c * groups + cells->groups[cell]];
}
