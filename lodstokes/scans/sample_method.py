"""How a sample is solved: the arguments that say so, and the choice of a solver."""

from dataclasses import dataclass, replace
from pathlib import Path

from ..elements.voxel.moments import ACCURACIES
from ..io.atomic import PathLike, as_path
from ..lod.compact.scan.cost import ScanCost
from ..samples.sample import Sample
from ..samples.specimen import Specimen
from ..solvers.choice import checked_tolerance
from ..solvers.voxels import cost
from ..support.exceptions import InputError, one_of, positive_number
from ..support.parallel import Comm
from ..support.progress import log

SOLVERS = ("auto", "iterative", "multiscale")
TOLERANCE = 3e-3  # It leaves about 1e-4 of k, and 1 % of the flow.
# This leaves up to 1e-3 of k, still far less than a smooth surface does, and takes half the steps.
# They count only from so many pore voxels on.
_ROUGH_TOLERANCE = 2e-2
_MANY_PORES = 200_000


@dataclass(frozen=True)
class SampleMethod:
    """How a sample is solved; see ``permeability``. Build it with :func:`checked_method`."""

    accuracy: str
    tolerance: float
    viscosity: float
    keep: bool
    solver: str
    checkpoint: Path | None
    may_be_rough: bool = False  # Whether the user has asked for neither a tolerance nor the flows.


def _is_plain(sample: Sample) -> bool:
    """Whether a sample is nothing but fluid and a smooth solid, on voxels that are nearly cubes."""
    return sample.is_smooth and not sample.drags.any() and sample.is_stout


def default_accuracy(sample: Sample) -> str:
    """The cheapest accuracy whose own error stays below that of the image's resolution."""
    return "draft" if _is_plain(sample) else "standard"


def checked_method(
    sample: Sample,
    *,
    accuracy: str | None,
    tolerance: float | None,
    viscosity: float,
    keep: bool,
    solver: str,
    checkpoint: PathLike | None,
) -> SampleMethod:
    """The method for the arguments of ``permeability``, if they go together."""
    solver = one_of("method", solver, SOLVERS)
    if solver == "iterative" and checkpoint is not None:
        raise InputError(
            "The iterative solver keeps no checkpoint. Leave out the method, or the checkpoint."
        )
    if accuracy is None:
        accuracy = default_accuracy(sample)
    return SampleMethod(
        accuracy=one_of("accuracy", accuracy, ACCURACIES),
        tolerance=TOLERANCE if tolerance is None else checked_tolerance(tolerance),
        viscosity=positive_number("viscosity", viscosity),
        keep=bool(keep),
        solver=solver if checkpoint is None else "multiscale",
        checkpoint=None if checkpoint is None else as_path(checkpoint),
        may_be_rough=tolerance is None and not keep,
    )


def chosen(specimen: Specimen, method: SampleMethod, comm: Comm) -> SampleMethod:
    """The method with a solver that fits into the memory, or else its refusal. Collective."""
    # The largest of the samples stands for all.
    sample = max(specimen.samples, key=lambda each: each.permeable)
    sample = replace(sample, axes=specimen.material.axes)
    is_auto = method.solver == "auto"
    if method.solver == "iterative" or (
        is_auto and cost.fits(sample, comm, method.accuracy, method.tolerance, method.keep)
    ):
        if method.may_be_rough and _is_plain(sample) and sample.permeable >= _MANY_PORES:
            method = replace(method, tolerance=_ROUGH_TOLERANCE)
        require_iterative(sample, method, comm)
        return replace(method, solver="iterative")
    scan = ScanCost(sample, method.accuracy)
    scan.require_memory(comm)
    if comm.rank == 0 and any(map(sample.percolates, sample.axes)):
        if is_auto:
            log.warning(
                "The iterative solver does not fit, so the multiscale method is taken. It will "
                "take %s. With a checkpoint (--checkpoint), a killed run can resume.",
                scan.summary,
            )
        else:
            log.info("The multiscale method will take %s.", scan.summary)
        if warning := scan.lacks_disk(method.checkpoint):
            log.warning("%s", warning)
    return replace(method, solver="multiscale")


def require_iterative(sample: Sample, method: SampleMethod, comm: Comm, kinds: int = 0) -> None:
    """Refuse what the iterative solver cannot solve; see ``cost.require_voxels``. Collective."""

    def other(limit: float) -> str:
        fits = comm.size * ScanCost(sample, method.accuracy).least_memory <= limit
        return "With --method multiscale it would fit." if fits else ""

    cost.require_voxels(sample, comm, method.accuracy, method.tolerance, method.keep, other, kinds)
