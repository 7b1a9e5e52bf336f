"""Stacks of slices, one to a file."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path, PurePath

import numpy as np

from ...support.exceptions import InputError
from .content import Volume, require_size

_NUMBER = re.compile(r"(\d+(?:\.\d+)?)")


def series_of(name: str) -> str:
    """What the files of one stack share.

    >>> series_of("scan2/rec_0107.tif")
    'scan2/rec_*.tif'
    """
    path = PurePath(name)
    return str(path.with_name(_NUMBER.sub("*", path.stem) + path.suffix.lower()))


def natural_order(name: str) -> list[float | str]:
    """A key that sorts by the numbers in a name.

    >>> sorted(["z10.png", "z9.png", "z9.5.png"], key=natural_order)
    ['z9.png', 'z9.5.png', 'z10.png']
    """
    parts = _NUMBER.split(name.lower())
    return [float(part) if index % 2 else part for index, part in enumerate(parts)]


def stack(files: Sequence[Path], read: Callable[[Path], Volume]) -> Volume:
    """The slices in natural order, of which the first lies at the lowest z."""
    files = sorted(files, key=lambda file: natural_order(file.name))
    first = read(files[0])
    require_size(files[0].parent, (len(files), *first.array.shape))
    array = np.empty((len(files), *first.array.shape), first.array.dtype)
    aliases = dict(first.aliases)
    for index, file in enumerate(files):
        layer = read(file) if index else first
        _require_alike(file, layer, files[0], first)
        array[index] = layer.array
        aliases |= layer.aliases
    spacing = first.spacing and first.spacing.stacked()
    volume = replace(first, array=array, spacing=spacing, aliases=aliases)
    note = f"{len(files)} slices, from {files[0].name} at the lowest z to {files[-1].name}."
    return volume.noting(note).doubting(*_gaps(files))


def _require_alike(file: Path, layer: Volume, first_file: Path, first: Volume) -> None:
    def described(volume: Volume) -> str:
        return f"{' × '.join(map(str, volume.array.shape))} values of {volume.array.dtype.name}"

    if layer.array.ndim != 2:
        raise InputError(f"{file} is a volume, not a slice. Give one file, or only slices.")
    if described(layer) != described(first):
        raise InputError(
            f"{file} has {described(layer)}, but {first_file.name} has {described(first)}. Give "
            "a pattern that matches the slices alone, or save them all alike."
        )
    shared = min(len(layer.palette), len(first.palette))
    if (
        bool(layer.palette) != bool(first.palette)
        or layer.palette[:shared] != first.palette[:shared]
    ):
        raise InputError(
            f"{file} has another palette than {first_file.name}, so their labels differ. Save the "
            "slices with one palette, or in grey."
        )


def _gaps(files: Sequence[Path]) -> list[str]:
    """A doubt if the numbers in the names do not count evenly."""
    numbers = [tuple(map(float, _NUMBER.findall(file.stem))) for file in files]
    if len({len(found) for found in numbers}) > 1:
        return []
    steps = np.diff(numbers, axis=0)
    usual = (
        np.median(steps, axis=0) if len(steps) > 2 else steps[np.abs(steps).sum(axis=1).argmin()]
    )
    for (before, after), step in zip(pairwise(files), steps, strict=True):
        if not np.allclose(step, usual, rtol=0.2):
            return [f"The slices' numbers jump from {before.name} to {after.name}. Is one missing?"]
    return []
