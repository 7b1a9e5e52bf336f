/* The vector operations of MINRES, each in one pass through memory. */

#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 32")
#define PARTS 16 /* Independent sums, which the compiler may put side by side in registers. */

/* Products and sums are in double precision, whatever the vectors are in. */
double dot(int64_t size, real *x, real *y) {
    double parts[PARTS] = {0}, total = 0;
    int64_t i = 0;
    for (; i + PARTS <= size; i += PARTS)
        for (int k = 0; k < PARTS; k++) parts[k] += (double)x[i + k] * y[i + k];
    for (; i < size; i++) total += (double)x[i] * y[i];
    for (int k = 0; k < PARTS; k++) total += parts[k];
    return total;
}

double dot_with_double(int64_t size, real *x, double *y) {
    double total = 0;
    for (int64_t i = 0; i < size; i++) total += x[i] * y[i];
    return total;
}

/* y = a·y + b·u + c·w, where w may be NULL. */
void combine(int64_t size, double a, real *restrict y, double b, real *u, double c, real *w) {
    if (w)
        for (int64_t i = 0; i < size; i++) y[i] = (real)a * y[i] + (real)b * u[i] + (real)c * w[i];
    else
        for (int64_t i = 0; i < size; i++) y[i] = (real)a * y[i] + (real)b * u[i];
}

/* y += factor·x. */
void add_multiple(int64_t size, double factor, real *x, double *restrict y) {
    for (int64_t i = 0; i < size; i++) y[i] += factor * x[i];
}
