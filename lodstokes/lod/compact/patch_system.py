"""The flow problem on a patch: a cell and one layer of blocks around it.

Its outer faces are left free, held only by a weak spring. The domain's own walls and openings stay
as they are. Unknown 0 is the coefficient of all given velocities, and the outer faces follow.
Energies are counted in a *unit* that keeps them within the range of single precision.
"""

from contextlib import suppress
from functools import cached_property

import numpy as np

from ...linalg.fronts import Matrices, Plan
from ...support.arrays import Array
from ...support.exceptions import SolverError
from .blocks import DATA, DIAGONAL, IS_GIVEN
from .boxes import INNER, Box

# The flows only choose the modes, so single precision suffices while the diagonal varies no more.
MILD_CONTRAST = 1000
_SPRING, _SPRING_IN_SINGLE = 1e-6, 1e-4  # Times the diagonal.
# Beyond a mild contrast, a spring would hold a stiff body against the fluid around it. So it is
# eased there, as far as rounding allows.
_MOST_EASING = 1e-7


class PatchSystem:
    """The factorized problem on a box of blocks. ``is_free`` marks the sides that are outer ones.

    Attributes:
        size, outer: The number of unknowns, and the range of those on the outer faces.
        starts: The first unknown of each face of the box.
        unit: The unit of energy.
        diagonal: The fine diagonal on the outer faces.
        softest: Its least value anywhere.
        factors: The factors, in single or double precision.
        of_given: The flow of the given velocities with the energy 1, as a column if there is one.
            It is orthogonal to all flows of loads.
    """

    def __init__(self, box: Box, is_free: Array, may_be_single: bool) -> None:
        self._box = box
        on_free_side = (box.sides != INNER) & is_free[box.sides]
        self.starts, (stop, self.size) = box.starts(on_free_side, ~on_free_side, first=1)
        self.outer, self._rows = slice(1, stop), box.unknowns(self.starts)
        notes = np.zeros((self.size, DATA + 1))
        notes[self._rows[self._rows >= 0]] = np.concatenate(
            [b.notes[:, : DATA + 1] for b in box.blocks]
        )
        self._is_given, self._data = notes[:, IS_GIVEN] > 0, notes[:, DATA]
        self.unit = float(notes[1:, DIAGONAL].mean())
        diagonal = notes[:, DIAGONAL] / self.unit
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
        """The blocks as leaves. Their given unknowns become multiples of unknown 0."""
        box, unknowns = self._box, self._rows
        if not self._is_given.any():
            return Plan(box.leaves(unknowns, self.size, kept=1)), box.matrices(1 / self.unit)
        matrices, outflow = [b.matrix for b in box.blocks], [b.outflow for b in box.blocks]
        unknowns = np.where((unknowns >= 0) & self._is_given[unknowns], 0, unknowns)
        largest = np.abs(self._data[self._is_given]).max() or 1.0
        for index, block in enumerate(box.blocks):
            given = np.flatnonzero(block.notes[:, IS_GIVEN])
            if len(given):
                scales = np.ones(block.size)
                scales[given] = block.notes[given, DATA] / largest
                matrices[index] = scales[:, None] * block.matrix * scales
                outflow[index] = block.outflow * scales
        plan = Plan(box.leaves(unknowns, self.size, 1, outflow))
        return plan, Matrices.of(matrices, 1 / self.unit)

    def _factorize(self, plan: Plan, matrices: Matrices, dtype: type, springs: Array) -> None:
        shift: Array = self._is_given.astype(dtype)  # The given unknowns have left dummies behind.
        shift[self.outer] = springs
        energy: Array = np.empty((1, 1), dtype)
        self.factors = plan.factorize(matrices, energy, shift, "patch", dtype)
        self.of_given: Array = np.zeros((self.size, int(energy[0, 0] > 0)), dtype)
        self.of_given[0] = energy[0, : self.of_given.shape[1]] ** -0.5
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
        """The load of the given pressures, as a column if there is one."""
        load = np.where(self._is_given, 0, self._data)
        return load[:, None][:, : int(load.any())]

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
        loads[self._is_given] = 0
        return loads

    def bubble_products(self, forces: Array) -> Array:
        """The energy products of those forces' bubbles in the blocks, (columns, columns)."""
        corners = np.array([b.matrix[b.parameters, b.parameters] for b in self._box.blocks])
        return -self.unit * np.tensordot(forces, corners @ forces, ([0, 1], [0, 1]))

    def solve(self, loads: Array) -> Array:
        """The flows for some loads, in the precision of the factors."""
        flows = loads.copy()
        self.factors.condense(flows)
        flows[0] = 0
        self.factors.extend(flows)
        return flows
