"""What an element on triangles or tetrahedra declares, for the rest of the package to ask.

All unknowns of the velocity sit on faces, and its divergence is constant on a cell, like the
pressure. An unknown is a *moment*: the mean over the face of w·u, for a linear vector field w.
The first d moments are the means along the face's normal and its tangents.

Inside a cell, a velocity is given in the *local basis*: the Cartesian values of its linear part
at the midpoints of the faces, and then the element's bubbles. These have no flux through any face
and no mean, so the linear part has the velocity's normal traces, divergence and mean.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, ClassVar

import numpy as np

from ..mesh.polynomials import quadrature
from ..support.arrays import Array

NORMAL, TANGENTIAL = 0, 1


@cache
def face_weights(dim: int) -> Array:
    """d orthonormal linear functions on a face, by their values at its corners, (d, corners).

    The first is 1. Two cells order the corners of their common face alike, so they agree on these.
    """
    mass = (np.eye(dim) + 1) / (dim * (dim + 1))
    plain = np.vstack([np.ones(dim), np.eye(dim)[1:]])
    return np.linalg.solve(np.linalg.cholesky(plain @ mass @ plain.T), plain)


def face_quadrature(dim: int, degree: int) -> tuple[Array, Array]:
    """Points on a face, and the map from values there to the means against the face weights."""
    points, weights = quadrature(dim - 1, degree)
    return points, face_weights(dim) @ points.T * weights


@dataclass(frozen=True)
class Element(ABC):
    """A velocity element in ``dim`` dimensions. A new one fills in the abstract members.

    Attributes:
        name: As users give it.
        has_korn: Whether only rigid motions are free of strain, as the symmetric stress needs.
        conforming: Whether the normal component is continuous. Then a gradient in the force moves
            only the pressure, and the element holds where drag dominates.
        plotted: The DOLFINx element of ``Solution.velocity``, which holds the linear part.
    """

    dim: int
    name: ClassVar[str]
    has_korn: ClassVar[bool]
    conforming: ClassVar[bool]
    plotted: ClassVar[tuple[str, int]]

    @property
    @abstractmethod
    def higher_moments(self) -> tuple[int, ...]:
        """For each moment of a face beyond the means, ``NORMAL`` or ``TANGENTIAL``."""

    @abstractmethod
    def higher_fields(self, frames: Array, corners: Array) -> Array:
        """The fields w of the higher moments; the arguments and shape are as for :meth:`fields`."""

    @abstractmethod
    def broken(self) -> Any:
        """The space on one cell, as a UFL element without any continuity."""

    @abstractmethod
    def mapping(self, jacobians: Array) -> tuple[Array, Array]:
        """How cells with ``jacobians`` (cells, d, d) derive from the reference cell.

        Returns the map that the values of :meth:`broken` undergo, (cells, d, d), and the local
        basis in terms of the mapped functions, (cells, n, n).
        """

    @abstractmethod
    def force_space(self) -> tuple[Any, Array, Array]:
        """The scalar UFL element onto which each component of a force is projected.

        With it come the barycentric points and the weights of the projection's quadrature.
        """

    @cached_property
    def components(self) -> Array:
        """For each moment of a face, the component of the face's frame that it goes with.

        A boundary condition that fixes a component fixes all of these moments.
        """
        return np.array([*range(self.dim), *self.higher_moments])

    @property
    def is_normal(self) -> Array:
        """Which moments of a face change their sign with its normal."""
        return self.components == NORMAL

    @property
    def per_face(self) -> int:
        """m, the number of unknowns on a face."""
        return len(self.components)

    @property
    def fluxes(self) -> slice:
        """Where the means of the normal component stand among the moments of consecutive faces."""
        return slice(NORMAL, None, self.per_face)

    @property
    def per_cell(self) -> int:
        """n, the number of unknowns of a cell."""
        return (self.dim + 1) * self.per_face

    @property
    def linear(self) -> int:
        """The number of linear functions, with which the local basis begins."""
        return (self.dim + 1) * self.dim

    def fields(self, frames: Array, corners: Array) -> Array:
        """The fields w of all moments, as vectors times the face weights, (..., m, weights, d).

        ``frames`` has the faces' unit normals and tangents as rows, and ``corners`` their corners.
        Both have the shape (..., d, d).
        """
        frames, corners = np.broadcast_arrays(frames, corners)
        means = np.zeros((*frames.shape[:-1], self.dim, self.dim))
        means[..., 0, :] = frames
        return np.concatenate([means, self.higher_fields(frames, corners)], axis=-3)
