"""The memory that a job will need."""

from ..fine import choice
from ..lod.cost import space_bytes
from ..lod.settings import checked_settings
from ..problem.stokes import StokesProblem
from ..support.exceptions import one_of
from .fine import check_problem


def estimate_memory(
    problem: StokesProblem,
    layers: float | None = None,
    variant: str = "adaptive",
    order: int | None = None,
    method: str = "auto",
) -> float:
    """The peak bytes, on all ranks together, of ``LOD(problem, layers, variant)``. Collective.

    ``variant="fine"`` asks for those of ``solve_fine`` with the given ``method``.

    >>> problem = ls.StokesProblem(ls.box((4, 4, 4), 2))
    >>> ls.estimate_memory(problem, variant="fine") < 2**30 < ls.estimate_memory(problem)
    True
    """
    check_problem(problem)
    if variant == "fine":
        costs = choice.method_costs(problem)
        if one_of("method", method, choice.METHODS) == "auto":
            method = choice.preferred(problem.grid.comm, costs, loads=1)
        return costs[method].memory
    return space_bytes(problem, checked_settings(problem, layers, variant, "condensed", order))
