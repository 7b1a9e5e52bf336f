"""2^d blocks become a cell: its faces are restricted to their modes, and its inside is eliminated.

The cell's unknowns are numbered: the kept modes of its sides, and its parameters, which together
are those of the block that it becomes; then its inner faces; then the modes that are not kept.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...linalg.fronts import Factors, Matrices, Plan
from ...linalg.pieces import BlockDiagonal, Piece
from ...support.arrays import Array, offsets_of
from .blocks import DATA, IS_GIVEN, Block, Modes
from .boxes import INNER, Box
from .medium import Medium, Position


@dataclass(frozen=True, eq=False)
class Member:
    """How the unknowns of one block follow from those of its cell.

    Attributes:
        corner: Its position in the cell.
        unknowns: The unknowns of the cell on which it depends.
        map: The matrix T that gives the block's unknowns from these. It has a piece for each side,
            and one for the parameters.
        parts: Its range among the parts of all members.
    """

    corner: Position
    unknowns: Array
    map: BlockDiagonal
    parts: slice

    def position_in(self, cell: Position) -> Position:
        """Its position on its own level, if its cell has this one."""
        return tuple(2 * index + offset for index, offset in zip(cell, self.corner, strict=True))


@dataclass(frozen=True, eq=False)
class Cell:
    """A cell's members, and the factors by which its inside follows from its sides."""

    members: list[Member]
    factors: Factors


class Joining:
    """The numbering of a cell's unknowns. ``modes`` has ``None`` for each side without unknowns."""

    def __init__(self, medium: Medium, box: Box, modes: Sequence[Modes | None]) -> None:
        self._medium = medium
        self._box = box
        self._modes = modes
        self._counts = [0 if side is None else side.kept for side in modes]
        passive = [0 if side is None else side.vectors.shape[1] - side.kept for side in modes]
        self._offsets = offsets_of([*self._counts, medium.parameters]).tolist()
        self._starts, (active,) = box.starts(box.sides == INNER, first=self._offsets[-1])
        self._passive = (active + offsets_of(passive)).tolist()
        self.members = self._list_members()

        outflow = [m.map.on_rows(b.outflow) for m, b in zip(self.members, box.blocks, strict=True)]
        unknowns = np.concatenate([member.unknowns for member in self.members])
        self.plan = Plan(
            box.leaves(unknowns, self._passive[-1], self._offsets[-1], outflow, sum(passive))
        )

    def _list_members(self) -> list[Member]:
        box = self._box
        members = []
        first_part = 0
        used = [0] * len(self._modes)  # The rows of each side's modes that earlier blocks have.
        for block, corner, faces in zip(
            box.blocks, box.corners.tolist(), box.faces.tolist(), strict=True
        ):
            unknowns: list[int] = []
            pieces: list[Piece] = []
            for side, (face, modes) in enumerate(zip(faces, self._modes, strict=True)):
                old = block.side(side)
                start = len(unknowns)
                by = None
                count = old.stop - old.start
                if count and box.sides[face] == INNER:
                    unknowns += range(self._starts[face], self._starts[face] + count)
                elif count and modes is not None:
                    by = modes.vectors[used[side] : used[side] + count]
                    used[side] = used[side] + count
                    unknowns += range(*self._offsets[side : side + 2])
                    unknowns += range(*self._passive[side : side + 2])
                pieces.append(Piece(old, slice(start, len(unknowns)), by))
            new = slice(len(unknowns), len(unknowns) + self._medium.parameters)
            pieces.append(Piece(block.parameters, new, self._medium.parameter_map(tuple(corner))))
            unknowns += range(*self._offsets[-2:])
            parts = slice(first_part, first_part + len(block.volumes))
            members.append(Member(tuple(corner), np.array(unknowns), BlockDiagonal(pieces), parts))
            first_part = parts.stop
        return members

    def _matrices(self) -> Matrices:
        pairs = zip(self.members, self._box.blocks, strict=True)
        return Matrices.of([member.map.restricted(block.matrix) for member, block in pairs])

    def cell(self) -> Cell:
        """The cell with its factors."""
        return Cell(self.members, self.plan.factorize(self._matrices(), scratch=None))

    def block(self, scratch: str | None) -> tuple[Block, Cell]:
        """The cell as a block of the next level, and itself; see ``Plan.factorize``.

        Factors that are not kept have no more precision than the blocks.
        """
        medium = self._medium
        plan = self.plan
        data = max((m.notes.shape[1] - DATA for m in self._modes if m is not None), default=1)
        block = Block.empty(self._counts, medium.parameters, len(plan.volumes), medium.tests, data)
        matrices = self._matrices()
        if scratch and matrices.are_single is not None and matrices.are_single.all():
            matrix = np.empty(block.matrix.shape, np.float32)
            factors = plan.factorize(matrices, matrix, scratch=scratch, dtype=np.float32)
            block.matrix[:] = matrix
        else:
            factors = plan.factorize(matrices, block.matrix, scratch=scratch)
        block.outflow[:] = plan.outflow
        block.volumes[:] = plan.volumes
        block.notes[:] = 0
        for side, modes in enumerate(self._modes):
            if modes is not None:
                block.notes[block.side(side), : modes.notes.shape[1]] = modes.notes
        if medium.tests:
            self._add_tests(block)

        # A mode's flux is 0 or 1. Make it exactly so, since zeros tell which parts it joins.
        on_sides = block.outflow[:, : len(block.notes)]
        np.copyto(on_sides, np.rint(on_sides), where=block.notes[:, IS_GIVEN] == 0)
        return block, Cell(self.members, factors)

    def _add_tests(self, block: Block) -> None:
        for member, own in zip(self.members, self._box.blocks, strict=True):
            for side, (old, _, by) in enumerate(member.map.pieces[:-1]):
                if by is not None:
                    tests = own.tests[old] @ self._medium.test_map(side // 2, member.corner)
                    block.tests[block.side(side)] += by[:, : self._counts[side]].T @ tests
