"""The memory that a job will need."""

from ..fine.cost import resolved_bytes
from ..fine.traces import TraceSystem
from ..lod.cost import space_bytes
from ..lod.settings import checked_settings
from ..problem.stokes import StokesProblem
from .resolved import check_problem


def estimate_memory(
    problem: StokesProblem,
    layers: float | None = None,
    variant: str = "adaptive",
    order: int | None = None,
) -> float:
    """The peak bytes, on all ranks together, of ``LOD(problem, layers, variant)``. Collective.

    ``variant="fine"`` asks for those of ``solve_fine``.
    """
    check_problem(problem)
    if variant == "fine":
        return resolved_bytes(TraceSystem(problem))
    return space_bytes(problem, checked_settings(problem, layers, variant, "condensed", order))
