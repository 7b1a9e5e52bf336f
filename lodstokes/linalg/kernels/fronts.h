/* What exists in both precisions. cffi reads this file too, so it holds declarations only. */

/* dense.c */

void use_routines(void *gemm, void *trmm);
int invert_factors(int64_t count, int64_t n, real *matrices, real *work);

/* fronts.c. The fields are those of Plan in linalg/fronts.py. */

/* One node of the tree, with `eliminated` unknowns and then `remaining` ones. The other fields up
 * to `reals` are offsets into the plan's integers, or into its reals where they say so. */
typedef struct {
    int64_t eliminated, remaining, dependent, children, child_parts, parts;
    int64_t unknowns;     /* Their numbers. */
    int64_t child_list;   /* For each child: its item, and the offset and number of its runs. */
    int64_t places;       /* Where the dependent unknowns stand among the eliminated ones. */
    int64_t groups;       /* For each part of a child: its number, and that of its group or -1. */
    int64_t first_part;   /* The number of the node's own first part. */
    int64_t map, weights; /* In the reals: G and W. */
    int64_t outflow;      /* In the reals: the rows D of the node's parts, and their volumes. */
    int64_t factors;      /* In the factors. */
    int64_t update;       /* In the stack of matrices that wait for their parent. */
} Front;

typedef struct {
    int64_t leaves, nodes, *starts, *fronts, *integers;
    real *reals;
} Plan;

int factorize_fronts(Plan *plan, int64_t terms, int64_t *matrices, double *weights,
                     uint8_t *are_single, real *shift, real *factors, real *stack, real *root,
                     real *work);
void condense_fronts(Plan *plan, real *factors, int64_t k, real *values, real *work);
void extend_fronts(Plan *plan, real *factors, int64_t k, real *values, real *pressures,
                   real *work);

/* pieces.c */

void restrict_columns(int64_t count, int64_t *pieces, int64_t columns, real *from, real *to,
                      real *work);
void restrict_matrix(int64_t count, int64_t *pieces, real *from, real *to, real *work);
