"""The memory that a job will need."""

from ..discrete.stokes import StokesProblem
from ..lod.choice import chosen_settings, method_bytes
from ..solvers import choice
from ..support.exceptions import one_of
from .fine import check_problem


def estimate_memory(
    problem: StokesProblem,
    layers: float | None = None,
    variant: str | None = None,
    order: int | None = None,
    method: str = "auto",
    accuracy: float | None = None,
) -> float:
    """Estimate the peak memory of ``LOD(problem, ...)``, in bytes on all ranks together.
    Collective.

    With ``variant="fine"``, the estimate is for ``solve_fine`` with the given ``method``.

    >>> problem = ls.StokesProblem(ls.box((4, 4, 4), 2))
    >>> ls.estimate_memory(problem, variant="fine") < 2**30 < ls.estimate_memory(problem, 1)
    True
    """
    check_problem(problem)
    if isinstance(variant, str) and variant.lower() == "fine":
        costs = choice.method_costs(problem)
        method = one_of("method", method, choice.METHODS)
        if method == "auto":
            method = choice.preferred(problem.grid.comm, costs, loads=1)
        return costs[method].memory
    return method_bytes(
        problem, chosen_settings(problem, layers, variant, "condensed", order, accuracy)
    )
