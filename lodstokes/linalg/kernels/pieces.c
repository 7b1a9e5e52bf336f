/* Products with a block-diagonal matrix T; linalg/pieces.py describes it. All else is column-major.
 */

/* One block of T. Its `entries` are doubles in row-major order, or NULL for the identity. */
typedef struct {
    int64_t rows, columns;
    double *entries;
} Piece;

/* An array without entries may have any address. */
static int is_identity(Piece *p) { return !p->entries && p->rows == p->columns; }

/* Copy the pieces' entries to `work`, one piece after the other. Returns where they end, and sets
 * the shape of T. */
static real *gather_pieces(int64_t count, Piece *pieces, real *work, int64_t *rows,
                           int64_t *columns) {
    *rows = *columns = 0;
    for (Piece *p = pieces; p < pieces + count; *rows += p->rows, *columns += p->columns, p++)
        for (int64_t i = 0; p->entries && i < p->rows * p->columns; i++) *work++ = p->entries[i];
    return work;
}

/* to = Tᵀ·from for so many columns, with the gathered entries of T. */
static void times_transposed(int64_t count, Piece *pieces, real *entries, int64_t columns,
                             real *from, int64_t from_step, real *to, int64_t to_step) {
    for (Piece *p = pieces; p < pieces + count; from += p->rows, to += p->columns, p++)
        if (!is_identity(p)) {
            product("N", p->columns, columns, p->rows, 1, entries, p->columns, from, from_step, 0,
                    to, to_step);
            entries += p->rows * p->columns;
        } else
            copy(p->rows, columns, 1, from, from_step, to, to_step);
}

/* to = Tᵀ·from. The workspace has room for the entries of T. */
void restrict_columns(int64_t count, int64_t *pieces, int64_t columns, real *from, real *to,
                      real *work) {
    int64_t m, n;
    gather_pieces(count, (Piece *)pieces, work, &m, &n);
    times_transposed(count, (Piece *)pieces, work, columns, from, m, to, n);
}

/* to = Tᵀ·from·T, piece by piece of its columns. With T of the shape m × n, the workspace has room
 * for 2·m·n entries. */
void restrict_matrix(int64_t count, int64_t *pieces, real *from, real *to, real *work) {
    int64_t m, n;
    Piece *first = (Piece *)pieces;
    real *entries = work, *image = gather_pieces(count, first, work, &m, &n);
    for (Piece *p = first; p < first + count; from += m * p->rows, to += n * p->columns, p++) {
        if (!is_identity(p)) {
            product("T", m, p->columns, p->rows, 1, from, m, entries, p->columns, 0, image, m);
            entries += p->rows * p->columns;
        }
        times_transposed(count, first, work, p->columns, is_identity(p) ? from : image, m, to, n);
    }
}
