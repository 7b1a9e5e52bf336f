"""The multiscale space: how it is built, and how it solves. Everything here is collective."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np

from ..fine.drag import drag_error, may_fail
from ..fine.flow import Flow
from ..fine.traces import Load, TraceSystem
from ..problem.forces import CoarseForce, coarse_force
from ..support.arrays import Array
from ..support.parallel import total
from ..support.progress import phase
from .basis import Basis, collect
from .coarse import CoarseData, coarse_data
from .correctors import Correctors
from .lifts import Lifts, Unknowns, lifts
from .modes import FaceModes, face_modes
from .patches import Patches, find_patches
from .saddle import CoarseSolver
from .settings import Settings
from .submesh import SubmeshEngine


class Space:
    """A basis with its coarse system. What is not passed in is computed on first use."""

    def __init__(
        self,
        system: TraceSystem,
        settings: Settings,
        timings: dict[str, float] | None = None,
        **known: Any,
    ) -> None:
        self.system, self.settings = system, settings
        self.timings = {} if timings is None else timings
        vars(self).update(known)

    @cached_property
    def modes(self) -> FaceModes:
        """The fluctuations of each face."""
        with phase("condensation", self.timings):
            self.system.condense()
        with phase("face modes", self.timings):
            return face_modes(self.system, self.settings.adaptive)

    @cached_property
    def unknowns(self) -> Unknowns:
        """The numbering of the coarse unknowns."""
        free = self.system.problem.boundary.free
        return Unknowns(
            free, self.modes.adaptive if self.settings.adaptive else np.zeros(len(free), int)
        )

    def patches(self) -> tuple[Lifts, Patches]:
        """The lifts, and the patches on which they are corrected."""
        found = lifts(self.system.problem, self.unknowns, self.settings.stabilized)
        return found, find_patches(self.system.problem, found, self.settings)

    def solve_patches(self, lifts: Lifts, patches: Patches) -> Basis:
        """The columns of the basis that ``patches`` ask for."""
        modes = self.modes if self.settings.engine == "condensed" else None
        with phase("patches", self.timings):
            engine = (
                Correctors(self.system, modes, lifts, patches, self.settings)
                if modes
                else SubmeshEngine(self.system.problem, self.unknowns, patches)
            )
            return collect(self.system.grid, self.system.width, patches, engine.pieces())

    @cached_property
    def basis(self) -> Basis:
        """Φ on the owned faces."""
        return self.solve_patches(*self.patches())

    @cached_property
    def coarse(self) -> CoarseData:
        """The coarse matrix and load maps."""
        basis = self.basis
        with phase("coarse matrix", self.timings):
            return self.coarse_entries(np.ones(basis.size, dtype=bool))

    def coarse_entries(self, wanted: Array) -> CoarseData:
        """The part of :attr:`coarse` that involves the marked columns of the basis."""
        modes = self.modes if self.settings.adaptive else None
        return coarse_data(self.system, self.unknowns, self.basis, wanted, modes)

    @cached_property
    def solver(self) -> CoarseSolver:
        """The factorized coarse system."""
        coarse = self.coarse
        with phase("coarse factorization", self.timings):
            return CoarseSolver(self.system.problem, self.unknowns, coarse.stiffness)

    @cached_property
    def drag_error(self) -> float:
        """The error that drag causes, judged once so that later solves need no fine work.

        The trial flows are that of the boundary data, and that of a smooth random force.
        """
        problem, mesh = self.system.problem, self.system.grid.mesh
        if not may_fail(problem):
            return 0.0
        scaled = (mesh.points - mesh.lower) / (mesh.upper - mesh.lower)
        slopes = np.random.default_rng(0).normal(size=(mesh.dim + 1, mesh.dim))
        force = CoarseForce(slopes[0] + (scaled - 0.5) @ slopes[1:])
        coefficients, pressure = self.solver.solve(self.coarse.loads([force]), data=0.0)
        trials = [self.flow(coefficients[:, 0], pressure[:, 0], force)]
        if len(problem.boundary.data_faces):
            trials += self.solve([None])
        return max(map(drag_error, trials))

    def prepare(self) -> None:
        """Do all the work that does not depend on a force."""
        _ = self.solver, self.drag_error

    def project(self, trace: Array) -> Array:
        """Φᵀg, on every rank."""
        return total(self.system.grid.comm, self.basis.project(trace))

    @cached_property
    def pressure_load(self) -> Array:
        """Φᵀg for the given pressures alone."""
        boundary = self.system.problem.boundary
        if not boundary.load.any():
            return np.zeros(self.unknowns.size + 1)
        return self.project(boundary.on(boundary.load, self.system.grid.faces))

    def flow(
        self,
        coefficients: Array,
        pressure: Array,
        force: CoarseForce | Load | Callable[[], CoarseForce] | None = None,
    ) -> Flow:
        """The flow Φc, with the bubbles of ``force`` that the variant has.

        What the multiscale space misses is the force's response in W. Its part inside each cell
        is the cell's bubble. With adaptive modes the faces are nearly decoupled on W, so each
        face's own response, its bubble, gives most of the rest.
        """
        system, basis, bubbles = self.system, self.basis, self.settings.stabilized
        numbers = self.unknowns.numbers[:, : system.grid.dim]
        given = coefficients[-1] * system.problem.boundary.means
        means = np.where(numbers >= 0, coefficients[numbers], given)

        def linear() -> Any:
            return force() if callable(force) else force

        @cache
        def load() -> Load:
            return force if isinstance(force, Load) else system.load(linear())

        def trace() -> Array:
            result = basis.expand(coefficients)
            if force is not None and self.settings.adaptive:
                boundary, faces = system.problem.boundary, system.grid.faces
                body = load().trace - boundary.on(boundary.load, faces)
                result += self.modes.jacobi(body[:, :, None], faces.start)[:, :, 0]
            return result

        def integral() -> Array:
            return self.coarse.integral(coefficients, linear() if bubbles else None)

        return Flow(
            system,
            means,
            pressure,
            trace,
            None if force is None else load,
            bubbles,
            None if isinstance(force, Load) and bubbles else integral,
        )

    def solve(self, forces: Sequence[Any]) -> list[Flow]:
        """The multiscale solutions. Forces that are linear on coarse cells cost no fine work."""
        grid = self.system.grid
        known: list[CoarseForce | Load] = [
            coarse_force(force, grid) or self.system.load(force) for force in forces
        ]
        loads = np.empty((self.unknowns.size + 1, len(forces)))
        linear = {i: force for i, force in enumerate(known) if isinstance(force, CoarseForce)}
        if linear:
            loads[:, list(linear)] = (
                self.coarse.loads([*linear.values()]) + self.pressure_load[:, None]
            )
        for index, force in enumerate(known):
            if isinstance(force, Load):
                loads[:, index] = self.project(force.trace)
        coefficients, pressures = (part.T.copy() for part in self.solver.solve(loads))
        return list(map(self.flow, coefficients, pressures, known))
