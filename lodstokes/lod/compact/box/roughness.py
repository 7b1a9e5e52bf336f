"""How much of a force the modes may miss.

The modes are chosen for forces that are smooth within each coarse cell. Call *rest* what is left of
a force there, beyond a polynomial of low degree. Inside each block its flow is found exactly, but
the modes on the faces may miss it. The energy that they miss is about ∫ |rest|² / (c·ν/H² + σ).
"""

import numpy as np

from ....discrete.stokes import StokesProblem
from ....mesh import polynomials, refinement
from ....problem.forces import FineForce
from ....support.arrays import Array
from ....support.parallel import total

_DEGREE = {2: 3, 3: 2}  # The default accuracy keeps relatively more modes in 2D.
_STIFFNESS = {2: 5000.0, 3: 1500.0}  # c, with the share of that flow which lies on the faces.


class Roughness:
    """A force that measures its own rest while it is sampled, so that it is sampled only once."""

    def __init__(self, problem: StokesProblem, field: FineForce) -> None:
        self._problem = problem
        self._field = field
        self._energy = 0.0
        mesh = problem.mesh
        # The coefficients of a polynomial in Bernstein's basis have the polynomial's mean.
        count = mesh.pieces * polynomials.count(mesh.dim, problem.layout.element.force_space()[0])
        self._to_means = np.tile(np.eye(mesh.dim), (count, 1)) / count
        fine_cells = refinement.fine_cells(mesh.cell_type, mesh.refinements) / 2**mesh.refinements
        centres = mesh.cell_type.centre @ fine_cells
        self._smooth = np.linalg.qr(polynomials.bernstein(centres, _DEGREE[mesh.dim]))[0]

    def __call__(self, cells: slice) -> Array:
        problem = self._problem
        values = self._field(cells)
        mesh = problem.mesh
        rest = values @ self._to_means
        rest -= self._smooth @ (self._smooth.T @ rest)
        volumes = mesh.tessellation.volumes[mesh.cells][cells, None]
        squared_edges = (volumes / mesh.cell_type.volume) ** (2 / mesh.dim)
        drag = problem.drag_entries[cells].max(axis=2)
        stiffness = _STIFFNESS[mesh.dim] * problem.viscosity[cells] / squared_edges + drag
        self._energy += (
            float(np.vdot(np.vecdot(rest, rest), volumes / stiffness)) / mesh.fine_per_cell
        )
        return values

    def missed_energy(self) -> float:
        """The energy that the modes miss, once all owned cells have passed. Collective."""
        return float(total(self._problem.mesh.comm, self._energy))
