"""The columns of the boundary data in a basis on patches. There is one for each entry of a data
vector, which is the lift of a velocity, or the response of W to a pressure."""

import numpy as np
import scipy.sparse

from ...discrete.polynomial_data import PolynomialData
from ...mesh.cell_mesh import CellMesh
from ...support.arrays import Array, Sparse, ranges
from ...support.parallel import sparse_total
from ..basis.functions import Basis
from ..coarse_solver import DataColumns


def _scattered(values: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> Sparse:
    """The sum of ``values`` (n, k) in their ``rows`` (n,) and ``columns``, of which -1 is none."""
    kept = (columns >= 0) & (values != 0)
    return Sparse((values[kept], (rows[np.nonzero(kept)[0]], columns[kept])), shape=shape)


def data_columns(mesh: CellMesh, polynomials: PolynomialData, basis: Basis) -> DataColumns:
    """How the data enter the coarse system of a basis. Collective."""
    faces = polynomials.data.faces
    size = polynomials.size
    tessellation = mesh.tessellation
    velocities = polynomials.columns_on(faces, of_velocity=True)
    normal_means = velocities[:, polynomials.data.layout.fluxes].mean(axis=1)
    shape = len(tessellation.face_cells), size
    outflow = tessellation.outflow @ _scattered(
        normal_means, faces, polynomials.numbers_on(faces), shape
    )

    # Each trace of the basis on an owned face, against the loads of that face's pressures.
    owned = faces[(faces >= mesh.faces.start) & (faces < mesh.faces.stop)]
    local = owned - mesh.faces.start
    loads = polynomials.columns_on(owned, of_velocity=False)
    products = [
        basis.values[basis.entries(face)] @ own for face, own in zip(local, loads, strict=True)
    ]
    counts = np.diff(basis.starts)[local]
    share = _scattered(
        np.concatenate([np.zeros((0, loads.shape[2])), *products]),
        basis.columns[ranges(basis.starts[local], counts)],
        polynomials.numbers_on(owned).repeat(counts, axis=0),
        (basis.size, size),
    )
    return DataColumns(
        polynomials,
        Sparse(scipy.sparse.eye_array(size)),
        Sparse(outflow),
        sparse_total(mesh.comm, share)[: basis.size - size],
        polynomials.data.rate_sides,
    )
