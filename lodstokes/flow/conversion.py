"""A velocity of one element as that of another, on the same grid."""

import numpy as np

from ..discrete.stokes import StokesProblem
from ..mesh import polynomials
from ..support.arrays import Array
from .fields import Fields


def in_element_of(problem: StokesProblem, fields: Fields) -> Array:
    """The L² projection of a velocity on each fine cell, in a problem's local basis.

    It is not collective. The shape is (cells, fine cells, n).
    """
    source, target = fields.problem.matrices, problem.matrices
    if source.element == target.element:
        return fields.velocity
    exactness = sum(each.element.broken().embedded_superdegree for each in (source, target))
    points, weights = polynomials.quadrature(problem.grid.dim, exactness)
    tests, trials = target.bases.values(points), source.bases.values(points)
    means = np.einsum("q,kqdm,kqdn->kmn", weights, tests, trials, optimize=True)
    projections = np.linalg.solve(target.mass, target.volumes[:, None, None] * means)
    return target.apply(projections, slice(None), fields.velocity)
