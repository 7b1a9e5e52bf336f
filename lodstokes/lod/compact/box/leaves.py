"""The fine cells of a box as leaves: their matrices, in unknowns that all cubes share.

A fine face's unknowns are the element's moments times its area. Across an axis, their frame is that
axis and then the others. So the first unknown is the flux along the axis.

A block's parameters are, in this order: a force that is a polynomial on each of the block's Kuhn
simplices; a uniform source in each of them; and, if the force is tested in the pressure-robust way,
a plain constant force. The sources stay zero. But by duality, what they would cost is the mean
pressure on their simplex, and the work of the constant force is the integral of the velocity.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ....discrete.matrices import ElementMatrices
from ....discrete.stokes import StokesProblem
from ....mesh import polynomials, refinement
from ....problem.forces import polynomial_forces
from ....support.arrays import Array, distinct
from ..medium import Position
from . import kuhn
from .cubes import Cubes


def face_frames(corners: Array) -> Array:
    """The frame of faces with ``corners`` (..., d, d), which both their cells find alike."""
    dim = corners.shape[-1]
    edges = corners[..., 1:, :] - corners[..., :1, :]
    axes, triangle = np.linalg.qr(edges.mT)
    along = (axes * np.sign(np.diagonal(triangle, axis1=-2, axis2=-1))[..., None, :]).mT
    normals = (
        np.cross(along[..., 0, :], along[..., 1, :]) if dim == 3 else along[..., 0, ::-1] * [1, -1]
    )
    frames = np.concatenate([normals[..., None, :], along], axis=-2)
    for axis in range(dim):
        is_across = np.abs(edges[..., axis]).max(axis=-1) <= 1e-9 * np.abs(edges).max(axis=(-2, -1))
        frames[is_across] = np.eye(dim)[[axis, *kuhn.tangents(dim, axis)]]
    return frames


@dataclass(frozen=True)
class Parameters:
    """Where a block's parameters stand."""

    dim: int
    degree: int
    has_plain_force: bool

    @property
    def per_simplex(self) -> int:
        """The coefficients of a force on one simplex."""
        return polynomials.count(self.dim, self.degree) * self.dim

    @property
    def forces(self) -> slice:
        """Those of the force, by simplex, polynomial and direction."""
        return slice(0, math.factorial(self.dim) * self.per_simplex)

    @property
    def sources(self) -> slice:
        """The sources."""
        return slice(self.forces.stop, self.forces.stop + math.factorial(self.dim))

    @property
    def size(self) -> int:
        """The number of all."""
        return self.sources.stop + self.has_plain_force * self.dim

    def of_simplices(self, simplices: Array) -> Array:
        """The parameters that act within some of the block's simplices, as rows."""
        forces = self.per_simplex * simplices[:, None] + np.arange(self.per_simplex)
        plain = np.tile(np.arange(self.sources.stop, self.size), (len(simplices), 1))
        return np.column_stack([forces, self.sources.start + simplices, plain])

    def constant_forces(self) -> Array:
        """The parameters of the forces whose work is ∫u along each axis, (size, d)."""
        result = np.zeros((self.size, self.dim))
        rows = slice(self.sources.stop, None) if self.has_plain_force else self.forces
        result[rows] = np.tile(np.eye(self.dim), (len(result[rows]) // self.dim, 1))
        return result

    def of_child(self, corner: Position) -> Array:
        """The parameters of the block in a corner of a cell, from those of the cell."""
        parents, barycentric = kuhn.in_parent((np.array(corner) + kuhn.paths(self.dim)) / 2)
        result = np.eye(self.size)
        result[: self.sources.stop] = 0
        rows, columns = self.of_simplices(np.arange(len(parents))), self.of_simplices(parents)
        count = self.per_simplex
        restrictions = np.kron(polynomials.restriction(barycentric, self.degree), np.eye(self.dim))
        result[rows[:, :count, None], columns[:, None, :count]] = restrictions
        result[rows[:, count], columns[:, count]] = 2.0**-self.dim
        return result


class LeafTables:
    """The matrices of the fine cells, for each *size* of cube. Building this is collective.

    Attributes:
        parameters: Those of a block.
        sizes: The size of each coarse cube, as a number.
        drag_entries: The entries of σ that do not vanish everywhere.
        volumes: That of a first block in each coarse cube, up to a common factor.
        to_local: From a leaf's unknowns to the element's local basis, (sizes, d!, n, n).
        forms: The viscous form, and that of each of the ``drag_entries``, (sizes, terms, d!, n, n).
        loads: The loads of the element's force space, (sizes, d!, n, forces).
        plain_loads: The same, but never tested in the pressure-robust way.
        outflow: The net outflow, (d!, n).
    """

    def __init__(
        self, problem: StokesProblem, cubes: Cubes, shape: kuhn.BlockShape, degree: int
    ) -> None:
        grid, self._element, self._shape = problem.grid, problem.layout.element, shape
        is_robust = problem.pressure_robust and not self._element.conforming
        self.parameters = Parameters(grid.dim, degree, has_plain_force=is_robust)
        matrices = ElementMatrices(grid, self._element, problem.stress, slice(None))
        first, self.sizes = distinct(matrices.first_kind[cubes.cells].T)
        kinds = matrices.first_kind[cubes.cells[first]]  # These have the shape of the coarse cell.

        self.volumes = grid.tessellation.volumes[cubes.cells[first, 0]][self.sizes]

        bases = matrices.bases[kinds.ravel()]
        frames = face_frames(bases.corners[:, refinement.face_corners(grid.dim)])
        moments = matrices.areas[kinds.ravel(), :, None, None] * bases.moments(frames)
        self.to_local = np.linalg.inv(moments.reshape(*kinds.shape, *matrices.viscous.shape[1:]))

        present = grid.comm.allreduce(problem.drag_entries.any(axis=(0, 1)).astype(int))
        self.drag_entries = np.flatnonzero(present)
        frictions = [matrices.mass] if problem.drag.ndim == 2 else matrices.tensor_masses
        forms = [matrices.viscous, *(frictions[entry] for entry in self.drag_entries)]
        self.forms = np.stack(
            [self.to_local.mT @ form[kinds] @ self.to_local for form in forms], axis=1
        )
        self.outflow = np.rint(matrices.outflow[kinds[0], None] @ self.to_local[0])[:, 0]
        from_fluxes = (matrices.to_fluxes[kinds] @ self.to_local).mT
        self.plain_loads = from_fluxes @ matrices.load[kinds]
        self.loads = from_fluxes @ matrices.robust_load[kinds] if is_robust else self.plain_loads
        self.table = lru_cache(maxsize=16)(self._table)

    @cached_property
    def _in_block(self) -> tuple[Array, Array]:
        return kuhn.in_parent(self._shape.corners / self._shape.edge)

    @cached_property
    def leaf_parameters(self) -> Array:
        """The parameters that act on each leaf of a block, as rows."""
        return self.parameters.of_simplices(self._in_block[0])

    @cached_property
    def simplices(self) -> Array:
        """Which simplex of its own cube each leaf is."""
        return np.arange(len(self._shape.keys)) % len(self.outflow)

    def _table(self, size: int) -> Array:
        """The matrices of a block, padded for the ``leaf_parameters``: first the coupling of each
        leaf to these, and then the ``forms`` of each simplex."""
        element, degree, count = self._element, self.parameters.degree, self._element.per_cell
        restrictions = np.kron(
            polynomials.restriction(self._in_block[1], degree), np.eye(element.dim)
        )
        forces = (self.loads[size] @ polynomial_forces(element, degree))[
            self.simplices
        ] @ restrictions
        plain = (self.plain_loads[size] @ polynomial_forces(element, 0))[self.simplices]
        loads = np.concatenate([forces, 0 * plain[:, :, :1], plain], axis=2)[
            :, :, : self.leaf_parameters.shape[1]
        ]
        forms = np.concatenate(self.forms[size])
        table = np.zeros((len(loads) + len(forms), count + loads.shape[2], count + loads.shape[2]))
        table[: len(loads), :count, count:], table[: len(loads), count:, :count] = -loads, -loads.mT
        table[len(loads) :, :count, :count] = forms
        return table

    @cached_property
    def term_rows(self) -> Array:
        """The rows of each leaf's ``forms``, and then that of its coupling to the parameters."""
        first_form = len(self.simplices) + self.simplices[:, None]
        forms = first_form + len(self.outflow) * np.arange(self.forms.shape[1])
        return np.column_stack([forms, np.arange(len(forms))])
