"""An image with what its file states beside the values."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..problem.raster import Raster
from ..support.arrays import Array
from ..support.slabs import value_range

PLAUSIBLE = (1e-10, 0.02)  # The edges of voxels in metres, from atoms to the coarsest scans.


@dataclass(frozen=True)
class Spacing:
    """The size of a voxel as a file states it.

    Attributes:
        edges: The voxel's edges along x, y and z.
        metres: The size of their unit in metres, if it is known or assumed.
        assumption: What had to be assumed, if anything, for a warning when the size is used.
        unit_is_assumed: Whether the assumption includes the unit.
        stated_axes: How many of the edges the file states, if not all.
    """

    edges: tuple[float, ...]
    metres: float | None
    assumption: str = ""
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
        """The spacing of a stack of slices that have this one. Its depth is the pixel's width."""
        depth = "Nothing states the distance of the slices, so the width of a pixel was taken."
        edges = (*self.edges[:2], self.edges[0])
        assumption = f"{self.assumption} {depth}".strip()
        return replace(self, edges=edges, assumption=assumption, stated_axes=2)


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
        super().__init__(array, origin, spacing.voxel_size if spacing else None)
        self.spacing = spacing
        self.aliases = aliases
        self.notes = notes
        self.is_bare = is_bare

    def _checked_reals(self, array: Any) -> Array:
        """The checked values. Nobody else holds them, so floats are neither copied nor widened."""
        if (
            array.dtype.kind == "f"
            and array.size
            and array.ndim
            and np.isfinite(value_range(array)).all()
        ):
            return array
        return super()._checked_reals(array)
