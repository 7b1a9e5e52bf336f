"""What the values of an image stand for: solid, pore, a microporous phase, or the outside."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from ..problem.raster import Raster
from ..support.arrays import Array, chunks, distinct_values
from ..support.exceptions import InputError, positive_number
from ..support.progress import log

# The phase of a voxel is one byte: 0 for the fluid, 1, 2, ... for the microporous ones, or these.
FLUID, SOLID, OUTSIDE = 0, 254, 255

_MANY_VALUES = 16  # More unnamed values than this look like grey levels.

Values = float | Iterable[float] | None


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.number | np.bool_) and math.isfinite(value)


def _numbers(name: str, given: Any) -> list[float]:
    """A value or several, as a list."""
    if given is None:
        return []
    given = given.tolist() if isinstance(given, np.ndarray) else given
    several = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
    values = list(given) if several else [given]
    if not values or not all(map(_is_number, values)):
        raise InputError(f"{name} must be a finite number, or a list of them, not {given!r}.")
    return values


def label_text(value: float) -> str:
    """A value of an image, with all the digits that it takes to name it."""
    return str(int(value)) if float(value).is_integer() and abs(value) < 2**63 else f"{value:.7g}"


def _listing(values: Array) -> str:
    text = ", ".join(map(label_text, values[:8]))
    return text + (f", ..., {label_text(values[-1])}" if len(values) > 8 else "")


@dataclass(frozen=True)
class Labels:
    """The meaning of an image's values; see ``permeability`` for the attributes."""

    solid: Values = None
    pore: Values = None
    porous: Mapping[float, float] | None = None
    outside: Values = None
    threshold: float | None = None

    @property
    def permeabilities(self) -> Array:
        """k of the microporous phases 1, 2, ..."""
        if not isinstance(self.porous, Mapping | None):
            raise InputError(
                f"porous must give each label a permeability, as in {{2: 1e-15}}, "
                f"not {self.porous!r}."
            )
        porous = self.porous or {}
        if len(porous) >= SOLID:
            raise InputError(f"At most {SOLID - 1} phases can be microporous. Merge similar ones.")
        what = "The permeability of the microporous label"
        return np.array([positive_number(f"{what} {label}", k) for label, k in porous.items()])

    def phases(self, image: Raster, crop: tuple[slice, ...] = ()) -> Array:
        """The phase of each voxel in a crop. The labels are checked against the whole image."""
        values = distinct_values(image.array)
        phase_of = self._phase_of_values(values, getattr(image, "aliases", {}))
        array = image.array[crop]
        if array.dtype in (np.uint8, np.uint16):
            table = np.zeros(int(values[-1]) + 1, dtype=np.uint8)
            table[values] = phase_of
            return table[array]
        phases = np.empty(array.shape, dtype=np.uint8)
        for rows in chunks(len(array), array[0].size):
            phases[rows] = phase_of[np.searchsorted(values, array[rows])]
        return phases

    def _phase_of_values(self, values: Array, aliases: dict[float, float]) -> Array:
        """The phase that each of the image's values stands for."""
        if self.threshold is not None and not _is_number(self.threshold):
            raise InputError(f"threshold must be a finite number, not {self.threshold!r}.")
        solid, pore = _numbers("solid", self.solid), _numbers("pore", self.pore)
        named = [("outside", label, OUTSIDE) for label in _numbers("outside", self.outside)]
        if len(self.permeabilities):
            porous = _numbers("Each label of porous", list(self.porous or {}))
            named += [("microporous phase", label, n) for n, label in enumerate(porous, 1)]
        if self.threshold is None:
            named += [("solid", label, SOLID) for label in solid]
            named += [("pore", label, FLUID) for label in pore]

        phase_of, is_named = np.zeros(len(values), np.uint8), np.zeros(len(values), bool)
        places = [_place(values, aliases, role, label) for role, label, _ in named]
        for (one, place), (other, twin) in combinations(zip(named, places, strict=True), 2):
            if place is not None and place == twin and one[2] != other[2]:
                raise InputError(
                    f"The value {values[place]:g} is named both as {one[0]} and as {other[0]}. "
                    "Keep one of the two."
                )
        for (_, _, phase), place in zip(named, places, strict=True):
            if place is not None:
                phase_of[place], is_named[place] = phase, True
        if not is_named.all():
            phase_of[~is_named] = self._phase_of_rest(values, values[~is_named], solid, pore)
        return phase_of

    def _phase_of_rest(
        self, values: Array, rest: Array, solid: list[float], pore: list[float]
    ) -> Array | int:
        """The phase of the values that no label names."""
        if self.threshold is not None:
            return np.where(_beyond(values, rest, self.threshold, solid, pore), SOLID, FLUID)
        if solid and pore:
            raise InputError(
                f"The image also holds {_listing(rest)}, named neither as solid nor as pore. Add "
                "them to one of the lists, or leave one list out."
            )
        if pore:
            if len(rest) > _MANY_VALUES:
                log.warning(
                    "All %d values but the pore's count as solid. If they are grey levels, give a "
                    "threshold (--threshold).",
                    len(rest),
                )
            return SOLID
        # A forgotten label would silently become a pore, so a single solid may leave only one.
        if len(values) > 2 and len(rest) > (_MANY_VALUES if len(solid) > 1 else 1):
            raise InputError(
                f"The image holds {len(values)} values ({_listing(values)}), not two. If they are "
                "labels, list those of the pores (--pore), and name any that is --outside the "
                "sample or --porous. If they are grey levels, give a "
                "threshold (--threshold) that parts solid from pore."
            )
        if not solid and len(rest) == len(values):
            raise InputError(
                f"Say which value is solid (--solid). The image holds {_listing(values)}."
            )
        if not solid:
            raise InputError(
                f"Say whether {_listing(rest)} is solid (--solid) or pore (--pore). "
                f"The image holds {_listing(values)}."
            )
        return FLUID


def _place(values: Array, aliases: dict[float, float], role: str, label: float) -> int | None:
    """Where a label stands among the image's values; ``None`` if it may be absent."""
    for candidate in (label, aliases.get(label, label)):
        nearest = int(np.argmin(np.abs(values - float(candidate))))
        exact = values.dtype.kind != "f"
        if math.isclose(values[nearest], candidate, rel_tol=0 if exact else 1e-6):
            return nearest
    # An image of one value is all of the other phase, unless that value may be a slip for it.
    if len(values) == 1 and role in ("solid", "pore") and not (label and values[0]):
        return None
    raise InputError(
        f"No pixel has the {role}'s value {label:g}. The image holds {_listing(values)}."
    )


def _beyond(
    values: Array, rest: Array, threshold: float, solid: list[float], pore: list[float]
) -> Array:
    """Which of the values ``rest`` lie on the solid's side of the threshold."""
    if len(values) > 1 and not values[0] < threshold <= values[-1]:
        raise InputError(
            f"The threshold {threshold:g} parts nothing: the image's values run from "
            f"{values[0]:g} to {values[-1]:g}. Choose one between them."
        )
    solid_is_upper = {label >= threshold for label in solid} | {label < threshold for label in pore}
    if len(solid_is_upper) > 1:
        raise InputError(
            f"The threshold {threshold:g} does not part the solid's values from the pore's. "
            "Leave it out, and the labels alone decide."
        )
    return (rest >= threshold) == all(solid_is_upper)


def solid_mask(
    image: Raster, solid: Values, threshold: float | None = None, pore: Values = None
) -> Array:
    """Which pixels are solid; the arguments are those of :class:`Labels`."""
    return Labels(solid, pore, threshold=threshold).phases(image) == SOLID
