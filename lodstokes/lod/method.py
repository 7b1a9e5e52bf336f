"""What ``LOD`` asks of a multiscale basis, whichever way that was built."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from petsc4py import PETSc

from ..discrete.loads import all_loads
from ..discrete.polynomial_data import CoarseBoundary, PolynomialData
from ..discrete.stokes import StokesProblem
from ..flow.fields import Fields
from ..flow.judge import is_tolerated
from ..flow.mesh_flow import MeshFlow
from ..flow.sides import stiffness_times
from ..flow.sums import SumFlow
from ..linalg.saddle.skeleton import Skeleton
from ..problem.boundary import Boundary
from ..problem.forces import CoarseForce
from ..solvers.choice import TOLERANCE, USUAL_LOADS, ChosenSolver
from ..support.arrays import Array, Sparse
from ..support.progress import log
from .basis_flow import BasisFlow
from .coarse_solver import CoarseSolver
from .matrices import CellFunctions, coefficient_vector
from .settings import Settings

_SHARE_OF_PARTS = 0.2  # Of an error, for each of two flows that are added.


class Method(ABC):
    """A basis with its factorized coarse system. Everything is collective.

    Attributes:
        problem, settings: What it was built for, and how.
        timings: Seconds spent on each phase, on this rank.
        is_tried: Whether trial flows have shown the mesh to be fine enough.
    """

    _fine: ChosenSolver | None = None

    def __init__(
        self, problem: StokesProblem, settings: Settings, timings: dict[str, float], is_tried: bool
    ) -> None:
        self.problem = problem
        self.settings = settings
        self.timings = timings
        self.is_tried = is_tried

    @property
    @abstractmethod
    def skeleton(self) -> Skeleton:
        """The coarse unknowns, and the ranks that own them."""

    @property
    @abstractmethod
    def polynomials(self) -> PolynomialData:
        """The boundary data for which the basis has columns."""

    @abstractmethod
    def solve_in_basis(
        self, forces: Sequence[Any], boundaries: Sequence[CoarseBoundary]
    ) -> Sequence[BasisFlow]:
        """The flows for one or more forces, each with its boundary."""

    def solve(
        self, forces: Sequence[Any], boundaries: Sequence[Boundary] | None = None
    ) -> list[MeshFlow]:
        """:meth:`solve_in_basis` for any boundary data, by default the problem's own."""
        if boundaries is None:
            return list(self.solve_in_basis(forces, [self.polynomials.of_problem] * len(forces)))
        within, rests = zip(*map(self.polynomials.split, boundaries), strict=True)
        return [
            flow if rest is None else SumFlow([(1, flow), (1, self.flow_of_rest(rest))])
            for flow, rest in zip(self.solve_in_basis(forces, within), rests, strict=True)
        ]

    def refined(self, force: Any, boundary: Boundary, tolerance: float) -> MeshFlow:
        """The flow for a force, iterated to a relative energy error against the fine solution."""
        within, rest = self.polynomials.split(boundary)
        [start] = self.solve_in_basis([force], [within])
        if rest is None:
            return start.iterated(tolerance)
        share = _SHARE_OF_PARTS * tolerance
        return SumFlow([(1, start.iterated(share)), (1, self.flow_of_rest(rest, share))])

    def flow_of_rest(self, rest: Boundary, tolerance: float = math.inf) -> MeshFlow:
        """The flow of data for which the basis has no columns. The fine solver finds it."""
        accuracy = self.settings.accuracy
        tolerance = min(tolerance, TOLERANCE if accuracy is None else _SHARE_OF_PARTS * accuracy)
        if self._fine is None or self._fine.tolerance > tolerance:
            log.info("The boundary data are no polynomials, so they need a solve on the fine mesh")
            self._fine = ChosenSolver(self.problem, "auto", tolerance, USUAL_LOADS)
        return self._fine.solve_many([None], [rest])[0]

    @property
    @abstractmethod
    def faces_with_functions(self) -> Array:
        """Which coarse faces have basis functions."""

    @abstractmethod
    def basis_function(self, face: int, means: Array) -> MeshFlow:
        """The function of such a face that has the given means there, in the face's frame."""

    @abstractmethod
    def stiffness(self) -> Sparse:
        """This rank's rows of the upper triangle of the coarse matrix."""

    @abstractmethod
    def cell_functions(self) -> CellFunctions:
        """The functions on each owned coarse cell."""

    @abstractmethod
    def coarse_load(self, loads: Array) -> Array:
        """Loads on the local basis of the owned fine cells, as a load on the basis's columns."""

    @property
    @abstractmethod
    def coarse_solver(self) -> CoarseSolver:
        """The factorized coarse system."""

    def nearest_coefficients(self, fields: Fields) -> PETSc.Vec:
        """The coefficients that the basis gives for the steady problem that some fields solve."""
        problem = self.problem
        solver = self.coarse_solver
        boundary, _ = self.polynomials.split(fields.problem.boundary)
        # On flows without divergence, a(u, ·) is the work of the force and of the given pressures.
        works = all_loads(
            problem, lambda cells: stiffness_times(problem, cells, fields.velocity[cells])
        )
        of_force = self.coarse_load(works)[: self.skeleton.size] - solver.pressure_load(boundary)
        [solution] = solver.solve(of_force[:, None], [boundary])
        return coefficient_vector(self.skeleton, solution.coefficients)

    @abstractmethod
    def updated(self, problem: StokesProblem) -> "Method":
        """The method of a problem with other coefficients. It has all :attr:`polynomials`."""

    def try_out(self) -> None:
        """Judge the flow of the boundary data, and that of a swirling force, for :attr:`is_tried`.

        A stored basis records this, so that it need not condense its cells to judge its first flow.
        """
        tessellation = self.problem.grid.tessellation
        from_centre = tessellation.points - (tessellation.lower + tessellation.upper) / 2
        turning = np.triu(np.ones((tessellation.dim, tessellation.dim)), 1)
        swirl = CoarseForce(from_centre @ (turning - turning.T))
        boundary = self.problem.boundary
        trials = self.solve([swirl], [self.problem.boundary_data.at_rest])
        if boundary.drives:
            trials += self.solve([None])
        self.is_tried = all(map(is_tolerated, trials))
