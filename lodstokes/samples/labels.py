"""What the values of an image stand for: solid, pore, a microporous phase, or the outside."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ..problem.raster import Raster
from ..support.arrays import Array
from ..support.exceptions import InputError, positive_number
from ..support.progress import log
from ..support.slabs import distinct_values, transformed
from .image import Image

# The phase of a voxel is one byte: 0 for the fluid, 1, 2, ... for the microporous ones, or these.
FLUID = 0
SOLID = 254
OUTSIDE = 255

MOST_LABELS = 16  # More unnamed values than this look like grey levels.
_MOST_COUNTED = 100_000

Values = float | Iterable[float] | None

ONLY_NAN = "The image holds nothing but NaN. Check its type and its byte order."


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.number | np.bool_) and math.isfinite(value)


def _is_nan(value: Any) -> bool:
    return isinstance(value, float | np.floating) and math.isnan(value)


def _numbers(name: str, given: Any) -> list[float]:
    """A value or several, as a list. The outside may be NaN."""
    if given is None:
        return []
    given = given.tolist() if isinstance(given, np.ndarray) else given
    several = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
    values = list(given) if several else [given]
    if not values or not all(_is_number(v) or (name == "outside" and _is_nan(v)) for v in values):
        raise InputError(f"{name} must be a finite number, or a list of them, not {given!r}.")
    return values


def label_text(value: float) -> str:
    """A value of an image, with all the digits that it takes to name it."""
    is_whole = float(value).is_integer() and abs(float(value)) < 2**63
    return str(int(value)) if is_whole else f"{value:.7g}"


def _listing(values: Array) -> str:
    text = ", ".join(map(label_text, values[:8]))
    return text + (f", ..., {label_text(values[-1])}" if len(values) > 8 else "")


def _how_many(values: Array) -> str:
    return str(len(values)) if len(values) < _MOST_COUNTED else f"{_MOST_COUNTED} or more"


class _Label(NamedTuple):
    """A value that the user named, with its role in words for messages, and its phase."""

    value: float
    role: str
    phase: int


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
        """The permeabilities k of the microporous phases 1, 2, ..."""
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

    def phases(self, image: Raster, part: Array | None = None) -> Array:
        """The phase of each voxel in a part of an image. Labels are checked against all of it."""
        if self.threshold is not None and not _is_number(self.threshold):
            raise InputError(f"threshold must be a finite number, not {self.threshold!r}.")
        solid = _numbers("solid", self.solid)
        pore = _numbers("pore", self.pore)
        named = self._named(solid, pore)
        nan_is_outside = any(_is_nan(label.value) for label in named)
        named = [label for label in named if not _is_nan(label.value)]
        values = distinct_values(image.array, [label.value for label in named])
        values = _without_nan(values, nan_is_outside)
        placed = _placed(values, image.aliases if isinstance(image, Image) else {}, named)
        unnamed = np.delete(values, [place for place, _ in placed])
        rule = self._rule_for(unnamed, values, solid, pore)

        def phases_of(stored: Array) -> Array:
            stored = stored.astype(values.dtype, copy=False)
            phases = np.full(stored.shape, rule(stored), dtype=np.uint8)
            for place, label in placed:
                phases[stored == values[place]] = label.phase
            if nan_is_outside:
                phases[np.isnan(stored)] = OUTSIDE
            return phases

        part = image.array if part is None else part
        if part.dtype in (np.uint8, np.uint16):
            return transformed(part, phases_of(np.arange(int(values[-1]) + 1)).take, np.uint8)
        return transformed(part, phases_of, np.uint8)

    def _named(self, solid: list[float], pore: list[float]) -> list[_Label]:
        """The values that get their phase by name. With a threshold, solid and pore do not."""
        named = [_Label(value, "outside", OUTSIDE) for value in _numbers("outside", self.outside)]
        if len(self.permeabilities):
            porous = _numbers("Each label of porous", list(self.porous or {}))
            named += [_Label(value, "microporous phase", n) for n, value in enumerate(porous, 1)]
        if self.threshold is None:
            named += [_Label(value, "solid", SOLID) for value in solid]
            named += [_Label(value, "pore", FLUID) for value in pore]
        return named

    def _rule_for(
        self, unnamed: Array, values: Array, solid: list[float], pore: list[float]
    ) -> Callable[[Array], Array | int]:
        """The phase of the values that no label names, as a function of them."""
        threshold = self.threshold
        if not len(unnamed):
            return lambda _: SOLID
        if threshold is None:
            phase = self._phase_of_unnamed(values, unnamed, solid, pore)
            return lambda _: phase
        above, below = (
            (SOLID, FLUID) if _is_solid_above(values, threshold, solid, pore) else (FLUID, SOLID)
        )
        return lambda stored: np.where(stored >= threshold, above, below)

    @staticmethod
    def _phase_of_unnamed(
        values: Array, unnamed: Array, solid: list[float], pore: list[float]
    ) -> int:
        """Without a threshold, the one phase of the values that no label names."""
        if solid and pore:
            raise InputError(
                f"The image also holds {_listing(unnamed)}, named neither as solid nor as pore. "
                "Add them to one of the lists, or leave one list out."
            )
        if pore:
            if len(unnamed) > MOST_LABELS:
                log.warning(
                    "All %s values but the pore's count as solid. If they are grey levels, give a "
                    "threshold (--threshold).",
                    _how_many(unnamed),
                )
            return SOLID
        # A forgotten label would silently become a pore. So beside a single solid, only one value
        # may be unnamed.
        if len(values) > 2 and len(unnamed) > (MOST_LABELS if len(solid) > 1 else 1):
            raise InputError(
                f"The image holds {_how_many(values)} values ({_listing(values)}), not two. If "
                "they are labels, list those of the pores (--pore), and name any that is --outside "
                "the sample or --porous. If they are grey levels, give a threshold (--threshold) "
                "that parts solid from pore."
            )
        if not solid and len(unnamed) == len(values):
            raise InputError(
                f"Say which value is solid (--solid). The image holds {_listing(values)}. "
                "`lodstokes inspect` shows the porosity for each choice."
            )
        if not solid:
            raise InputError(
                f"Say whether {_listing(unnamed)} is solid (--solid) or pore (--pore). "
                f"The image holds {_listing(values)}."
            )
        return FLUID


def _without_nan(values: Array, is_outside: bool) -> Array:
    """An image's sorted values without NaN, which must be there just if it is the outside."""
    has_nan = bool(np.isnan(values[-1]))
    if has_nan and not is_outside:
        raise InputError(
            "The image holds NaN. If that is not part of the sample, say so with --outside nan; "
            "otherwise replace it by a finite value."
        )
    if is_outside and not has_nan:
        raise InputError(f"No pixel is NaN, to be the outside. The image holds {_listing(values)}.")
    if has_nan and len(values) == 1:
        raise InputError(ONLY_NAN)
    return values[:-1] if has_nan else values


def _placed(
    values: Array, aliases: dict[float, float], labels: list[_Label]
) -> list[tuple[int, _Label]]:
    """The labels that occur in an image, each with its index among the image's values."""
    placed = []
    for label in labels:
        place = _place(values, aliases, label)
        if place is not None:
            placed.append((place, label))
    for (place, one), (other_place, other) in combinations(placed, 2):
        if place == other_place and one.phase != other.phase:
            raise InputError(
                f"The value {values[place]:g} is named both as {one.role} and as {other.role}. "
                "Keep one of the two."
            )
    return placed


def _place(values: Array, aliases: dict[float, float], label: _Label) -> int | None:
    """Where a label stands among the image's values; ``None`` if it is absent, and may be."""
    tolerance = 1e-6 if values.dtype.kind == "f" else 0
    for candidate in (label.value, aliases.get(label.value, label.value)):
        nearest = int(np.argmin(np.abs(values - float(candidate))))
        if math.isclose(values[nearest], candidate, rel_tol=tolerance):
            return nearest
    # An image of one value may be all solid or all pore. But if neither that value nor the label
    # is 0, the label may be a mistake for it, as 1 for 255.
    is_uniform = len(values) == 1
    if is_uniform and label.role in ("solid", "pore") and (label.value == 0 or values[0] == 0):
        return None
    raise InputError(
        f"No pixel has the {label.role}'s value {label.value:g}. The image holds "
        f"{_listing(values)}."
    )


def _is_solid_above(values: Array, threshold: float, solid: list[float], pore: list[float]) -> bool:
    """Whether the solid lies from the threshold upwards.

    The labels of the solid and the pore tell its side. Without any, it is the upper one.
    """
    if len(values) > 1 and not values[0] < threshold <= values[-1]:
        raise InputError(
            f"The threshold {threshold:g} parts nothing: the image's values run from "
            f"{values[0]:g} to {values[-1]:g}. Choose one between them."
        )
    says_upper = [label >= threshold for label in solid] + [label < threshold for label in pore]
    if any(says_upper) and not all(says_upper):
        raise InputError(
            f"The threshold {threshold:g} does not part the solid's values from the pore's. "
            "Leave it out, and the labels alone decide."
        )
    return all(says_upper)


def solid_mask(
    image: Raster, solid: Values, threshold: float | None = None, pore: Values = None
) -> Array:
    """Which pixels are solid; the arguments are those of :class:`Labels`."""
    return Labels(solid, pore, threshold=threshold).phases(image) == SOLID
