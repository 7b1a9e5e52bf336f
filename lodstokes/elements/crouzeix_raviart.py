"""The element of Crouzeix and Raviart (1973), which the paper uses."""

import numpy as np

from ..support.arrays import Array
from .element import Element, linear_functions


class CrouzeixRaviart(Element):
    """Linear velocities, with their means on each face as the unknowns."""

    name = "CR"
    has_korn = conforming = False
    plotted = ("CR", 1)
    higher_moments = ()
    highest_degree = 1

    def higher_fields(self, frames: Array, corners: Array) -> Array:
        return np.zeros((*frames.shape[:-2], 0, self.dim, self.dim))

    def functions(self, barycentric: Array) -> Array:
        return linear_functions(barycentric)

    def mapping(self, jacobians: Array) -> tuple[Array, Array]:
        return np.eye(self.dim)[None], np.eye(self.per_cell)[None]

    def force_space(self) -> tuple[int, Array, Array]:
        """Linears, as only a force's linear part acts. The quadrature suits forces of degree 2."""
        return 1, *self.cell_type.quadrature(3)
