"""The memory and the time of the iterative solver, estimated beforehand. All is collective.

The constants are fitted to ``python -m benchmarks.run iterative``.
"""

import math

import numpy as np

from ...linalg.indices import require_indices
from ...problem.stokes import StokesProblem
from ...support.cost import Cost, seconds_for
from ...support.exceptions import InputError
from ...support.memory import INTERPRETER
from ..cost import table_bytes
from .unknowns import has_separate_components

_BYTES_PER_UNKNOWN = 130  # Nine vectors, B, and the fields.
_BYTES_PER_ENTRY = 30  # Of A, with its multigrid at the peak of the set-up.
_BYTES_PER_CELL = 700  # The two multigrids on the cells.
_BYTES_PER_COARSE_CELL = 700  # On every rank.
_PASSES_PER_STEP = 1.25  # Over the entries of A, with the share of all else.
_STEPS_PER_DIGIT, _STEPS_PER_DIGIT_WITH_BUBBLES = 14, 55


def _unknowns(problem: StokesProblem) -> float:
    return problem.grid.num_fine_cells * (1 + problem.layout.element.per_cell / 2)


def _copies(problem: StokesProblem) -> int:
    """How many equal blocks A consists of. Only one is stored."""
    return problem.grid.dim if has_separate_components(problem) else 1


def _stored_entries(problem: StokesProblem) -> float:
    """The entries of the stored block of A, in which a face couples to those of its two cells."""
    dim, per_face = problem.grid.dim, problem.layout.element.per_face / _copies(problem)
    faces = problem.grid.num_fine_cells * (dim + 1) / 2
    return faces * (2 * dim + 1) * per_face**2


def iterative_cost(problem: StokesProblem, tolerance: float) -> Cost:
    """The cost of setting up an ``IterativeSolver``, and of one solve."""
    grid, entries = problem.grid, _stored_entries(problem)
    memory = grid.comm.size * (INTERPRETER + _BYTES_PER_COARSE_CELL * grid.num_coarse_cells)
    memory += table_bytes(problem) + _BYTES_PER_CELL * grid.num_fine_cells
    memory += _BYTES_PER_UNKNOWN * _unknowns(problem) + _BYTES_PER_ENTRY * entries

    has_bubbles = bool(problem.layout.element.higher_moments)
    per_digit: float = _STEPS_PER_DIGIT_WITH_BUBBLES if has_bubbles else _STEPS_PER_DIGIT
    if has_bubbles:  # On stretched cells, the bubbles' steps grow in proportion.
        per_digit *= max(grid.triangulation.typical_stretch, 1.0)
    passes = _PASSES_PER_STEP * per_digit * -math.log10(tolerance) * _copies(problem)
    return Cost("The iterative fine solve", memory, seconds_for(entries=passes * entries))


def require_numbering(problem: StokesProblem) -> None:
    """Refuse a problem whose unknowns or matrix entries PETSc's indices cannot number."""
    grid = problem.grid
    if _unknowns(problem) > np.iinfo(np.int32).max:
        raise InputError("The problem has more unknowns than 32-bit indices number. Refine less.")
    require_indices(grid.comm, _stored_entries(problem) * grid.owned_cells / grid.num_coarse_cells)
