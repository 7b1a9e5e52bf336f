/* What the direct solvers call, beside fronts.h. It holds declarations only, for cffi. */

/* merge.c. The fields are those of Merge in solvers/direct/merge.py. */

typedef struct {
    int64_t children, child_size, trace, merged, factor_entries, *place;
    double *sign;
} Merge;

int eliminate(Merge *merge, Plan *plan, int64_t count, double *below, int64_t *children,
              double *ratios, double *above, int64_t *parents, double *factors, double *turned,
              double *stack, double *work);
void condense(Merge *merge, Plan *plan, double *factors, int64_t count, int64_t *nodes,
              double *scales, int64_t k, double *loads, double *traces, double *inner, double *b,
              double *work);
void extend(Merge *merge, Plan *plan, double *factors, int64_t count, int64_t *nodes,
            double *scales, int64_t k, double *traces, double *inner, double *children,
            double *pressures, double *p, double *x, double *work);

/* panels.c. The fields are those of Pattern in linalg/pattern.py. A panel that this rank lacks
 * is NULL. */

typedef struct {
    int64_t *starts, *positive, *heights, *panel_of;
    int64_t *run_offsets, *run_starts, *run_stops, *run_places, *run_panels;
    int64_t *update_offsets, *update_runs;
} Pattern;

int64_t find_rows(int64_t groups, int64_t *first, int64_t *indptr, int64_t *indices,
                  int64_t *offsets, int64_t *rows, int64_t capacity, int64_t *work);
void add_identity(Pattern *pattern, double **panels, int64_t count);
int add_blocks(Pattern *pattern, double **panels, int64_t count, int64_t *columns, int64_t *rows,
               int64_t size, double *blocks, int64_t *chosen, int64_t stride, int64_t *work);
int add_entries(Pattern *pattern, double **panels, int64_t count, int64_t *indptr, int32_t *indices,
                double *values, int64_t *rows, int64_t *columns);
void update_panel(Pattern *pattern, double **panels, int64_t panel, double *target, double *work);
int finish_panel(Pattern *pattern, int64_t panel, double *target, double *work);
int factorize(Pattern *pattern, double **panels, int64_t start, int64_t stop, double *work);
void forward(Pattern *pattern, double **panels, int64_t start, int64_t stop, double *values,
             int64_t columns, double *work);
void backward(Pattern *pattern, double **panels, int64_t start, int64_t stop, double *values,
              int64_t columns, double *work);

/* cells.c. The fields are those of FineCells in flow/cell_sums.py. */

typedef struct {
    int64_t dim, count, per_coarse, size, *first_kind, *shapes;
    double *velocity;
} FineCells;

void sum_of_form(FineCells *cells, double *table, double *weights, int64_t first, int centred,
                 double *sums);
void sum_inner_jumps(FineCells *cells, int64_t count, int64_t *pairs, double *metrics,
                     double *normals, double *viscosity, double *drag, double *sums);

/* fronts_plan.c. The fields are those of Leaves in linalg/fronts.py. */

typedef struct {
    int64_t count, size, kept, active, *codes, *starts, *unknowns, *part_starts, *outflows;
    double *volumes;
} Leaves;

int plan_fronts(Leaves *leaves, Plan *plan, int64_t *sizes, int64_t *work, double *real_work);
