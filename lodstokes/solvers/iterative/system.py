"""The saddle point system [A Bᵀ; B 0] on the fine mesh. All is collective.

The whole matrix is called K. A vector holds a pressure for each of this rank's fine cells, and then
the unknowns of each of its faces. Those that a boundary condition fixes stay in it as zeros.
"""

import math
from functools import cached_property

import numpy as np

from ...discrete.loads import Loads, given_fluxes, pressure_loads
from ...discrete.stokes import StokesProblem
from ...flow.fields import Fields
from ...flow.linear_pressure import tilts_of_force, tilts_of_velocity, zero_tilts
from ...flow.sides import cell_residuals, side_sums
from ...linalg.diffusion import Neighbours
from ...linalg.ghosted import Vector
from ...linalg.saddle.pressures import Pressures
from ...problem.boundary import Boundary
from ...support.arrays import Array, chunks
from ...support.parallel import everywhere, together, total
from .cubes import CubeLoops
from .faces import FineFaces
from .operator import Operator
from .precision import precision_for
from .unknowns import FineUnknowns, has_cube_loops

_DRAG_AS_VISCOSITY = 0.1  # A drag σ is as stiff as the viscosity 0.1·σ·h², for cells of size h.


class FineSystem:
    """The matrices of a problem, with the load of the latest force and boundary.

    It takes the numbering of the faces from an ``earlier`` system with other coefficients.

    Attributes:
        operator: A and B.
        cells: The number of owned fine cells.
        neighbours: The cells across their faces.
        volumes: Their volumes.
        is_free: Which unknowns of the local faces no condition fixes, (faces, m).
        chunks: Ranges of the owned coarse cells, each of which fits the cache.
        coarse_pressures: The parts of the domain, and which of them are closed.
        precision: That of the iteration. True residuals are always in double precision.
        cube_loops: The loops over cubes by precision, or none where ``operator`` has to serve.
        size: The length of a vector on all ranks together.
    """

    def __init__(self, problem: StokesProblem, earlier: "FineSystem | None" = None) -> None:
        self.problem = problem
        self.mesh = problem.mesh
        self.comm = problem.mesh.comm
        self.element = problem.layout.element
        self.unknowns = FineUnknowns(problem)
        self.faces: FineFaces = earlier.faces if earlier else FineFaces(self.mesh)
        self.cells = problem.viscosity.size
        mesh = self.mesh
        per_coarse = self.mesh.fine_per_cell
        self.chunks = list(chunks(mesh.owned_cells, per_coarse * self.element.per_cell))
        first_cell = int(mesh.cell_offsets[self.comm.rank]) * per_coarse
        self.neighbours: Neighbours = (
            earlier.neighbours if earlier else self.faces.neighbours(first_cell)
        )
        self.volumes = np.repeat(mesh.tessellation.volumes[mesh.cells] / per_coarse, per_coarse)
        self.coarse_pressures = Pressures(
            mesh.tessellation.face_cells, mesh.tessellation.volumes, problem.boundary.free[:, 0]
        )
        self._index_map = self.faces.layout.index_map(self.element.per_face, self.cells)
        self.size = self.comm.allreduce(self._index_map.owned)
        self.operator = Operator(self.unknowns, self.faces)
        self.precision: type = np.float64
        self.cube_loops: dict[type, CubeLoops] = {}
        if has_cube_loops(problem):
            self.precision = precision_for(problem, self.stiffness())
            for dtype in dict.fromkeys([np.float64, self.precision]):
                self.cube_loops[dtype] = CubeLoops(self.operator, self.faces, dtype)
        self.is_free = np.empty((self.faces.count, self.element.per_face), dtype=bool)
        for cells in self.chunks:
            self.is_free[self.faces.of_cells[cells]] = self.unknowns.is_free(cells)
        self._fixed = self.cells + np.flatnonzero(~self.is_free[: self.faces.owned])
        self._load = self.new_vector()
        self._reaction: Vector | None = None
        self._boundary: Boundary | None = None
        self._force_tilts = zero_tilts(problem)

    def destroy(self) -> None:
        """Free the PETSc objects now."""
        self._index_map.close()

    def new_vector(self, dtype: type = np.float64) -> Vector:
        """A vector of zeros."""
        return Vector(self._index_map, dtype)

    @cached_property
    def scratch(self) -> Vector:
        """A vector that any step may overwrite. Fresh memory would cost as much as a product."""
        return self.new_vector()

    @cached_property
    def _defect(self) -> Vector:
        return self.scratch if self.precision == np.float64 else self.new_vector(self.precision)

    def pressures(self, x: Vector) -> Array:
        """A vector's part on the cells."""
        return x.local[: self.cells]

    def remove_levels(self, values: Array) -> None:
        """Take from values on the cells their mean on each closed part, which K does not see."""
        parts = self.coarse_pressures.closed_parts + 1
        if not parts.any():
            return
        own = parts[self.mesh.cells]
        rows = values.reshape(-1, self.mesh.fine_per_cell)
        sums = total(self.comm, np.bincount(own, rows.sum(axis=1), parts.max() + 1))
        means = np.append(0, sums[1:] / np.bincount(parts)[1:]) / self.mesh.fine_per_cell
        rows -= means[own, None]

    def velocities(self, x: Vector) -> Array:
        """A vector's part on the owned faces, (faces, m)."""
        return x.owned[self.cells :].reshape(-1, self.element.per_face)

    def hold_fixed(self, x: Vector) -> None:
        """Set the unknowns that a condition fixes to zero."""
        x.local[self._fixed] = 0

    def assemble(self, loads: Loads) -> Array:
        """Sum the fine cells' loads on the free unknowns of the owned faces, (faces, m)."""
        with self.faces.vector(self.element.per_face) as sums:
            with together(self.comm):
                for cells in self.chunks:
                    self.operator.add_loads(cells, loads(cells), sums.local)
            sums.send_ghosts()
        return sums.owned.reshape(-1, self.element.per_face) * self.is_free[: self.faces.owned]

    @cached_property
    def half_faces(self) -> Array:
        """For each owned face, one of the owned cells at it, as sides·cell + its local face."""
        result = np.empty(self.faces.count, dtype=np.int64)
        result[self.faces.of_cells.ravel()] = np.arange(self.faces.of_cells.size)
        return result[: self.faces.owned]

    @cached_property
    def face_kinds(self) -> Array:
        """For each owned face, sides·kind + local face, for one of the owned cells at it."""
        cells, sides = np.divmod(self.half_faces, self.mesh.sides)
        return (self.mesh.sides * self.operator.kind[cells] + sides).astype(np.int32)

    def on_faces(self, table: Array) -> Array:
        """The free unknowns of the owned faces from a table (kinds, sides, m), as (faces, m)."""
        result = table.reshape(-1, self.element.per_face)[self.face_kinds]
        result *= self.is_free[: self.faces.owned]
        return result

    def stiffness(self) -> Array:
        """Each cell's viscosity, plus the viscosity that is as stiff there as its drag."""
        drag = self.problem.mean_drag.ravel() * self.volumes ** (2 / self.mesh.dim)
        return self.problem.viscosity.ravel() + _DRAG_AS_VISCOSITY * drag

    def diagonal(self) -> Array:
        """The diagonal of A on the owned faces: (faces, m), or (faces, 1) for all copies."""
        return self.operator.face_sums(np.einsum("ktfifi->ktfi", self.operator.by_faces()))

    def _lift(self, boundary: Boundary) -> None:
        """Keep K g for a boundary's given velocity g, and its energy."""
        if boundary is self._boundary:
            return
        self._boundary = boundary
        self._given_energy = 0.0
        self._reaction = self.new_vector() if boundary.velocity.any() else None
        if self._reaction is None:
            return
        matrices = self.problem.matrices
        inflow = self.pressures(self._reaction).reshape(self.problem.viscosity.shape)

        def reaction(cells: slice) -> Array:
            given = given_fluxes(self.problem, boundary)(cells)
            velocity = matrices.apply(matrices.from_fluxes, cells, given)
            forces = cell_residuals(self.problem, cells, velocity)
            self._given_energy += float(np.vdot(given, forces))
            inflow[cells] = -given[:, :, self.element.fluxes].sum(axis=2)
            return forces

        self.velocities(self._reaction)[:] = self.assemble(reaction)
        self._given_energy = self.comm.allreduce(self._given_energy)

    def pressure_load(self, boundary: Boundary) -> Array:
        """The load of a boundary's pressures on the owned faces, (faces, m)."""
        return self.assemble(pressure_loads(self.problem, boundary))

    def take_load(self, force: Loads, boundary: Boundary) -> Array:
        """Make the load that of a force and a boundary, and return the force's ``side_sums``."""
        on_sides = np.empty((self.mesh.owned_cells, self.mesh.sides, self.mesh.dim))

        def load(cells: slice) -> Array:
            loads = force(cells)
            on_sides[cells] = side_sums(self.problem.layout, loads)
            self._force_tilts[cells] = tilts_of_force(self.problem, cells, loads)
            return loads

        self._lift(boundary)
        self._load.local[:] = 0
        if self._reaction is not None:
            self._reaction.add_to(self._load, -1.0)
        self.add_load(self.assemble(load))
        if boundary.load.any():
            self.add_load(self.pressure_load(boundary))
        return on_sides

    def add_load(self, on_faces: Array) -> None:
        """Add to the load on the owned faces, (faces, m)."""
        self.velocities(self._load)[:] += on_faces

    def fields(self, x: Vector, boundary: Boundary) -> Fields:
        """A vector's flow, with the given velocities, and a pressure of mean zero if it is free."""
        has_velocity = boundary.velocity.any()
        matrices = self.problem.matrices
        shape = self.problem.viscosity.shape
        x.fetch_ghosts()
        with together(self.comm):
            velocity = np.empty((*shape, self.element.per_cell))
            tilts = self._force_tilts.copy()
            for cells in self.chunks:
                fluxes = np.zeros(velocity[cells].shape)
                if has_velocity:
                    fluxes += given_fluxes(self.problem, boundary)(cells)
                self.operator.add_fluxes(cells, x.local[self.cells :], fluxes)
                velocity[cells] = matrices.apply(matrices.from_fluxes, cells, fluxes)
                tilts[cells] += tilts_of_velocity(self.problem, cells, velocity[cells])
        pressure = self.pressures(x).reshape(shape)
        coarse = everywhere(self.comm, pressure.mean(axis=1))
        shift = (self.coarse_pressures.centred(coarse) - coarse)[self.mesh.cells, None]
        return Fields(self.problem.with_boundary(boundary), velocity, pressure + shift, tilts)

    def add_product(self, scale: float, x: Vector, y: Vector, pressures: bool = True) -> None:
        """y += scale·K x; or without the ``pressures``, only A's part of it."""
        x.fetch_ghosts()
        y.ghosts[:] = 0
        p, q = (self.pressures(x), self.pressures(y)) if pressures else (None, None)
        u = x.local[self.cells :]
        v = y.local[self.cells :]
        if self.cube_loops:
            self.cube_loops[u.dtype.type].kernel("add_cube_product", scale, p, u, q, None, v)
        else:
            self.operator.kernel("add_product", scale, p, u, q, v)
        y.send_ghosts()
        self.hold_fixed(y)

    def defect(self, r: Vector, z: Vector) -> Vector:
        """A vector whose velocities are r - A z. The next call overwrites it."""
        result = self._defect
        if not self.cube_loops:
            self.velocities(result)[:] = self.velocities(r)
            self.add_product(-1.0, z, result, pressures=False)
            return result
        z.fetch_ghosts()
        result.ghosts[:] = 0
        u, start, v = (vector.local[self.cells :] for vector in (z, r, result))
        self.cube_loops[self.precision].kernel("add_cube_product", -1.0, None, u, None, start, v)
        result.send_ghosts()
        self.hold_fixed(result)
        return result

    def set_residual(self, x: Vector, y: Vector) -> float:
        """unit·y = b - K x. Returns the unit, which keeps y within the range of its precision."""
        residual = self.scratch if y.is_single else y
        residual.owned[:] = self._load.owned
        if y.is_single:
            self.add_product(-1.0, x, residual)
            unit = math.sqrt(residual.dot(residual)) or 1.0
            np.divide(residual.owned, unit, out=y.owned)
            return unit
        x.fetch_ghosts()
        y.ghosts[:] = 0
        if x.local.any():  # A stiff body needs sums in extended precision.
            parts = *np.split(x.local, [self.cells]), *np.split(y.local, [self.cells])
            self.operator.kernel("subtract_precise_product", *parts)
        y.send_ghosts()
        self.hold_fixed(y)
        return 1.0

    def energy(self, x: Vector) -> float:
        """a(u, u) for the vector's own velocities."""
        self.scratch.owned[:] = 0
        self.add_product(1.0, x, self.scratch, pressures=False)
        return x.dot(self.scratch)

    def work(self, x: Vector) -> float:
        """a(u, u) with the given velocities."""
        if self._reaction is None:
            return self.energy(x)
        mixed = float(np.vdot(self.velocities(x), self.velocities(self._reaction)))
        return self.energy(x) + 2 * self.comm.allreduce(mixed) + self._given_energy

    def inflows(self, x: Vector) -> Array:
        """The net flux into each cell."""
        self.scratch.owned[:] = 0
        self.add_product(1.0, x, self.scratch)
        given = 0 if self._reaction is None else self.pressures(self._reaction)
        return self.pressures(self.scratch) + given
