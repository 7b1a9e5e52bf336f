"""The multiscale space, and the steps that build it. Everything here is collective.

In order: the cells are condensed; each face's trace is split into coarse unknowns and the
fine-scale space W; the patch problems turn the unknowns' lifts into basis functions Φ; and the
Galerkin product ΦᵀSΦ is factorized. ``flow.py`` then solves in the space.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ...discrete.polynomial_data import PolynomialData
from ...linalg.saddle.by_rows import UpperRows
from ...linalg.saddle.distributed import METIS, MINIMUM_DEGREE
from ...linalg.saddle.skeleton import Skeleton
from ...mesh.skeleton import skeleton_of_means
from ...solvers.direct.traces import TraceSystem
from ...support.arrays import Array
from ...support.parallel import total
from ...support.progress import phase
from ..basis.correctors import Correctors
from ..basis.functions import Basis, collect
from ..basis.lifts import Lifts, Unknowns, lifts
from ..basis.modes import FaceModes, face_modes
from ..basis.patches import Patches, find_patches
from ..basis.responses import Responses, load_modes
from ..coarse_solver import CoarseSolver, goes_to_mumps
from ..paper.engine import SubmeshEngine
from ..settings import Settings
from .coarse_data import CoarseData, coarse_data
from .data_columns import data_columns

# Below this face eigenvalue, means alone leave the iteration on long plateaus.
_MEANS_SUFFICE = 5e-3


@dataclass(frozen=True, eq=False)
class Built:
    """All that the patches and the Galerkin products give, which a stored basis holds."""

    unknowns: Unknowns
    basis: Basis
    responses: Responses
    coarse: CoarseData


class Space:
    """A basis with its coarse system. What is not passed in is computed on first use.

    Attributes:
        timings: Seconds spent on each step, on this rank.
    """

    def __init__(
        self,
        system: TraceSystem,
        settings: Settings,
        modes: FaceModes | None = None,
        built: Built | None = None,
    ) -> None:
        self.system = system
        self.settings = settings
        self.timings: dict[str, float] = {}
        if modes is not None:
            self.modes = modes
        if built is not None:
            self.unknowns = built.unknowns
            self.load_modes = built.responses.loads
            self.solved = built.basis, built.responses.correctors
            self.coarse = built.coarse

    @cached_property
    def modes(self) -> FaceModes:
        """The fluctuations of each face."""
        with phase("condensation", self.timings, "Eliminating the interiors of the coarse cells"):
            self.system.eliminate()
        with phase("face modes", self.timings, "Choosing the unknowns of the coarse faces"):
            return face_modes(self.system, self.settings.adaptive)

    @cached_property
    def unknowns(self) -> Unknowns:
        """The numbering of the coarse unknowns."""
        problem = self.system.problem
        free = self.system.problem.boundary.free
        adaptive = (
            self.modes.adaptive_counts if self.settings.adaptive else np.zeros(len(free), int)
        )
        return Unknowns(free, adaptive, PolynomialData(problem, present=True))

    @cached_property
    def load_modes(self) -> Array:
        """The load modes of the owned faces, (faces, width, q). Without an order, q is 0."""
        if self.settings.order is None:
            return np.zeros((self.system.mesh.owned_faces, self.system.width, 0))
        modes = self.modes
        with phase("load modes", self.timings, "Preparing the load correctors"):
            return load_modes(self.system, modes, self.settings.order)

    def patches(self) -> tuple[Lifts, Patches]:
        """The lifts and the load modes, and the patches on which they are corrected."""
        found = lifts(self.system.problem, self.unknowns, self.settings.stabilized, self.load_modes)
        return found, find_patches(self.system.problem, found, self.settings)

    def solve_patches(self, lifts: Lifts, patches: Patches) -> tuple[Basis, Basis]:
        """The columns of the basis and of the load correctors that ``patches`` ask for."""
        system = self.system
        build_engine: Callable[[], Correctors | SubmeshEngine]
        if self.settings.engine == "condensed":
            build_engine = partial(Correctors, system, self.modes, lifts, patches, self.settings)
        else:
            build_engine = partial(SubmeshEngine, system.problem, lifts, patches)
        with phase("patches", self.timings, "Solving the patch problems"):
            return collect(
                system.mesh,
                system.width,
                patches,
                build_engine().contributions(),
                self.unknowns.columns,
            )

    @cached_property
    def solved(self) -> tuple[Basis, Basis]:
        """The whole basis and all load correctors, on the owned faces."""
        return self.solve_patches(*self.patches())

    @property
    def basis(self) -> Basis:
        """The traces Φ of the basis functions, on the owned faces."""
        return self.solved[0]

    @property
    def responses(self) -> Responses:
        """The load correctors."""
        return Responses(self.load_modes, self.solved[1])

    @cached_property
    def coarse(self) -> CoarseData:
        """The coarse matrix and load maps."""
        basis = self.basis
        with phase("coarse matrix", self.timings, "Assembling the coarse matrix"):
            return self.coarse_entries(np.ones(basis.size, dtype=bool))

    def coarse_entries(self, wanted: Array) -> CoarseData:
        """The part of :attr:`coarse` that involves the marked columns of the basis."""
        respond = self._respond_transposed if self.settings.face_responses else None
        degree = self.settings.degree
        return coarse_data(self.system, self.unknowns, self.basis, wanted, degree, respond)

    def respond_on_each_face(self, trace: Array) -> Array:
        """J g, the block Jacobi solve on W: each face's response with all others held still."""
        return self.modes.jacobi(trace[:, :, None], self.system.mesh.faces.start)[:, :, 0]

    def respond(self, load: Array) -> Array:
        """The response of W to a trace load; see ``basis.responses``."""
        guess = self.respond_on_each_face(load)
        return guess + self.responses.correction(self.system.mesh, guess)

    def _respond_transposed(self, trace: Array) -> Array:
        return self.respond_on_each_face(trace + self.responses.transposed(self.system.mesh, trace))

    @cached_property
    def solver(self) -> CoarseSolver:
        """The factorized coarse system."""
        coarse = self.coarse
        with phase("coarse factorization", self.timings, "Factorizing the coarse matrix"):
            # Minimum degree proves faster with adaptive modes, and METIS without.
            ordering = MINIMUM_DEGREE if self.unknowns.adaptive.any() else METIS
            block = UpperRows(coarse.stiffness, ordering)
            data = data_columns(self.system.mesh, self.unknowns.polynomials, self.basis)
            by_mumps = goes_to_mumps(self.system.mesh.comm, self.settings)
            return CoarseSolver(self.skeleton, block, data, by_mumps)

    @cached_property
    def _adaptive_companion(self) -> "Space | None":
        least = min(self.system.mesh.comm.allgather(self.modes.values.min(initial=1.0)))
        if self.settings.adaptive or least >= _MEANS_SUFFICE:
            return None
        return Space(self.system, Settings(min(self.settings.layers, 2), "adaptive"))

    @property
    def preconditioner(self) -> "Space":
        """This space if it makes the iteration converge steadily, or else an adaptive one."""
        return self._adaptive_companion or self

    def project(self, trace: Array) -> Array:
        """Φᵀg, on every rank."""
        return total(self.system.mesh.comm, self.basis.project(trace))

    @cached_property
    def skeleton(self) -> Skeleton:
        """The coarse cells, faces and unknowns."""
        return skeleton_of_means(
            self.system.mesh, self.unknowns.counts, self.unknowns.numbers[:, :1]
        )
