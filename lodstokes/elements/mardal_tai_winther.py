"""The element of Mardal, Tai and Winther (2002; in 3D, Tai and Winther 2006).

The space is the linear velocities plus curl(b·q), where b is the product of the barycentric
coordinates and q is linear. On a face, the unknowns are the normal component's linear moments and
the tangential moments against the face's rigid motions.
"""

from functools import cache
from typing import Any

import numpy as np

import basix
import basix.ufl

from ..mesh.polynomials import CELL_TYPES, quadrature
from ..support.arrays import Array
from .simplex import NORMAL, TANGENTIAL, Element, face_weights


class MardalTaiWinther(Element):
    """The MTW element, with 9 unknowns on a triangle and 24 on a tetrahedron."""

    name = "MTW"
    has_korn = conforming = True
    plotted = ("DG", 1)

    @property
    def higher_moments(self) -> tuple[int, ...]:
        """The slopes of the normal component, and in 3D the rotation within the face."""
        return (NORMAL,) if self.dim == 2 else (NORMAL, NORMAL, TANGENTIAL)

    def higher_fields(self, frames: Array, corners: Array) -> Array:
        dim = self.dim
        result = np.zeros((*frames.shape[:-2], len(self.higher_moments), dim, dim))
        for slope in range(1, dim):
            result[..., slope - 1, slope, :] = frames[..., 0, :]
        if dim == 3:
            # The position, counted from the face's centre, is Σ arm·weight. Turn it by 90°.
            arms = np.linalg.inv(face_weights(dim)).T[1:] @ corners
            turned = np.cross(np.cross(frames[..., 1, :], frames[..., 2, :])[..., None, :], arms)
            result[..., 2, 1:, :] = turned / np.linalg.norm(arms, axis=(-2, -1), keepdims=True)
        return result

    def broken(self) -> Any:
        return _broken(self.dim)

    def mapping(self, jacobians: Array) -> tuple[Array, Array]:
        """Piola's map keeps the space, though not the moments. Bubbles are scaled to size 1."""
        determinants = np.linalg.det(jacobians)
        piola = jacobians / determinants[:, None, None]
        basis = np.zeros((len(piola), self.per_cell, self.per_cell))
        basis[:, : self.linear, : self.linear] = np.kron(np.eye(self.dim + 1), np.linalg.inv(piola))
        bubbles = np.arange(self.linear, self.per_cell)
        basis[:, bubbles, bubbles] = np.abs(determinants[:, None]) ** (1 - 1 / self.dim)
        return piola, basis

    def force_space(self) -> tuple[Any, Array, Array]:
        """Cubics in 2D, which pair exactly with the velocities; quadratics in 3D."""
        degree, exactness = (3, 6) if self.dim == 2 else (2, 5)
        variant = basix.LagrangeVariant.legendre
        element = basix.ufl.element("DG", CELL_TYPES[self.dim], degree, lagrange_variant=variant)
        return element, *quadrature(self.dim, exactness, "xiao_gimbutas")


def _reference_basis(barycentric: Array) -> Array:
    """The local basis on the reference cell, (functions, d, points)."""
    dim = barycentric.shape[1] - 1
    # 1 - d·λᵢ is 1 at the midpoint of face i, and 0 at those of the other faces.
    linear = np.kron((1 - dim * barycentric).T[:, None], np.eye(dim)[:, :, None])

    # ∇(b·λᵢ) = b·λᵢ·(Σⱼ ∇λⱼ/λⱼ + ∇λᵢ/λᵢ), for points inside the cell.
    ratios = np.vstack([-np.ones(dim), np.eye(dim)]) / barycentric[:, :, None]
    bubble = ((dim + 1) * barycentric).prod(axis=1)
    gradients = (bubble[:, None] * barycentric)[..., None] * (ratios.sum(axis=1)[:, None] + ratios)
    if dim == 2:
        curls = gradients[..., ::-1] * [1, -1]
    else:
        curls = np.cross(gradients[:, :, None], np.eye(3)).reshape(len(barycentric), -1, 3)
    return np.concatenate([linear, curls.transpose(1, 2, 0)])


@cache
def _broken(dim: int) -> Any:
    """A custom Basix element whose functions are those of :func:`_reference_basis`."""
    cell, degree = CELL_TYPES[dim], dim + 1
    points, weights = map(np.asarray, basix.make_quadrature(cell, 2 * degree))
    values = _reference_basis(np.column_stack([1 - points.sum(axis=1), points]))

    # Basix takes the space as an orthonormal basis, expanded in its Legendre polynomials.
    legendre = basix.tabulate_polynomials(basix.PolynomialType.legendre, cell, degree, points)
    span = (values * weights @ np.asarray(legendre).T).reshape(len(values), -1)

    # Basix finds the basis from its dual, all of which belongs to the cell's interior here.
    dual = np.linalg.pinv(values.reshape(len(values), -1)).T.reshape(*values.shape, 1)
    lower = basix.topology(cell)[:dim]
    at = [[np.zeros((0, dim)) for _ in entities] for entities in lower]
    functionals = [[np.zeros((0, dim, 0, 1)) for _ in entities] for entities in lower]
    return basix.ufl.custom_element(
        cell,
        [dim],
        np.ascontiguousarray(np.linalg.qr(span.T)[0].T),
        [*at, [points]],
        [*functionals, [np.ascontiguousarray(dual)]],
        interpolation_nderivs=0,
        map_type=basix.MapType.contravariantPiola,
        sobolev_space=basix.SobolevSpace.L2,
        discontinuous=True,
        embedded_subdegree=1,
        embedded_superdegree=degree,
    )
