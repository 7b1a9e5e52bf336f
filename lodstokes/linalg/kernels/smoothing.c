/* The steps of Chebyshev's iteration on A x = right, in single precision.
 *
 * The unknowns of a face fill one register, and the vectors and tables are padded to match. A step
 * makes one pass through memory. It goes down through blocks of cells, and takes each cell's forces
 * in the last direction from the residual. Faces are numbered by the first of their cells, so after
 * a block, its own faces have their whole residual, and no cell will read them again. They step
 * while they are in cache. */

#define WIDTH (PER_FACE > 8 ? 16 : PER_FACE > 4 ? 8 : 4)
#define DIAGONALS (PER_COPY / 2 + 1) /* Those that are stored of a face's inverse. */

typedef float Face __attribute__((vector_size(4 * WIDTH), aligned(4)));

/* A product takes a number of the matrix times all copies, or a column times one unknown. */
#if COPIES > 1
typedef float Entry;
typedef Face Value;
#else
typedef Face Entry;
typedef float Value;
#endif

/* A flow that dies away under a drag would pass through the subnormal numbers, which are slow. */
#ifdef __SSE__
#define FLUSH_TO_ZERO 0x8040
#define IGNORE_SUBNORMALS                                  \
    const unsigned control = __builtin_ia32_stmxcsr();     \
    __builtin_ia32_ldmxcsr(control | FLUSH_TO_ZERO);
#define HEED_SUBNORMALS __builtin_ia32_ldmxcsr(control);
#else
#define IGNORE_SUBNORMALS
#define HEED_SUBNORMALS
#endif

/* Take a cell's A·direction from the residuals of the faces whose number is at least `first`. */
INLINE void subtract_forces(const Smoother *s, int64_t cell, int64_t first) {
    const int32_t *faces = s->faces + SIDES * cell;
    const float *coefficients = s->coefficients + s->terms * cell;
    const Entry *matrix = (Entry *)s->matrices + s->kind[cell] * s->terms * SIZE * SIDES;
    Face forces[SIDES] = {0};
    for (int64_t term = 0; term < s->terms; term++, matrix += SIZE * SIDES) {
        if (!coefficients[term]) continue;
        Face sums[SIDES] = {0};
        UNROLL for (int from = 0; from < SIDES; from++) {
            const Value *values = (Value *)((Face *)s->direction + faces[from]);
            UNROLL for (int j = 0; j < PER_COPY; j++)
                UNROLL for (int side = 0; side < SIDES; side++)
                    sums[side] += matrix[(from * PER_COPY + j) * SIDES + side] * values[j];
        }
        UNROLL for (int side = 0; side < SIDES; side++)
            forces[side] += coefficients[term] * sums[side];
    }
    UNROLL for (int side = 0; side < SIDES; side++)
        if (!first || faces[side] >= first) ((Face *)s->residual)[faces[side]] -= forces[side];
}

/* Lane i gets the unknown i + k, counted around the face. */
INLINE void rotate(const Face *values, const int k, Face *result) {
    UNROLL for (int i = 0; i < WIDTH; i++) (*result)[i] = (*values)[(i + k) % PER_COPY];
}

/* Multiply by the inverse of a face's block. That is stored by its cyclic diagonals, the entries
 * (i, i + k), of which symmetry spares nearly half. They are not padded, so the result's further
 * lanes hold no meaning; nothing that counts is ever computed from them. */
INLINE void solve_block(const Smoother *s, int64_t face, Face *values) {
    float *inverse = s->inverses + face * DIAGONALS * PER_COPY;
#if COPIES > 1
    *values *= *inverse;
#else
    Face sum = *(Face *)inverse * *values, rotated;
    UNROLL for (int k = 1; k < DIAGONALS; k++) {
        Face diagonal = *(Face *)(inverse + k * PER_COPY), mirrored = diagonal * *values;
        rotate(values, k, &rotated);
        sum += diagonal * rotated;
        if (2 * k == PER_COPY) break; /* This diagonal is its own mirror image. */
        rotate(&mirrored, PER_COPY - k, &rotated);
        sum += rotated;
    }
    *values = sum;
#endif
}

/* Ask for what two faces' steps will read, so that the memory works while the cells compute. */
INLINE void fetch_two_faces(const Smoother *s, int64_t face, int with_x) {
    char *inverses = (char *)(s->inverses + face * DIAGONALS * PER_COPY);
    UNROLL for (size_t byte = 0; byte < 2 * DIAGONALS * PER_COPY * sizeof(float); byte += 64)
        __builtin_prefetch(inverses + byte, 0, 2);
    if (with_x) __builtin_prefetch((Face *)s->x + face, 0, 2);
}

/* Take a multiple of a right-hand side, and find the first direction from x = 0. */
void start_smoothing(Smoother *smoother, double scale, double *right, float weight) {
    const Smoother s = *smoother;
    IGNORE_SUBNORMALS
    for (int64_t face = 0; face < s.owned; face++, right += PER_FACE) {
        Face values = {0};
        UNROLL for (int j = 0; j < PER_FACE; j++) values[j] = scale * right[j];
        ((Face *)s.residual)[face] = values;
        solve_block(&s, face, &values);
        ((Face *)s.direction)[face] = weight * values;
    }
    HEED_SUBNORMALS
}

/* The forces on the faces of other ranks, whose owners need them before their next step. */
void subtract_from_ghosts(Smoother *smoother) {
    const Smoother s = *smoother;
    for (int64_t n = 0; n < s.border_cells; n++) subtract_forces(&s, s.border[n], s.owned);
}

/* Step `number` ≥ 2: residual -= A·direction, and direction = momentum·direction +
 * weight·D⁻¹residual. The solution x is the sum of all directions. To spare the memory, only the
 * even steps add to it, two at once. The last step adds scale·x to a `result` instead. */
void smoothing_step(Smoother *smoother, int number, float momentum, float weight, double scale,
                    double *result) {
    const Smoother s = *smoother;
    const int is_even = number % 2 == 0, adds_to_x = is_even || result;
    Face *x = (Face *)s.x, *direction = (Face *)s.direction;
    IGNORE_SUBNORMALS
    for (int64_t block = s.blocks - 1; block >= 0; block--) {
        int64_t ahead = s.face_starts[block + 1];
        for (int64_t cell = s.cell_starts[block + 1] - 1; cell >= s.cell_starts[block]; cell--) {
            subtract_forces(&s, cell, 0);
            if (ahead >= 2) fetch_two_faces(&s, ahead -= 2, adds_to_x && number > 2);
        }
        for (int64_t face = s.face_starts[block + 1] - 1; face >= s.face_starts[block]; face--) {
            Face before = direction[face], next = ((Face *)s.residual)[face];
            solve_block(&s, face, &next);
            next = momentum * before + weight * next;
            if (!result) direction[face] = next;
            if (!adds_to_x) continue;
            if (is_even) next += before;
            if (number > 2) next += x[face];
            if (result) {
                double *target = result + PER_FACE * face;
                UNROLL for (int j = 0; j < PER_FACE; j++) target[j] += scale * next[j];
            } else {
                x[face] = next;
            }
        }
    }
    HEED_SUBNORMALS
}
