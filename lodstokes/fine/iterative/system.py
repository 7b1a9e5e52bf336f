"""The saddle point system [A Bᵀ; B 0] on the fine mesh. All is collective.

The whole matrix is called K. Where the velocity's components do not couple, A consists of d equal
blocks, its *copies*, of which one is stored; otherwise there is a single copy. A vector holds a
pressure for each of this rank's fine cells, and then, copy by copy, the unknowns of its faces.
Unknowns that a boundary condition fixes stay in it as decoupled zeros.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from petsc4py import PETSc

from ...linalg.ghosted import IndexMap, Vector, wrapped
from ...linalg.saddle.pressures import Pressures
from ...mesh import refinement
from ...problem.boundary import Boundary
from ...problem.loads import Loads
from ...problem.stokes import StokesProblem
from ...support.arrays import Array, chunks
from ...support.parallel import everywhere, together, total
from ..fields import Fields
from ..sides import cell_residuals, side_sums
from .assembly import divergence_matrix, viscous_matrix
from .faces import FineFaces
from .unknowns import unknowns_for


class FineSystem:
    """The matrices of a problem, with the load of the latest force and boundary.

    It takes the numbering of the faces from an ``earlier`` system with other coefficients.

    Attributes:
        viscous: One copy's block of A.
        divergence: B.
        cells: The number of owned fine cells.
        first_cell: The global number of the first of them.
        neighbours: The global number of the cell across each of their faces, or -1.
        volumes: Their volumes.
        chunks: Ranges of the owned coarse cells, each of which fits the cache.
        coarse_pressures: The parts of the domain, and which of them are closed.
        size: The length of a vector on all ranks together.
    """

    def __init__(self, problem: StokesProblem, earlier: "FineSystem | None" = None) -> None:
        self.problem, self.grid, self.comm = problem, problem.grid, problem.grid.comm
        self.element, self.unknowns = problem.layout.element, unknowns_for(problem)
        self.faces: FineFaces = earlier.faces if earlier else FineFaces(self.grid)
        self.cells = problem.viscosity.size
        grid, per_coarse = self.grid, self.grid.fine_per_cell
        self.chunks = list(chunks(grid.owned_cells, per_coarse * self.element.per_cell))
        self.first_cell = int(grid.cell_offsets[self.comm.rank]) * per_coarse
        self.neighbours: Array = (
            earlier.neighbours if earlier else self.faces.neighbours(self.first_cell)
        )
        self.volumes = np.repeat(grid.triangulation.volumes[grid.cells] / per_coarse, per_coarse)
        self.coarse_pressures = Pressures(
            grid.triangulation.face_cells, grid.triangulation.volumes, problem.boundary.free[:, 0]
        )
        nothing = np.zeros(0, dtype=np.int64)
        owned = self.cells + self.faces.owned * self.element.per_face
        self._index_map = IndexMap(self.comm, owned, nothing, nothing)
        self.size = self.comm.allreduce(owned)
        self.viscous = viscous_matrix(self.faces, self.unknowns, self.chunks)
        self.divergence = divergence_matrix(self.faces, self.unknowns, self.chunks)
        self._load, self._reaction, self._image = (self.new_vector() for _ in range(3))
        self._boundary: Boundary | None = None

    def destroy(self) -> None:
        """Free the PETSc objects now."""
        for item in (self.viscous, self.divergence, self._load, self._reaction, self._image):
            item.destroy()

    def new_vector(self) -> Vector:
        """A vector of zeros."""
        return Vector(self._index_map)

    def pressures(self, x: Vector) -> Array:
        """A vector's part on the cells."""
        return x.local[: self.cells]

    def remove_levels(self, values: Array) -> None:
        """Take from values on the cells their mean on each closed part, which K does not see."""
        parts = self.coarse_pressures.closed_parts + 1
        if not parts.any():
            return
        own, rows = parts[self.grid.cells], values.reshape(-1, self.grid.fine_per_cell)
        sums = total(self.comm, np.bincount(own, rows.sum(axis=1), parts.max() + 1))
        means = np.append(0, sums[1:] / np.bincount(parts)[1:]) / self.grid.fine_per_cell
        rows -= means[own, None]

    def velocities(self, x: Vector) -> Array:
        """A vector's part on the faces, with a row for each copy."""
        return x.local[self.cells :].reshape(self.unknowns.copies, -1)

    def by_face(self, velocities: Array) -> Array:
        """A view of :meth:`velocities` with a row for each owned face, (faces, m)."""
        return velocities.T.reshape(self.faces.owned, self.element.per_face)

    def assemble(self, on_unknowns: Callable[[slice], Array]) -> Array:
        """Sum what the fine cells give their free unknowns, (faces, m)."""

        def free_part(cells: slice) -> tuple[slice, Array]:
            free = self.unknowns.is_free(cells)
            return cells, on_unknowns(cells).reshape(free.shape) * free

        return self.faces.summed(map(free_part, self.chunks), self.element.per_face)

    def is_first(self, cells: slice) -> Array:
        """Whether a fine cell is the first of each of its faces, (cells, fine cells, d + 1).

        Every face has one first cell, which lies on the rank that owns the face.
        """
        per_coarse = self.grid.fine_per_cell
        rows = np.arange(cells.start * per_coarse, cells.stop * per_coarse)
        across = self.neighbours[rows]
        is_first = (across < 0) | (self.first_cell + rows[:, None] < across)
        return is_first.reshape(-1, per_coarse, self.grid.dim + 1)

    def _from_first_cells(self, on_unknowns: Callable[[slice], Array]) -> Array:
        """What its first cell gives each owned face's free unknowns, (faces, m)."""
        result = np.empty((self.faces.owned, self.element.per_face))
        for cells in self.chunks:
            free, is_first = self.unknowns.is_free(cells), self.is_first(cells)
            values = on_unknowns(cells).reshape(free.shape) * free
            result[self.faces.of_cells[cells][is_first]] = values[is_first]
        return result

    def is_free(self) -> Array:
        """1 for the unknowns of the owned faces that no condition fixes, else 0, (faces, m)."""
        return self._from_first_cells(self.unknowns.is_free)

    def face_normals(self) -> Array:
        """The flux through each owned face for each of its free unknowns, (faces, m)."""
        return self._from_first_cells(self.unknowns.outflows)

    def along_normals(self, factors: Array) -> Array:
        """:meth:`face_normals` times a factor from each face's first cell, (faces, m).

        ``factors`` has one for each face of each owned fine cell, (fine cells, d + 1).
        """
        by_cell = factors.reshape(*self.problem.viscosity.shape, self.grid.dim + 1)
        size = self.element.per_face
        return self._from_first_cells(
            lambda cells: self.unknowns.outflows(cells) * by_cell[cells].repeat(size, axis=2)
        )

    def diagonal(self) -> Array:
        """The diagonal of A on the owned faces, (faces, m)."""
        of_one_copy = self.viscous.getDiagonal()
        values = np.tile(of_one_copy.array, (self.unknowns.copies, 1))
        of_one_copy.destroy()
        return self.by_face(values)

    def uniform_flow(self, axis: int) -> Array:
        """The free unknowns of a unit flow along an axis, (faces, m)."""

        def unknowns(cells: slice) -> Array:
            shape = (cells.stop - cells.start, self.grid.fine_per_cell, self.element.per_cell)
            velocity = np.zeros(shape)
            velocity[..., axis : self.element.linear : self.grid.dim] = 1
            return self.unknowns.of_velocity(cells, velocity)

        return self._from_first_cells(unknowns)

    def _on_boundary(self, cells: slice, boundary: Boundary, data: Array, maps: Array) -> Array:
        """Data on the coarse faces, taken to the fine cells beside them by a map for each face."""
        grid, layout = self.grid, self.problem.layout
        faces = grid.triangulation.cell_faces[grid.cells][cells]
        traces = layout.by_fine_face(boundary.on(data, faces.ravel()))
        result = np.zeros((len(faces), grid.fine_per_cell * (grid.dim + 1), self.element.per_face))
        beside = refinement.boundary_faces(grid.dim, grid.refinements)
        result[:, beside] = traces.reshape(*faces.shape, *traces.shape[1:]) @ maps.mT
        return result.reshape(len(faces), grid.fine_per_cell, self.element.per_cell)

    def _given(self, cells: slice, boundary: Boundary) -> Array:
        """The given velocities in flux coordinates."""
        maps = self.problem.matrices.frame_to_flux(cells)
        return self._on_boundary(cells, boundary, boundary.velocity, maps)

    def _lift(self, boundary: Boundary) -> None:
        """Keep K g for a boundary's given velocity g, and its energy."""
        if boundary is self._boundary:
            return
        self._boundary, self._given_energy, self._reaction.local[:] = boundary, 0.0, 0
        if not boundary.velocity.any():
            return
        matrices = self.problem.matrices
        inflow = self.pressures(self._reaction).reshape(self.problem.viscosity.shape)

        def reaction(cells: slice) -> Array:
            given = self._given(cells, boundary)
            velocity = matrices.apply(matrices.from_fluxes, cells, given)
            forces = cell_residuals(self.problem, cells, velocity)
            self._given_energy += float(np.vdot(given, forces))
            inflow[cells] = -given[:, :, self.element.fluxes].sum(axis=2)
            return self.unknowns.loads(cells, forces)

        self.by_face(self.velocities(self._reaction))[:] = self.assemble(reaction)
        self._given_energy = self.comm.allreduce(self._given_energy)

    def pressure_load(self, boundary: Boundary) -> Array:
        """The load of a boundary's pressures on the owned faces, (faces, m)."""

        def load(cells: slice) -> Array:
            inverse = np.linalg.inv(self.problem.matrices.frame_to_flux(cells)).mT
            return self.unknowns.loads(
                cells, self._on_boundary(cells, boundary, boundary.load, inverse)
            )

        return self.assemble(load)

    def take_load(self, force: Loads, boundary: Boundary) -> Array:
        """Make the load that of a force and a boundary, and return the force's ``side_sums``."""
        on_sides = np.empty((self.grid.owned_cells, self.grid.dim + 1, self.grid.dim))

        def load(cells: slice) -> Array:
            loads = force(cells)
            on_sides[cells] = side_sums(self.problem.layout, loads)
            return self.unknowns.loads(cells, loads)

        self._lift(boundary)
        self._load.local[:] = -self._reaction.local
        self.add_load(self.assemble(load))
        if boundary.load.any():
            self.add_load(self.pressure_load(boundary))
        return on_sides

    def add_load(self, on_faces: Array) -> None:
        """Add to the load on the owned faces, (faces, m)."""
        self.by_face(self.velocities(self._load))[:] += on_faces

    def fields(self, x: Vector, boundary: Boundary) -> Fields:
        """A vector's flow, with the given velocities, and a pressure of mean zero if it is free."""
        has_velocity = boundary.velocity.any()
        matrices, shape = self.problem.matrices, self.problem.viscosity.shape
        on_faces = self.faces.with_ghosts(self.by_face(self.velocities(x)))
        with together(self.comm):
            velocity = np.empty((*shape, self.element.per_cell))
            for cells in self.chunks:
                values = on_faces[self.faces.of_cells[cells]] * self.unknowns.is_free(cells)
                fluxes = self.unknowns.to_fluxes(cells, values.reshape(velocity[cells].shape))
                fluxes += self._given(cells, boundary) if has_velocity else 0
                velocity[cells] = matrices.apply(matrices.from_fluxes, cells, fluxes)
        pressure = self.pressures(x).reshape(shape)
        coarse = everywhere(self.comm, pressure.mean(axis=1))
        shift = (self.coarse_pressures.centred(coarse) - coarse)[self.grid.cells, None]
        return Fields(self.problem.with_boundary(boundary), velocity, pressure + shift)

    @contextmanager
    def parts(self, x: Vector) -> Iterator[tuple[PETSc.Vec, PETSc.Vec, list[PETSc.Vec]]]:
        """PETSc's views of a vector: its pressures, its velocities, and each copy of these."""
        rows, columns = self.divergence.sizes
        with wrapped(
            self.comm,
            (self.pressures(x), rows),
            (x.local[self.cells :], columns),
            *((copy, self.viscous.sizes[0]) for copy in self.velocities(x)),
        ) as views:
            yield views[0], views[1], views[2:]

    def apply(self, x: Vector, y: Vector) -> None:
        """y = K x."""
        with self.parts(x) as (p, u, copies), self.parts(y) as (q, v, images):
            for copy, image in zip(copies, images, strict=True):
                self.viscous.mult(copy, image)
            self.divergence.multTransposeAdd(p, v, v)
            self.divergence.mult(u, q)

    def add_product(self, scale: float, x: Vector, y: Vector) -> None:
        """y += scale·K x."""
        self.apply(x, self._image)
        y.vec.axpy(scale, self._image.vec)

    def set_load(self, y: Vector) -> None:
        """y = b."""
        y.local[:] = self._load.local

    def energy(self, x: Vector) -> float:
        """a(u, u) for the vector's own velocities."""
        with self.parts(x) as (*_, copies), self.parts(self._image) as (*_, images):
            for copy, image in zip(copies, images, strict=True):
                self.viscous.mult(copy, image)
            return sum(copy.dot(image) for copy, image in zip(copies, images, strict=True))

    def work(self, x: Vector) -> float:
        """a(u, u) with the given velocities."""
        mixed = float(np.vdot(self.velocities(x), self.velocities(self._reaction)))
        return self.energy(x) + 2 * self.comm.allreduce(mixed) + self._given_energy

    def inflows(self, x: Vector) -> Array:
        """The net flux into each cell."""
        with self.parts(x) as (_, u, _), self.parts(self._image) as (q, *_):
            self.divergence.mult(u, q)
        return self.pressures(self._image) + self.pressures(self._reaction)
