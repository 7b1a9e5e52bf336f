"""The memory that a sample needs, and the refusal of one that does not fit.

All figures are bytes on all ranks together, and all functions are collective. The constants are
fitted to the peaks that ``python -m benchmarks.run scan_sizes`` prints.
"""

import math
from bisect import bisect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from ...elements.voxel.moments import ACCURACIES, Moments
from ...mesh.box import AXES
from ...samples.labels import SOLID
from ...samples.sample import Box, Sample
from ...support.arrays import crossed
from ...support.cost import Cost
from ...support.exceptions import InputError
from ...support.memory import INTERPRETER, TooLarge, job_memory, node_memory
from ...support.parallel import Comm, on_first_rank
from ...support.slabs import count_where, slabs
from .precision import allows_single, residual_for

_PER_IMAGE_VOXEL = 4  # On each rank: the image, its phases and its regions.
_PER_PORE = 300  # Two multigrids, and the numbering.
_PER_UNKNOWN = 66  # Six vectors, and four in single precision.
_PER_UNKNOWN_IN_SINGLE = 38  # One vector, and seven in single precision.
_PER_KEPT_PORE = 70  # Beside the unknowns of a flow that is kept.
_TABLES = 4  # Matrices in double precision for each kind, at the peak of the set-up.
_USUAL_KINDS = {2: 100, 3: 4000}  # On a rank, until they have been counted.
_PER_CORNER = 200  # Of a voxel in a result file, with the writer's copies.
_PER_SHOWN_VOXEL = 100  # In a .vti file, likewise.
_HEADROOM = 0.9  # What is advised should fit with room to spare.


@dataclass(frozen=True)
class _Job:
    """The sizes that decide the memory of a solve.

    Attributes:
        voxels: The voxels of the image, which every rank holds.
        pores: The voxels that take part in the flow.
        faces_per_pore: How many faces with unknowns there are for each of these.
        is_single: Whether the iteration runs in single precision.
        kept: The flows along other axes that are kept meanwhile.
        kinds: The kinds of voxels, summed over the ranks; 0 until they have been counted.
    """

    dim: int
    ranks: int
    voxels: int
    pores: int
    faces_per_pore: float
    accuracy: str
    is_single: bool
    kept: int
    kinds: int

    @property
    def unknowns(self) -> float:
        return self.pores * (1 + self.faces_per_pore * Moments(self.dim, self.accuracy).per_face)

    @property
    def needed(self) -> float:
        per_unknown = _PER_UNKNOWN_IN_SINGLE if self.is_single else _PER_UNKNOWN
        solving = per_unknown * self.unknowns + _PER_PORE * self.pores
        solving += _PER_IMAGE_VOXEL * self.ranks * self.voxels
        solving += self.kept * (8 * self.unknowns + _PER_KEPT_PORE * self.pores)
        solving += self.kinds * _TABLES * 8 * (Moments(self.dim, self.accuracy).per_voxel + 1) ** 2
        return self.ranks * INTERPRETER + solving

    @property
    def can_be_numbered(self) -> bool:
        return bool(self.unknowns < _HEADROOM * np.iinfo(np.int32).max)

    def fits(self, limit: float) -> bool:
        return self.needed <= _HEADROOM * limit and self.can_be_numbered


def _job(
    sample: Sample, comm: Comm, accuracy: str, tolerance: float, keep: bool, kinds: int = 0
) -> _Job:
    # The share of open faces is counted on at most 64 slices.
    some = sample.phases[:: 1 + len(sample.phases) // 64]
    pairs = 0
    for rows in slabs(some):
        permeable = some[rows] < SOLID
        pairs += int(np.count_nonzero(permeable[..., 1:] & permeable[..., :-1]))
        pairs += int(np.count_nonzero(permeable[..., -1]))
    per_pore = sample.dim * pairs / max(count_where(some, lambda phases: phases < SOLID), 1)
    kept = len(sample.axes) - 1 if keep else 0
    sizes = sample.dim, comm.size, sample.phases.size, _flowing(sample), per_pore
    in_single = allows_single(sample, residual_for(sample, tolerance))
    return _Job(*sizes, accuracy, in_single, kept, kinds)


def _flowing(sample: Sample) -> int:
    """The most voxels that take part in the flow along any axis that was asked for."""
    return max(int(sample.paths.sizes @ sample.flowing_regions(axis)) for axis in sample.axes)


def voxel_bytes(sample: Sample, comm: Comm, accuracy: str, tolerance: float) -> float:
    """The peak bytes of ``permeability`` with the voxel element."""
    return _job(sample, comm, accuracy, tolerance, keep=False).needed


def fits(sample: Sample, comm: Comm, accuracy: str, tolerance: float, keep: bool) -> bool:
    """Whether the iterative solver can be expected to solve a sample."""
    job = _job(sample, comm, accuracy, tolerance, keep)
    job = replace(job, kinds=min(comm.size * _USUAL_KINDS[job.dim], job.pores // 4))
    return job.needed <= job_memory(comm) and job.can_be_numbered


def require_voxels(
    sample: Sample,
    comm: Comm,
    accuracy: str,
    tolerance: float,
    keep: bool,
    other: Callable[[float], str],
    kinds: int = 0,
) -> None:
    """Refuse a sample that the iterative solver cannot solve.

    ``other`` names another method that fits into some bytes, if any does. ``kinds`` is as in
    ``_Job``.
    """
    job = _job(sample, comm, accuracy, tolerance, keep, kinds)
    if not kinds:
        Cost("The solve", job.needed).announce()

    def remedy(limit: float) -> str:
        return f"{other(limit)} {_remedy(sample, job, limit)}".strip()

    name = f"A sample of {crossed(sample.counts)} voxels at {job.accuracy} accuracy"
    Cost(name, job.needed).require(comm, (), remedy)
    if not job.can_be_numbered:
        advice = remedy(job_memory(comm))
        raise InputError(f"{name} has more unknowns than 32-bit indices can number. {advice}")


def _remedy(sample: Sample, job: _Job, limit: float) -> str:
    """Name the largest crop around the middle that fits, and a lower accuracy if that does."""
    if sample.is_mirrored:
        return f"Slip sides without --mirror give nearly the same k, in 1/{2**sample.dim} of that."
    shape = np.array(sample.phases.shape)

    def cropped(edge: int) -> tuple[list[slice], _Job]:
        counts = np.minimum(shape, edge)
        part = [slice((n - m) // 2, (n + m) // 2) for n, m in zip(shape, counts, strict=True)]
        pores = count_where(sample.phases[tuple(part)], lambda phases: phases < SOLID)
        kinds = min(max(job.kinds, job.ranks * _USUAL_KINDS[job.dim]), pores // 4)
        return part, replace(job, voxels=int(counts.prod()), pores=pores, kinds=kinds)

    edge = bisect(range(1, shape.max()), False, key=lambda edge: not cropped(edge)[1].fits(limit))
    if not edge:
        return "Not even a small crop would fit. Use fewer ranks, or more memory."
    ranges = []
    for name, part, before, count in zip(
        AXES, cropped(edge)[0][::-1], sample.crop[::-1], sample.counts, strict=False
    ):
        flipped = name == "y" and sample.upside_down
        start, stop = (
            (count - part.stop, count - part.start) if flipped else (part.start, part.stop)
        )
        ranges.append(f"{name}={before.start + start}:{before.start + stop}")
    advice = f"The crop --region {','.join(ranges)} would fit"
    lower = ACCURACIES[: ACCURACIES.index(job.accuracy)]
    fitting = [accuracy for accuracy in lower if replace(job, accuracy=accuracy).fits(limit)]
    return advice + (f", and so would --accuracy {fitting[-1]}." if fitting else ".")


def require_cell_output(sample: Sample, comm: Comm, name: str) -> None:
    """Refuse a result that lists the corners of more voxels than the memory holds."""
    needed = comm.size * INTERPRETER + _PER_CORNER * 2**sample.dim * _flowing(sample)
    Cost(name, needed).require(comm, (), lambda _: "Write a .vti file.")


def require_image_output(sample: Sample, box: Box, comm: Comm) -> None:
    """Refuse an image of the flow in a box that the first rank's memory cannot hold."""
    counts = [part.stop - part.start for part in box[::-1]]
    needed = INTERPRETER + _PER_SHOWN_VOXEL * math.prod(counts)
    limit = on_first_rank(comm, node_memory)
    if needed > limit:
        last = AXES[sample.dim - 1]
        first = sample.crop[0].start
        layers = max(1, int((limit - INTERPRETER) / _PER_SHOWN_VOXEL / math.prod(counts[:-1])))
        remedy = f"Take a part of it, with region= or as in --view {last}={first}:{first + layers}."
        raise TooLarge(f"The flow on {crossed(counts)} voxels", needed, limit, remedy)


@contextmanager
def advising(remedy: str) -> Iterator[None]:
    """Give another remedy when the block is refused for its memory: an image has no mesh to set."""
    try:
        yield
    except TooLarge as error:
        raise TooLarge("The mesh of this image", error.needed, error.limit, remedy) from None
