"""Chebyshev's iteration with the solves on single cubes that ``cubes.py`` describes."""

import math

import numpy as np
import scipy.linalg

from ...linalg.ghosted import Vector
from ...support.arrays import Array
from .system import FineSystem

_LANCZOS_STEPS = 10
_EXHAUSTED = 1e-3  # After so short a Lanczos vector, no unknowns are left to explore.
_ROOM = 1.1  # Above the largest eigenvalue that these steps find.


class CubeSmoother:
    """Damps the eigenvalues of M A from the largest down to 1/``spread`` of it. All is collective.

    M is the sum of the cubes' solves. The polynomial of the ``degree`` is applied root by root.
    """

    def __init__(self, system: FineSystem, degree: int, spread: float) -> None:
        self._system = system
        largest = _ROOM * self._largest_eigenvalue()
        centre = (1 + 1 / spread) / 2
        radius = (1 - 1 / spread) / 2
        roots = centre + radius * np.cos(np.pi * (np.arange(degree) + 0.5) / degree)
        self._weights = _alternating(1 / (largest * roots)).tolist()

    def _add_solutions(self, weight: float, r: Vector, z: Vector, from_zero: bool) -> None:
        """z += weight·M r, on the velocities."""
        system = self._system
        r.fetch_ghosts()
        z.ghosts[:] = 0
        loops = system.cube_loops[z.local.dtype.type]
        cells = system.cells
        loops.kernel("add_cube_solutions", weight, r.local[cells:], from_zero, z.local[cells:])
        z.send_ghosts()
        system.hold_fixed(z)

    def _largest_eigenvalue(self) -> float:
        """The largest eigenvalue of M A, by a few steps of Lanczos's process from a random load."""
        system = self._system
        load, before, solved = (system.new_vector(system.precision) for _ in range(3))
        random = np.random.default_rng(system.comm.rank)
        noise = system.velocities(load)
        random.random(dtype=noise.dtype, out=noise)
        noise -= 0.5
        noise *= np.sqrt(system.diagonal(), dtype=noise.dtype)
        system.hold_fixed(load)

        diagonal: list[float] = []
        lengths = [1.0]
        for _ in range(_LANCZOS_STEPS):
            self._add_solutions(1.0, load, solved, from_zero=True)
            length = math.sqrt(max(load.dot(solved), 0))
            if length <= _EXHAUSTED * max(diagonal, default=0):
                break
            ratio = -length / lengths[-1]
            system.add_product(1 / (length * ratio), solved, before, pressures=False)
            diagonal.append(ratio * solved.dot(before) / length)
            before.combine(ratio, -diagonal[-1] / length, load)
            load, before = before, load
            lengths.append(length)
        if not diagonal:
            return 1.0
        return float(scipy.linalg.eigvalsh_tridiagonal(diagonal, lengths[2:])[-1])

    def smooth(self, r: Vector, z: Vector, from_zero: bool) -> None:
        """Improve the velocities of z as a solution of A z = r; or start them from zero."""
        system = self._system
        for step, weight in enumerate(self._weights):
            if from_zero and step == 0:
                self._add_solutions(weight, r, z, from_zero=True)
            else:
                self._add_solutions(weight, system.defect(r, z), z, from_zero=False)

    def destroy(self) -> None:
        """Do nothing, since this smoother holds no PETSc object."""


def _alternating(weights: Array) -> Array:
    """Sorted weights, taken from both ends in turn, so that no partial product grows large."""
    return np.column_stack([weights, weights[::-1]]).ravel()[: len(weights)]
