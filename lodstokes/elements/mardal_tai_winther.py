"""The element of Mardal, Tai and Winther (2002; in 3D, Tai and Winther 2006).

The space is the linear velocities plus curl(b·q), where b is the product of the barycentric
coordinates and q is linear. On a face, the unknowns are the normal component's linear moments and
the tangential moments against the face's rigid motions.
"""

import numpy as np

from ..support.arrays import Array
from .element import NORMAL, TANGENTIAL, PiolaElement, face_weights, linear_functions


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
            arms = np.linalg.inv(face_weights(self.cell_type.face_type)).T[1:] @ corners
            turned = np.cross(np.cross(frames[..., 1, :], frames[..., 2, :])[..., None, :], arms)
            result[..., 2, 1:, :] = turned / np.linalg.norm(arms, axis=(-2, -1), keepdims=True)
        return result

    @property
    def highest_degree(self) -> int:
        return self.dim + 1

    def functions(self, barycentric: Array) -> Array:
        dim = self.dim
        # ∇(b·λᵢ) = b·λᵢ·(Σⱼ ∇λⱼ/λⱼ + ∇λᵢ/λᵢ), for points inside the cell.
        ratios = np.vstack([-np.ones(dim), np.eye(dim)]) / barycentric[:, :, None]
        bubble = ((dim + 1) * barycentric).prod(axis=1)
        products = bubble[:, None] * barycentric
        gradients = products[..., None] * (ratios.sum(axis=1)[:, None] + ratios)
        if dim == 2:
            curls = gradients[..., ::-1] * [1, -1]
        else:
            curls = np.cross(gradients[:, :, None], np.eye(3)).reshape(len(barycentric), -1, 3)
        return np.concatenate([linear_functions(barycentric), curls.transpose(1, 2, 0)])
