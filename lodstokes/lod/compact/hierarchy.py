"""All levels of a medium. Level 0 has the first blocks, and level l the cells of level l - 1.

Only the modes are essential. Any block can be computed again from them, and is when no store has
it.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...support.arrays import Array
from .blocks import Block, Modes
from .boxes import Box
from .cells import Joining
from .faces import boundary_modes, face_between
from .kept import Kept
from .levels import NO_KEY, Level
from .medium import Medium, Position
from .modes import patch_modes
from .patches import Sampling
from .store import Recent, Store

_NO_MODES = Modes.of(np.zeros((0, 0)), np.zeros((0, 3)))


class Hierarchy:
    """The levels of a medium, one for each of the ``samplings``. Building it is collective.

    It names all results, but computes them only on request. None of its methods communicates.

    Attributes:
        medium, store: As given.
        keys: The keys of the blocks on each level.
        recent: The blocks that were used last.
        kept: Where the factors of all blocks go as they are computed, if anywhere.
    """

    kept: Kept | None = None

    def __init__(
        self, medium: Medium, samplings: Sequence[Sampling], store: Store, recent: Recent[Block]
    ) -> None:
        self.medium = medium
        self.store = store
        self.recent = recent
        self._samplings = samplings
        self.keys = [medium.keys()]
        self._levels = []
        for sampling in samplings:
            self._levels.append(Level(self.keys[-1], medium.periodic, sampling.salt))
            self.keys.append(self._levels[-1].keys)
        if store.checkpoint is not None:
            store.checkpoint.discard_outdated(self._levels)

    @property
    def top(self) -> int:
        """The number of the last level."""
        return len(self._levels)

    def lattice(self, level: int) -> Level:
        """The lattice whose cells are the blocks of a level above 0."""
        return self._levels[level - 1]

    def key(self, level: int, position: Position) -> bytes:
        """The key of a block."""
        return self.keys[level][position].tobytes()

    def block(self, level: int, position: Position) -> Block:
        """A block that has fluid."""
        return self.recent.get(
            self.key(level, position), partial(self._found_block, level, position)
        )

    def _found_block(self, level: int, position: Position) -> Block:
        key = self.key(level, position)
        scratch = None if self.kept else "factors"
        if level and key in self.store:
            return Block(self.store[key])
        block, factors = (
            self.joining(level, position).block(scratch)
            if level
            else self.medium.block(position, scratch)
        )
        if level:
            self.store[key] = block.record
        if self.kept:
            self.kept.add(key, factors)
        return block

    def blocks(self, level: int, positions: Array) -> list[Block | None]:
        """The blocks at some positions (n, d), with ``None`` for those without fluid."""
        keys = self.keys[level][tuple(positions.T)].tolist()
        return [
            None
            if key == NO_KEY
            else self.recent.get(key, partial(self._found_block, level, tuple(position)))
            for key, position in zip(keys, positions.tolist(), strict=True)
        ]

    def keys_to_join(self, level: int, cells: Array) -> Array:
        """The results that the :meth:`joining` of some marked cells reads from the store."""
        lattice = self.lattice(level)
        keys = [lattice.side_of(lattice.face_keys, side)[cells] for side in lattice.sides]
        if level > 1:
            keys.append(lattice.block_keys[lattice.blocks_in(cells)])
        return np.concatenate(keys)

    def joining(self, level: int, cell: Position) -> Joining:
        """The step that makes a block above level 0. The modes of its inner faces must be known."""
        lattice = self.lattice(level)
        shape, positions = lattice.cell_blocks(cell)
        box = Box(shape, self.blocks(level - 1, positions))
        modes: list[Modes | None] = []
        open_sides = box.with_unknowns(lattice.sides)
        for side, key in enumerate(lattice.faces_of(cell)):
            has_unknowns = side in open_sides
            if lattice.is_boundary(cell, side) and key not in self.store:
                found = self._boundary_modes(level, cell, side) if has_unknowns else _NO_MODES
                self.store[key] = found.record
            modes.append(Modes(self.store[key]) if has_unknowns else None)
        return Joining(self.medium, box, modes)

    def _boundary_modes(self, level: int, cell: Position, side: int) -> Modes:
        slab, on_side = self.lattice(level).side_blocks(cell, side)
        return boundary_modes(face_between(slab, self.blocks(level - 1, on_side)))

    def _sides_with_unknowns(self, level: int, cell: Position, sides: list[int]) -> list[int]:
        shape, positions = self.lattice(level).cell_blocks(cell)
        return Box(shape, self.blocks(level - 1, positions)).with_unknowns(sides)

    def solve_patch(self, level: int, cell: Position) -> None:
        """Store the modes that a cell's patch gives, as far as they are not stored yet."""
        lattice = self.lattice(level)
        sides = lattice.patch_sides(cell)
        keys = lattice.faces_of(cell)
        wanted = self._sides_with_unknowns(level, cell, sides)
        found = dict.fromkeys(sides, _NO_MODES)
        if wanted:
            places = self.blocks(level - 1, lattice.patch_blocks(cell))
            shape = lattice.patch_shape(cell)
            sampling = self._samplings[level - 1]
            along = 2 * np.array(cell)[:, None] + np.arange(-1, 3)
            groups = (along << level - 1) // self.medium.blocks_of_group
            chosen = patch_modes(self.medium, shape, places, wanted, sampling, groups)
            found |= zip(wanted, chosen, strict=True)
        for side, modes in found.items():
            if keys[side] not in self.store:
                self.store[keys[side]] = modes.record
