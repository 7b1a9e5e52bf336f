"""How a sample is solved: the arguments that say so, and the choice of a solver."""

from dataclasses import dataclass, replace
from pathlib import Path

from ..elements import choice
from ..elements.forms import STRESSES
from ..elements.voxel.moments import ACCURACIES
from ..fine.choice import checked_tolerance
from ..fine.voxels import cost
from ..io.atomic import PathLike, as_path
from ..lod.compact.scan.cost import ScanCost
from ..lod.settings import checked_layers
from ..samples.sample import Sample
from ..support.exceptions import InputError, one_of, positive_number
from ..support.parallel import Comm
from ..support.progress import log

ELEMENTS = ("voxel", *choice.ELEMENTS)
SOLVERS = ("auto", "iterative", "multiscale")


@dataclass(frozen=True)
class Method:
    """How a sample is solved; see ``permeability``. Build it with :func:`checked_method`."""

    element: str
    stress: str
    accuracy: str
    tolerance: float
    layers: float | None
    viscosity: float
    keep: bool
    solver: str
    checkpoint: Path | None


def _default_element(dim: int, symmetric: bool, by_lod: bool) -> str:
    if symmetric:
        return "MTW"
    if by_lod:
        return "MTW" if dim == 2 else "CR"
    return "voxel"


def checked_method(
    dim: int,
    element: str | None,
    stress: str,
    accuracy: str,
    tolerance: float,
    layers: float | None,
    viscosity: float,
    keep: bool,
    solver: str,
    checkpoint: PathLike | None,
) -> Method:
    """The method for the arguments of ``permeability``, if they go together."""
    layers = None if layers is None else checked_layers(layers)
    stress, accuracy = one_of("stress", stress, STRESSES), one_of("accuracy", accuracy, ACCURACIES)
    symmetric = stress == "symmetric"
    if element is None:
        element = _default_element(dim, symmetric, by_lod=layers is not None)
    element = one_of("element", element, ELEMENTS)
    if element != "voxel":
        choice.element_name(element, stress)
    elif symmetric:
        raise InputError(
            "The voxel element has the gradient stress, which for one viscosity differs from the "
            "symmetric one only at the openings. Leave out the stress, or the element."
        )
    if element == "voxel" and layers is not None:
        raise InputError("LOD runs on simplices, not on voxels. Leave out layers, or the element.")
    if element != "voxel" and accuracy != "standard":
        raise InputError(
            f"The accuracy {accuracy!r} is one of the voxel element. Leave it out, or leave out "
            f"{'the element' if layers is None else 'layers and the element'}."
        )
    viscosity = positive_number("viscosity", viscosity)
    tolerance, folder = (
        checked_tolerance(tolerance),
        None if checkpoint is None else as_path(checkpoint),
    )
    solver = _checked_solver(solver, folder is not None, element)
    return Method(
        element, stress, accuracy, tolerance, layers, viscosity, bool(keep), solver, folder
    )


def _checked_solver(solver: str, has_checkpoint: bool, element: str) -> str:
    solver = one_of("method", solver, SOLVERS)
    if element != "voxel" and (solver == "multiscale" or has_checkpoint):
        raise InputError(
            "The multiscale method and its checkpoints run on the voxel element. Leave out the "
            "element, the stress and layers."
        )
    if solver == "iterative" and has_checkpoint:
        raise InputError(
            "The iterative solver keeps no checkpoint. Leave out the method, or the checkpoint."
        )
    return "multiscale" if has_checkpoint else solver


def chosen(sample: Sample, method: Method, comm: Comm) -> Method:
    """The method with a solver that fits into the memory, or else its refusal. Collective."""
    # The iterative solver also judges the flows on simplices.
    must_iterate = method.solver == "iterative" or method.element != "voxel"
    is_auto = method.solver == "auto"
    if must_iterate or (
        is_auto and cost.fits(sample, comm, method.accuracy, method.tolerance, method.keep)
    ):
        require_iterative(sample, method, comm)
        return replace(method, solver="iterative")
    scan = ScanCost(sample, method.accuracy)
    scan.require_memory(comm)
    if comm.rank == 0 and any(map(sample.percolates, sample.axes)):
        if is_auto:
            log.warning(
                "The iterative solver does not fit, so the multiscale method is taken. It will "
                "take %s. With a checkpoint (--checkpoint), a killed run can resume.",
                scan.summary(comm.size),
            )
        else:
            log.info("The multiscale method will take %s.", scan.summary(comm.size))
        if warning := scan.lacks_disk(method.checkpoint):
            log.warning("%s", warning)
    return replace(method, solver="multiscale")


def require_iterative(sample: Sample, method: Method, comm: Comm, kinds: int = 0) -> None:
    """Refuse what the iterative solver cannot solve; see ``cost.require_voxels``. Collective."""

    def other(limit: float) -> str:
        fits = comm.size * ScanCost(sample, method.accuracy).least_memory <= limit
        return "The voxel element with --method multiscale would fit." if fits else ""

    cost.require_voxels(sample, comm, method.accuracy, method.tolerance, method.keep, other, kinds)
