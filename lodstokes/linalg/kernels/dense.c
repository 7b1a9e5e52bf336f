/* Dense column-major kernels, on the BLAS that SciPy exports.
 *
 * A matrix is a pointer and the distance between its columns, which is called `ld` as in BLAS, or
 * `step`. The sources are compiled as one file, so merge.c and panels.c use these functions too. */

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define SMALL 64   /* Up to this width, one full product beats the routines for triangles. */
#define STRIP 1024 /* The rows of one product that goes through a workspace. */

static void (*dgemm)(char *, char *, int *, int *, int *, double *, double *, int *, double *,
                     int *, double *, double *, int *);
static void (*dgemv)(char *, int *, int *, double *, double *, int *, double *, int *, double *,
                     double *, int *);
static void (*dtrmm)(char *, char *, char *, char *, int *, int *, double *, double *, int *,
                     double *, int *);
static void (*dtrmv)(char *, char *, char *, int *, double *, int *, double *, int *);

void use_routines(void *gemm, void *gemv, void *trmm, void *trmv) {
    dgemm = gemm;
    dgemv = gemv;
    dtrmm = trmm;
    dtrmv = trmv;
}

static int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }

/* to = factor·from, for m × n matrices. */
static void copy(int64_t m, int64_t n, double factor, double *from, int64_t from_step, double *to,
                 int64_t to_step) {
    for (int64_t j = 0; j < n; j++)
        for (int64_t i = 0; i < m; i++) to[i + j * to_step] = factor * from[i + j * from_step];
}

/* Set entry (i, j) of `to` to entry (j, i) of `from`, for i ≤ j. Strips of 32 rows stay in the
 * cache. */
static void mirror(int64_t n, double *from, int64_t from_step, double *to, int64_t to_step) {
    for (int64_t top = 0; top < n; top += 32)
        for (int64_t j = top; j < n; j++)
            for (int64_t i = top; i < least(top + 32, j + 1); i++)
                to[i + j * to_step] = from[j + i * from_step];
}

/* C = alpha·A·op(B) + beta·C, where C is m × n and op is "N" or "T". */
static void product(char *op, int m, int n, int k, double alpha, double *a, int lda, double *b,
                    int ldb, double beta, double *c, int ldc) {
    if (m && n) dgemm("N", op, &m, &n, &k, &alpha, a, &lda, b, &ldb, &beta, c, &ldc);
}

/* X = alpha·Y·op(B) + beta·X for k vectors, stored as k × n values X and k × m values Y.
 * With m = 0, beta must be 1. */
static void apply(char *op, int k, int n, int m, double alpha, double *y, double *b, int ld,
                  double beta, double *x) {
    if (!n || !m) return;
    if (k > 1) product(op, k, n, m, alpha, y, k, b, ld, beta, x, k);
    else if (*op == 'T') dgemv("N", &n, &m, &alpha, b, &ld, y, &k, &beta, x, &k);
    else dgemv("T", &m, &n, &alpha, b, &ld, y, &k, &beta, x, &k);
}

/* C -= A·Bᵀ for m ≥ n, skipping most of what lies above the diagonal. */
static void subtract_lower(int m, int n, int k, double *a, int lda, double *b, int ldb, double *c,
                           int ldc) {
    if (n <= SMALL || m > 6 * n) {
        product("T", m, n, k, -1, a, lda, b, ldb, 1, c, ldc);
        return;
    }
    int half = (n / 2 + 7) / 8 * 8;
    subtract_lower(m, half, k, a, lda, b, ldb, c, ldc);
    subtract_lower(m - half, n - half, k, a + half, lda, b + half, ldb,
                   c + half + (int64_t)half * ldc, ldc);
}

/* X = X·op(T) for m × n values X and a lower triangle T with zeros above. The workspace has
 * min(m, STRIP)·n entries. */
static void times_triangle(char *op, int m, int n, double *t, int ldt, double *x, int ldx,
                           double *work) {
    double one = 1;
    if (m == 1)
        dtrmv("L", *op == 'T' ? "N" : "T", "N", &n, t, &ldt, x, &ldx);
    else if (n > SMALL && m)
        dtrmm("R", "L", op, "N", &m, &n, &one, t, &ldt, x, &ldx);
    else
        for (int top = 0; top < m; top += STRIP) {
            int count = least(STRIP, m - top);
            copy(count, n, 1, x + top, ldx, work, count);
            product(op, count, n, n, 1, work, count, t, ldt, 0, x + top, ldx);
        }
}

/* invert_factor for n ≤ 8 and pivots of one sign, where a call of BLAS would cost more than the
 * arithmetic. The first loop is Cholesky's method for sign·A, and the second solves L X = I. */
static int invert_tiny_factor(int n, double sign, double *a, int64_t ld) {
    double l[8][8], reciprocal[8];
    for (int j = 0; j < n; j++)
        for (int i = j; i < n; i++) {
            double sum = sign * a[i + j * ld];
            for (int k = 0; k < j; k++) sum -= l[i][k] * l[j][k];
            if (i > j) l[i][j] = sum * reciprocal[j];
            else if (sum > 0) reciprocal[j] = 1 / sqrt(sum);
            else return 1;
        }
    for (int j = 0; j < n; j++)
        for (int i = 0; i < n; i++) {
            double sum = i == j;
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
static int invert_factor(int n, int positive, double *a, int ld, double *work) {
    int mixed = 0 < positive && positive < n;
    if (!mixed && n <= 8) return invert_tiny_factor(n, positive ? 1 : -1, a, ld);
    int half = mixed ? positive : (n / 2 + 7) / 8 * 8, rest = n - half;
    double *below = a + half, *beside = a + (int64_t)half * ld, *corner = beside + half;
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
int invert_factors(int64_t count, int64_t n, double *matrices, double *work) {
    for (int64_t k = 0; k < count; k++)
        if (invert_factor(n, n, matrices + k * n * n, n, work)) return 1;
    return 0;
}
