"""A sample cut into equal cubes, or in 2D squares."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from ..mesh.box import AXES
from ..support.arrays import Array, crossed
from ..support.exceptions import InputError, whole_number
from .sample import Sample

_MOST_CUBES = 10**6


@dataclass(frozen=True, eq=False)
class Cubes:
    """The cubes of one edge. They start at the first index of each axis; a remainder is left out.

    Attributes:
        edge: In voxels.
        shape: How many there are, [z, y, x].
        first: The image's index at which the first one starts, [z, y, x].
        voxel: The edges of a voxel along x, y and z.
        upside_down: Whether the image's rows run against y.
        rows: The sample's voxels along y.
    """

    edge: int
    shape: tuple[int, ...]
    first: tuple[int, ...]
    voxel: Array
    upside_down: bool
    rows: int

    def __iter__(self) -> Iterator[tuple[int, ...]]:
        return itertools.product(*map(range, self.shape))

    def part(self, sample: Sample, index: tuple[int, ...]) -> Sample:
        """One cube as a sample of its own, just as a region would give it."""
        names = AXES[: sample.dim][::-1]
        starts = [first + self.edge * n for first, n in zip(self.first, index, strict=True)]
        region = {name: (at, at + self.edge) for name, at in zip(names, starts, strict=True)}
        part = sample.cropped(sample.box_of(region))
        return part.mirrored() if sample.is_mirrored else part


def cut(sample: Sample, edges: int | Iterable[int] | None) -> list[Cubes]:
    """The cubes for each of the edges that a user gives, from the smallest on."""
    listed = [edges] if isinstance(edges, Integral) else edges
    if isinstance(listed, str) or not isinstance(listed, Iterable | None):
        raise InputError(f"subsamples must list edges in voxels, such as (50, 100), not {edges!r}.")
    counts = np.array(sample.phases.shape) // (2 if sample.is_mirrored else 1)
    checked = {
        whole_number("Each edge of subsamples", e, 2) for e in ([] if listed is None else listed)
    }
    first = tuple(span.start for span in sample.crop)
    result = []
    for edge in sorted(checked):
        if edge > counts.min():
            raise InputError(
                f"No subsample of the edge {edge} fits into {crossed(counts)} voxels. Take edges "
                f"up to {counts.min()}."
            )
        if (counts // edge).prod() > _MOST_CUBES:
            raise InputError(
                f"The edge {edge} gives over a million subsamples. Take a larger one, or a crop."
            )
        shape = tuple((counts // edge).tolist())
        result.append(Cubes(edge, shape, first, sample.voxel, sample.upside_down, int(counts[-2])))
    return result
