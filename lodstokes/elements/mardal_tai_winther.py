"""The element of Mardal, Tai and Winther (2002; in 3D, Tai and Winther 2006).

The space is the linear velocities plus curl(b·q), where b is the product of the barycentric
coordinates and q is linear. On a face, the unknowns are the normal component's linear moments and
the tangential moments against the face's rigid motions.
"""

from functools import cache
from typing import Any

import numpy as np

from ..mesh.polynomials import CELL_TYPES
from ..support.arrays import Array
from .broken import broken_element
from .simplex import NORMAL, TANGENTIAL, PiolaElement, face_weights, linear_functions


class MardalTaiWinther(PiolaElement):
    """The MTW element, with 9 unknowns on a triangle and 24 on a tetrahedron."""

    name = "MTW"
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


def _reference_basis(points: Array) -> Array:
    """The local basis at points (n, d) of the reference cell, (functions, d, n)."""
    dim = points.shape[1]
    barycentric = np.column_stack([1 - points.sum(axis=1), points])

    # ∇(b·λᵢ) = b·λᵢ·(Σⱼ ∇λⱼ/λⱼ + ∇λᵢ/λᵢ), for points inside the cell.
    ratios = np.vstack([-np.ones(dim), np.eye(dim)]) / barycentric[:, :, None]
    bubble = ((dim + 1) * barycentric).prod(axis=1)
    gradients = (bubble[:, None] * barycentric)[..., None] * (ratios.sum(axis=1)[:, None] + ratios)
    if dim == 2:
        curls = gradients[..., ::-1] * [1, -1]
    else:
        curls = np.cross(gradients[:, :, None], np.eye(3)).reshape(len(barycentric), -1, 3)
    return np.concatenate([linear_functions(points), curls.transpose(1, 2, 0)])


@cache
def _broken(dim: int) -> Any:
    return broken_element(CELL_TYPES[dim], dim + 1, _reference_basis)
