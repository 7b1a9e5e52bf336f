"""Solves on single faces, for the part of a load that the modes miss. All is collective.

On each level, the modes drop some velocities on the faces between supercells. To bring these back,
each block's share of such a face is solved for on its own: with all other faces at rest, and
without a net flux. That is block Jacobi's method. With the coarse solve, it preconditions the fine
problem.
"""

from collections.abc import Callable
from itertools import product

import numpy as np

from ....linalg.dense import inverse_cholesky
from ....support.arrays import Array
from ....support.parallel import exchange, together
from ..blocks import Block
from ..hierarchy import Hierarchy
from ..keys import digest
from ..medium import Position
from ..passes import Visit
from .medium import BoxMedium

Face = tuple[int, int, Position]  # Its level, its axis, and the block above it.


def _response(energy: Array, fluxes: Array) -> Array:
    """N, for which N Nᵀ is the inverse of a face's matrix on its velocities without a net flux."""
    inverse = inverse_cholesky(energy[None])[0]
    with_flux = inverse @ fluxes
    with_flux /= np.linalg.norm(with_flux)
    factor = inverse.T - np.outer(inverse.T @ with_flux, with_flux)
    softest = fluxes / np.diagonal(energy)
    return factor - np.outer(softest / (softest @ fluxes), fluxes @ factor)


class LevelSmoother:
    """The solves on the faces of the owned cubes' blocks, on all levels below the last."""

    def __init__(self, medium: BoxMedium, hierarchy: Hierarchy) -> None:
        self._medium = medium
        self._hierarchy = hierarchy
        self._comm = medium.comm
        # For each owned block: its sides between supercells, as their unknowns and their face.
        self._sides: dict[tuple[int, Position], list[tuple[slice, Face]]] = {}
        self._sizes: dict[Face, int] = {}
        outgoing: list[dict[Face, Array]] = [{} for _ in range(self._comm.size)]
        with together(self._comm):
            halves: dict[Face, tuple[Array, Array]] = {}
            for cube, level in product(medium.own_cubes, range(hierarchy.top)):
                for position in medium.blocks_of(cube, level):
                    self._take_block(
                        level, position, hierarchy.block(level, position), halves, outgoing
                    )
        self._partners = [list(faces) for faces in outgoing]
        incoming = exchange(self._comm, outgoing)
        with together(self._comm):
            for faces in incoming:
                for face, energy in faces.items():
                    self._add_half(face, energy, halves[face][1], halves)
        hierarchy.recent.clear()

    def _take_block(
        self,
        level: int,
        position: Position,
        block: Block,
        halves: dict[Face, tuple[Array, Array]],
        outgoing: list[dict[Face, Array]],
    ) -> None:
        medium = self._medium
        counts = self._hierarchy.keys[level].shape
        sides = self._sides[level, position] = []
        for axis, index in enumerate(position):
            end = index % 2
            beyond = index + 2 * end - 1
            if not (medium.periodic[axis] or 0 <= beyond < counts[axis]):
                continue
            other = (*position[:axis], beyond % counts[axis], *position[axis + 1 :])
            face = (level, axis, other if end else position)
            unknowns = block.side(2 * axis + end)
            sides.append((unknowns, face))
            energy = block.matrix[unknowns, unknowns].copy()
            self._add_half(face, energy, np.abs(block.outflow[0, unknowns]), halves)
            cube = medium.cubes.numbers[tuple(i >> (self._hierarchy.top - level) for i in other)]
            if cube not in medium.own_cubes:
                outgoing[int(medium.cubes.owner(cube))][face] = energy

    def _add_half(
        self, face: Face, energy: Array, fluxes: Array, halves: dict[Face, tuple[Array, Array]]
    ) -> None:
        """Keep one block's share of a face's matrix until the other's comes."""
        if face not in halves:
            halves[face] = energy, fluxes
            return
        self._sizes[face] = len(energy)
        self._hierarchy.store[self._key(face)] = _response(
            energy + halves.pop(face)[0], fluxes
        ).ravel()

    @staticmethod
    def _key(face: Face) -> bytes:
        return digest(b"smoother", np.array([*face[:2], *face[2]]).tobytes())

    def steps(self) -> tuple[Visit, Callable[[], None], Visit]:
        """One application, as three functions that are called in this order.

        The first collects the faces' loads during ``Passes.up``, the second solves on the faces,
        and the third adds the solutions during ``Passes.down``.
        """
        values: dict[Face, Array] = {}

        def see(level: int, position: Position, load: Array) -> None:
            for unknowns, face in self._sides[level, position]:
                values[face] = values.get(face, 0) + load[unknowns]

        def solve() -> None:
            for faces in exchange(
                self._comm, [{face: values[face] for face in own} for own in self._partners]
            ):
                for face, load in faces.items():
                    values[face] = values[face] + load
            for face, load in values.items():
                factor = self._hierarchy.store[self._key(face)].reshape(-1, self._sizes[face])
                values[face] = factor @ (factor.T @ load)

        def amend(level: int, position: Position, own: Array) -> None:
            for unknowns, face in self._sides[level, position]:
                own[unknowns] += values[face]

        return see, solve, amend
