"""Diffusion between neighbouring cells of any shape, and its multigrid. All is collective.

The cycle smooths by a forward sweep of Gauss and Seidel, corrects from groups of cells, and sweeps
back. These steps need no matrix. Only the level of the groups goes to GAMG.
"""

from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from petsc4py import PETSc

from ..support.arrays import Array, Sparse, offsets_of
from ..support.parallel import Comm, Halo
from . import kernels
from .gamg import CoarseLevels
from .ghosted import Layout, Vector
from .precision import in_single, middle_power

# A function that is constant on groups of cells has up to twice the energy of the smooth one that
# it stands for, so the correction from there would be too small.
_OVERCORRECTION = 1.8


class Neighbours:
    """The cells across the faces of this rank's. The ranks own consecutive ranges of cells.

    Args:
        comm: The ranks.
        numbers: The global number of the cell across each face, or -1, (cells, faces).

    Attributes:
        local: These numbers counted from the first owned cell, with the ghosts after the last.
        layout: That of values on the cells.
    """

    def __init__(self, comm: Comm, numbers: Array) -> None:
        self.comm = comm
        self.count = len(numbers)
        offsets = offsets_of(comm.allgather(self.count))
        first, stop = offsets[comm.rank : comm.rank + 2].tolist()
        is_ghost = (numbers >= stop) | ((numbers >= 0) & (numbers < first))
        ghosts, places = np.unique(numbers[is_ghost], return_inverse=True)
        self.local = np.where(numbers < 0, -1, numbers - first).astype(np.int32, copy=False)
        self.local[is_ghost] = self.count + places
        self._halo = Halo(comm, offsets, ghosts)
        owners = np.searchsorted(offsets, ghosts, side="right") - 1
        self.layout = Layout(comm, self.count, owners, ghosts - offsets[owners])

    def across(self, values: Array, faces: Any = slice(None)) -> Array:
        """For these faces of the owned cells, the value of the cell across, or else 0."""
        of_ghosts = self._halo.read(values)
        return np.concatenate([values, of_ghosts, np.zeros(1, values.dtype)])[self.local[:, faces]]


class Diffusion:
    """Σ weight·(own value - neighbour's value) + own·own value, with one multigrid cycle for it.

    Where a face has no neighbour, the value across is 0.

    Args:
        neighbours: The cells.
        weights: The conductance of each face, the same from both of its sides, (cells, faces).
        own: One value for each cell.
        groups: The group of each cell, numbered from 0 on each rank.
        name: What is solved for, as for ``CoarseLevels``.
        components: If there are several, each has this operator, and the cycle acts on all at
            once, in single precision.
        are_equal: Whether all faces between cells have about the same weight.

    Attributes:
        unit, weights, own: The given values are the ``unit`` times these, in single precision.
        count, sides, across, groups, inverse_diagonal: The other fields of the kernels' structure.
    """

    def __init__(
        self,
        neighbours: Neighbours,
        weights: Array,
        own: Array,
        groups: Array,
        name: str,
        components: int = 1,
        are_equal: bool = False,
    ) -> None:
        self.neighbours = neighbours
        self.across = neighbours.local
        self.groups = groups
        self.count, self.sides = self.across.shape
        diagonal = weights.sum(axis=1, dtype=float) + own
        self.unit = 1.0 if components > 1 else middle_power(neighbours.comm, diagonal)
        self.weights, self.own = (in_single(each, self.unit) for each in (weights, own))
        self.inverse_diagonal = in_single(self.unit / np.where(diagonal > 0, diagonal, self.unit))
        del weights, diagonal

        self._coarse_values = np.empty((components, int(groups.max(initial=-1)) + 1))
        nodes = "equal cells" if are_equal else "cells"
        self._coarse = CoarseLevels(neighbours.comm, self._on_groups(), name, nodes)
        lanes, dtype = (kernels.LANES, np.float32) if components > 1 else (1, np.float64)
        self._module = partial(kernels.iterative_module, np.dtype(dtype))
        self._structure = kernels.structure("Diffusion", self, self._module)
        self._index_map = neighbours.layout.index_map(lanes)
        self._x = Vector(self._index_map, dtype)

    def _on_groups(self) -> Sparse:
        """This rank's rows of the operator on the groups, weakened for the overcorrection."""
        comm = self.neighbours.comm
        count = self._coarse_values.shape[1]
        first, shape = comm.exscan(count) or 0, (count, comm.allreduce(count))  # Rank 0 gets None.
        numbers = self.groups + np.int32(first)
        diagonal = self.own.astype(float)
        rows = Sparse(shape)
        for face in range(self.sides):
            others = self.neighbours.across(numbers + np.int32(1), face) - np.int32(1)
            weights = self.weights[:, face] * (others != numbers)
            diagonal += weights
            cells = np.flatnonzero((others >= 0) & (weights > 0))
            rows -= Sparse(
                (weights[cells].astype(float), (self.groups[cells], others[cells])), shape
            )
        own = np.arange(count, dtype=np.int32)
        rows += Sparse((np.bincount(self.groups, diagonal, count), (own, first + own)), shape)
        return Sparse(rows / _OVERCORRECTION)

    def _kernel(self, name: str, *arguments: Any) -> None:
        kernels.call(name, self._structure, *arguments, within=self._module)

    def cycle(self, right: Array) -> Array:
        """The cycle's solution times the :attr:`unit`, in an array that the next call overwrites.

        With several components, both arrays are (cells, ``LANES``).
        """
        x = self._x
        coarse = self._coarse_values
        x.local[:] = 0
        self._kernel("sweep", False, right, x.local)
        x.fetch_ghosts()
        self._kernel("restrict_defect", right, x.local, *coarse.shape, coarse)
        self._coarse.apply(coarse)
        self._kernel("add_from_groups", *coarse.shape, coarse, x.local)
        x.fetch_ghosts()
        self._kernel("sweep", True, right, x.local)
        return x.owned.reshape(right.shape)

    def solve(self, right: Array, reduction: float, most_steps: int) -> Array:
        """PETSc's conjugate gradients with this cycle, to a ``reduction`` of the residual."""

        def multiply(_: PETSc.Mat, values: PETSc.Vec, image: PETSc.Vec) -> None:
            self._x.owned[:] = values.array_r
            self._x.fetch_ghosts()
            self._kernel("diffuse", self._x.local, image.array_w)

        def precondition(_: PETSc.PC, residual: PETSc.Vec, result: PETSc.Vec) -> None:
            result.array_w[:] = self.cycle(residual.array_r)

        comm = self.neighbours.comm
        sizes = ((self.count, None),) * 2
        matrix = PETSc.Mat().createPython(sizes, SimpleNamespace(mult=multiply), comm)
        left, load = matrix.createVecs()
        load.array_w[:] = right
        solver = PETSc.KSP().create(comm)
        solver.setOperators(matrix)
        solver.setType("cg")
        solver.getPC().setType("python")
        solver.getPC().setPythonContext(SimpleNamespace(apply=precondition))
        solver.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        solver.setTolerances(rtol=reduction, atol=0.0, max_it=most_steps)
        solver.solve(load, left)
        result = left.array_r / self.unit
        for item in (solver, left, load, matrix):
            item.destroy()
        return result

    def destroy(self) -> None:
        """Free PETSc's objects now."""
        self._coarse.destroy()
        self._index_map.close()
