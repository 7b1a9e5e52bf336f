"""An image with what its file states beside the values."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..problem.raster import Raster
from ..support.arrays import Array
from ..support.exceptions import InputError
from ..support.slabs import count_where

PLAUSIBLE = (1e-10, 0.02)  # The edges of voxels in metres, from atoms to the coarsest scans.


@dataclass(frozen=True)
class Spacing:
    """The size of a voxel as a file states it.

    Attributes:
        edges: The voxel's edges along x, y and z.
        metres: The size of their unit in metres, if it is known or assumed.
        doubt: What had to be assumed, or what else the file says, for a warning when the size is
            used.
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
        """The edges in metres, unless the unit is unknown, or assumed and absurd."""
        if self.metres is None:
            return None
        size = tuple(float(f"{self.metres * edge:.7g}") for edge in self.edges)  # Often float32.
        absurd = self.unit_is_assumed and not PLAUSIBLE[0] <= min(size) <= PLAUSIBLE[1]
        return None if absurd else size

    def with_doubt(self, doubt: str) -> "Spacing":
        """A copy with one more doubt."""
        return replace(self, doubt=f"{self.doubt} {doubt}".strip())

    def stacked(self) -> "Spacing":
        """The spacing of a stack of slices that have this one. Its depth is the pixel's width."""
        doubt = "Nothing states the distance of the slices, so the width of a pixel was taken."
        edges = (*self.edges[:2], self.edges[0])
        return replace(self, edges=edges, stated_axes=2).with_doubt(doubt)


class Image(Raster):
    """A raster that was read from a file, or is to be segmented.

    Attributes:
        spacing: The voxel's edges as the file states them, if it does.
        aliases: For a label that users may give, the stored value that it stands for.
        notes: How the file was read, in sentences for ``lodstokes inspect``.
        is_bare: Whether the file is a plain array, which says nothing of its axes.
    """

    def __init__(
        self,
        array: Any,
        origin: str = "upper",
        spacing: Spacing | None = None,
        aliases: dict[float, float] | None = None,
        notes: tuple[str, ...] = (),
        is_bare: bool = True,
    ) -> None:
        super().__init__(array, origin, spacing.voxel_size if spacing else None)
        self.spacing = spacing
        self.aliases = aliases or {}
        self.notes = notes
        self.is_bare = is_bare

    def _checked_reals(self, array: Any) -> Array:
        """The checked values. NaN may stand for the outside of a sample, so it passes here.

        Floats are only read, and so neither copied nor widened.
        """
        array = np.asarray(array) if is_table_of_numbers(array) else super()._checked_reals(array)
        if array.dtype.kind == "f" and array.size and array.ndim and count_where(array, np.isinf):
            raise InputError("The raster holds infinite values. Replace them by finite ones.")
        return array


def is_table_of_numbers(array: Any) -> bool:
    """Whether NumPy makes a plain array of real numbers of it."""
    try:
        return np.asarray(array).dtype.kind in "biuf"
    except ValueError:
        return False
