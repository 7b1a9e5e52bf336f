"""The rounding error of a flow that crosses very flat cells.

Fluid that enters a cell of the aspect ratio r unevenly through a long face must run r times as fast
along it. So the matrices of the elements with bubbles have entries of r⁴ times the usual size. They
cancel for a smooth flow, but their rounding errors do not. A flow along the cells is not affected.
"""

import numpy as np

from ..support.parallel import total
from ..support.progress import one_thread
from .fields import Fields

_HARMLESS_STRETCH = 30.0


@one_thread()
def rounding_of_flat_cells(fields: Fields) -> float:
    """About how much rounding may have changed a flow's energy; 0 on usual cells. Collective.

    It is the machine's precision times the energy that the unknowns would have if each acted alone.
    """
    problem = fields.problem
    matrices = fields.problem.matrices
    is_flat = problem.mesh.tessellation.stretch > _HARMLESS_STRETCH
    if not (matrices.element.higher_moments and is_flat.any()):
        return 0.0
    diagonals = np.diagonal(matrices.in_flux_coordinates(matrices.viscous), axis1=1, axis2=2)
    to_roots = np.sqrt(diagonals)[:, :, None] * matrices.to_fluxes
    energy = 0.0
    for cells in problem.chunks:
        alone = np.square(matrices.apply(to_roots, cells, fields.velocity[cells])).sum(axis=2)
        energy += is_flat[problem.mesh.cells][cells] @ np.vecdot(problem.viscosity[cells], alone)
    return float(np.finfo(float).eps * total(problem.mesh.comm, energy))
