"""The patch problems of a basis, solved on submeshes."""

from collections.abc import Iterator

import numpy as np

from ...discrete.stokes import StokesProblem
from ...elements.forms import in_turn
from ...support.arrays import Array
from ...support.progress import counted
from ..basis.functions import Contribution, contribution_of
from ..basis.lifts import Lifts
from ..basis.patches import Job, Patches
from .domain import Outline, Parent, outline_of
from .forms import compiled_system
from .system import SubmeshSystem


class PatchCoefficients:
    """The fine mesh and the coefficients on some coarse ``cells``, which ascend.

    Building this is collective, since other ranks may own them. Using it is not.
    """

    def __init__(self, problem: StokesProblem, cells: Array) -> None:
        grid = problem.grid
        self._problem = problem
        self._cells = cells
        in_turn(grid.comm, lambda: compiled_system(grid.dim, problem.drag.ndim > 2))
        halo = grid.cell_halo(cells)
        self._viscosity = halo.read(problem.viscosity)
        self._drag = halo.read(problem.drag)

    def parent(self) -> Parent:
        """The mesh from which patches on these cells are cut."""
        return Parent(self._problem.grid, self._cells)

    def assemble(self, system: SubmeshSystem, outline: Outline) -> None:
        """Give a system the patch of an outline."""
        rows = np.searchsorted(self._cells, outline.cells)
        system.assemble(outline, self._viscosity[rows], self._drag[rows])


class SubmeshEngine:
    """This rank's patch problems. Building it is collective; solving them is not."""

    def __init__(self, problem: StokesProblem, lifts: Lifts, patches: Patches) -> None:
        self._problem = problem
        self._lifts = lifts
        self._weights = patches.weights
        self._jobs = patches.jobs(problem.grid)
        cells = np.unique(patches.cells[patches.owned(problem.grid)].indices)
        self._medium = PatchCoefficients(problem, cells)

    def contributions(self) -> Iterator[Contribution]:
        """Solve the patch problems shape by shape, and yield what each adds to the basis."""
        if not self._jobs:
            return
        outlines = [outline_of(self._problem, job.cells, job.faces) for job in self._jobs]
        work = sorted(zip(outlines, self._jobs, strict=True), key=lambda pair: pair[0].shape)
        parent = self._medium.parent()
        system = None
        try:
            for outline, job in counted(work, "patches"):
                if system is None or system.outline.shape != outline.shape:
                    if system is not None:
                        system.close()
                    system = SubmeshSystem(self._problem, parent, outline)
                self._medium.assemble(system, outline)
                yield contribution_of(job, self._weights, self._traces(system, job))
        finally:
            if system is not None:
                system.close()

    def _traces(self, system: SubmeshSystem, job: Job) -> Array:
        """The traces of a job's generators on its faces, (faces, generators, trace)."""
        grid = self._problem.grid
        faces = system.outline.faces
        frames = grid.tessellation.frames[faces]
        dim = grid.dim
        count = len(job.generators)

        # A generator is a mean in a face's frame, or a velocity or a pressure that is given there.
        chosen = (self._lifts.lift_numbers[faces, :, None] == job.generators).astype(float)

        def data(of_velocity: bool) -> Array:
            traces = self._lifts.polynomials.columns_on(faces, of_velocity) @ chosen[:, dim:]
            return frames.mT[:, None] @ traces.reshape(len(faces), -1, dim, count)

        means = frames.mT @ chosen[:, :dim]
        solution = system.solve(means, data(of_velocity=True), data(of_velocity=False))
        nodal = solution.velocity.reshape(-1, dim, count)

        order = np.argsort(faces)
        places = order[np.searchsorted(faces, job.faces, sorter=order)]
        traces = frames[places, None] @ nodal[system.domain.face_dofs[places]]
        return traces.reshape(len(places), -1, count).mT
