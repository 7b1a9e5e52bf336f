"""What ``LOD`` asks of a multiscale basis, whichever way that was built."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..fine.judge import is_tolerated
from ..fine.simplex_flow import SimplexFlow
from ..linalg.saddle.skeleton import Skeleton
from ..problem.forces import CoarseForce
from ..problem.stokes import StokesProblem
from ..support.arrays import Array, Sparse
from .matrices import CellFunctions
from .settings import Settings

NOT_STEADY = (
    "Only a steady solution has an error estimate, not a basis function or a time step. Estimate "
    "lod.solve(force) for a typical force instead."
)


class Method(ABC):
    """A basis with its factorized coarse system. Everything is collective.

    Attributes:
        problem, settings: What it was built for, and how.
        timings: Seconds spent on each phase, on this rank.
        is_tried: Whether trial flows have shown the mesh to be fine enough.
    """

    def __init__(
        self, problem: StokesProblem, settings: Settings, timings: dict[str, float], is_tried: bool
    ) -> None:
        self.problem, self.settings, self.timings, self.is_tried = (
            problem,
            settings,
            timings,
            is_tried,
        )

    @property
    @abstractmethod
    def skeleton(self) -> Skeleton:
        """The coarse unknowns, and the ranks that own them."""

    @abstractmethod
    def solve(self, forces: Sequence[Any], data: float = 1.0) -> Sequence[SimplexFlow]:
        """The flows for one or more forces, with the boundary data times ``data``."""

    @abstractmethod
    def refined(self, force: Any, tolerance: float) -> SimplexFlow:
        """The flow for a force, iterated to a relative energy error against the fine solution."""

    @property
    @abstractmethod
    def faces_with_functions(self) -> Array:
        """Which coarse faces have basis functions."""

    @abstractmethod
    def basis_function(self, face: int, means: Array) -> SimplexFlow:
        """The function of such a face that has the given means there, in the face's frame."""

    @abstractmethod
    def stiffness(self) -> Sparse:
        """This rank's rows of the upper triangle of the coarse matrix."""

    @abstractmethod
    def outflow(self) -> Sparse:
        """The net outflow of each function from each coarse cell, (cells, unknowns)."""

    @abstractmethod
    def cell_functions(self) -> CellFunctions:
        """The functions on each owned coarse cell."""

    @abstractmethod
    def steps(
        self, force: Callable[[float], CoarseForce], dt: float, count: int, initial: Any
    ) -> Iterator[SimplexFlow]:
        """The unsteady flows at dt, 2·dt, .... ``initial`` is ``None``, fine fields, or any
        field."""

    @abstractmethod
    def updated(self, problem: StokesProblem) -> "Method":
        """The method of a problem with other coefficients."""

    def try_out(self) -> None:
        """Judge the flow of the boundary data, and that of a swirling force, for :attr:`is_tried`.

        A stored basis records this, so that it need not condense its cells to judge its first flow.
        """
        triangulation = self.problem.grid.triangulation
        from_centre = triangulation.points - (triangulation.lower + triangulation.upper) / 2
        turning = np.triu(np.ones((triangulation.dim, triangulation.dim)), 1)
        trials = [*self.solve([CoarseForce(from_centre @ (turning - turning.T))], data=0.0)]
        if len(self.problem.boundary.data_faces):
            trials += self.solve([None])
        self.is_tried = all(map(is_tolerated, trials))
