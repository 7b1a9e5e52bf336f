"""What time steps ask of a basis. Everything is collective."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from ..fine.simplex_flow import SimplexFlow
from ..fine.time_steps import Stage, Step
from ..problem.forces import CoarseForce
from ..problem.polynomial_data import CoarseBoundary
from ..support.arrays import Array


class BasisSteps(ABC):
    """The factorized coarse system of the steps of one length ``dt``."""

    dt: float

    @abstractmethod
    def momentum_of(self, velocity: Any) -> Array:
        """That of a velocity that ``momentum_loads`` takes; for ``None``, without fine work."""

    @abstractmethod
    def implicit(self, force: CoarseForce, boundary: CoarseBoundary, history: Array) -> Stage:
        """As for a ``StepSystem``."""

    @abstractmethod
    def flows(self, from_rest: bool) -> Callable[[Step], SimplexFlow]:
        """The function that gives the flow of each step of one run, in their order."""
