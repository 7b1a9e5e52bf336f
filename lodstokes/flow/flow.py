"""The interface between the solvers and ``Solution``: what every computed flow can be asked."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

from petsc4py import PETSc

from ..discrete.stokes import StokesProblem
from ..mesh.coarse import Side
from ..support.arrays import Array
from ..support.exceptions import InputError
from ..support.parallel import Comm
from .derived import Obstacle
from .fields import Cells, Fields, point_values
from .norms import Norms


class Flow(ABC):
    """A velocity and a pressure, in the form in which a solver found them.

    Each flow answers from its own unknowns, and builds fine fields only where it must. All methods
    and properties are collective, and give every rank the same answer unless they say otherwise.

    Attributes:
        problem: The problem on a mesh that the flow solves.
        coarse_pressure: The mean pressure on each of that problem's coarse cells.
        iterations: The steps that an iteration took to find the flow.
    """

    problem: StokesProblem
    coarse_pressure: Array
    iterations: int

    @property
    @abstractmethod
    def comm(self) -> Comm:
        """The ranks that share the flow."""

    @property
    @abstractmethod
    def dim(self) -> int:
        """2 or 3."""

    @property
    @abstractmethod
    def description(self) -> str:
        """Where the flow lives, in a few words."""

    @property
    @abstractmethod
    def fields(self) -> Fields:
        """The flow on this rank's fine cells of :attr:`problem`. It is built once."""

    @abstractmethod
    def flux(self, side: Side) -> float:
        """The flux ∫ u·n through a side: outwards, or inside towards larger coordinates."""

    @abstractmethod
    def force_on(self, side: Side) -> Array:
        """The force of the fluid on a side, (d,)."""

    @abstractmethod
    def force_in(self, region: Obstacle) -> Array:
        """The force of the fluid on an obstacle made of drag, (d,)."""

    @abstractmethod
    def mean_pressure(self, side: Side) -> float:
        """The mean of the pressure on a side."""

    @abstractmethod
    def mean_velocity(self) -> Array:
        """The velocity averaged over the whole domain, (d,)."""

    @abstractmethod
    def at(self, points: Array) -> tuple[Array, Array]:
        """The velocity (n, d) and the pressure (n,) at points (n, d) that all ranks pass alike.

        Both are NaN outside the domain.
        """

    def transport_at(self, points: Array) -> Array:
        """The velocity of :meth:`at`, or one like it that crosses no wall."""
        return self.at(points)[0]

    def point_values(self, points: Array) -> tuple[Array, Array]:
        """The ``fields.point_values`` of :attr:`fields`."""
        return point_values(self.fields, points)

    @abstractmethod
    def norms(self) -> Norms:
        """The absolute norms."""

    @abstractmethod
    def max_divergence(self) -> float:
        """The largest absolute divergence on a cell."""

    @abstractmethod
    def estimate_error(self) -> float:
        """The relative energy error against the exact solution of the fine system."""

    @abstractmethod
    def discretization_error(self) -> float:
        """The relative energy error of the fine system's solution against the true flow."""

    @abstractmethod
    def cells(self) -> Cells:
        """This rank's cells with their values, for a result file."""

    def summands(self) -> Sequence[tuple[float, Self]]:
        """This flow as a weighted sum of flows that are no sums themselves. Not collective."""
        return [(1.0, self)]

    def coefficient_vector(self) -> PETSc.Vec:
        """The coefficients in a multiscale basis, for a flow that has one."""
        raise InputError("Only a solution of LOD has coefficients. Use velocity.x instead.")
