"""The flow problem on a patch: a cell and one layer of blocks around it.

Its outer faces are left free, held only by a weak spring. The domain's own walls and openings stay
as they are. The first unknowns are the coefficients of the given velocities, and the outer faces
follow.
Energies are counted in a *unit* that keeps them within the range of single precision.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...linalg.dense import eigenpairs
from ...linalg.fronts import Matrices, Plan
from ...support.arrays import Array, offsets_of
from ...support.exceptions import SolverError
from .blocks import DIAGONAL, IS_GIVEN, OUTFLOW, PART
from .boxes import INNER, Box
from .patch_data import patch_data

# The flows only choose the modes, so single precision suffices while the diagonal varies no more.
MILD_CONTRAST = 1000
_SPRING, _SPRING_IN_SINGLE = 1e-6, 1e-4  # Times the diagonal.
# Beyond a mild contrast, a spring would hold a stiff body against the fluid around it. So it is
# eased there, as far as rounding allows.
_MOST_EASING = 1e-7


class _Substitution(NamedTuple):
    """A block's ``given`` unknowns are ``values`` times new ones, which precede the ``others``."""

    given: Array
    others: Array
    values: Array

    def columns(self, matrix: Array) -> Array:
        """A matrix with the new columns."""
        return np.hstack([matrix[:, self.given] @ self.values, matrix[:, self.others]])


class PatchSystem:
    """The factorized problem on a box of blocks. ``is_free`` marks the sides that are outer ones.

    ``groups`` is as for ``patch_data``. The unknowns that no block lists as ``needed`` are held at
    zero; see ``ring.py``.

    Attributes:
        size, outer: The number of unknowns, and the range of those on the outer faces.
        starts: The first unknown of each face of the box.
        unit: The unit of energy.
        diagonal: The fine diagonal on the outer faces.
        softest: Its least value anywhere.
        factors: The factors, in single or double precision.
        of_given: The flows of the given velocities as columns, orthonormal in energy. They are
            orthogonal to all flows of loads.
    """

    def __init__(
        self, box: Box, is_free: Array, may_be_single: bool, groups: Array, needed: Array | None
    ) -> None:
        self._box = box
        self._data = patch_data(box, groups)
        self._kept = kept = max(self._data.velocities.shape[1], 1)
        self._number_unknowns(is_free, needed)
        self._given = self._on_sides[self._data.is_given]
        self._summary = np.concatenate([block.summary for block in box.blocks], axis=1)
        diagonal = self._from_sides(self._summary[DIAGONAL])
        self.unit = float(diagonal[kept:].mean())
        diagonal /= self.unit
        self.diagonal = diagonal[self.outer]
        # A mode with the flux 1 has small values on a large face, so it does not count here.
        without_flux = self._summary[DIAGONAL][self._summary[OUTFLOW] == 0]
        self.softest = float(min(diagonal.max(), without_flux.min(initial=np.inf) / self.unit))

        plan, matrices = self._summands()
        eased = np.clip(MILD_CONTRAST * self.softest / self.diagonal, _MOST_EASING, 1)
        attempts: list[tuple[type, Array]] = [(np.float64, _SPRING * eased * self.diagonal)]
        if may_be_single and diagonal.max() <= MILD_CONTRAST * self.softest:
            attempts.insert(0, (np.float32, _SPRING_IN_SINGLE * self.diagonal))
        for dtype, springs in attempts:
            with suppress(SolverError):
                self._factorize(plan, matrices, dtype, springs)
                return
        # Rounding in the stiffest parts has outweighed the springs on the softest.
        self._factorize(
            plan, matrices, np.float64, _SPRING * (self.diagonal + _SPRING * diagonal.max())
        )

    def _number_unknowns(self, is_free: Array, needed: Array | None) -> None:
        """Find the unknown of each row of the blocks' matrices, and of each on their sides."""
        box = self._box
        on_free_side = np.where(box.sides == INNER, ~box.is_shared, is_free[box.sides])
        self.starts, (stop, self.size) = box.starts(on_free_side, ~on_free_side, first=self._kept)
        self._rows = box.unknowns(self.starts)
        self._on_sides = self._rows[self._rows >= 0]
        if needed is not None:
            stays = np.zeros(self.size + 1, dtype=bool)  # The last stands for -1.
            stays[: self._kept] = stays[self._on_sides[needed]] = True
            before = offsets_of(stays)
            numbers = np.where(stays, before[:-1], -1)
            self._rows, self._on_sides = numbers[self._rows], numbers[self._on_sides]
            self.starts = before[self.starts]
            stop = int(before[stop])
            self.size = int(before[-1])
        self.outer = slice(self._kept, stop)

    def _from_sides(self, values: Array) -> Array:
        """For each unknown, one of the values that the blocks have for it on their sides, or 0."""
        result = np.zeros(self.size + 1, values.dtype)
        result[self._on_sides] = values
        return result[:-1]

    def _summands(self) -> tuple[Plan, Matrices]:
        """The blocks as leaves. Their given unknowns make way for the patch's first ones."""
        box = self._box
        kept = self._kept
        if not len(self._given):
            return Plan(box.leaves(self._rows, self.size, kept)), box.matrices(1 / self.unit)
        matrices = [b.matrix for b in box.blocks]
        outflow = [b.outflow for b in box.blocks]
        unknowns = np.split(self._rows, np.cumsum([block.size for block in box.blocks])[:-1])
        velocities = self._data.velocities
        for index, block in enumerate(box.blocks):
            given = np.flatnonzero(block.notes[:, IS_GIVEN])
            if len(given):
                own, velocities = np.split(velocities, [len(given)])
                member = _Substitution(given, np.delete(np.arange(block.size), given), own)
                matrices[index] = member.columns(member.columns(block.matrix).T)
                outflow[index] = member.columns(block.outflow)
                unknowns[index] = np.append(np.arange(own.shape[1]), unknowns[index][member.others])
        plan = Plan(box.leaves(np.concatenate(unknowns), self.size, kept, outflow))
        return plan, Matrices.of(matrices, 1 / self.unit)

    def _factorize(self, plan: Plan, matrices: Matrices, dtype: type, springs: Array) -> None:
        shift: Array = np.zeros(self.size, dtype)
        shift[self._given], shift[self.outer] = 1, springs  # The given ones have left dummies.
        energy: Array = np.empty((self._kept, self._kept), dtype)
        self.factors = plan.factorize(matrices, energy, shift, "patch", dtype)
        combinations = np.zeros((self._kept, 0))
        if self._data.velocities.size:
            values, vectors = eigenpairs(energy.astype(float))
            least = max(np.finfo(dtype).eps * values[-1], np.finfo(dtype).tiny)
            combinations = vectors / np.sqrt(np.maximum(values, least))
        self.of_given: Array = np.zeros((self.size, combinations.shape[1]), dtype)
        self.of_given[: self._kept] = combinations
        if combinations.size:
            self.factors.extend(self.of_given)

    def outer_parts(self) -> tuple[Array, Array]:
        """For each unknown on the outer faces: the part that it leaves, and its outflow from there.

        The parts that reach these faces are numbered from 0. An unknown without flux has -1.
        """
        box = self._box
        before = offsets_of([len(block.volumes) for block in box.blocks])
        parts = before[:-1].repeat(box.counts.sum(axis=1)) + self._summary[PART].astype(np.int64)
        outflow = self._from_sides(self._summary[OUTFLOW])[self.outer]
        parts = self._from_sides(parts)[self.outer] * (outflow != 0)
        is_reached = np.zeros(before[-1] + 1, dtype=bool)
        is_reached[parts] = True
        is_reached[0] = False
        return np.cumsum(is_reached)[parts] - 1, outflow

    def pressure_loads(self) -> Array:
        """The loads of the data's pressures, as columns."""
        loads = np.zeros((self.size, self._data.loads.shape[1]))
        loads[self._on_sides[self._data.loaded]] = self._data.loads
        return loads

    def force_loads(self, forces: Array) -> Array:
        """The condensed loads of forces that are given as parameters, (blocks, θ, columns)."""
        loads = np.zeros((self.size, forces.shape[2]))
        columns = forces.shape[2]
        if columns:
            # A block's rows for θ are its columns too, and lie together in the memory.
            on_sides = [
                own.T @ block.matrix[block.offsets[-1] :, : block.offsets[-1]]
                for block, own in zip(self._box.blocks, forces, strict=True)
            ]
            rows = self._on_sides + 1
            for column, values in enumerate(np.concatenate(on_sides, axis=1)):
                loads[:, column] = -np.bincount(rows, values, self.size + 1)[1:]
        loads[self._given] = 0
        return loads

    def bubble_products(self, forces: Array) -> Array:
        """The energy products of those forces' bubbles in the blocks, (columns, columns)."""
        corners = np.array([b.matrix[b.parameters, b.parameters] for b in self._box.blocks])
        return -self.unit * np.tensordot(forces, corners @ forces, ([0, 1], [0, 1]))

    def solve(self, loads: Array) -> Array:
        """The flows for some loads, in the precision of the factors."""
        flows = loads.copy()
        self.factors.condense(flows)
        flows[: self._kept] = 0
        self.factors.extend(flows)
        return flows
