"""One patch problem of the paper's method, to look at."""

from collections.abc import Sequence

import numpy as np

import dolfinx
import ufl
from petsc4py import PETSc

from ..discrete.stokes import StokesProblem
from ..lod.basis.patches import patch_of_face
from ..lod.paper.domain import outline_of
from ..lod.paper.engine import PatchCoefficients
from ..lod.paper.forms import patch_forms
from ..lod.paper.system import SubmeshSystem
from ..mesh.locate import find_face
from ..support.arrays import Array
from ..support.communicators import require_communicators
from ..support.exceptions import InputError, whole_number
from ..support.parallel import together
from ..support.progress import one_thread


def unit_mean(problem: StokesProblem, face: int, component: int, name: object) -> Array:
    """The mean of a face's basis function for a Cartesian component, in the face's frame."""
    dim = problem.grid.dim
    if whole_number("component", component, 0) >= dim:
        raise InputError(f"component must be below {dim} in {dim}D, not {component}.")
    means = problem.mesh.tessellation.frames[face, :, component]
    fixed_means = means[~problem.boundary.free[face]]
    if np.abs(fixed_means).max(initial=0) > 1e-12:
        raise InputError(
            f"A boundary condition fixes component {component} on face {name}, so it has no "
            "basis function. Choose an interior face."
        )
    return means


class Patch:
    """The paper's problem (4.12) for one coarse face, as ``engine="submesh"`` solves it.

    Get one from ``LOD.patch``. Each rank has a copy of its own, and nothing here is collective.
    docs/tutorial-lod.md states the equations. Beside the paper's φ, ξ and λ, the system has two
    more multipliers. m enforces that ξ has the mean zero on each coarse cell, which lets div φ be a
    constant there. τ enforces φ = 0 on the boundary of the patch.

    >>> lod = ls.LOD(ls.StokesProblem(ls.box((4, 4), 2)), layers=1, variant="original")
    >>> patch = lod.patch((0.5, 0.4))
    >>> phi, xi, multipliers = patch.solve(0)
    >>> multipliers.shape == patch.face_midpoints.shape
    True

    Attributes:
        mesh: The DOLFINx submesh of the patch.
        cell_map: The ``EntityMap`` from the submesh's cells to those of ``grid.fine``, or ``None``
            in a parallel run.
        spaces: The function spaces of φ, ξ, λ, m and τ, in the order of the matrix's blocks. They
            are named ``velocity``, ``pressure``, ``face_multiplier``, ``cell_multiplier`` and
            ``traction``.
        forms: A dict of UFL forms: the whole blocked ``"system"``, and its terms ``"a"``, ``"b"``
            and ``"c"``.
        viscosity, drag: The ``Function``s in these forms.
        matrix: The assembled system, a ``PETSc.Mat``.
        face_midpoints: The midpoints of the coarse faces that have a multiplier λ, shape (faces,
            d).
        face: The row of ``face_midpoints`` that belongs to the patch's own face.
    """

    def __init__(self, problem: StokesProblem, layers: float, face: int | Sequence[float]) -> None:
        grid = problem.grid
        tessellation = problem.grid.tessellation
        has_functions = problem.boundary.free.any(axis=1)
        self._problem = problem
        self._name = face
        self._index = find_face(grid, grid, face, has_functions)
        if not has_functions[self._index]:
            raise InputError(
                f"A boundary condition fixes the velocity on face {face}, so it has no patch. "
                "Choose an interior face."
            )
        require_communicators(grid.comm)
        cells, faces = patch_of_face(problem, self._index, layers)
        medium = PatchCoefficients(problem, cells)
        outline = outline_of(problem, cells, faces)
        with together(grid.comm), one_thread():
            self._system = system = SubmeshSystem(problem, medium.parent(), outline)
            medium.assemble(system, outline)
        domain = system.domain
        dim = grid.dim
        self.mesh: dolfinx.mesh.Mesh = domain.mesh
        self.cell_map = domain.cell_map if grid.comm.size == 1 else None
        self.spaces = domain.spaces
        self.viscosity = system.viscosity
        self.drag = system.drag
        self.forms: dict[str, ufl.Form] = patch_forms(
            self.spaces, self.viscosity, self.drag, list(domain.facets.items())
        )
        self.matrix: PETSc.Mat = system.matrix
        with_mean = outline.faces[domain.multiplier_dofs >= 0]
        self.face_midpoints = tessellation.points[tessellation.face_vertices[with_mean]].mean(1)
        self.face = int(np.flatnonzero(with_mean == self._index)[0])
        self._shape = len(outline.faces), grid.fine_per_face, dim, 1

    def __repr__(self) -> str:
        coarse = len(self._system.domain.cells)
        fine = self._system.domain.cells.size
        return f"Patch({coarse} coarse cells, {fine} fine cells, {self.matrix.size[0]} unknowns)"

    @property
    def ksp(self) -> PETSc.KSP:
        """The PETSc ``KSP`` that solves the system. Its options have the prefix
        ``lodstokes_patch_``.
        """
        return self._system.solver.ksp

    @one_thread()
    def solve(self, component: int) -> tuple[dolfinx.fem.Function, dolfinx.fem.Function, Array]:
        """Return φ and ξ as ``Function``s, and λ as an array with a row for each of
        ``face_midpoints``.

        φ has the mean 1 in the direction ``component`` (0 for x) on the patch's own face. All its
        other means on coarse faces are 0.
        """
        unit_mean(self._problem, self._index, component, self._name)
        no_data = np.zeros(self._shape)
        means = no_data[:, 0].copy()
        means[self._system.outline.faces == self._index, component] = 1
        solution = self._system.solve(means, no_data, no_data)
        velocity = dolfinx.fem.Function(self.spaces.velocity, name="phi")
        pressure = dolfinx.fem.Function(self.spaces.pressure, name="xi")
        velocity.x.array[:] = solution.velocity.T[0]
        pressure.x.array[:] = solution.pressure.T[0]
        return velocity, pressure, solution.face_multiplier.reshape(self.face_midpoints.shape)
