"""The multiscale space: how it is built, and how it solves. Everything here is collective."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..fine.direct.traces import Load, TraceSystem
from ..fine.drag import drag_error, may_fail
from ..fine.flow import Flow
from ..problem.forces import CoarseForce, coarse_force
from ..support.arrays import Array
from ..support.parallel import total
from ..support.progress import phase
from .basis.correctors import Correctors
from .basis.functions import Basis, collect
from .basis.lifts import DATA, Lifts, Unknowns, lifts
from .basis.modes import FaceModes, face_modes
from .basis.patches import Patches, find_patches
from .basis.responses import Responses, load_modes
from .basis.submesh import SubmeshEngine
from .coarse.data import CoarseData, coarse_data
from .coarse.saddle import CoarseSolver
from .settings import Settings


@dataclass(frozen=True, eq=False)
class Built:
    """All that the patches and the Galerkin products give, which a stored basis holds."""

    unknowns: Unknowns
    basis: Basis
    responses: Responses
    coarse: CoarseData
    drag_error: float


class Space:
    """A basis with its coarse system. What is not passed in is computed on first use."""

    def __init__(
        self,
        system: TraceSystem,
        settings: Settings,
        modes: FaceModes | None = None,
        built: Built | None = None,
    ) -> None:
        self.system, self.settings = system, settings
        self.timings: dict[str, float] = {}
        if modes is not None:
            self.modes = modes
        if built is not None:
            self.unknowns, self.load_modes = built.unknowns, built.responses.loads
            self.solved = built.basis, built.responses.correctors
            self.coarse, self.drag_error = built.coarse, built.drag_error

    @cached_property
    def modes(self) -> FaceModes:
        """The fluctuations of each face."""
        with phase("condensation", self.timings):
            self.system.eliminate()
        with phase("face modes", self.timings):
            return face_modes(self.system, self.settings.adaptive)

    @cached_property
    def unknowns(self) -> Unknowns:
        """The numbering of the coarse unknowns."""
        free = self.system.problem.boundary.free
        return Unknowns(
            free, self.modes.adaptive if self.settings.adaptive else np.zeros(len(free), int)
        )

    @cached_property
    def load_modes(self) -> Array:
        """Those of the owned faces; none without an order."""
        if self.settings.order is None:
            return np.zeros((self.system.grid.owned_faces, self.system.width, 0))
        modes = self.modes
        with phase("load modes", self.timings):
            return load_modes(self.system, modes, self.settings.order)

    def patches(self) -> tuple[Lifts, Patches]:
        """The lifts and the load modes, and the patches on which they are corrected."""
        found = lifts(self.system.problem, self.unknowns, self.settings.stabilized, self.load_modes)
        return found, find_patches(self.system.problem, found, self.settings)

    def solve_patches(self, lifts: Lifts, patches: Patches) -> tuple[Basis, Basis]:
        """The columns of the basis and of the load correctors that ``patches`` ask for."""
        system = self.system
        modes = self.modes if self.settings.engine == "condensed" else None
        with phase("patches", self.timings):
            engine = (
                Correctors(system, modes, lifts, patches, self.settings)
                if modes
                else SubmeshEngine(system.problem, self.unknowns, patches)
            )
            return collect(
                system.grid, system.width, patches, engine.pieces(), self.unknowns.columns
            )

    @cached_property
    def solved(self) -> tuple[Basis, Basis]:
        """All columns of both, on the owned faces."""
        return self.solve_patches(*self.patches())

    @property
    def basis(self) -> Basis:
        """Φ on the owned faces."""
        return self.solved[0]

    @property
    def responses(self) -> Responses:
        """The load correctors."""
        return Responses(self.load_modes, self.solved[1])

    @cached_property
    def coarse(self) -> CoarseData:
        """The coarse matrix and load maps."""
        basis = self.basis
        with phase("coarse matrix", self.timings):
            return self.coarse_entries(np.ones(basis.size, dtype=bool))

    def coarse_entries(self, wanted: Array) -> CoarseData:
        """The part of :attr:`coarse` that involves the marked columns of the basis."""
        respond = self._respond_transposed if self.settings.face_bubbles else None
        degree = self.settings.degree
        return coarse_data(self.system, self.unknowns, self.basis, wanted, degree, respond)

    def _jacobi(self, trace: Array) -> Array:
        return self.modes.jacobi(trace[:, :, None], self.system.grid.faces.start)[:, :, 0]

    def _respond(self, load: Array) -> Array:
        """The response of W to a trace load; see ``basis.responses``."""
        guess = self._jacobi(load)
        return guess + self.responses.correction(self.system.grid, guess)

    def _respond_transposed(self, trace: Array) -> Array:
        return self._jacobi(trace + self.responses.transposed(self.system.grid, trace))

    @cached_property
    def solver(self) -> CoarseSolver:
        """The factorized coarse system."""
        coarse = self.coarse
        with phase("coarse factorization", self.timings):
            return CoarseSolver(self.system.problem, self.unknowns, coarse.stiffness, self.settings)

    @cached_property
    def drag_error(self) -> float:
        """The error that drag causes, judged once so that later solves need no fine work.

        The trial flows are that of the boundary data, and that of a smooth random force.
        """
        problem, triangulation = self.system.problem, self.system.grid.triangulation
        if not may_fail(problem):
            return 0.0
        scaled = (triangulation.points - triangulation.lower) / (
            triangulation.upper - triangulation.lower
        )
        slopes = np.random.default_rng(0).normal(size=(triangulation.dim + 1, triangulation.dim))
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
            return np.zeros(self.unknowns.columns)
        return self.project(boundary.on(boundary.load, self.system.grid.faces))

    def flow(
        self,
        coefficients: Array,
        pressure: Array,
        force: CoarseForce | Load | Callable[[], CoarseForce] | None = None,
    ) -> Flow:
        """The flow Φc, with as much of the response to ``force`` as the settings give.

        What the multiscale space misses is the force's response in W. Its part inside each cell
        is the cell's bubble. Its part on the faces comes from :meth:`_respond`.
        """
        system, basis, bubbles = self.system, self.basis, self.settings.cell_bubbles
        numbers = self.unknowns.numbers[:, : system.grid.dim]
        given = coefficients[DATA] * system.problem.boundary.means
        means = np.where(numbers >= 0, coefficients[numbers], given)

        def polynomial() -> Any:
            return force() if callable(force) else force

        def load() -> Load:
            if not condensed:
                condensed.append(system.load(polynomial()))
            return condensed[0]

        def trace() -> Array:
            result = basis.expand(coefficients)
            if force is not None and self.settings.face_bubbles:
                boundary = system.problem.boundary
                result += self._respond(
                    load().trace - boundary.on(boundary.load, system.grid.faces)
                )
            return result

        def integral() -> Array:
            return self.coarse.integral(coefficients, polynomial() if bubbles else None)

        condensed = [force] if isinstance(force, Load) else []
        return Flow(
            system,
            means,
            pressure,
            trace,
            None if force is None else load,
            bubbles,
            None if isinstance(force, Load) and bubbles else integral,
            coefficients=coefficients,
        )

    def solve(self, forces: Sequence[Any]) -> list[Flow]:
        """The multiscale solutions. Polynomials of the space's degree cost no fine work."""
        grid, degree = self.system.grid, self.settings.degree
        known: list[CoarseForce | Load] = [
            coarse_force(force, grid, degree) or self.system.load(force) for force in forces
        ]
        coefficients, pressures = self.solver.solve(self._loads(known))
        return list(map(self.flow, coefficients.T.copy(), pressures.T.copy(), known))

    def _loads(self, forces: list[CoarseForce | Load]) -> Array:
        """Φᵀg for each force, (columns, forces)."""
        coarse = [force for force in forces if isinstance(force, CoarseForce)]
        if len(coarse) == len(forces):
            return self.coarse.loads(coarse) + self.pressure_load[:, None]
        ready = iter(self._loads([*coarse]).T if coarse else ())
        return np.column_stack(
            [self.project(f.trace) if isinstance(f, Load) else next(ready) for f in forces]
        )
