/* Dense column-major kernels, on the BLAS that SciPy exports and on tiles.c.
 *
 * A matrix is a pointer and the distance between its columns, which is called `ld` as in BLAS, or
 * `step`. The sources are compiled as one file, so the others use these functions too.
 * `real` is double, or float in the module of single precision. */

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define SMALL 64   /* Up to this width, one full product beats the routines for triangles. */
#define DEPTH 96   /* Tiles beat BLAS for sums of up to so many terms, */
#define NARROW 48  /* and for products with up to so many rows. */
#define CHUNK 12   /* A CPU foresees the reads from only so many columns of a matrix. */
#define STRIP 1024 /* The rows of one product that goes through a workspace. */

static void (*blas_gemm)(char *, char *, int *, int *, int *, real *, real *, int *, real *, int *,
                         real *, real *, int *);
static void (*blas_trmm)(char *, char *, char *, char *, int *, int *, real *, real *, int *,
                         real *, int *);

void use_routines(void *gemm, void *trmm) {
    blas_gemm = gemm;
    blas_trmm = trmm;
}

static int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }
static int64_t most(int64_t a, int64_t b) { return a > b ? a : b; }

/* to = factor·from, for m × n matrices. */
static void copy(int64_t m, int64_t n, real factor, real *from, int64_t from_step, real *to,
                 int64_t to_step) {
    for (int64_t j = 0; j < n; j++)
        for (int64_t i = 0; i < m; i++) to[i + j * to_step] = factor * from[i + j * from_step];
}

/* Set entry (i, j) of `to` to entry (j, i) of `from`, for i ≤ j. Strips of 32 rows stay in the
 * cache. */
static void mirror(int64_t n, real *from, int64_t from_step, real *to, int64_t to_step) {
    for (int64_t top = 0; top < n; top += 32)
        for (int64_t j = top; j < n; j++)
            for (int64_t i = top; i < least(top + 32, j + 1); i++)
                to[i + j * to_step] = from[j + i * from_step];
}

/* Whether a product with m rows and sums of k terms is faster in tiles than by BLAS. */
static int suits_tiles(int m, int k) { return m >= LANES && (k <= DEPTH || m <= NARROW); }

/* The Product of A and op(B), where op is "N" or "T". */
static void in_tiles(Structure structure, char *op, int m, int n, int k, real alpha, real *a,
                     int lda, real *b, int ldb, real beta, real *c, int ldc) {
    int64_t b_row = *op == 'T' ? ldb : 1, b_column = *op == 'T' ? 1 : ldb;
    Product p = {structure, m, n, k, alpha, beta, a, b, c, lda, b_row, b_column, ldc};
    while (structure == FULL && *op == 'T' && m <= NARROW && k > CHUNK + CHUNK / 2) {
        p.k = CHUNK;
        tiled_product(&p);
        k -= CHUNK, p.a += CHUNK * p.lda, p.b += CHUNK * b_row, p.beta = 1;
    }
    p.k = k;
    tiled_product(&p);
}

/* C = alpha·A·op(B) + beta·C, where C is m × n. */
static void product(char *op, int m, int n, int k, real alpha, real *a, int lda, real *b,
                    int ldb, real beta, real *c, int ldc) {
    if (suits_tiles(m, k)) in_tiles(FULL, op, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc);
    else if (m && n) blas_gemm("N", op, &m, &n, &k, &alpha, a, &lda, b, &ldb, &beta, c, &ldc);
}

/* X = alpha·Y·op(B) + beta·X for k vectors, stored as k × n values X and k × m values Y.
 * With m = 0, beta must be 1; and with the op "T", it must be 0 or 1. */
static void apply(char *op, int k, int n, int m, real alpha, real *y, real *b, int ld,
                  real beta, real *x) {
    if (!n || !m) return;
    if (k > 1) product(op, k, n, m, alpha, y, k, b, ld, beta, x, k);
    else if (*op == 'T') add_columns(n, m, alpha, b, ld, y, beta, x);
    else dot_columns(m, n, alpha, b, ld, y, beta, x);
}

/* C = beta·C - A·Bᵀ for m ≥ n, skipping most of what lies above the diagonal. */
static void lower_product(int m, int n, int k, real *a, int lda, real *b, int ldb, real beta,
                          real *c, int ldc) {
    if (suits_tiles(m, k))
        in_tiles(LOWER_RESULT, "T", m, n, k, -1, a, lda, b, ldb, beta, c, ldc);
    else if (n <= SMALL || m > 6 * n)
        product("T", m, n, k, -1, a, lda, b, ldb, beta, c, ldc);
    else {
        int half = (n / 2 + 7) / 8 * 8;
        lower_product(m, half, k, a, lda, b, ldb, beta, c, ldc);
        lower_product(m - half, n - half, k, a + half, lda, b + half, ldb, beta,
                      c + half + (int64_t)half * ldc, ldc);
    }
}

static void subtract_lower(int m, int n, int k, real *a, int lda, real *b, int ldb, real *c,
                           int ldc) {
    lower_product(m, n, k, a, lda, b, ldb, 1, c, ldc);
}

/* times_triangle for one vector. It takes CHUNK columns at a time, from their diagonal down. */
static void vector_times_triangle(char *op, int64_t n, real *t, int64_t ld, real *x, real *old) {
    memcpy(old, x, n * sizeof *x);
    if (*op == 'T')
        for (int64_t j = 0; j < n; j += CHUNK)
            add_columns(n - j, least(CHUNK, n - j), 1, t + j * (ld + 1), ld, old + j, j > 0, x + j);
    else
        for (int64_t stop = n, j; stop > 0; stop = j) {
            j = most(stop - CHUNK, 0);
            dot_columns(n - j, stop - j, 1, t + j * (ld + 1), ld, old + j, 0, x + j);
        }
}

/* X = X·op(T) for m × n values X and a lower triangle T with zeros above. The workspace has
 * min(m, STRIP)·n entries. */
static void times_triangle(char *op, int m, int n, real *t, int ldt, real *x, int ldx,
                           real *work) {
    real one = 1;
    if (m == 1 && ldx == 1)
        vector_times_triangle(op, n, t, ldt, x, work);
    else if (suits_tiles(m, n))
        in_tiles(*op == 'T' ? UPPER_FACTOR : LOWER_FACTOR, op, m, n, n, 1, x, ldx, t, ldt, 0, x, ldx);
    else if (n > SMALL && m)
        blas_trmm("R", "L", op, "N", &m, &n, &one, t, &ldt, x, &ldx);
    else
        for (int top = 0; top < m; top += STRIP) {
            int count = least(STRIP, m - top);
            copy(count, n, 1, x + top, ldx, work, count);
            product(op, count, n, n, 1, work, count, t, ldt, 0, x + top, ldx);
        }
}

/* invert_factor for n ≤ 8 and pivots of one sign, where a call of BLAS would cost more than the
 * arithmetic. The first loop is Cholesky's method for sign·A, and the second solves L X = I. */
static int invert_tiny_factor(int n, real sign, real *a, int64_t ld) {
    real l[8][8], reciprocal[8];
    for (int j = 0; j < n; j++)
        for (int i = j; i < n; i++) {
            real sum = sign * a[i + j * ld];
            for (int k = 0; k < j; k++) sum -= l[i][k] * l[j][k];
            if (i > j) l[i][j] = sum * reciprocal[j];
            else if (sum > 0) reciprocal[j] = 1 / sqrt(sum);
            else return 1;
        }
    for (int j = 0; j < n; j++)
        for (int i = 0; i < n; i++) {
            real sum = i == j;
            for (int k = j; k < i; k++) sum -= l[i][k] * a[k + j * ld];
            a[i + j * ld] = sum * reciprocal[i];
        }
    return 0;
}

/* Overwrite the lower triangle of an n × n matrix A by L⁻¹, where L J Lᵀ = A, and the rest by
 * zeros. The first `positive` entries of J are 1, and the others -1. Returns 1 if there is no such
 * L. The workspace has n² entries.
 *
 * The matrix is cut in two, where the sign changes if it does, so that J₁ = ±I:
 *
 *     A = [A₁₁    ]    L⁻¹ = [ L₁₁⁻¹                  ]
 *         [A₂₁ A₂₂]          [-L₂₂⁻¹ L₂₁ L₁₁⁻¹   L₂₂⁻¹]
 *
 * Here L₂₁ J₁ = A₂₁ L₁₁⁻ᵀ, and L₂₂ is the factor of the Schur complement A₂₂ - L₂₁ J₁ L₂₁ᵀ. */
static int invert_factor(int n, int positive, real *a, int ld, real *work) {
    int mixed = 0 < positive && positive < n;
    if (!mixed && n <= 8) return invert_tiny_factor(n, positive ? 1 : -1, a, ld);
    int half = mixed ? positive : (n / 2 + 7) / 8 * 8, rest = n - half;
    real *below = a + half, *beside = a + (int64_t)half * ld, *corner = beside + half;
    if (invert_factor(half, positive ? half : 0, a, ld, work)) return 1;
    times_triangle("T", rest, half, a, ld, below, ld, work);
    if (positive) subtract_lower(rest, rest, half, below, ld, below, ld, corner, ld);
    else product("T", rest, rest, half, 1, below, ld, below, ld, 1, corner, ld);
    if (invert_factor(rest, positive == n ? rest : 0, corner, ld, work)) return 1;
    product("N", rest, half, half, positive ? 1 : -1, below, ld, a, ld, 0, work, rest);
    product("N", rest, half, rest, -1, corner, ld, work, rest, 0, below, ld);
    for (int64_t j = 0; j < rest; j++) memset(beside + j * ld, 0, half * sizeof *a);
    return 0;
}

/* invert_factor for `count` positive definite matrices that follow each other. */
int invert_factors(int64_t count, int64_t n, real *matrices, real *work) {
    for (int64_t k = 0; k < count; k++)
        if (invert_factor(n, n, matrices + k * n * n, n, work)) return 1;
    return 0;
}
