"""What the flows on a mesh have in common, whichever solver found them."""

import math
from abc import abstractmethod
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from petsc4py import PETSc

from ..discrete.stokes import StokesProblem
from ..mesh.coarse import Side
from ..mesh.sections import directed_half_faces
from ..problem.boundary import BoundaryType
from ..support.arrays import Array
from ..support.exceptions import MultiscaleWarning, SolverError, warn
from ..support.parallel import Comm
from . import across_cubes, derived, norms, sides
from .derived import Obstacle
from .discretization import MeshError, mesh_error
from .fields import Cells, Fields, point_values
from .file_cells import simplex_cells
from .flow import Flow
from .norms import Norms

LARGE_BASIS_ERROR = 0.2

_ROUNDING = 1e-12
_SMALL_SHARE = 0.4  # Of the mesh's error. Errors add as squares, so half of this hardly counts.
_NEGLIGIBLE = 1e-6
_POOR_BASIS = (
    "The multiscale basis leaves an error of {} in the energy norm, and refining the fine mesh "
    "does not lower it. Give LOD more layers or variant='adaptive', or for a compact basis a "
    "smaller accuracy. Or give solve a tolerance."
)


def percentage(error: float) -> str:
    """An estimated error in a warning.

    One digit is all that an estimate has. It also lets Python show equal warnings only once.
    """
    return (
        f"roughly {float(f'{100 * error:.1g}'):.0f} %" if error < 0.95 else "roughly 100 % or more"
    )


def _allowed_beside(error: MeshError) -> float:
    """The relative error of a basis that leaves an estimate of the mesh's error as it is."""
    return max(_SMALL_SHARE * error.relative(error.squared), _NEGLIGIBLE)


class MeshFlow(Flow):
    """A flow that knows its means on the coarse faces. All else comes from its fine fields.

    Attributes:
        means: The mean velocity on every coarse face, in the face's frame, (faces, d).
        judgement: What is to be done, once, when the fine fields have been built.
        coefficients_of: For a time step of a multiscale solver, what gives its coefficients.
    """

    coefficients_of: Callable[[Fields], PETSc.Vec] | None = None
    judgement: Callable[["MeshFlow"], None] | None = None
    _fields: Fields | None = None
    _basis_is_blamed = False

    def __init__(
        self, problem: StokesProblem, means: Array, coarse_pressure: Array, iterations: int = 0
    ) -> None:
        self.problem = problem
        self.means = means
        self.coarse_pressure = coarse_pressure
        self.iterations = iterations

    @abstractmethod
    def build_fields(self) -> Fields:
        """Compute :attr:`fields`."""

    @property
    def has_fields(self) -> bool:
        """Whether the fine fields have been built. Not collective."""
        return self._fields is not None

    @property
    def fields(self) -> Fields:
        if self._fields is None:
            self._fields = self.build_fields()
            self.pass_judgement()
        return self._fields

    def pass_judgement(self) -> None:
        """Carry out the :attr:`judgement`, unless that has been done."""
        judgement = self.judgement
        self.judgement = None
        if judgement is not None:
            judgement(self)

    @property
    def fine_fields(self) -> Fields:
        """The fields that come closest to the fine solution."""
        return self.momentum_balance()[0]

    def basis_error(self) -> float:
        """The relative energy error of a steady flow that is due to a multiscale basis, if any."""
        return 0.0

    def least_basis_error(self) -> float:
        """A lower bound for the :meth:`basis_error` that costs little beside building the basis."""
        return 0.0

    def closer_to_fine(self, tolerance: float) -> "MeshFlow":
        """This flow if its :meth:`basis_error` is within a tolerance, or else an iterated one."""
        return self

    def judge_basis(self, error: float) -> None:
        """Warn, once for this flow, if the error that its basis causes is large."""
        if error > LARGE_BASIS_ERROR and not self._basis_is_blamed:
            self._basis_is_blamed = True
            warn(_POOR_BASIS.format(percentage(error)), MultiscaleWarning)

    @cached_property
    def apparent_error(self) -> MeshError:
        """The error that the fine fields show: that of the mesh, and some of that of a basis."""
        return mesh_error(self.fine_fields)

    @cached_property
    def mesh_error(self) -> MeshError:
        """The estimated error of the discretization alone, by its parts.

        A multiscale flow is iterated until its own error is small beside this one.
        """
        self.judge_basis(self.basis_error())
        error = self.apparent_error
        reached = math.inf
        while reached > (allowed := _allowed_beside(error)):
            reached = allowed / 2
            try:
                closer = self.closer_to_fine(reached)
            except SolverError:  # Rounding ends the iteration, so the last flow must do.
                break
            error = closer.apparent_error
        return error

    def discretization_error(self) -> float:
        _ = self.fields  # They are judged first, which needs the estimate too.
        return self.mesh_error.relative(self.mesh_error.squared)

    @abstractmethod
    def momentum_balance(self) -> tuple[Fields, Array | None]:
        """The terms of the residual from which the forces on sides come.

        These are fields that satisfy the momentum equation inside the coarse cells, and the
        ``sides.side_sums`` of the body force, if there is one.
        """

    @property
    def family(self) -> Hashable | None:
        """What this flow shares with those that :meth:`merged` can combine with it, if any."""
        return None

    @classmethod
    def merged(cls, weights: Sequence[float], flows: Sequence[Self]) -> "MeshFlow":
        """A linear combination of flows of one :attr:`family`, as one more of them."""
        raise NotImplementedError

    def integral(self) -> Array:
        """∫u over the domain, (d,)."""
        return self.fields.integral()

    @property
    def comm(self) -> Comm:
        return self.problem.mesh.comm

    @property
    def dim(self) -> int:
        return self.problem.mesh.dim

    @property
    def description(self) -> str:
        return f"on {self.problem.grid!r}"

    def means_on(self, faces: Array) -> Array:
        """The :attr:`means` of some faces, also if that array lacks those inside the domain."""
        return self.means[faces]

    def _half_faces(self, side: Side) -> tuple[Array, Array | None]:
        """The half-faces out of which a side is crossed: the simplices', and ours if it consists of
        such.
        """
        pieces = directed_half_faces(self.problem.grid.tessellation, side)
        return pieces, self.problem.mesh.made_of(pieces)

    def flux(self, side: Side) -> float:
        tessellation = self.problem.mesh.tessellation
        pieces, half_faces = self._half_faces(side)
        if half_faces is None:
            return across_cubes.flux(self.fields, pieces)
        means = self.means_on(tessellation.cell_faces.ravel()[half_faces])
        return float(tessellation.signed_areas.ravel()[half_faces] @ means[:, 0])

    def _forces_on(self, half_faces: Array) -> Array:
        fields, body_force = self.momentum_balance()
        return sides.forces_on(fields, half_faces, body_force)

    def force_on(self, side: Side) -> Array:
        pieces, half_faces = self._half_faces(side)
        if half_faces is None:
            return across_cubes.force(self.fine_fields, pieces)
        return self._forces_on(half_faces).sum(axis=0)

    def force_in(self, region: Obstacle) -> Array:
        inside = derived.obstacle_cells(self.problem, region)
        return derived.drag_force(self.fine_fields, inside)

    def mean_pressure(self, side: Side) -> float:
        """On an opening it is the pressure that was given or found. Elsewhere it is the normal
        force, less the viscous part of that."""
        tessellation = self.problem.mesh.tessellation
        boundary = self.problem.boundary
        pieces, half_faces = self._half_faces(side)
        if half_faces is None:
            return across_cubes.mean_pressure(self.fine_fields, pieces)
        faces = tessellation.cell_faces.ravel()[half_faces]
        integral = -boundary.on(boundary.load, faces)[:, self.problem.layout.fluxes].sum()
        others = half_faces[boundary.types[faces] != BoundaryType.PRESSURE]
        if len(others):
            normals = tessellation.frames[tessellation.cell_faces.ravel()[others], 0]
            signs = np.sign(tessellation.signed_areas.ravel()[others])
            integral += signs @ np.vecdot(self._forces_on(others), normals)
            integral += self._viscous_normal_force(faces)
        return float(integral / tessellation.areas[faces].sum())

    def _viscous_normal_force(self, faces: Array) -> float:
        """The viscous normal force, summed over some faces. It vanishes where the fluid does not
        move along a face.
        """
        tessellation = self.problem.mesh.tessellation
        boundary = self.problem.boundary
        along = boundary.on(boundary.velocity, faces)[:, ~self.problem.layout.is_normal]
        moves = np.abs(along).max(axis=1) > _ROUNDING * np.abs(boundary.velocity).max(initial=0)
        faces = faces[
            moves | np.isin(boundary.types[faces], (BoundaryType.INNER, BoundaryType.SLIP))
        ]
        halves = tessellation.face_halves[faces]
        halves = np.where(halves < 0, halves[:, :1], halves)
        stresses = sides.viscous_normal_stresses(self.fine_fields, halves.ravel())
        return float(tessellation.areas[faces] @ stresses.reshape(-1, 2).mean(axis=1))

    def mean_velocity(self) -> Array:
        return self.integral() / self.problem.mesh.tessellation.volumes.sum()

    def at(self, points: Array) -> tuple[Array, Array]:
        velocity, scalars = self.point_values(points)
        return velocity, scalars[:, 0]

    @cached_property
    def _transported(self) -> Fields:
        return derived.transported(self.fields)

    def transport_at(self, points: Array) -> Array:
        return point_values(self._transported, points)[0]

    def norms(self) -> Norms:
        return norms.norms(self.fields)

    def max_divergence(self) -> float:
        return norms.max_divergence(self.fields)

    def cells(self) -> Cells:
        return simplex_cells(self.fields)

    def coefficient_vector(self) -> PETSc.Vec:
        if self.coefficients_of is None:
            return super().coefficient_vector()
        return self.coefficients_of(self.fields)
