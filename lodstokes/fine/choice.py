"""Which solver takes a fine problem, and the refusal of one that neither can hold. Collective.

The iterative solver's figures are fitted to ``python -m benchmarks.run iterative``.
"""

import math

import numpy as np

from ..linalg.indices import require_indices
from ..problem.stokes import StokesProblem
from ..support.exceptions import InputError
from ..support.memory import GIB, INTERPRETER, job_memory, require
from ..support.progress import log
from .direct import cost
from .direct.traces import TraceSystem
from .iterative.unknowns import has_separate_components

METHODS = ("auto", "direct", "iterative")

_BYTES_PER_UNKNOWN = 130  # Nine vectors, B, and the fields.
_BYTES_PER_ENTRY = 30  # Of A, with its multigrid at the peak of the set-up.
_BYTES_PER_CELL = 700  # The two multigrids on the cells.
_BYTES_PER_COARSE_CELL = 700  # On every rank.
_SECONDS_PER_ENTRY = 1e-8  # Of A, in one step, with the share of all else.
_STEPS_PER_DIGIT = {False: 14, True: 55}  # By whether the element has higher moments.
_QUICK = 3.0  # Seconds. Below this, the direct solver's exactness is worth more than any time.


def _unknowns(problem: StokesProblem) -> float:
    return problem.grid.num_fine_cells * (1 + problem.layout.element.per_cell / 2)


def _entries(problem: StokesProblem) -> tuple[float, int]:
    """Those of one copy's block of A, and the number of copies."""
    dim, per_face = problem.grid.dim, problem.layout.element.per_face
    copies = dim if has_separate_components(problem) else 1
    faces = problem.grid.num_fine_cells * (dim + 1) / 2
    return faces * (2 * dim + 1) * (per_face / copies) ** 2, copies


def iterative_bytes(problem: StokesProblem) -> float:
    """The peak of the iterative solver on all ranks together."""
    grid = problem.grid
    fixed = grid.comm.size * (INTERPRETER + _BYTES_PER_COARSE_CELL * grid.num_coarse_cells)
    solver = _BYTES_PER_UNKNOWN * _unknowns(problem) + _BYTES_PER_ENTRY * _entries(problem)[0]
    return fixed + cost.table_bytes(problem) + solver + _BYTES_PER_CELL * grid.num_fine_cells


def iterative_seconds(problem: StokesProblem, tolerance: float) -> float:
    """The time of one solve on one core."""
    steps = _STEPS_PER_DIGIT[bool(problem.layout.element.higher_moments)] * -math.log10(tolerance)
    return steps * math.prod(_entries(problem)) * _SECONDS_PER_ENTRY


def needs_of(system: TraceSystem) -> dict[str, float]:
    """The peak bytes of the ``"direct"`` and the ``"iterative"`` method."""
    return {"direct": cost.resolved_bytes(system), "iterative": iterative_bytes(system.problem)}


def preferred(problem: StokesProblem, needs: dict[str, float], tolerance: float, loads: int) -> str:
    """The method that is expected to be faster for some loads, among those that fit."""
    if max(needs.values()) > job_memory(problem.grid.comm):
        return "direct" if needs["direct"] <= needs["iterative"] else "iterative"
    seconds = cost.direct_seconds(problem)
    is_faster = seconds < max(_QUICK, loads * iterative_seconds(problem, tolerance))
    return "direct" if is_faster else "iterative"


def require_method(problem: StokesProblem, needs: dict[str, float], method: str) -> None:
    """Announce a method, and refuse it if it cannot fit."""
    grid, other = problem.grid, "iterative" if method == "direct" else "direct"
    needed = needs[method]
    log.info("the %s fine solve needs about %.2g GiB", method, needed / GIB)

    def remedy(limit: float) -> str:
        if needs[other] <= limit:
            return f"method={other!r} would fit."
        return cost.coarser_remedy(problem, needed, limit)

    require(grid.comm, needed, f"The {method} fine solve", remedy)
    if method == "direct":
        return
    if _unknowns(problem) > np.iinfo(np.int32).max:
        raise InputError("The problem has more unknowns than 32-bit indices number. Refine less.")
    require_indices(grid.comm, _entries(problem)[0] * grid.owned_cells / grid.num_coarse_cells)
