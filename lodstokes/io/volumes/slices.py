"""Stacks of slices, one to a file."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from ...samples.image import Spacing
from ...support.arrays import crossed
from ...support.exceptions import InputError
from ...support.slabs import large_array, release
from .content import Volume, require_size
from .spacings import reconciled

_MOST_SIZES = 3  # That a warning lists.


def stack(files: Sequence[Path], read: Callable[[Path], Volume]) -> Volume:
    """Read one slice from each file, and stack them. The first lies at the lowest z."""
    first = read(files[0])
    require_size(files[0].parent, (len(files), *first.array.shape))
    array = large_array((len(files), *first.array.shape), first.array.dtype)
    aliases = dict(first.aliases)
    caveats: list[str] = []
    sizes: dict[Spacing | None, str] = {}  # With the first slice that states each.
    for index, file in enumerate(files):
        layer = read(file) if index else first
        _require_alike(file, layer, files[0], first)
        array[index] = layer.array
        release(array)
        aliases |= layer.aliases
        caveats += layer.caveats
        sizes.setdefault(layer.spacing, file.name)
    pixel = reconciled(*((name, spacing) for spacing, name in list(sizes.items())[:_MOST_SIZES]))
    spacing = pixel.stacked() if pixel else None
    volume = replace(first, array=array, spacing=spacing, aliases=aliases, caveats=tuple(caveats))
    note = f"{len(files)} slices, from {files[0].name} at the lowest z to {files[-1].name}."
    return volume.with_notes(note)


def _require_alike(file: Path, layer: Volume, first_file: Path, first: Volume) -> None:
    """Refuse a slice that differs from the first in its shape, its type or its palette."""

    def described(volume: Volume) -> str:
        return f"{crossed(volume.array.shape)} values of {volume.array.dtype.name}"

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
