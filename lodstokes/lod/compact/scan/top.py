"""The levels of a sample for one kind of sides, and the flows on the last of them."""

from dataclasses import dataclass

import numpy as np

from ....linalg.fronts import Plan
from ....linalg.scratch import release_scratch
from ....support.arrays import Array
from ..hierarchy import Hierarchy
from ..medium import Position
from ..numbering import BlockBox, BoxLayout, layout


@dataclass(frozen=True, eq=False)
class TopFlows:
    """The flows of a unit force along each axis, on the blocks of the last level.

    Attributes:
        values, pressures: By a block's position, its unknowns and the pressures of its parts. They
            have a column for each force.
        integrals: ∫u along each axis, for each force, (d, d).
        outflows: The flux out of each side of the sample, (2d, d).
        unknowns: How many the last level has.
    """

    values: dict[Position, Array]
    pressures: dict[Position, Array]
    integrals: Array
    outflows: Array
    unknowns: int


def _joined_sides(shape: BoxLayout) -> BoxLayout:
    """A layout in which each face on an upper side is the one that lies opposite."""
    faces = shape.faces.copy()
    for axis in range(shape.positions.shape[1]):
        lower, upper = (shape.sides[faces[:, 2 * axis + end]] == 2 * axis + end for end in (0, 1))
        faces[upper, 2 * axis + 1] = faces[lower, 2 * axis]
    return shape._replace(faces=faces)


def solve_top(hierarchy: Hierarchy) -> TopFlows:
    """Eliminate all but the force's parameters θ. That leaves minus the flows' integrals."""
    medium = hierarchy.medium
    counts = hierarchy.keys[-1].shape
    dim = len(counts)
    shape = layout((0,) * len(counts), counts)
    blocks = hierarchy.blocks(hierarchy.top, shape.positions)
    box = BlockBox(_joined_sides(shape) if any(medium.periodic) else shape, blocks)
    starts, (size,) = box.starts(box.sizes > 0, first=dim)
    unknowns = box.unknowns(starts)
    unknowns[unknowns < 0] = np.tile(np.arange(dim), len(box.blocks))
    plan = Plan(box.leaves(unknowns, size, kept=dim))
    corner = np.empty((dim, dim))
    solution = np.eye(size, dim)
    factors = plan.factorize(box.matrices(), corner)
    of_parts = factors.extend_with_pressures(solution, np.zeros((0, dim)))
    release_scratch()

    positions = list(map(tuple, box.positions.tolist()))
    values = np.split(solution[unknowns], np.cumsum([block.size for block in box.blocks])[:-1])
    pressures = np.split(of_parts, np.cumsum([len(block.volumes) for block in box.blocks])[:-1])
    outflows = np.zeros((2 * dim, dim))
    for position, block, own in zip(positions, box.blocks, values, strict=True):
        for side in range(2 * dim):
            if position[side // 2] == side % 2 * (counts[side // 2] - 1):
                rows = block.side(side)
                outflows[side] += block.outflow[:, rows].sum(axis=0) @ own[rows]
    return TopFlows(
        dict(zip(positions, values, strict=True)),
        dict(zip(positions, pressures, strict=True)),
        -corner,
        outflows,
        size - dim,
    )
