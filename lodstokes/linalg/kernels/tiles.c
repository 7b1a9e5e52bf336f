/* Products of small matrices, in the vector registers of the CPU at hand.
 *
 * BLAS first copies both factors into a layout of its own. That pays for large matrices, but for
 * the small and the narrow ones of a nested elimination it takes longer than the arithmetic. Here a
 * *tile* of the result stays in registers, and the factors are read where they lie. */

#if defined(__AVX512F__)
#define REGISTER_BYTES 64
#elif defined(__AVX__)
#define REGISTER_BYTES 32
#else
#define REGISTER_BYTES 16
#endif
#define LANES (REGISTER_BYTES / (int64_t)sizeof(real)) /* No product here has fewer rows. */
#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 8")
#if defined(__AVX__) /* GCC would rather load a value anew for each use, at half the speed. */
#define KEEP_IN_REGISTER(value) __asm__("" : "+v"(value))
#else
#define KEEP_IN_REGISTER(value)
#endif

typedef real Lanes __attribute__((vector_size(REGISTER_BYTES), aligned(sizeof(real))));

typedef enum {
    FULL,
    LOWER_RESULT, /* Tiles above the diagonal of C are skipped. */
    UPPER_FACTOR, /* B is a triangle, with zeros in its other half. C may then be A itself. */
    LOWER_FACTOR,
} Structure;

/* C = alpha·A·B + beta·C, where C is m × n. Entry (l, j) of B is b[l·b_row + j·b_column]. */
typedef struct {
    Structure structure;
    int64_t m, n, k;
    real alpha, beta, *a, *b, *c;
    int64_t lda, b_row, b_column, ldc;
} Product;

/* The tile of `rows` rows from `top` on, and `width` columns from `left` on. Its last register is
 * moved up so that it ends with the rows, and columns beyond the last repeat that one. So no entry
 * outside is touched, and none is written before all are read. */
INLINE void tile(const int registers, const int width, const Product *p, int64_t top, int64_t rows,
                 int64_t left) {
    const int64_t first = p->structure == LOWER_FACTOR ? left : 0;
    const int64_t last = p->structure == UPPER_FACTOR && left + width < p->k ? left + width : p->k;
    const int64_t lda = p->lda, b_row = p->b_row;
    int64_t down[3], across[8];
    Lanes sums[8][3] = {0};
    UNROLL for (int r = 0; r < registers; r++) down[r] = r + 1 < registers ? r * LANES : rows - LANES;
    UNROLL for (int j = 0; j < width; j++) across[j] = left + j < p->n ? left + j : p->n - 1;

    const real *a = p->a + top + first * lda, *b = p->b + first * b_row;
    for (int64_t l = first; l < last; l++, a += lda, b += b_row) {
        Lanes column[3];
        UNROLL for (int r = 0; r < registers; r++) {
            column[r] = *(const Lanes *)(a + down[r]);
            KEEP_IN_REGISTER(column[r]);
        }
        UNROLL for (int j = 0; j < width; j++) {
            real factor = b[across[j] * p->b_column];
            UNROLL for (int r = 0; r < registers; r++) sums[j][r] += factor * column[r];
        }
    }

    const real alpha = p->alpha, beta = p->beta;
    real *c = p->c + top;
    const int64_t ldc = p->ldc, columns = p->n - left;
    UNROLL for (int j = 0; j < width; j++) {
        if (j >= columns) break;
        real *to = c + (left + j) * ldc;
        UNROLL for (int r = 0; r < registers; r++) {
            sums[j][r] *= alpha;
            if (beta != 0) sums[j][r] += beta * *(Lanes *)(to + down[r]);
        }
        UNROLL for (int r = 0; r < registers; r++) *(Lanes *)(to + down[r]) = sums[j][r];
    }
}

/* All tiles of some rows, in an order in which none needs a column of A that another replaced. */
INLINE void row_of_tiles(const int registers, const int width, const Product *p, int64_t top,
                         int64_t rows) {
    int64_t columns = p->structure == LOWER_RESULT && top + rows < p->n ? top + rows : p->n;
    int64_t count = (columns + width - 1) / width;
    for (int64_t index = 0; index < count; index++) {
        int64_t left = width * (p->structure == UPPER_FACTOR ? count - 1 - index : index);
        tile(registers, width, p, top, rows, left);
    }
}

/* Twelve sums keep the arithmetic busy, and leave room in sixteen registers. */
static void tiled_product(const Product *p) {
    for (int64_t top = 0, rows; top < p->m; top += rows) {
        rows = p->m - top;
        if (rows > 3 * LANES) rows = (rows > 4 * LANES ? 3 : 2) * LANES;
        if (rows > 2 * LANES) row_of_tiles(3, 4, p, top, rows);
        else if (rows > LANES) row_of_tiles(2, 6, p, top, rows);
        else row_of_tiles(1, 8, p, top, rows);
    }
}

/* Products with one vector. For most, a call of BLAS would cost as much as the arithmetic.
 *
 * They read each factor once, so their pace is the memory's. A forward substitution goes up through
 * its factors and a backward one down, by short columns that the CPU cannot foresee. So B·y takes
 * the columns upwards and Bᵀy downwards, and each asks for what lies ahead on its way. */

#define AHEAD 768 /* Entries, at least. */

static int64_t look_ahead(int64_t ld) { return 3 * ld > AHEAD ? 3 * ld : AHEAD; }

typedef real Few __attribute__((vector_size(4 * sizeof(real)), aligned(sizeof(real))));

/* x += alpha·B·y for an n × `width` matrix B. */
INLINE void add_some_columns(const int width, int64_t n, real alpha, const real *b, int64_t ld,
                             const real *y, real *restrict x) {
    real factors[3];
    UNROLL for (int j = 0; j < width; j++) factors[j] = alpha * y[j];
    int64_t i = 0, ahead = look_ahead(ld);
    for (; i + 4 <= n; i += 4) {
        Few sum = *(Few *)(x + i);
        UNROLL for (int j = 0; j < width; j++) __builtin_prefetch(b + j * ld + i + ahead);
        UNROLL for (int j = 0; j < width; j++) sum += factors[j] * *(const Few *)(b + j * ld + i);
        *(Few *)(x + i) = sum;
    }
    UNROLL for (int more = 0; more < 3; more++, i++) {
        if (i == n) break;
        UNROLL for (int j = 0; j < width; j++) x[i] += factors[j] * b[j * ld + i];
    }
}

/* x = alpha·Bᵀy + beta·x for an m × `width` matrix B. */
INLINE void dot_some_columns(const int width, int64_t m, real alpha, const real *b, int64_t ld,
                             const real *y, real beta, real *restrict x) {
    Few sums[3] = {0};
    int64_t i = 0, ahead = look_ahead(ld);
    for (; i + 4 <= m; i += 4)
        UNROLL for (int j = 0; j < width; j++) {
            __builtin_prefetch(b + j * ld + i - ahead);
            sums[j] += *(const Few *)(b + j * ld + i) * *(const Few *)(y + i);
        }
    real totals[3];
    UNROLL for (int j = 0; j < width; j++)
        totals[j] = (sums[j][0] + sums[j][2]) + (sums[j][1] + sums[j][3]);
    UNROLL for (int more = 0; more < 3; more++, i++) {
        if (i == m) break;
        UNROLL for (int j = 0; j < width; j++) totals[j] += b[j * ld + i] * y[i];
    }
    UNROLL for (int j = 0; j < width; j++) x[j] = alpha * totals[j] + (beta ? beta * x[j] : 0);
}

/* x = alpha·B·y + beta·x for an n × m matrix B, where beta is 0 or 1. */
static void add_columns(int64_t n, int64_t m, real alpha, const real *b, int64_t ld, const real *y,
                        real beta, real *x) {
    for (int64_t i = 0; !beta && i < n; i++) x[i] = 0;
    int64_t j = 0;
    for (; j + 3 <= m; j += 3) add_some_columns(3, n, alpha, b + j * ld, ld, y + j, x);
    for (; j < m; j++) add_some_columns(1, n, alpha, b + j * ld, ld, y + j, x);
}

/* x = alpha·Bᵀy + beta·x for an m × n matrix B. */
static void dot_columns(int64_t m, int64_t n, real alpha, const real *b, int64_t ld, const real *y,
                        real beta, real *x) {
    for (; n >= 3; n -= 3) dot_some_columns(3, m, alpha, b + (n - 3) * ld, ld, y, beta, x + n - 3);
    while (n--) dot_some_columns(1, m, alpha, b + n * ld, ld, y, beta, x + n);
}
