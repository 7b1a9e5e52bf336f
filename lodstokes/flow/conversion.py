"""A velocity of one element as that of another, on the same grid."""

import numpy as np

from ..discrete.stokes import StokesProblem
from ..support.arrays import Array
from .fields import Fields, velocity_sampler


def in_element_of(problem: StokesProblem, fields: Fields) -> Array:
    """The L² projection of a velocity on each fine cell, in a problem's local basis.

    It is not collective. The shape is (cells, fine cells, n).
    """
    source = fields.problem.matrices
    target = problem.matrices
    if source.element == target.element:
        return fields.velocity
    mesh = problem.mesh
    exactness = source.element.total_degree + target.element.total_degree
    points, weights = problem.grid.cell_type.quadrature(exactness)
    tests = target.bases.values(mesh.cell_type.on_all_pieces(points))
    weighted = np.tile(weights / mesh.pieces, mesh.pieces)[:, None, None] * tests
    loads = target.volumes[:, None, None] * weighted.reshape(len(tests), -1, tests.shape[3]).mT
    projections = np.linalg.solve(target.mass, loads)

    values_on = velocity_sampler(fields, points)
    result = np.empty((*problem.viscosity.shape, target.element.per_cell))
    for cells in mesh.whole_chunks(fields.problem.mesh, points.size):
        values = mesh.by_cell(values_on(cells))
        own = mesh.cells_of(cells)
        result[own] = target.apply(projections, own, values.reshape(*values.shape[:2], -1))
    return result
