"""The flow problem on a patch, factorized for many loads. Nothing here communicates.

The matrix is the sum of the blocks' matrices. The domain's own walls and openings stay as they are.
Where the domain goes on beyond the patch, its *outer faces* are left free, so that any traction can
act on them. A weak spring on these faces keeps the patch from drifting off as a rigid body.

The unknowns are numbered in three groups:

1. the coefficients of the given velocities, in the basis of ``PatchData``;
2. the velocities on the outer faces;
3. those on all other faces. Given velocities stay among these as dummies, which are always zero.

All groups but the first are eliminated. The C kernels need at least one remaining unknown, so the
first group has an unused one if no velocity is given.

In the arrays that renumber unknowns, -1 stands for one that is held at zero. Where such numbers are
used as indices, the indexed array has a spare entry at its end to take them.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...linalg.dense import eigenpairs
from ...linalg.fronts import Matrices, Plan
from ...support.arrays import Array, offsets_of
from ...support.exceptions import SolverError
from .numbering import INNER, BlockBox
from .patch_data import patch_data

# The snapshots only choose the modes. So single precision suffices, as long as the stiffest place
# of the patch is at most this much stiffer than the softest.
MILD_CONTRAST = 1000
# The springs' stiffness divided by the diagonal. It must stay well above rounding.
_SPRING = 1e-6
_SPRING_IN_SINGLE = 1e-4
# At a higher contrast, the springs on a stiff body would hold it against the soft fluid around it.
# So they are weakened there, but at most by this factor.
_WEAKEST_SPRING = 1e-7


class _Substitution(NamedTuple):
    """A change of a block's unknowns: its ``given`` ones are ``values`` times new unknowns.

    The new unknowns come first, and the block's ``others`` follow them.
    """

    given: Array
    others: Array
    values: Array

    def columns(self, matrix: Array) -> Array:
        """A matrix whose columns stand for the block's unknowns, in terms of the new ones."""
        return np.hstack([matrix[:, self.given] @ self.values, matrix[:, self.others]])


class PatchProblem:
    """The factorized problem on a patch.

    Args:
        box: The patch's blocks.
        is_cut: For each side of the box, whether the domain goes on beyond it.
        may_be_single: Whether single precision is accurate enough at a mild contrast.
        squares: See ``patch_data``.
        needed: A mask of the blocks' velocities, or ``None`` for all. An unknown that no block
            needs is held at zero; see ``ring.py``.

    Attributes:
        box: As given.
        size: The number of unknowns.
        outer: The range of those on the outer faces.
        starts: The first unknown of each face of the box.
        unit: The mean diagonal. The matrix is divided by it, so that its entries lie within the
            range of single precision whatever the user's units are.
        diagonal: ``Block.diagonal`` on the outer faces, divided by that unit.
        softest: The least diagonal of the patch's unknowns without flux, divided by that unit.
        factors: The factors, in single or in double precision.
        given_flows: The flows that the given velocities drive, (size, flows). They are orthonormal
            in energy, and orthogonal to all flows of loads, which vanish where velocities are
            given.
    """

    def __init__(
        self,
        box: BlockBox,
        is_cut: Array,
        may_be_single: bool,
        squares: Array,
        needed: Array | None,
    ) -> None:
        self.box = box
        self._data = patch_data(box, squares)
        self._kept = max(self._data.velocities.shape[1], 1)
        self._number_unknowns(is_cut, needed)
        self._given = self._of_velocities[self._data.is_given]
        self._fluxes = np.concatenate([block.fluxes for block in box.blocks])

        of_blocks = np.concatenate([block.diagonal for block in box.blocks])
        diagonal = self._on_unknowns(of_blocks)
        self.unit = float(diagonal[self._kept :].mean())
        self.diagonal = diagonal[self.outer] / self.unit
        # Modes with a flux are left out: on a large face they are small, however stiff it is.
        softest = of_blocks[self._fluxes == 0].min(initial=diagonal.max())
        self.softest = float(softest / self.unit)
        self._factorize(of_blocks.max() / self.unit, may_be_single)

    def _number_unknowns(self, is_cut: Array, needed: Array | None) -> None:
        """Find the patch's unknown for each row of the blocks' matrices, and for each velocity."""
        box = self.box
        # Inside the box, a face is an outer one if ``ring.py`` has left out the block beyond it.
        is_outer = np.where(box.sides == INNER, ~box.is_shared, is_cut[box.sides])
        self.starts, (outer_end, self.size) = box.starts(is_outer, ~is_outer, first=self._kept)
        self._of_rows = box.unknowns(self.starts)
        self._of_velocities = self._of_rows[self._of_rows >= 0]
        if needed is not None:
            stays = np.zeros(self.size + 1, dtype=bool)  # The last entry stands for -1.
            stays[: self._kept] = True
            stays[self._of_velocities[needed]] = True
            staying_before = offsets_of(stays)
            new_numbers = np.where(stays, staying_before[:-1], -1)
            self._of_rows = new_numbers[self._of_rows]
            self._of_velocities = new_numbers[self._of_velocities]
            self.starts = staying_before[self.starts]
            outer_end = int(staying_before[outer_end])
            self.size = int(staying_before[-1])
        self.outer = slice(self._kept, outer_end)

    def _on_unknowns(self, values: Array) -> Array:
        """Renumber values from the blocks' velocities to the unknowns. Of two, either is taken."""
        result = np.zeros(self.size + 1, values.dtype)
        result[self._of_velocities] = values
        return result[:-1]

    def _summands(self) -> tuple[Plan, Matrices]:
        """The plan of the elimination and the blocks' matrices.

        In a block with given velocities, these are replaced by the patch's first unknowns.
        """
        box = self.box
        if not len(self._given):
            plan = Plan(box.leaves(self._of_rows, self.size, self._kept))
            return plan, box.matrices(1 / self.unit)
        matrices = [block.matrix for block in box.blocks]
        outflow = [block.outflow for block in box.blocks]
        unknowns = np.split(self._of_rows, np.cumsum([block.size for block in box.blocks])[:-1])
        velocities = self._data.velocities
        for index, block in enumerate(box.blocks):
            given = np.flatnonzero(block.is_given)
            if len(given):
                own, velocities = np.split(velocities, [len(given)])
                change = _Substitution(given, np.delete(np.arange(block.size), given), own)
                matrices[index] = change.columns(change.columns(block.matrix).T)
                outflow[index] = change.columns(block.outflow)
                unknowns[index] = np.append(np.arange(own.shape[1]), unknowns[index][change.others])
        plan = Plan(box.leaves(np.concatenate(unknowns), self.size, self._kept, outflow))
        return plan, Matrices.of(matrices, 1 / self.unit)

    def _factorize(self, stiffest: float, may_be_single: bool) -> None:
        """Try the cheapest precision and the weakest springs first. Rounding may defeat them."""
        plan, matrices = self._summands()
        if may_be_single and stiffest <= MILD_CONTRAST * self.softest:
            with suppress(SolverError):
                return self._eliminate(
                    plan, matrices, np.float32, _SPRING_IN_SINGLE * self.diagonal
                )
        weakening = np.clip(MILD_CONTRAST * self.softest / self.diagonal, _WEAKEST_SPRING, 1)
        with suppress(SolverError):
            return self._eliminate(plan, matrices, np.float64, _SPRING * weakening * self.diagonal)
        # These springs outweigh the rounding of the stiffest place, even on the softest.
        springs = _SPRING * (self.diagonal + _SPRING * stiffest)
        return self._eliminate(plan, matrices, np.float64, springs)

    def _eliminate(self, plan: Plan, matrices: Matrices, dtype: type, springs: Array) -> None:
        """Compute the :attr:`factors` and the :attr:`given_flows`."""
        added_to_diagonal: Array = np.zeros(self.size, dtype)
        added_to_diagonal[self._given] = 1  # After the substitution, no matrix has these unknowns.
        added_to_diagonal[self.outer] = springs
        energy: Array = np.empty((self._kept, self._kept), dtype)
        self.factors = plan.factorize(matrices, energy, added_to_diagonal, "patch", dtype)

        # What is left is the energy of the given velocities' flows, by which they are normalized.
        self.given_flows: Array = np.zeros((self.size, self._data.velocities.shape[1]), dtype)
        if self.given_flows.size:
            values, vectors = eigenpairs(energy.astype(float))
            least = max(np.finfo(dtype).eps * values[-1], np.finfo(dtype).tiny)
            self.given_flows[: self._kept] = vectors / np.sqrt(np.maximum(values, least))
            self.factors.extend(self.given_flows)

    def solve(self, loads: Array) -> Array:
        """The flows of loads (size, columns), times the :attr:`unit`. Given velocities are 0."""
        flows = loads.copy()
        self.factors.condense(flows)
        flows[: self._kept] = 0
        self.factors.extend(flows)
        return flows

    def outer_parts(self) -> tuple[Array, Array]:
        """For each unknown on the outer faces: the part that its flux leaves, and that flux.

        The parts that reach these faces are numbered from 0. An unknown without flux has -1.
        """
        box = self.box
        parts_before = offsets_of([len(block.volumes) for block in box.blocks])
        parts = np.concatenate([block.parts_left for block in box.blocks])
        parts += parts_before[:-1].repeat(box.counts.sum(axis=1))
        parts = self._on_unknowns(parts)[self.outer]
        fluxes = self._on_unknowns(self._fluxes)[self.outer]
        is_reached = np.zeros(parts_before[-1] + 1, dtype=bool)
        is_reached[parts[fluxes != 0]] = True
        return np.where(fluxes != 0, np.cumsum(is_reached)[parts] - 1, -1), fluxes

    def traction_loads(self, tractions: Array) -> Array:
        """The loads on the outer faces of some ``Medium.smooth_tractions``, (outer, tractions)."""
        box = self.box
        loads = np.zeros((len(self.diagonal), tractions.shape[-1]))
        first_rows = self.starts[box.faces] - self.outer.start
        for index, side in np.argwhere(first_rows < len(loads)).tolist():
            block = box.blocks[index]
            rows = slice(first_rows[index, side], first_rows[index, side] + block.counts[side])
            loads[rows] = block.integrals[block.side(side)] @ tractions[*box.positions[index], side]
        return loads

    def pressure_loads(self) -> Array:
        """The loads of the boundary data's pressures, (size, pressures)."""
        loads = np.zeros((self.size, self._data.loads.shape[1]))
        loads[self._of_velocities[self._data.loaded]] = self._data.loads
        return loads

    def force_loads(self, forces: Array) -> Array:
        """The condensed loads of forces (blocks, parameters, forces), as (size, forces)."""
        # A block's matrix is symmetric, and its rows for the parameters lie together in memory.
        of_blocks = [
            own.T @ block.matrix[block.parameters, block.all_sides]
            for block, own in zip(self.box.blocks, forces, strict=True)
        ]
        loads = np.zeros((self.size, forces.shape[2]))
        for column, values in enumerate(np.concatenate(of_blocks, axis=1)):
            loads[:, column] = -np.bincount(self._of_velocities + 1, values, self.size + 1)[1:]
        loads[self._given] = 0
        return loads

    def bubble_products(self, forces: Array) -> Array:
        """The energy products of the bubbles of those forces, times the :attr:`unit`."""
        of_parameters = np.array([b.matrix[b.parameters, b.parameters] for b in self.box.blocks])
        return -self.unit * np.tensordot(forces, of_parameters @ forces, ([0, 1], [0, 1]))
