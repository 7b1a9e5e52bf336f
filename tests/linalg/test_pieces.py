"""Block-diagonal matrices against SciPy's dense ones."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

from lodstokes.linalg.pieces import BlockDiagonal, Piece

SIZES = st.integers(0, 20)


@settings(max_examples=40)
@given(st.lists(st.tuples(SIZES, st.none() | SIZES), min_size=1, max_size=5), st.booleans())
def test_all_products_equal_the_dense_ones(shapes, in_single):
    random, pieces, blocks, row, column = np.random.default_rng(0), [], [], 0, 0
    for rows, columns in shapes:
        entries = None if columns is None else random.normal(size=(rows, columns))
        blocks.append(np.eye(rows) if entries is None else entries)
        columns = blocks[-1].shape[1]
        pieces.append(Piece(slice(row, row + rows), slice(column, column + columns), entries))
        row, column = row + rows, column + columns
    ours, dense = BlockDiagonal(pieces), scipy.linalg.block_diag(*blocks)
    x, b, root = (random.normal(size=(count, 3)) for count in (column, row, row))
    assert ours.times(x) == pytest.approx(dense @ x)
    assert ours.transposed_times(b) == pytest.approx(dense.T @ b)
    matrix = (root @ root.T).astype(np.float32 if in_single else np.float64)
    restricted = ours.restricted(matrix)
    assert restricted.dtype == matrix.dtype
    assert restricted == pytest.approx(dense.T @ matrix @ dense, abs=1e-3 if in_single else 1e-11)
