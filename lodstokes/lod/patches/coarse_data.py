"""The coarse problem (5.2): its matrix and its loads.

With the basis Φ as traces, a(φᵢ, φⱼ) is an entry of ΦᵀS Φ, and (f, φᵢ) one of Φᵀg, where g is the
condensed load of f.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from ...mesh import polynomials
from ...mesh.cell_mesh import CellMesh
from ...problem.forces import CoarseForce
from ...solvers.direct.traces import TraceSystem
from ...support.arrays import Array, Sparse, dense_if_small, incidence
from ...support.parallel import sum_rows, together, total
from ..basis.functions import Basis, BasisOnFaces
from ..basis.lifts import Unknowns
from .galerkin import galerkin


@dataclass(frozen=True, eq=False)
class CoarseData:
    """All that a coarse solve needs. Columns are the unknowns and then the boundary data.

    A cell's *forces* are its k Bernstein polynomials up to ``degree``, on each piece and in each
    direction.

    Attributes:
        stiffness: This rank's rows of the upper triangle of Φᵀ S Φ.
        force_loads: The load of each force of each owned cell, (cells·k, columns).
        integrals: The integral of each column, (d, columns).
        bubble_integrals: The integral of each force's response in W, (cells, d, k).
    """

    mesh: CellMesh
    degree: int
    stiffness: Sparse
    force_loads: Sparse
    integrals: Array
    bubble_integrals: Array

    @cached_property
    def _from_vertices(self) -> Any:
        """The loads of a continuous linear force, (columns, vertices·d)."""
        mesh = self.mesh.simplices
        dim = self.mesh.dim
        places = dim * mesh.tessellation.cells[mesh.cells, :, None] + np.arange(dim)
        to_corners = incidence(places.reshape(-1, 1), mesh.tessellation.points.size)
        raised = np.kron(polynomials.elevation(dim, 1, self.degree), np.eye(dim))
        to_forces = scipy.sparse.kron(scipy.sparse.eye_array(mesh.owned_cells), raised) @ to_corners
        return dense_if_small(Sparse((to_forces.T.tocsr() @ self.force_loads).T))

    def loads(self, forces: Sequence[CoarseForce]) -> Array:
        """Φᵀg for each force, (columns, forces), without any fine work. Collective."""
        if all(force.at_vertices for force in forces):
            matrix = self._from_vertices
            values = [force.values for force in forces]
        else:
            matrix = self.force_loads.T
            values = [force.columns(self.mesh, self.degree) for force in forces]
        return total(self.mesh.comm, matrix @ np.array([v.ravel() for v in values]).T)

    def integral(self, coefficients: Array, force: CoarseForce | None) -> Array:
        """∫u for a combination of the columns and the response to a force. Collective."""
        bubble = np.zeros(self.mesh.dim)
        if force is not None:
            own = force.columns(self.mesh, self.degree)
            bubble = np.einsum("kdh,kh->d", self.bubble_integrals, own)
        return self.integrals @ coefficients + total(self.mesh.comm, bubble)


def _owned_rows(mesh: CellMesh, unknowns: Unknowns, partial: Sparse) -> Sparse:
    """This rank's rows of the sum of all ranks' shares of a Galerkin product. Collective."""
    end = partial.indptr[unknowns.size]  # The rows of the boundary data are left out.
    parts = (partial.data[:end], partial.indices[:end], partial.indptr[: unknowns.size + 1])
    partial = Sparse(parts, shape=(unknowns.size, unknowns.columns))
    return sum_rows(mesh.comm, unknowns.offsets[mesh.face_offsets], partial)


def coarse_data(
    system: TraceSystem,
    unknowns: Unknowns,
    basis: Basis,
    wanted: Array,
    degree: int,
    respond_transposed: Callable[[Array], Array] | None,
) -> CoarseData:
    """The coarse matrix and loads, in the entries that involve a ``wanted`` column. Collective.

    ``respond_transposed`` is the transpose of the map from a trace load to its response on the
    faces, if solutions include that.
    """
    mesh = system.mesh
    stiffness = system.stiffness
    loads = system.polynomial_loads(degree)
    local = BasisOnFaces(mesh, basis)
    with together(mesh.comm):
        partial, force_loads = galerkin(system, local, wanted, stiffness, loads.traces)

    # For each axis, the trace vector whose product with a trace is the integral of its extension.
    to_integrals = np.moveaxis(system.assemble(loads.integrals), 2, 0)
    integrals = total(mesh.comm, np.array([basis.project(trace) for trace in to_integrals]))
    bubbles = loads.bubble_integrals.copy()
    if respond_transposed is not None:
        for axis, trace in enumerate(to_integrals):
            on_cells = system.on_cells(respond_transposed(trace))
            bubbles[:, axis] += np.einsum("kt,kth->kh", on_cells, loads.traces)
    rows = _owned_rows(mesh, unknowns, partial)
    return CoarseData(mesh, degree, rows, force_loads, integrals, bubbles)
