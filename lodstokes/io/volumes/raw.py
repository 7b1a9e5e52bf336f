"""Bare values, whose shape the user or the file's name gives."""

import math
import re
from pathlib import Path

import numpy as np

from ...support.arrays import Array
from ...support.exceptions import InputError, MissingReadOption
from ...support.slabs import from_file
from .content import Request, Volume, require_size
from .folding import fold, named_shape, smoothest_shape

_TYPES = {1: "uint8", 2: "uint16", 4: "float32", 8: "float64"}  # The usual one of each size.


def read_raw(path: Path, request: Request) -> Volume:
    """The file's bytes as values of one type, with x running fastest."""
    size = path.stat().st_size
    dtype = value_type(request.dtype)
    shapes = [request.shape] if request.shape else _shapes_in(path.name)
    fitting = [shape for shape in shapes if math.prod(shape) * dtype.itemsize == size]
    if not fitting:
        raise _refusal(path, size, dtype, request.shape, shapes)
    require_size(path, fitting[0])
    values = from_file(path, dtype, size // dtype.itemsize)
    if request.shape:
        return fold(values, request.shape)
    return _fold_by_name(values, fitting[0])


def _fold_by_name(values: Array, named: tuple[int, ...]) -> Volume:
    """The values with the sizes from the file's name, in the order that the data favour."""
    shape = smoothest_shape(values, named)
    volume = Volume(values.reshape(shape))
    option = f"--shape {named_shape(shape)}"
    # The order is certain if the data reject its reverse.
    if shape == shape[::-1] or smoothest_shape(values, shape[::-1]) == shape:
        return volume.with_notes(f"The sizes are those in the file's name: {option}.")
    return volume.with_caveats(
        f"The sizes were taken from the file's name, and the data do not show their order. "
        f"Confirm them with {option}, or correct them."
    )


def value_type(named: object) -> np.dtype:
    """The type that the user names; bytes by default."""
    refusal = InputError(f"dtype must be a type of number, such as uint8 or >u2, not {named!r}.")
    try:
        dtype = np.dtype("uint8" if named is None else named)  # type: ignore[call-overload]
    except (TypeError, ValueError, SyntaxError):
        raise refusal from None
    if dtype.kind not in "biuf":
        raise refusal
    return dtype


def _shapes_in(name: str) -> list[tuple[int, ...]]:
    """The runs of three or two numbers in a name, which lists x first, as shapes.

    >>> _shapes_in("duct_24x14x50.raw")
    [(50, 14, 24), (14, 24), (50, 14)]
    """
    numbers = [int(digits) for digits in re.findall(r"\d{1,10}", name)]
    runs = [numbers[i : i + n] for n in (3, 2) for i in range(len(numbers) - n + 1)]
    return [tuple(run[::-1]) for run in runs if min(run) > 1]


def _refusal(
    path: Path,
    size: int,
    dtype: np.dtype,
    typed: tuple[int, ...] | None,
    shapes: list[tuple[int, ...]],
) -> MissingReadOption:
    """The refusal of a file whose size fits none of the ``shapes``, with a hint at what would."""
    hints = [
        f" With --dtype {name}, or another type of {width} bytes, the shape {shape} would fit."
        for shape in shapes
        for width, name in _TYPES.items()
        if math.prod(shape) * width == size
    ]
    edge = round((size / dtype.itemsize) ** (1 / 3))
    if edge > 1 and edge**3 * dtype.itemsize == size:
        hints.append(f" A cube would be --shape {edge},{edge},{edge}.")
    hint = hints[0] if hints else ""
    if typed is None:
        return MissingReadOption(
            f"{path} is a raw file of {size} bytes: give its shape (--shape x=NX,y=NY,z=NZ).{hint}"
        )
    return MissingReadOption(
        f"{path} has {size} bytes, but the shape {typed} of {dtype.name} takes "
        f"{math.prod(typed) * dtype.itemsize}. Correct the shape or the type.{hint}"
    )
