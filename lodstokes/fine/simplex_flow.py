"""What the flows on simplices have in common, whichever solver found them."""

from abc import abstractmethod

from ..mesh.coarse import Side
from ..problem.stokes import StokesProblem
from ..samples.sample import Sample
from ..support.arrays import Array
from ..support.exceptions import InputError
from ..support.parallel import Comm
from . import norms, sides
from .fields import Cells, Fields, point_values, simplex_cells, voxel_shares
from .flow import Flow
from .norms import Norms


class SimplexFlow(Flow):
    """A flow that knows its means on the coarse faces. All else comes from its fine fields.

    Attributes:
        means: The mean velocity on every coarse face, in the face's frame, (faces, d).
    """

    def __init__(
        self, problem: StokesProblem, means: Array, coarse_pressure: Array, iterations: int = 0
    ) -> None:
        self.problem, self.means, self.coarse_pressure = problem, means, coarse_pressure
        self.iterations = iterations

    @abstractmethod
    def momentum_balance(self) -> tuple[Fields, Array | None]:
        """The terms of the residual from which the forces on sides come.

        These are fields that satisfy the momentum equation inside the coarse cells, and the
        ``sides.side_sums`` of the body force, if there is one.
        """

    def integral(self) -> Array:
        """∫u over the domain, (d,)."""
        return self.fields.integral()

    @property
    def comm(self) -> Comm:
        return self.problem.grid.comm

    @property
    def dim(self) -> int:
        return self.problem.grid.dim

    @property
    def description(self) -> str:
        return f"on {self.problem.grid!r}"

    def flux(self, side: Side) -> float:
        triangulation, half_faces = self.problem.grid.triangulation, self._outer_half_faces(side)
        faces = triangulation.cell_faces.ravel()[half_faces]
        return float(triangulation.signed_areas.ravel()[half_faces] @ self.means[faces, 0])

    def force_on(self, side: Side) -> Array:
        half_faces = self._outer_half_faces(side)
        fields, body_force = self.momentum_balance()
        return sides.force_on(fields, half_faces, body_force)

    def _outer_half_faces(self, side: Side) -> Array:
        triangulation = self.problem.grid.triangulation
        half_faces = triangulation.side(side)
        if not triangulation.is_outer[half_faces].all():
            raise InputError(f"The side {side!r} lies inside the domain: no direction is outward.")
        return half_faces

    def mean_velocity(self) -> Array:
        return self.integral() / self.problem.grid.triangulation.volumes.sum()

    def at(self, points: Array) -> tuple[Array, Array]:
        velocity, scalars = point_values(self.fields, points)
        return velocity, scalars[:, 0]

    def norms(self) -> Norms:
        return norms.norms(self.fields)

    def max_divergence(self) -> float:
        return norms.max_divergence(self.fields)

    def cells(self) -> Cells:
        return simplex_cells(self.fields)

    def voxel_means(self, sample: Sample) -> tuple[Array, Array]:
        return voxel_shares(self.fields, sample)
