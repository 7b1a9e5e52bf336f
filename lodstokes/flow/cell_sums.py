"""Quadratic forms of a velocity, summed over fine cells by a compiled loop. None is collective."""

import numpy as np

from ..discrete.matrices import ElementMatrices
from ..discrete.stokes import StokesProblem
from ..linalg import kernels
from ..support.arrays import Array


class FineCells:
    """A velocity on the fine cells of some owned coarse ``cells``, as the kernels read it.

    ``velocity`` is in the local basis of the element of ``matrices``, (cells, fine cells, n).
    """

    def __init__(self, matrices: ElementMatrices, cells: slice, velocity: Array) -> None:
        self._matrices = matrices
        self._cells = cells
        self.dim = matrices.element.dim
        self.velocity = np.ascontiguousarray(velocity, dtype=np.float64)
        self.count, self.per_coarse, self.size = velocity.shape
        self.first_kind = np.ascontiguousarray(matrices.first_kind[cells], dtype=np.int64)
        self.shapes = np.ascontiguousarray(matrices.fine_shapes, dtype=np.int64)
        assert velocity.shape == (len(self.first_kind), len(self.shapes), matrices.element.per_cell)
        self.for_kernels = kernels.structure("FineCells", self)

    def sum_of(
        self, table: Array, weights: Array | None = None, first: int = 0, centred: bool = False
    ) -> Array:
        """Σ weight·uᵀAu on each coarse cell, with the symmetric A of each kind from ``table``.

        The values of u before ``first`` count as zero. ``centred`` is for a form that vanishes on
        constants: one is taken off u, which avoids cancellation in a nearly uniform flow.
        """
        assert table.shape == (len(self._matrices.corners), self.size, self.size)
        if weights is not None:
            assert weights.shape == self.velocity.shape[:2]
            weights = np.ascontiguousarray(weights, dtype=np.float64)
        table = np.ascontiguousarray(table)
        sums = np.empty(self.count)
        kernels.call("sum_of_form", self.for_kernels, table, weights, first, centred, sums)
        return sums

    def energy(self, problem: StokesProblem, first: int = 0) -> Array:
        """a(u, u) on each coarse cell, with a problem's coefficients; ``first`` is as for
        :meth:`sum_of`."""
        return self.viscous_energy(problem, first) + self.drag_energy(problem, first)

    def viscous_energy(self, problem: StokesProblem, first: int = 0) -> Array:
        """The viscous term of :meth:`energy`."""
        return self.sum_of(
            self._matrices.viscous, problem.viscosity[self._cells], first, centred=True
        )

    def drag_energy(self, problem: StokesProblem, first: int = 0) -> Array:
        """The drag's term of :meth:`energy`."""
        energy = np.zeros(self.count)
        for entry, masses in problem.frictions(self._cells, self._matrices):
            energy += self.sum_of(masses, problem.drag_entries[self._cells, :, entry], first)
        return energy
