"""The element of Crouzeix and Raviart (1973), which the paper uses."""

from typing import Any

import numpy as np

import basix.ufl

from ..mesh.polynomials import CELL_TYPES, quadrature
from ..support.arrays import Array
from .simplex import Element


class CrouzeixRaviart(Element):
    """Linear velocities, with their means on each face as the unknowns."""

    name = "CR"
    has_korn = conforming = False
    plotted = ("CR", 1)
    higher_moments = ()

    def higher_fields(self, frames: Array, corners: Array) -> Array:
        return np.zeros((*frames.shape[:-2], 0, self.dim, self.dim))

    def broken(self) -> Any:
        cell = CELL_TYPES[self.dim]
        return basix.ufl.element("CR", cell, 1, shape=(self.dim,), discontinuous=True)

    def mapping(self, jacobians: Array) -> tuple[Array, Array]:
        return np.eye(self.dim)[None], np.eye(self.per_cell)[None]

    def force_space(self) -> tuple[Any, Array, Array]:
        """Linears, as only a force's linear part acts. The quadrature suits forces of degree 2."""
        return self.broken().sub_elements[0], *quadrature(self.dim, 3)
