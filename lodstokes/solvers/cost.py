"""The parts of the cost that all solvers on simplices share. All is collective."""

import math

from ..discrete.stokes import StokesProblem
from ..support.memory import INTERPRETER
from ..support.parallel import total

_TABLES = 5  # Element matrices that are held for each kind of fine cell.


def table_bytes(problem: StokesProblem) -> float:
    """The bytes of the element matrices, on all ranks together."""
    entries = _TABLES * len(problem.matrices.corners) * problem.layout.element.per_cell**2
    return float(total(problem.mesh.comm, 8 * entries))


def coarser_remedy(problem: StokesProblem, needed: float, limit: float) -> str:
    """Name the refinements that would fit, if memory goes with the number of fine cells."""
    mesh = problem.mesh
    spare = max(limit - mesh.comm.size * INTERPRETER, 1.0)
    fewer = max(1, math.ceil(math.log2(needed / spare) / mesh.dim))
    if fewer <= mesh.refinements:
        return f"refinements={mesh.refinements - fewer} on the same coarse mesh would fit."
    return f"A mesh or image with {needed / spare:.2g} times fewer cells would fit."
