"""How 2^d blocks become one block of the next level. Nothing here communicates.

On the supercell's faces, each block's unknowns are replaced by the modes. With the matrix T that
gives a block's unknowns from the supercell's, the block's matrix A becomes TᵀA T. These matrices
are summed, and the faces between the blocks are eliminated.

The supercell's unknowns are numbered in three groups:

1. the kept modes of its sides, and its parameters: the unknowns of the block that it becomes;
2. the velocities on the faces between its blocks;
3. on the domain's boundary, the modes that are not kept.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...linalg.fronts import Factors, Matrices, Plan
from ...linalg.pieces import BlockDiagonal, Piece
from ...support.arrays import Array, offsets_of
from .blocks import DATA, Block, Modes
from .medium import Medium, Position
from .numbering import INNER, BlockBox


@dataclass(frozen=True, eq=False)
class Member:
    """One block of a supercell, and how its unknowns follow from the supercell's.

    Attributes:
        corner: The block's position in the supercell: 0 or 1 along each axis.
        unknowns: The numbers of the supercell's unknowns on which the block's depend.
        map: The matrix T from these to the block's unknowns. It has a diagonal block for each side,
            and one for the parameters.
        parts: The range of the block's parts in the list of all members' parts.
    """

    corner: Position
    unknowns: Array
    map: BlockDiagonal
    parts: slice

    def position_in(self, supercell: Position) -> Position:
        """The block's position on its own level, given that of the supercell on the level above."""
        return tuple(
            2 * index + offset for index, offset in zip(supercell, self.corner, strict=True)
        )


@dataclass(frozen=True, eq=False)
class Supercell:
    """What the passes need of a supercell: its members, and the factors of its elimination."""

    members: list[Member]
    factors: Factors


class SupercellElimination:
    """The elimination of a supercell's inside, ready to be carried out.

    Args:
        medium: The medium.
        box: The supercell's blocks.
        modes: The modes of each side of the supercell, or ``None`` if a side has no unknowns.
    """

    def __init__(self, medium: Medium, box: BlockBox, modes: Sequence[Modes | None]) -> None:
        self._medium = medium
        self._box = box
        self._modes = modes
        self._counts = [0 if side is None else side.kept for side in modes]
        not_kept = [0 if side is None else side.vectors.shape[1] - side.kept for side in modes]

        # Where the three groups of unknowns begin, side by side or face by face.
        self._kept_starts = offsets_of([*self._counts, medium.parameters]).tolist()
        kept = self._kept_starts[-1]
        self._inner_starts, (inner_end,) = box.starts(box.sides == INNER, first=kept)
        self._not_kept_starts = (inner_end + offsets_of(not_kept)).tolist()
        size = self._not_kept_starts[-1]

        self._members = self._list_members()
        pairs = zip(self._members, box.blocks, strict=True)
        outflow = [member.map.on_rows(block.outflow) for member, block in pairs]
        unknowns = np.concatenate([member.unknowns for member in self._members])
        self._plan = Plan(box.leaves(unknowns, size, kept, outflow, passive=sum(not_kept)))

    def _list_members(self) -> list[Member]:
        box = self._box
        members = []
        first_part = 0
        rows_taken = [0] * len(self._modes)  # Of each side's modes, by the blocks so far.
        for block, corner, faces in zip(
            box.blocks, map(tuple, box.positions.tolist()), box.faces.tolist(), strict=True
        ):
            unknowns: list[int] = []
            pieces: list[Piece] = []
            for side, (face, modes) in enumerate(zip(faces, self._modes, strict=True)):
                count = block.counts[side]
                start = len(unknowns)
                vectors = None  # A face between two blocks keeps its unknowns as they are.
                if count and box.sides[face] == INNER:
                    unknowns += range(self._inner_starts[face], self._inner_starts[face] + count)
                elif count and modes is not None:
                    vectors = modes.vectors[rows_taken[side] : rows_taken[side] + count]
                    rows_taken[side] += count
                    unknowns += range(*self._kept_starts[side : side + 2])
                    unknowns += range(*self._not_kept_starts[side : side + 2])
                pieces.append(Piece(block.side(side), slice(start, len(unknowns)), vectors))
            parameters = slice(len(unknowns), len(unknowns) + self._medium.parameters)
            pieces.append(Piece(block.parameters, parameters, self._medium.parameter_map(corner)))
            unknowns += range(*self._kept_starts[-2:])
            parts = slice(first_part, first_part + len(block.volumes))
            members.append(Member(corner, np.array(unknowns), BlockDiagonal(pieces), parts))
            first_part = parts.stop
        return members

    def _matrices(self) -> Matrices:
        """TᵀA T for each member."""
        pairs = zip(self._members, self._box.blocks, strict=True)
        return Matrices.of([member.map.restricted(block.matrix) for member, block in pairs])

    def supercell(self) -> Supercell:
        """Eliminate, for the factors alone."""
        return Supercell(self._members, self._plan.factorize(self._matrices(), scratch=None))

    def block(self, scratch: str | None) -> tuple[Block, Supercell]:
        """Eliminate. Returns the block of the next level, and the supercell with its factors.

        With a ``scratch`` name the factors are not kept; see ``Plan.factorize``. Then they need no
        more precision than the members' matrices have.
        """
        medium = self._medium
        plan = self._plan
        data = max((m.notes.shape[1] - DATA for m in self._modes if m is not None), default=1)
        block = Block.empty(
            self._counts, medium.parameters, len(plan.volumes), medium.integrals, data
        )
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
        if medium.integrals:
            self._add_integrals(block)

        # A mode's flux is 0 or 1. Make it exactly so, since its zeros tell which parts it joins.
        fluxes = block.outflow[:, block.all_sides]
        np.copyto(fluxes, np.rint(fluxes), where=~block.is_given)
        return block, Supercell(self._members, factors)

    def _add_integrals(self, block: Block) -> None:
        """Fill in the integrals of the new block's modes, from those of the members' unknowns."""
        for member, own in zip(self._members, self._box.blocks, strict=True):
            for side, (rows, _, vectors) in enumerate(member.map.pieces[:-1]):
                if vectors is not None:
                    integrals = own.integrals[rows] @ self._medium.integral_map(
                        side // 2, member.corner
                    )
                    block.integrals[block.side(side)] += (
                        vectors[:, : self._counts[side]].T @ integrals
                    )
