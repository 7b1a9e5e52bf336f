"""The flow problem on a patch: a cell and one layer of blocks around it.

Its outer faces are left free, held only by a weak spring. The domain's own walls and openings stay
as they are. The first unknowns are the coefficients of the given velocities, and the outer faces
follow.
Energies are counted in a *unit* that keeps them within the range of single precision.
"""

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...linalg.dense import eigenpairs
from ...linalg.fronts import Matrices, Plan
from ...support.arrays import Array
from ...support.exceptions import SolverError
from .blocks import DIAGONAL, IS_GIVEN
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

    ``groups`` is as for ``patch_data``.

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

    def __init__(self, box: Box, is_free: Array, may_be_single: bool, groups: Array) -> None:
        self._box, self._data = box, patch_data(box, groups)
        self._kept = kept = max(self._data.velocities.shape[1], 1)
        on_free_side = (box.sides != INNER) & is_free[box.sides]
        self.starts, (stop, self.size) = box.starts(on_free_side, ~on_free_side, first=kept)
        self.outer, self._rows = slice(kept, stop), box.unknowns(self.starts)
        on_sides, diagonal = self._rows[self._rows >= 0], np.zeros(self.size)
        diagonal[on_sides] = np.concatenate([block.notes[:, DIAGONAL] for block in box.blocks])
        self._given = on_sides[self._data.is_given]
        self.unit = float(diagonal[kept:].mean())
        diagonal /= self.unit
        self.diagonal = diagonal[self.outer]
        # A mode with the flux 1 has small values on a large face, so it does not count here.
        self.softest = min(diagonal.max(), min(block.softest for block in box.blocks) / self.unit)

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

    def _summands(self) -> tuple[Plan, Matrices]:
        """The blocks as leaves. Their given unknowns make way for the patch's first ones."""
        box, kept = self._box, self._kept
        if not len(self._given):
            return Plan(box.leaves(self._rows, self.size, kept)), box.matrices(1 / self.unit)
        matrices, outflow = [b.matrix for b in box.blocks], [b.outflow for b in box.blocks]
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
        self.factors.extend(self.of_given)

    @cached_property
    def outer_outflow(self) -> Array:
        """A row on the outer faces for each part of a block that reaches them: its outflow."""
        blocks, stop = self._box.blocks, self.outer.stop
        outflow = np.zeros((sum(len(block.volumes) for block in blocks), stop + 1), np.float32)
        columns = np.minimum(self._rows, stop)  # The last column collects all else.
        part = start = 0
        for block in blocks:
            parts = len(block.volumes)
            outflow[part : part + parts, columns[start : start + block.size]] = block.outflow
            part, start = part + parts, start + block.size
        return outflow[outflow[:, self.outer].any(axis=1), self.outer]

    def pressure_loads(self) -> Array:
        """The loads of the data's pressures, as columns."""
        loads = np.zeros((self.size, self._data.loads.shape[1]))
        loads[self._rows[self._rows >= 0][self._data.loaded]] = self._data.loads
        return loads

    def force_loads(self, forces: Array) -> Array:
        """The condensed loads of forces that are given as parameters, (blocks, θ, columns)."""
        loads, columns = np.zeros((self.size, forces.shape[2])), forces.shape[2]
        if columns:
            # A block's rows for θ are its columns too, and lie together in the memory.
            on_sides = [
                own.T @ block.matrix[block.offsets[-1] :, : block.offsets[-1]]
                for block, own in zip(self._box.blocks, forces, strict=True)
            ]
            rows = self._rows[self._rows >= 0]
            for column, values in enumerate(np.concatenate(on_sides, axis=1)):
                loads[:, column] = -np.bincount(rows, values, self.size)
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
