"""What an element on simplices or cubes declares, for the rest of the package to ask.

All unknowns of the velocity sit on faces, and its divergence is constant on a cell, which has one
pressure. An unknown is a *moment*: the mean over the face of w·u, for a polynomial vector field w.
The first d moments are the means along the face's normal and its tangents.

Inside a cell, a velocity is given in the *local basis*. That begins with the Cartesian values of
the velocity's linear part at d + 1 points, which in a simplex are the midpoints of the faces. All
further functions have the mean zero. The basis ends with the element's *bubbles*, and all before
them is the *polynomial part*.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache, cached_property
from typing import ClassVar

import numpy as np

import basix

from ..mesh import polynomials
from ..mesh.cell_types import CellType, Simplex, barycentric_of
from ..support.arrays import Array

NORMAL = 0
TANGENTIAL = 1


@cache
def face_weights(face_type: CellType, degree: int = 1) -> Array:
    """Orthonormal polynomials on a face as rows, in Bernstein's basis of a degree.

    The first is 1, and the next d - 1 are linear. For degree 1, a row has the values at the face's
    corners. Two cells order the corners of their common face alike, so they agree on the weights.
    """
    dim = face_type.dim + 1
    linear = np.vstack([np.ones(dim), np.eye(dim)[1:]])
    plain = linear @ polynomials.elevation(dim - 1, 1, degree).T
    # Products of the coordinates beyond the first complete the basis.
    plain = np.vstack([plain, np.eye(plain.shape[1])[dim:]])
    mass = polynomials.mass(face_type, degree)
    return np.linalg.solve(np.linalg.cholesky(plain @ mass @ plain.T), plain)


def linear_functions(barycentric: Array) -> Array:
    """The start of every local basis at points (n, d + 1), as (functions, d, n)."""
    dim = barycentric.shape[1] - 1
    # In a simplex, 1 - d·λᵢ is 1 at the midpoint of face i, and 0 at those of the other faces.
    return np.kron((1 - dim * barycentric).T[:, None], np.eye(dim)[:, :, None])


@dataclass(frozen=True)
class Element(ABC):
    """A velocity element in ``dim`` dimensions. A new one fills in the abstract members.

    Attributes:
        name: As users give it.
        has_korn: Whether only rigid motions are free of strain, as the symmetric stress needs.
        conforming: Whether the normal component is continuous. Then a gradient in the force moves
            only the pressure, and the element holds where drag dominates.
        degree: That of the polynomial part and of the moments. The pressure has one less.
        plotted: The DOLFINx element of ``Solution.velocity``, which holds the polynomial part.
        cell_class: The class of its cells.
    """

    dim: int
    name: ClassVar[str]
    has_korn: ClassVar[bool]
    conforming: ClassVar[bool]
    degree: ClassVar[int] = 1
    plotted: ClassVar[tuple[str, int]]
    cell_class: ClassVar[type[CellType]] = Simplex

    @cached_property
    def cell_type(self) -> CellType:
        """The type of its cells."""
        return self.cell_class(self.dim)

    @property
    @abstractmethod
    def higher_moments(self) -> tuple[int, ...]:
        """For each moment of a face beyond the means, its component in the face's frame."""

    @abstractmethod
    def higher_fields(self, frames: Array, corners: Array) -> Array:
        """The fields w of the higher moments; the arguments and shape are as for :meth:`fields`."""

    @property
    @abstractmethod
    def highest_degree(self) -> int:
        """The highest degree of the :meth:`functions`; on a cube, in each variable."""

    @property
    def total_degree(self) -> int:
        """A bound for the degree of the functions in all variables together."""
        return self.highest_degree * (1 if isinstance(self.cell_type, Simplex) else self.dim)

    @abstractmethod
    def functions(self, barycentric: Array) -> Array:
        """The element's functions at points inside the reference cell, (functions, d, points).

        Those of the local basis come first, then the :attr:`pressure_tests`, then the
        :attr:`hidden` ones.
        """

    @abstractmethod
    def mapping(self, jacobians: Array) -> tuple[Array, Array]:
        """How cells with ``jacobians`` (cells, d, d) derive from the reference cell.

        Returns the map that the values of the :meth:`functions` undergo, (cells, d, d), and the
        cell's functions in terms of the mapped ones, as columns of a square matrix for each cell.
        """

    @abstractmethod
    def force_space(self) -> tuple[int, Array, Array]:
        """The degree of the polynomials onto which a force is projected, on each piece of a cell.

        With it come the barycentric points and the weights of the projection's quadrature.
        """

    @property
    def hidden(self) -> int:
        """How many of the :meth:`functions` serve only to correct the others on each cell."""
        return 0

    def corrections(self, stiffness: Array) -> Array:
        """How much of each hidden function a cell adds, from (∇u, ∇v) on the functions of
        :meth:`mapping`.
        """
        return stiffness[:, :0]

    def corrected(self, basis: Array, corrections: Array) -> Array:
        """The columns of :meth:`mapping` with their :meth:`corrections`, less the hidden ones."""
        return basis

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
        return self.cell_type.sides * self.per_face

    @property
    def linear(self) -> int:
        """The number of linear functions, with which the local basis begins."""
        return (self.dim + 1) * self.dim

    @property
    def polynomial(self) -> int:
        """The number of functions in the polynomial part. The bubbles follow them."""
        return self.linear

    @property
    def pressure_tests(self) -> int:
        """How many functions find the gradient of a cell's pressure; none if that is constant."""
        return self.dim if self.degree > 1 else 0

    @property
    def weights_per_face(self) -> int:
        """The number of the :func:`face_weights`, of which the moments' fields are made."""
        return polynomials.count(self.dim - 1, self.degree)

    def face_quadrature(self, degree: int) -> tuple[Array, Array]:
        """Points on a face, and the map from values there to the means against the face weights.

        It is exact for values that are a polynomial up to a ``degree`` on each piece of the face.
        The points go piece by piece.
        """
        face_type = self.cell_type.face_type
        on_piece, weights = Simplex(face_type.dim).quadrature(degree + self.degree)
        points = face_type.on_all_pieces(on_piece)
        weights = np.tile(weights, len(face_type.pieces)) / len(face_type.pieces)
        at_points = polynomials.bernstein(points, self.degree).T
        return points, face_weights(face_type, self.degree) @ at_points * weights

    def fields(self, frames: Array, corners: Array) -> Array:
        """The fields w of all moments, as vectors times the face weights, (..., m, weights, d).

        ``frames`` has the faces' unit normals and tangents as rows, and ``corners`` their corners.
        Both have the shape (..., d, d).
        """
        frames, corners = np.broadcast_arrays(frames, corners)
        means = np.zeros((*frames.shape[:-1], self.weights_per_face, self.dim))
        means[..., 0, :] = frames
        return np.concatenate([means, self.higher_fields(frames, corners)], axis=-3)


class PiolaElement(Element):
    """An element with a continuous normal component, whose functions Piola's map carries over."""

    has_korn = conforming = True

    def mapping(self, jacobians: Array) -> tuple[Array, Array]:
        """The linear functions become Cartesian again, and the others are scaled to size 1."""
        size = len(reference_coefficients(self))
        determinants = np.linalg.det(jacobians)
        piola = jacobians / determinants[:, None, None]
        basis = np.zeros((len(piola), size, size))
        basis[:, : self.linear, : self.linear] = np.kron(np.eye(self.dim + 1), np.linalg.inv(piola))
        others = np.arange(self.linear, size)
        basis[:, others, others] = np.abs(determinants[:, None]) ** (1 - 1 / self.dim)
        return piola, basis

    def force_space(self) -> tuple[int, Array, Array]:
        """Cubics in 2D, and quadratics in 3D."""
        degree, exactness = (3, 6) if self.dim == 2 else (2, 5)
        rule = basix.QuadratureType.xiao_gimbutas
        found = basix.make_quadrature(Simplex(self.dim).basix_type, exactness, rule)
        points, weights = map(np.asarray, found)
        return degree, barycentric_of(points), weights / weights.sum()


@cache
def reference_coefficients(element: Element) -> Array:
    """An element's functions in the ``polynomials.orthonormal`` basis, (functions, d, basis)."""
    cell_type = element.cell_type
    degree = element.highest_degree
    points, weights = cell_type.quadrature(2 * degree)
    orthonormal = polynomials.orthonormal(cell_type, degree, points)
    return element.functions(points) @ (cell_type.volume * weights * orthonormal).T


def reference_values(element: Element, barycentric: Array, weights: Array | None = None) -> Array:
    """An element's functions at any points, and their derivatives along the reference axes.

    The shape is (1 + d, points, d, functions). With ``weights`` (sums, points), weighted sums take
    the place of the points.
    """
    table = polynomials.orthonormal(element.cell_type, element.highest_degree, barycentric, 1)
    if weights is not None:
        table = table @ weights.T
    return np.tensordot(table, reference_coefficients(element).T, (1, 0))
