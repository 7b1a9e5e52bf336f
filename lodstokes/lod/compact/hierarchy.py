"""All levels of a medium.

Level 0 has the first blocks. A supercell of level l is 2^d blocks of level l - 1. Once its inside
is eliminated, it is a block of level l.

Only the modes are costly. Any block can be computed again from the first blocks and the modes, and
is whenever no store has it.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...support.arrays import Array
from .blocks import DATA, Block, Modes
from .boundary_faces import boundary_modes
from .faces import face_between_layers
from .keys import NO_KEY
from .levels import Level
from .medium import PATCH_EDGE, Medium, Position
from .numbering import BlockBox
from .patch import patch_modes
from .snapshots import Sampling
from .storage.factors import FactorCache
from .storage.store import Recent, Store
from .supercells import SupercellElimination

_NO_MODES = Modes.of(np.zeros((0, 0)), np.zeros((0, DATA + 1)))


class Hierarchy:
    """The levels of a medium: level 0, and one more for each of the ``samplings``.

    Creating it is collective, and finds the keys of all results. It computes no modes by itself:
    ``building.py`` calls :meth:`solve_patch` for each patch. No method communicates.

    Attributes:
        medium: The fine problem.
        store: The modes, and the blocks above level 0, as far as they have been computed.
        recent: The blocks that were used last, those of level 0 included.
        keys: The keys of the blocks on each level.
        top: The number of the last level.
        factor_cache: Where the factors of the eliminations go, or ``None`` if they are dropped.
    """

    factor_cache: FactorCache | None = None

    def __init__(
        self, medium: Medium, samplings: Sequence[Sampling], store: Store, recent: Recent[Block]
    ) -> None:
        self.medium = medium
        self.store = store
        self.recent = recent
        self.top = len(samplings)
        self._samplings = samplings
        self.keys = [medium.keys()]
        self._levels = []
        for sampling in samplings:
            self._levels.append(Level(self.keys[-1], medium.periodic, sampling.salt))
            self.keys.append(self._levels[-1].keys)
        if store.checkpoint is not None:
            store.checkpoint.discard_outdated(self._levels)

    def lattice(self, level: int) -> Level:
        """Where the supercells, patches and faces of a level above 0 lie."""
        return self._levels[level - 1]

    def key(self, level: int, position: Position) -> bytes:
        """The key of a block."""
        return self.keys[level][position].tobytes()

    def block(self, level: int, position: Position) -> Block:
        """A block that holds fluid. Above level 0, the modes of its faces must be in the store."""
        return self.recent.get(self.key(level, position), partial(self._new_block, level, position))

    def blocks(self, level: int, positions: Array) -> list[Block | None]:
        """The blocks at some positions (n, d), with ``None`` for those without fluid."""
        keys = self.keys[level][tuple(positions.T)].tolist()
        return [
            None if key == NO_KEY else self.recent.get(key, partial(self._new_block, level, at))
            for key, at in zip(keys, map(tuple, positions.tolist()), strict=True)
        ]

    def _new_block(self, level: int, position: Position) -> Block:
        """Read a block from the store, or else compute it."""
        key = self.key(level, position)
        if level and key in self.store:
            return Block(self.store[key])
        eliminate = (
            self.elimination(level, position).block
            if level
            else partial(self.medium.block, position)
        )
        # Factors that nobody keeps go into a workspace, which the next ones overwrite.
        block, factors = eliminate(None if self.factor_cache else "factors")
        if level:
            self.store[key] = block.record
        if self.factor_cache:
            self.factor_cache.add(key, factors)
        return block

    def _box_of(self, level: int, supercell: Position) -> BlockBox:
        shape, positions = self.lattice(level).supercell_blocks(supercell)
        return BlockBox(shape, self.blocks(level - 1, positions))

    def solve_patch(self, level: int, supercell: Position) -> None:
        """Steps 1 and 2: compute and store the modes of the faces that a patch serves."""
        lattice = self.lattice(level)
        sides = lattice.patch_sides(supercell)
        found = dict.fromkeys(sides, _NO_MODES)
        if open_sides := self._box_of(level, supercell).with_unknowns(sides):
            places = self.blocks(level - 1, lattice.patch_blocks(supercell))
            shape = lattice.patch_shape(supercell)
            sampling = self._samplings[level - 1]
            # Along each axis, the coarse cube in which each of the patch's four blocks lies.
            blocks_along = 2 * np.array(supercell)[:, None] - 1 + np.arange(PATCH_EDGE)
            squares = blocks_along * 2 ** (level - 1) // self.medium.blocks_per_datum
            modes = patch_modes(self.medium, shape, places, open_sides, sampling, squares)
            found |= zip(open_sides, modes, strict=True)
        keys = lattice.faces_of(supercell)
        for side in sides:
            if keys[side] not in self.store:
                self.store[keys[side]] = found[side].record

    def elimination(self, level: int, supercell: Position) -> SupercellElimination:
        """Step 3 for a supercell. The modes of its faces towards others must be in the store.

        The modes on the domain's boundary need no patch, and are computed here.
        """
        lattice = self.lattice(level)
        box = self._box_of(level, supercell)
        open_sides = box.with_unknowns(lattice.sides)
        modes: list[Modes | None] = []
        for side, key in enumerate(lattice.faces_of(supercell)):
            is_open = side in open_sides
            if lattice.is_boundary(supercell, side) and key not in self.store:
                found = self._boundary_modes(level, supercell, side) if is_open else _NO_MODES
                self.store[key] = found.record
            modes.append(Modes(self.store[key]) if is_open else None)
        return SupercellElimination(self.medium, box, modes)

    def _boundary_modes(self, level: int, supercell: Position, side: int) -> Modes:
        layer, positions = self.lattice(level).side_blocks(supercell, side)
        blocks = self.blocks(level - 1, positions)
        integrals = [
            block.integrals[block.side(side)] @ self.medium.integral_map(side // 2, tuple(corner))
            for block, corner in zip(blocks, (positions % 2).tolist(), strict=True)
            if block is not None
        ]
        return boundary_modes(face_between_layers(layer, blocks), np.concatenate(integrals))

    def keys_to_eliminate(self, level: int, supercells: Array) -> Array:
        """The keys that the :meth:`elimination` of some marked supercells reads from the store."""
        lattice = self.lattice(level)
        keys = [lattice.side_of(lattice.face_keys, side)[supercells] for side in lattice.sides]
        if level > 1:
            keys.append(lattice.block_keys[lattice.blocks_in(supercells)])
        return np.concatenate(keys)
