"""Sample flows on a patch: a cell and one layer of blocks around it.

Whatever happens outside, the flow on a patch is the response to some traction on its outer faces,
and to the force. Random tractions sample these responses, and the layer damps what varies quickly
(Buhr and Smetana, 2018). So the outer faces are left free, held only by a weak spring. The domain's
own walls and openings stay as they are.
"""

from dataclasses import dataclass

import numpy as np

from ...linalg.fronts import Matrices, Plan
from ...support.arrays import Array, offsets_of
from ...support.exceptions import SolverError
from .blocks import DATA, DIAGONAL, IS_GIVEN
from .boxes import INNER, Box
from .medium import Medium

# By precision: the spring, times the diagonal; and the share of the largest energy below which a
# combination of flows is rounding.
_SPRING: dict[type, float] = {np.float64: 1e-6, np.float32: 1e-4}
_ROUNDING: dict[type, float] = {np.float64: 1e-13, np.float32: 1e-7}
# The flows only choose the modes, so single precision suffices while the diagonal varies no more.
_SINGLE_CONTRAST = 1000


@dataclass(frozen=True)
class Sampling:
    """How the flows on the patches of one level are drawn.

    Attributes:
        threshold: The singular value below which a mode is dropped.
        roughness: The weight of the forces that jump between cells, beside the other flows.
        may_be_single: Whether a patch of low contrast is solved in single precision.
    """

    threshold: float
    roughness: float
    may_be_single: bool = False


def _whitened(gram: Array, rounding: float) -> Array:
    """Combinations, as columns, that are orthonormal for a Gram matrix with a diagonal near 1."""
    values, vectors = np.linalg.eigh(gram)
    is_new = values > rounding * len(gram)
    return vectors[:, is_new] / np.sqrt(values[is_new])


class Patch:
    """The factorized problem on a box of blocks. ``is_free`` marks the sides that get tractions.

    Attributes:
        starts: The first unknown of each face of the box.
        tractions: The number of random tractions so far.
    """

    def __init__(self, medium: Medium, box: Box, is_free: Array, may_be_single: bool) -> None:
        self._medium, self._box = medium, box
        on_free_side = (box.sides != INNER) & is_free[box.sides]
        # Unknown 0 is the coefficient of all given velocities, and the outer faces follow.
        self.starts, (self._outer, self._size) = box.starts(on_free_side, ~on_free_side, first=1)
        self._rows = box.unknowns(self.starts)
        self._row_offsets = offsets_of([block.size for block in box.blocks])
        self._on_sides = self._rows >= 0
        self._notes = np.zeros((self._size, DATA + 1))
        self._notes[self._rows[self._on_sides]] = np.concatenate(
            [b.notes[:, : DATA + 1] for b in box.blocks]
        )
        diagonal = self._notes[1:, DIAGONAL]
        is_mild = may_be_single and diagonal.max() <= _SINGLE_CONTRAST * diagonal.min()
        self._unit = float(
            diagonal.mean()
        )  # Of energy, which keeps all within the range of floats.
        try:
            self._factorize(np.float32 if is_mild else np.float64)
        except SolverError:
            self._factorize(np.float64)

        self._loads: list[Array] = []
        self._flows: list[Array] = []
        self._forces = np.empty((len(box.blocks), medium.parameters, 0))
        self._is_rough = np.zeros(0, dtype=bool)
        self.tractions = self._rounds = 0

    def _factorize(self, dtype: type) -> None:
        self._dtype = dtype
        box, is_given = self._box, self._notes[:, IS_GIVEN] > 0
        matrices, outflow = [block.matrix for block in box.blocks], [b.outflow for b in box.blocks]
        unknowns = self._rows
        shift: Array = np.zeros(self._size, dtype)
        shift[1 : self._outer] = (
            _SPRING[dtype] * self._notes[1 : self._outer, DIAGONAL] / self._unit
        )
        if is_given.any():  # Given unknowns are multiples of unknown 0, and leave dummies behind.
            unknowns = np.where(self._on_sides & is_given[unknowns], 0, unknowns)
            shift[is_given] = 1
            for index, block in enumerate(box.blocks):
                if block.notes[:, IS_GIVEN].any():
                    scales = np.ones(block.size)
                    np.copyto(
                        scales[: len(block.notes)],
                        block.notes[:, DATA],
                        where=block.notes[:, IS_GIVEN] > 0,
                    )
                    matrices[index] = scales[:, None] * block.matrix * scales
                    outflow[index] = block.outflow * scales
        energy: Array = np.empty((1, 1), dtype)
        plan = Plan(box.leaves(unknowns, outflow, self._size, kept=1))
        self._factors = plan.factorize(
            Matrices.of(matrices, 1 / self._unit), energy, shift, "patch", dtype
        )

        # The flow of the given velocities is orthogonal to all those of loads.
        self._of_given: Array = np.zeros((self._size, int(energy[0, 0] > 0)), dtype)
        self._of_given[0] = energy[0, : self._of_given.shape[1]] ** -0.5
        self._factors.extend(self._of_given)

    @property
    def is_exhausted(self) -> bool:
        """Whether further samples can show nothing new."""
        rough = self._is_rough.sum()
        return self.tractions >= self._outer and not 0 < rough < self._forces[..., 0].size

    def draw(self, tractions: int, rough: int) -> None:
        """Solve for more random tractions and rough forces; the first time, for the others too.

        The seeds depend on nothing but the round. So equal patches give equal flows.
        """
        medium, corners = self._medium, tuple(self._box.corners.T)
        forces = medium.rough_forces(rough, self._rounds)[corners]
        rough, pressures = forces.shape[2], np.empty((self._size, 0))
        if not self._rounds:
            forces = np.concatenate([medium.smooth_forces()[corners], forces], axis=2)
            given_load = np.where(self._notes[:, IS_GIVEN] > 0, 0, self._notes[:, DATA])
            pressures = given_load[:, None][:, : int(given_load.any())]
        others = tractions + pressures.shape[1]

        of_forces = np.hstack([pressures, self._force_loads(forces)])
        sizes = np.linalg.norm(of_forces, axis=0)
        sizes[sizes == 0] = 1
        loads: Array = np.zeros((self._size, tractions + len(sizes)), self._dtype)
        noise = (
            np.random.default_rng(self._rounds).random((self._outer - 1, tractions), np.float32)
            - 0.5
        )
        roots: Array = np.sqrt(self._notes[1 : self._outer, DIAGONAL, None] / self._unit).astype(
            self._dtype
        )
        loads[1 : self._outer, :tractions], loads[:, tractions:] = noise * roots, of_forces / sizes
        self._loads.append(loads)
        flows = loads.copy()
        self._factors.condense(flows)
        flows[0] = 0
        self._factors.extend(flows)
        self._flows.append(flows)

        unforced = np.zeros((*forces.shape[:2], others))
        self._forces = np.concatenate(
            [self._forces, unforced, forces / sizes[pressures.shape[1] :]], axis=2
        )
        self._is_rough = np.append(
            self._is_rough, np.arange(loads.shape[1]) >= loads.shape[1] - rough
        )
        self.tractions, self._rounds = self.tractions + tractions, self._rounds + 1

    def _force_loads(self, forces: Array) -> Array:
        """The condensed loads of forces that are given as parameters, (blocks, θ, columns)."""
        loads = np.zeros((self._size, forces.shape[2]))
        for block, start, own in zip(self._box.blocks, self._row_offsets, forces, strict=False):
            on_sides = block.offsets[-1]
            loads[self._rows[start : start + on_sides]] -= block.matrix[:on_sides, on_sides:] @ own
        loads[self._notes[:, IS_GIVEN] > 0] = 0
        return loads

    def combinations(self, roughness: float) -> Array:
        """Combinations of the flows that are orthonormal in the patch's energy, as columns.

        What the rough forces add to the other flows comes last, times ``roughness``.
        """
        forces = self._forces
        bubbles = (
            -np.array([b.matrix[b.parameters, b.parameters] for b in self._box.blocks]) @ forces
        )
        gram = self._unit * np.tensordot(forces, bubbles, ([0, 1], [0, 1]))
        gram += np.block([[loads.T @ flows for flows in self._flows] for loads in self._loads])
        energies = np.diag(gram)
        scales = np.divide(1, np.sqrt(np.abs(energies)), np.zeros(len(gram)), where=energies > 0)
        gram = scales[:, None] * (gram + gram.T) / 2 * scales

        identity, rounding = np.eye(len(gram)), _ROUNDING[self._dtype]
        smooth = identity[:, ~self._is_rough] @ _whitened(
            gram[~self._is_rough][:, ~self._is_rough], rounding
        )
        rough = identity[:, self._is_rough] - smooth @ (smooth.T @ gram[:, self._is_rough])
        rough = rough @ _whitened(rough.T @ gram @ rough, 10 * rounding)
        return scales[:, None] * np.hstack([smooth, roughness * rough])

    def traces(self, unknowns: Array, combinations: Array) -> Array:
        """Some unknowns' values in the :meth:`combinations`, and in the flow of given
        velocities."""
        flows = np.hstack([flows[unknowns] for flows in self._flows])
        return np.hstack([flows @ combinations, self._of_given[unknowns]]) / np.sqrt(self._unit)
