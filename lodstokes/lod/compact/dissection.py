"""The cheapest order of elimination on a patch whose faces differ in size, as in a rock.

A box of blocks is cut in two by a plane, and so is each half. The Z-curve always cuts through the
middle, but a plane that meets few pores is cheaper. A patch has only a thousand boxes, so the best
cut of each is found by dynamic programming, from the smallest boxes up.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations, product

import numpy as np

from ...support.arrays import Array, Sparse
from .medium import Position
from .numbering import INNER, BoxLayout, layout

_PER_ENTRY, _COLUMNS = 20, 40  # The operations to assemble an entry; and the loads that are solved.
_DEEPEST = 32  # No tree on a patch is as deep as this.

Range = tuple[tuple[int, int], ...]  # A box, by its start and its stop along each axis.


@dataclass(frozen=True, eq=False)
class _Cuts:
    """All ways to cut the boxes of a layout. Box i is block i, and the larger boxes follow.

    Attributes:
        planes: For each cut, the faces in its plane.
        surfaces: For each box, the faces that it shares with the rest of the layout.
        boxes, halves: For each cut, its box and the two halves.
        stages: For the boxes of one size: their range, and their cuts as a table (boxes, cuts).
    """

    planes: Sparse
    surfaces: Sparse
    boxes: Array
    halves: Array
    stages: list[tuple[slice, Array]]


@cache
def _cuts(lower: Position, upper: Position) -> _Cuts:
    shape = layout(lower, upper)
    blocks = [tuple((index, index + 1) for index in corner) for corner in shape.positions.tolist()]

    def cut_count(box: Range) -> int:
        return sum(stop - start - 1 for start, stop in box)

    along = [
        combinations(range(start, stop + 1), 2) for start, stop in zip(lower, upper, strict=True)
    ]
    ranges = blocks + sorted(filter(cut_count, product(*along)), key=cut_count)
    number = {box: index for index, box in enumerate(ranges)}
    cuts = [
        [number[(*box[:axis], part, *box[axis + 1 :])] for part in parts]
        for box in ranges
        for axis, (start, stop) in enumerate(box)
        for plane in range(start + 1, stop)
        for parts in [((start, stop), (start, plane), (plane, stop))]
    ]
    boxes, first, second = np.array(cuts).T

    # An inner face lies on the surface of a box if just one of its two blocks is in the box.
    ends = np.array(ranges)[:, None]
    holds = ((ends[..., 0] <= shape.positions) & (shape.positions < ends[..., 1])).all(axis=2)
    touches = np.zeros((len(blocks), len(shape.sides)), dtype=np.int8)
    np.put_along_axis(touches, shape.faces, 1, axis=1)
    surfaces = (holds @ touches == 1) & (shape.sides == INNER)

    stages = []
    counts = np.array(list(map(cut_count, ranges)))
    for count in range(1, counts.max() + 1):
        members = np.flatnonzero(counts == count)
        own = np.flatnonzero(counts[boxes] == count).reshape(len(members), count)
        stages.append((slice(members[0], members[-1] + 1), own))
    planes = Sparse(surfaces[first] & surfaces[second], dtype=float)
    return _Cuts(planes, Sparse(surfaces, dtype=float), boxes, np.stack([first, second]), stages)


def dissected(lower: Position, upper: Position, sizes: Array) -> tuple[BoxLayout, list[int]]:
    """The layout of a box in its cheapest order, for faces with so many unknowns.

    Also returns where each of its blocks stands in the usual layout.
    """
    shape = layout(lower, upper)
    cuts = _cuts(lower, upper)
    eliminated = cuts.planes @ sizes
    remaining = (cuts.surfaces @ sizes)[cuts.boxes]
    front = eliminated + remaining
    work = eliminated * (2 / 3 * eliminated**2 + front * (remaining + 4 * _COLUMNS))
    work += _PER_ENTRY * front**2 * (eliminated > 0)

    least = np.zeros(cuts.surfaces.shape[0])
    best = np.zeros(cuts.surfaces.shape[0], dtype=int)
    for boxes, own in cuts.stages:
        totals = work[own] + least[cuts.halves[:, own]].sum(axis=0)
        least[boxes] = totals.min(axis=1)
        best[boxes] = own[:, 0] + totals.argmin(axis=1)

    # A block's code has a bit for each cut above it, which says on which side it lies.
    order = []
    codes = []
    pending = [(len(least) - 1, 0, 1 << _DEEPEST)]
    while pending:
        box, code, bit = pending.pop()
        if box < len(shape.codes):
            order.append(box)
            codes.append(code)
        else:
            first, second = cuts.halves[:, best[box]].tolist()
            pending += [(second, code | bit, bit >> 1), (first, code, bit >> 1)]
    return BoxLayout(
        shape.positions[order], np.array(codes), shape.faces[order], shape.sides
    ), order
