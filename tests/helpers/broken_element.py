"""An element's functions as a UFL element without continuity, so that DOLFINx can assemble them."""

import numpy as np

from lodstokes.mesh.cell_types import barycentric_of

import basix
import basix.ufl


def broken_element(element, map_type):
    """The UFL element whose basis is ``element.functions``, under a map of Basix."""
    cell, degree, dim = element.cell_type.basix_type, element.highest_degree, element.dim
    points, weights = map(np.asarray, basix.make_quadrature(cell, 2 * degree))
    values = element.functions(barycentric_of(points))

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
        map_type=map_type,
        sobolev_space=basix.SobolevSpace.L2,
        discontinuous=True,
        embedded_subdegree=0,
        embedded_superdegree=degree,
    )
