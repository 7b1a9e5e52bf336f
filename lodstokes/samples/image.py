"""An image with what its file states beside the values."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..problem.raster import Raster
from ..support.arrays import Array

PLAUSIBLE = (1e-10, 0.02)  # The edges of voxels in metres, from atoms to the coarsest scans.


@dataclass(frozen=True)
class Spacing:
    """The edges of a voxel along x, y and z, in a unit of ``metres``.

    Attributes:
        doubt: What had to be assumed, if anything. It matters only if the size is used.
        unit_is_assumed: Whether that includes the unit.
        stated_axes: How many of the edges the file states, if not all.
    """

    edges: tuple[float, ...]
    metres: float | None
    doubt: str = ""
    unit_is_assumed: bool = False
    stated_axes: int | None = None

    @property
    def voxel_size(self) -> tuple[float, ...] | None:
        """The edges in metres, unless the unit is unknown or its assumption makes no sense."""
        if self.metres is None:
            return None
        size = tuple(float(f"{self.metres * edge:.7g}") for edge in self.edges)  # Often float32.
        absurd = self.unit_is_assumed and not PLAUSIBLE[0] <= min(size) <= PLAUSIBLE[1]
        return None if absurd else size

    def stacked(self) -> "Spacing":
        """That of a stack of slices with this spacing."""
        doubt = "Nothing states the distance of the slices, so the width of a pixel was taken."
        edges = (*self.edges[:2], self.edges[0])
        return replace(self, edges=edges, doubt=f"{self.doubt} {doubt}".strip(), stated_axes=2)


class Image(Raster):
    """A raster that was read from a file.

    Attributes:
        spacing: The voxel's edges as the file states them, if it does.
        aliases: For a label that users may give, the stored value that it stands for.
        notes: How the file was read, in sentences for ``lodstokes inspect``.
        is_bare: Whether the file is a plain array, which says nothing of its axes.
    """

    def __init__(
        self,
        array: Array,
        origin: str,
        spacing: Spacing | None,
        aliases: dict[float, float],
        notes: tuple[str, ...],
        is_bare: bool,
    ) -> None:
        super().__init__(array, origin, spacing and spacing.voxel_size)
        self.spacing, self.aliases, self.notes, self.is_bare = spacing, aliases, notes, is_bare

    def _checked_reals(self, array: Any) -> Array:
        """Nobody else holds this array, so floats need neither a copy nor double precision."""
        if array.dtype.kind == "f" and array.size and np.isfinite([array.min(), array.max()]).all():
            return array
        return super()._checked_reals(array)
