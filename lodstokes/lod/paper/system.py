"""The PETSc matrix and the KSP of the patch problem. Nothing here communicates."""

import numpy as np

import dolfinx
import dolfinx.fem.petsc

from ...discrete.stokes import StokesProblem
from ...linalg.direct_ksp import DirectKsp
from ...linalg.options import PATCH_PREFIX
from ...problem.tensor import as_matrices
from ...support.arrays import Array, offsets_of
from .domain import Domain, Outline, Parent
from .forms import Spaces, compiled_system, drag_element


class SubmeshSystem:
    """The system on a patch, which :meth:`assemble` moves to any other patch of its shape.

    Patches of one shape share the mesh, the spaces, the forms, the matrix's pattern and its
    analysis.

    Attributes:
        domain: The submesh with its spaces.
        viscosity, drag: ν and σ as ``Function``s.
        matrix, solver: The system, and what solves it.
        outline: The patch at hand.
    """

    def __init__(self, problem: StokesProblem, parent: Parent, outline: Outline) -> None:
        self._grid = problem.grid
        self.outline = outline
        self.domain = domain = Domain(parent, outline)
        dim = problem.grid.dim
        is_tensor = problem.drag.ndim > 2
        spaces = domain.spaces
        self.viscosity = dolfinx.fem.Function(spaces.pressure, name="viscosity")
        self.drag = dolfinx.fem.Function(
            dolfinx.fem.functionspace(domain.mesh, drag_element(dim, True))
            if is_tensor
            else spaces.pressure,
            name="drag",
        )
        compiled = compiled_system(dim, is_tensor)
        coefficients = {compiled.viscosity: self.viscosity, compiled.drag: self.drag}
        facets = {dolfinx.fem.IntegralType.exterior_facet: list(domain.facets.items())}
        self._forms = [
            [
                block
                and dolfinx.fem.create_form(
                    block, [test, trial], domain.mesh, facets, coefficients, {}
                )
                for block, trial in zip(row, spaces, strict=True)
            ]
            for row, test in zip(compiled.blocks, spaces, strict=True)
        ]
        self.matrix = dolfinx.fem.petsc.create_matrix(self._forms, "mpi")
        self.solver = DirectKsp(self.matrix, PATCH_PREFIX)
        sizes = [space.dofmap.index_map.size_local * space.dofmap.bs for space in spaces]
        self._offsets = offsets_of(sizes)

    def assemble(self, outline: Outline, viscosity: Array, drag: Array) -> None:
        """Assemble the matrix of a patch, for the coefficients on its cells."""
        self.outline, cells = outline, self.domain.cells
        self.domain.move_to(outline)
        drag = as_matrices(drag, self._grid.dim) if drag.ndim > 2 else drag
        for function, values in ((self.viscosity, viscosity), (self.drag, drag)):
            dofmap = function.function_space.dofmap
            by_node = function.x.array.reshape(-1, dofmap.bs)
            by_node[dofmap.list[cells, 0]] = values.reshape(*cells.shape, dofmap.bs)
        self.matrix.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(self.matrix, self._forms)
        self.matrix.assemble()
        self.solver.take_values()

    def solve(self, means: Array, given: Array, loads: Array) -> Spaces:
        """The unknowns of each space, (unknowns, k), for k sets of Cartesian values.

        ``means`` are those on the outline's faces, (faces, d, k). ``given`` is the velocity on
        their fine faces, and ``loads`` is the load from a given pressure there, both (faces, fine
        faces, d, k).
        """
        domain = self.domain
        _, dim, count = means.shape
        areas = self._grid.tessellation.areas[self.outline.faces, None, None]
        right = np.zeros((self._offsets[-1], count))
        parts = Spaces(*np.split(right, self._offsets[1:-1]))
        for part, nodes, integrals in (
            (parts.velocity, domain.face_dofs, loads),
            (parts.face_multiplier, domain.multiplier_dofs, areas * means),
            (parts.traction, domain.traction_dofs, areas[:, None] / given.shape[1] * given),
        ):
            part.reshape(-1, dim, count)[nodes[nodes >= 0]] = integrals[nodes >= 0]
        return Spaces(*np.split(self.solver.solve(right), self._offsets[1:-1]))

    def close(self) -> None:
        """Free PETSc's objects now."""
        self.solver.close()
        self.matrix.destroy()
