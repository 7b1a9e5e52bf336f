"""The choice of a variant, and the method that builds it. All is collective."""

from ..discrete.stokes import StokesProblem
from ..mesh.cubes import find_cubes
from ..support.exceptions import InputError, one_of
from ..support.progress import log
from .compact.box.cost import peak_bytes
from .compact.box.method import CompactMethod
from .method import Method
from .patches import cost
from .patches.method import PatchMethod
from .settings import ENGINES, Settings, checked_settings


def for_engine(problem: StokesProblem, engine: str) -> StokesProblem:
    """The problem as an engine takes it: the submesh engine has the paper's element."""
    if one_of("engine", engine, ENGINES) != "submesh":
        return problem
    taken = problem.with_papers_element()
    if taken is not problem and problem.grid.comm.rank == 0:
        log.warning(
            "engine='submesh' needs the element CR, so this LOD uses CR instead of the default "
            "element. To compare it with other solvers, give the problem element='CR'."
        )
    return taken


def chosen_settings(
    problem: StokesProblem,
    layers: float | None,
    variant: str | None,
    engine: str = "condensed",
    order: int | None = None,
    accuracy: float | None = None,
) -> Settings:
    """A user's choices, with a variant that suits the problem if none is given."""
    if variant is None:
        # Layers belong to the adaptive variant, so whoever gives them gets it.
        is_refined_box = problem.grid.refinements > 0 and find_cubes(problem.grid) is not None
        suits_compact = is_refined_box and layers is None and engine == "condensed"
        variant = "compact" if suits_compact or accuracy is not None else "adaptive"
    settings = checked_settings(problem, layers, variant, engine, order, accuracy)
    if settings.variant != "compact":
        return settings
    if find_cubes(problem.grid) is None:
        raise InputError(
            "The compact variant needs the mesh of box or pixel_box, without thin walls. For any "
            "other mesh, use variant='adaptive'."
        )
    if problem.grid.refinements == 0:
        log.info("Without refinements there is nothing to compress: the adaptive variant is taken.")
        return checked_settings(problem, None, "adaptive", engine, order)
    return settings


def built_method(problem: StokesProblem, settings: Settings) -> Method:
    """Build a basis, unless it cannot fit."""
    return (CompactMethod if settings.variant == "compact" else PatchMethod).built(
        problem, settings
    )


def method_bytes(problem: StokesProblem, settings: Settings) -> float:
    """The peak bytes of that, on all ranks together."""
    return (peak_bytes if settings.variant == "compact" else cost.space_bytes)(problem, settings)
