"""The boundary data on a patch that touches the domain's boundary. Nothing here communicates.

The modes must serve the flows that these data drive, so each independent datum gives a snapshot.
"""

from dataclasses import dataclass

import numpy as np

from ...linalg.dense import column_space
from ...support.arrays import Array, distinct
from .blocks import stacked
from .numbering import BlockBox


@dataclass(frozen=True, eq=False)
class PatchData:
    """A basis of a patch's data. Its *rows* are the blocks' velocities, listed block by block.

    Attributes:
        is_given: A mask of the rows whose velocity is given.
        velocities: Orthonormal columns that span the given velocities, on these rows alone.
        loaded: The numbers of the rows on which given pressures act.
        loads: Orthonormal columns that span the loads of these pressures, on those rows alone.
    """

    is_given: Array
    velocities: Array
    loaded: Array
    loads: Array


def patch_data(box: BlockBox, squares: Array) -> PatchData:
    """Collect the ``Block.data`` of a patch's blocks.

    The first column of these is the problem's own datum, which is one and the same on all blocks.
    The others are polynomials on the coarse squares of the boundary. Their coefficients are
    independent from square to square, so each square on each side gets columns of its own.

    Args:
        box: The patch's blocks.
        squares: For each axis and each position of the patch along it, the index of the coarse
            square there, (d, 4).
    """
    if not any(block.has_data for block in box.blocks):
        nothing = np.zeros((0, 0))
        no_rows = np.zeros(0, dtype=np.int64)
        return PatchData(np.zeros(box.counts.sum(), dtype=bool), nothing, no_rows, nothing)
    is_given = np.concatenate([block.is_given for block in box.blocks])
    data = stacked([block.data for block in box.blocks])
    rows = np.flatnonzero(is_given | data.any(axis=1))
    data = data[rows]
    if data.shape[1] > 1:
        half_faces = np.arange(box.counts.size).repeat(box.counts.ravel())[rows]
        blocks, sides = np.divmod(half_faces, box.counts.shape[1])
        indices = np.take_along_axis(squares, box.positions[blocks].T, axis=1)
        first_rows, square = distinct([sides, *indices])
        apart = [data[:, 1:] * (square[:, None] == number) for number in range(len(first_rows))]
        data = np.hstack([data[:, :1], *apart])
    given = is_given[rows]
    return PatchData(is_given, column_space(data[given]), rows[~given], column_space(data[~given]))
