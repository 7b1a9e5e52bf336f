"""Given vector polynomials as a UFL element without continuity, for those that Basix lacks."""

from collections.abc import Callable
from typing import Any

import numpy as np

import basix
import basix.ufl

from ..support.arrays import Array


def broken_element(cell: basix.CellType, degree: int, functions: Callable[[Array], Array]) -> Any:
    """The element whose basis is some polynomials on the reference cell, under Piola's map.

    Args:
        cell: The reference cell.
        degree: The highest degree of the polynomials. They must include the linear ones.
        functions: Gives their values at points (n, d), as (functions, d, n).
    """
    points, weights = map(np.asarray, basix.make_quadrature(cell, 2 * degree))
    values, dim = functions(points), points.shape[1]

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
