"""The matrices of a box's fine cells, in unknowns that all cubes share.

A fine face's unknowns are the element's moments times its area. On a face across an axis, their
frame is that axis and then the others. So the first unknown is the flux along the axis.
"""

from functools import cached_property, lru_cache

import numpy as np

from ....discrete.matrices import ElementMatrices
from ....discrete.stokes import StokesProblem
from ....problem.forces import constant_forces, polynomial_forces
from ....support.arrays import Array, distinct
from .block_shape import BlockShape, cell_at, cells_of_cube, other_axes
from .parameters import Parameters


def face_frames(corners: Array) -> Array:
    """The frames of faces with ``corners`` (..., d, d), which both their cells find alike."""
    dim = corners.shape[-1]
    edges = corners[..., 1:, :] - corners[..., :1, :]
    axes, triangle = np.linalg.qr(edges.mT)
    tangents = (axes * np.sign(np.diagonal(triangle, axis1=-2, axis2=-1))[..., None, :]).mT
    if dim == 3:
        normals = np.cross(tangents[..., 0, :], tangents[..., 1, :])
    else:
        normals = tangents[..., 0, ::-1] * [1, -1]
    frames = np.concatenate([normals[..., None, :], tangents], axis=-2)
    for axis in range(dim):
        is_across = np.abs(edges[..., axis]).max(axis=-1) <= 1e-9 * np.abs(edges).max(axis=(-2, -1))
        frames[is_across] = np.eye(dim)[[axis, *other_axes(dim, axis)]]
    return frames


class LeafTables:
    """The matrices of the cells of a fine cube, for each *size* of cube. Building is collective.

    Attributes:
        parameters: Those of a block, for forces up to the given degree.
        sizes: For each coarse cube, the number of its size.
        drag_entries: The entries of σ that do not vanish everywhere.
        to_local: From a leaf's unknowns to the element's local basis, (sizes, cells, n, n).
        outflow: From a leaf's unknowns to its net outflow, (cells, n).
        cells: For each leaf of a block, which cell of its fine cube it is.
    """

    def __init__(self, problem: StokesProblem, shape: BlockShape, degree: int) -> None:
        mesh = problem.mesh
        element = problem.layout.element
        is_robust = problem.pressure_robust and not element.conforming
        self.parameters = Parameters(mesh.cell_type, degree, has_plain_force=is_robust)
        self._element = element
        self._shape = shape

        # A coarse cell's first kind has its own shape, so those of a cube are that cube's cells.
        matrices = ElementMatrices(mesh, element, problem.stress, slice(None))
        kinds_of_cubes = matrices.first_kind.reshape(-1, len(cells_of_cube(mesh.cell_type)))
        first_cubes, self.sizes = distinct(kinds_of_cubes.T)
        kinds = kinds_of_cubes[first_cubes]
        self.cells = np.arange(len(shape.codes)) % kinds.shape[1]

        bases = matrices.bases[kinds.ravel()]
        frames = face_frames(mesh.cell_type.face_corners @ bases.corners[:, None])
        to_unknowns = matrices.areas[kinds.ravel(), :, None, None] * bases.moments(frames)
        self.to_local = np.linalg.inv(to_unknowns.reshape(*kinds.shape, element.per_cell, -1))
        self.outflow = np.rint(matrices.outflow[kinds[0], None] @ self.to_local[0])[:, 0]

        is_present = mesh.comm.allreduce(problem.drag_entries.any(axis=(0, 1)).astype(int))
        self.drag_entries = np.flatnonzero(is_present)
        forms = [matrices.viscous]
        for entry in self.drag_entries:
            forms.append(matrices.mass if problem.drag.ndim == 2 else matrices.tensor_masses[entry])
        self._forms = np.stack(
            [self.to_local.mT @ form[kinds] @ self.to_local for form in forms], 1
        )

        from_flux_loads = (matrices.to_fluxes[kinds] @ self.to_local).mT
        loads = matrices.robust_load if is_robust else matrices.load
        self._force_loads = from_flux_loads @ loads[kinds] @ polynomial_forces(element, degree)
        self._plain_loads = from_flux_loads @ matrices.load[kinds] @ constant_forces(element)
        self.table = lru_cache(maxsize=16)(self._table)

    @cached_property
    def leaf_parameters(self) -> Array:
        """The parameters that act on each leaf of a block, with a row for each leaf."""
        cell_type = self._element.cell_type
        shape = self._shape
        centres = cell_type.centre @ shape.corners / shape.edge
        return self.parameters.acting_in(cell_at(cell_type, centres))

    @property
    def source_column(self) -> int:
        """Where the source stands in such a row, after the forces."""
        return int(self._force_loads.shape[3])

    @cached_property
    def _to_leaf_forces(self) -> Array:
        """From the forces in a leaf's row of parameters to the leaf's own, (leaves, k, k)."""
        shape = self._shape
        count = self.source_column
        cubes = shape.corners[self.cells == 0, 0]
        of_block = self.parameters.forces_in(cubes, shape.edge).reshape(len(shape.codes), count, -1)
        return np.take_along_axis(of_block, self.leaf_parameters[:, None, :count], axis=2)

    def _table(self, size: int) -> Array:
        """The terms of the leaves' matrices, on a leaf's unknowns and then its parameters.

        First comes the coupling of each leaf to its parameters. Then come the viscous form and the
        form of each of the ``drag_entries``, each for all cells of a cube.
        """
        unknowns = self._element.per_cell
        source = self.source_column
        loads = np.zeros((len(self.cells), unknowns, self.leaf_parameters.shape[1]))
        loads[:, :, :source] = self._force_loads[size, self.cells] @ self._to_leaf_forces
        if self.parameters.has_plain_force:
            loads[:, :, source + 1 :] = self._plain_loads[size, self.cells]

        forms = np.concatenate(self._forms[size])
        width = unknowns + loads.shape[2]
        table = np.zeros((len(loads) + len(forms), width, width))
        table[: len(loads), :unknowns, unknowns:] = -loads
        table[: len(loads), unknowns:, :unknowns] = -loads.mT
        table[len(loads) :, :unknowns, :unknowns] = forms
        return table

    @cached_property
    def term_rows(self) -> Array:
        """For each leaf, the rows in that table of its forms, and last that of its coupling."""
        leaves = len(self.cells)
        terms = self._forms.shape[1]
        per_cube = len(self.outflow)
        forms = leaves + self.cells[:, None] + per_cube * np.arange(terms)
        return np.column_stack([forms, np.arange(leaves)])
