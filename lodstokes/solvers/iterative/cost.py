"""The memory and the time of the iterative solver, estimated beforehand. All is collective.

To check the constants, compare with what ``python -m benchmarks.run sizes`` prints.
"""

import math

import numpy as np

from ...discrete.stokes import StokesProblem
from ...linalg.indices import require_indices
from ...support.cost import Cost, seconds_for
from ...support.exceptions import InputError
from ...support.memory import INTERPRETER
from ..cost import table_bytes
from .unknowns import has_cube_loops, has_separate_components

_BYTES_PER_UNKNOWN = 95  # Nine vectors, the smoother's three, and the fields.
_BYTES_PER_UNKNOWN_ON_CUBES = 65.0
_BYTES_PER_ENTRY = 40  # Of the matrix on the vertices, with GAMG at the peak of the set-up.
_BYTES_PER_CELL = 400  # The numbering, and the two multigrids on the cells.
_BYTES_PER_COARSE_CELL = 700  # On every rank.
_TABLES = 1.5  # Ours come on top of the element's.
_LINKS_PER_CELL = {2: 3.5, 3: 2.5}  # Pairs of vertices that share a cell.
# For each unknown and digit of the tolerance: the steps, times the passes through memory of each.
_PASSES = 70.0
_PASSES_WITH_BUBBLES = 300.0
_PASSES_ON_CUBES = {2: 150.0, 3: 50.0}  # In 2D, a rough viscosity costs many more steps.


def _unknowns(problem: StokesProblem) -> float:
    return problem.mesh.num_fine_cells * (1 + problem.layout.element.per_cell / 2)


def _copies(problem: StokesProblem) -> int:
    """How many equal blocks A consists of."""
    return problem.mesh.dim if has_separate_components(problem) else 1


def _coarse_entries(problem: StokesProblem) -> float:
    """The number of entries of the matrix on the vertices, for one of the copies."""
    mesh = problem.mesh
    return _LINKS_PER_CELL[mesh.dim] * mesh.num_fine_cells * (mesh.dim / _copies(problem)) ** 2


def iterative_cost(problem: StokesProblem, tolerance: float) -> Cost:
    """The cost of setting up an ``IterativeSolver``, and of one solve."""
    mesh = problem.mesh
    element = problem.layout.element
    unknowns = _unknowns(problem)
    if has_cube_loops(problem):
        per_unknown = _BYTES_PER_UNKNOWN_ON_CUBES
        passes = _PASSES_ON_CUBES[mesh.dim]
    else:
        face_block = 4 * (element.per_face // _copies(problem) // 2 + 1) / _copies(problem)
        per_unknown = _BYTES_PER_UNKNOWN + face_block
        passes = _PASSES_WITH_BUBBLES if element.higher_moments else _PASSES
    if element.higher_moments:  # On stretched cells, both the steps and the smoothing grow.
        passes *= max(mesh.tessellation.typical_stretch, 1.0) ** 1.5

    memory = mesh.comm.size * (INTERPRETER + _BYTES_PER_COARSE_CELL * mesh.num_coarse_cells)
    memory += _TABLES * table_bytes(problem) + _BYTES_PER_CELL * mesh.num_fine_cells
    memory += per_unknown * unknowns + _BYTES_PER_ENTRY * _coarse_entries(problem)
    seconds = seconds_for(entries=passes * -math.log10(tolerance) * unknowns)
    return Cost("The iterative fine solve", memory, seconds)


def require_numbering(problem: StokesProblem) -> None:
    """Refuse a problem whose unknowns or matrix entries PETSc's indices cannot number."""
    mesh = problem.mesh
    if _unknowns(problem) > np.iinfo(np.int32).max:
        raise InputError("The problem has more unknowns than 32-bit indices number. Refine less.")
    require_indices(mesh.comm, _coarse_entries(problem) * mesh.owned_cells / mesh.num_coarse_cells)
