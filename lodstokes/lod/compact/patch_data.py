"""The boundary data on a patch, whose flows the modes must serve. Nothing here communicates."""

from dataclasses import dataclass

import numpy as np

from ...linalg.dense import column_space
from ...support.arrays import Array, distinct
from .blocks import IS_GIVEN, stacked
from .boxes import Box


@dataclass(frozen=True, eq=False)
class PatchData:
    """Orthonormal columns that span the data. Rows go with the unknowns on the blocks' sides, block
    by block.

    Attributes:
        is_given: Which of all rows have given velocities.
        velocities: Those velocities, on these rows alone.
        loaded, loads: The rows on which pressures act, and their loads.
    """

    is_given: Array
    velocities: Array
    loaded: Array
    loads: Array


def patch_data(box: Box, groups: Array) -> PatchData:
    """The data of a patch. The problem's own are one column for all blocks.

    Any other column stands for one datum only on one side of a *group* of blocks. Along each axis,
    ``groups`` (d, 4) has the same number for the blocks of a group.
    """
    if not any(block.has_data for block in box.blocks):
        nothing = np.zeros((0, 0))
        no_rows = np.zeros(0, dtype=np.int64)
        return PatchData(np.zeros(box.counts.sum(), dtype=bool), nothing, no_rows, nothing)
    is_given = np.concatenate([block.notes[:, IS_GIVEN] for block in box.blocks]) > 0
    data = stacked([block.data for block in box.blocks])
    rows = np.flatnonzero(is_given | data.any(axis=1))
    data = data[rows]
    given = is_given[rows]
    if data.shape[1] > 1:
        block, side = np.divmod(
            np.arange(box.counts.size).repeat(box.counts.ravel())[rows], box.counts.shape[1]
        )
        first, group = distinct([side, *np.take_along_axis(groups, box.corners[block].T, axis=1)])
        by_group = [data[:, 1:] * (group[:, None] == number) for number in range(len(first))]
        data = np.hstack([data[:, :1], *by_group])
    return PatchData(is_given, column_space(data[given]), rows[~given], column_space(data[~given]))
