"""Which of the files in a folder or an archive make up the image, and in which order."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path, PurePath

import numpy as np

from ...support.arrays import Array
from ...support.exceptions import MissingReadOption
from .content import choose

# The ways to read the numbers in a name: "v2.10" has two whole ones, "z2.5" one, and "z-3" a sign.
_WHOLE, _DECIMAL, _SIGNED = map(re.compile, (r"\d+", r"\d+(?:\.\d+)?", r"-?\d+(?:\.\d+)?"))
_EVEN = 0.2  # Of a step. Positions in names are rounded.


@dataclass(frozen=True)
class Selection:
    """The files that make up an image.

    Attributes:
        names: One file, or the slices from the lowest z on.
        array: The array to read inside each file, if the user named one.
        caveats: What may have been misunderstood. Each becomes a warning.
    """

    names: list[str]
    array: str | None
    caveats: tuple[str, ...] = ()


def select(place: Path, names: list[str], wanted: str | None, take_all: bool) -> Selection:
    """The one image or stack among some files, or the one that is ``wanted``.

    ``wanted`` names a file or a pattern here, an array inside the image, or both: "scan.h5:pores".
    With ``take_all``, as for the matches of a pattern, files of one type are one stack whatever
    their names.
    """
    pattern, _, inside = (wanted or "").partition(":")
    matching = [pattern] if pattern in names else [n for n in names if fnmatchcase(n, pattern)]
    if matching:
        names = matching
        wanted = inside or None
        take_all = True
    if take_all and len({PurePath(name).suffix.lower() for name in names}) == 1:
        ordered, caveats = in_order(names)
    else:
        ordered, caveats = _one_group(place, names, wanted)
    return Selection(ordered, wanted, caveats)


def _one_group(
    place: Path, names: list[str], wanted: str | None
) -> tuple[list[str], tuple[str, ...]]:
    """The files of one image in their order, and the caveats. Stacks come before single files."""
    groups = _groups(names)
    stacks = {key: f"{len(group)} files" for key, group in groups.items() if len(group) > 1}
    offered = dict(sorted(stacks.items())) if stacks else dict.fromkeys(sorted(groups), "")
    key = choose(place, offered, wanted if len(offered) > 1 else None, "images")
    ordered, caveats = in_order(groups[key])
    if _are_several_series(ordered):
        raise MissingReadOption(
            f"In {place}, more than one number varies from {ordered[0]} to {ordered[-1]}, so these "
            f"may be several stacks. Choose the slices by a pattern, as with --array '{key}'."
        )
    alike = [name for name in names if PurePath(name).suffix == PurePath(ordered[0]).suffix]
    if left_out := sorted(set(alike) - set(ordered)):
        caveats += (f"Left out of the stack, for their names: {', '.join(left_out[:5])}.",)
    return ordered, caveats


def _groups(names: Iterable[str]) -> dict[str, list[str]]:
    """Files of one folder that differ in numbers alone, by their pattern; others by their name.

    >>> _groups(["z-1.png", "z0.png", "a/z1.png"])
    {'z*.png': ['z-1.png', 'z0.png'], 'a/z1.png': ['a/z1.png']}
    """
    groups: dict[str, list[str]] = {}
    for name in names:
        path = PurePath(name)
        pattern = path.with_name(_SIGNED.sub("*", path.stem) + path.suffix)
        groups.setdefault(str(pattern), []).append(name)
    return {key if len(group) > 1 else group[0]: group for key, group in groups.items()}


def _varying_numbers(names: list[str], number: re.Pattern[str]) -> Array:
    """The numbers in which names differ, (names, numbers); none if the names are not alike."""
    found = [number.findall(name) for name in names]
    if len(set(map(len, found))) > 1:
        return np.zeros((len(names), 0))
    numbers = np.array(found, dtype=float).reshape(len(names), -1)
    return numbers[:, np.ptp(numbers, axis=0) > 0]


def _uneven_steps(counts: Array) -> Array:
    """Where ascending numbers stand still or jump."""
    steps = np.diff(counts)
    usual = np.sort(steps)[(len(steps) - 1) // 2]
    return np.flatnonzero((steps == 0) | (np.abs(steps - usual) > _EVEN * usual))


def _counter(names: list[str]) -> Array | None:
    """The number that tells the slices apart, read so that it counts as evenly as it can."""
    readings = [_varying_numbers(names, number) for number in (_WHOLE, _DECIMAL, _SIGNED)]
    firsts = [numbers[:, 0] for numbers in readings if numbers.size]
    distinct = [counts for counts in firsts if len(set(counts)) == len(counts)]
    return min(distinct, key=lambda counts: len(_uneven_steps(np.sort(counts))), default=None)


def _are_several_series(names: list[str]) -> bool:
    """Whether several numbers vary among the names, and the first does not tell them apart."""
    return _counter(names) is None and _varying_numbers(names, _DECIMAL).shape[1] > 1


def _natural_key(name: str) -> list[str | int]:
    """A key that sorts the numbers in names by their value, so that "z9" comes before "z10"."""
    parts = re.split(r"(\d+)", name.lower())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def in_order(names: list[str]) -> tuple[list[str], tuple[str, ...]]:
    """Slices sorted by the numbers in their names, and a caveat if these do not count evenly.

    >>> in_order(["v2.10", "v2.9", "v2.8"])[0], in_order(["z0.5", "z0.25", "z0.75"])[0]
    (['v2.8', 'v2.9', 'v2.10'], ['z0.25', 'z0.5', 'z0.75'])
    """
    counts = _counter(names)
    if counts is None:
        ordered = sorted(names, key=_natural_key)
        if not _are_several_series(names):
            return ordered, ()
        first = ordered[0]
        last = ordered[-1]
        return ordered, (f"More than one number varies from {first} to {last}. Is this one stack?",)
    ordered = [names[index] for index in np.argsort(counts)]
    gaps = _uneven_steps(np.sort(counts))
    if len(gaps) == 0:
        return ordered, ()
    before = ordered[gaps[0]]
    after = ordered[gaps[0] + 1]
    return ordered, (f"The slices' numbers jump from {before} to {after}. Is one missing?",)
