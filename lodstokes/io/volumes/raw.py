"""Bare values, whose shape the user or the file's name gives."""

import math
import re
from pathlib import Path

import numpy as np

from ...support.exceptions import InputError
from .content import Request, Volume, require_size
from .folding import fold, named_shape, smoothest_shape

_TYPES = {1: "uint8", 2: "uint16", 4: "float32", 8: "float64"}  # The usual one of each size.


def read_raw(path: Path, request: Request) -> Volume:
    """The file's bytes as values of one type, with x running fastest."""
    size, kind = path.stat().st_size, value_type(request.dtype)
    shapes = [request.shape] if request.shape else _shapes_in(path.name)
    fitting = [shape for shape in shapes if math.prod(shape) * kind.itemsize == size]
    if not fitting:
        raise _refusal(path, size, kind, request.shape, shapes)
    require_size(path, fitting[0])
    values = np.fromfile(path, kind)
    if request.shape:
        return fold(values, request.shape)

    shape = smoothest_shape(values, fitting[0])
    volume, said = Volume(values.reshape(shape)), f"--shape {named_shape(shape)}"
    if shape == shape[::-1] or smoothest_shape(values, shape[::-1]) == shape:
        return volume.noting(f"The sizes are those in the file's name: {said}.")
    return volume.doubting(
        f"The sizes were taken from the file's name, and the data do not show their order. "
        f"Confirm them with {said}, or correct them."
    )


def value_type(dtype: object) -> np.dtype:
    """The type that the user names; bytes by default."""
    try:
        kind = np.dtype("uint8" if dtype is None else dtype)  # type: ignore[call-overload]
    except (TypeError, ValueError, SyntaxError):
        kind = np.dtype(object)
    if kind.kind not in "biuf":
        raise InputError(f"dtype must be a type of number, such as uint8 or >u2, not {dtype!r}.")
    return kind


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
    kind: np.dtype,
    typed: tuple[int, ...] | None,
    shapes: list[tuple[int, ...]],
) -> InputError:
    """Say what does not fit, and what would."""
    hints = [
        f" With --dtype {name}, or another type of {width} bytes, the shape {shape} would fit."
        for shape in shapes
        for width, name in _TYPES.items()
        if math.prod(shape) * width == size
    ]
    edge = round((size / kind.itemsize) ** (1 / 3))
    if edge > 1 and edge**3 * kind.itemsize == size:
        hints.append(f" A cube would be --shape {edge},{edge},{edge}.")
    hint = "".join(hints[:1])
    if typed is None:
        return InputError(
            f"{path} is a raw file of {size} bytes: give its shape (--shape x=NX,y=NY,z=NZ).{hint}"
        )
    return InputError(
        f"{path} has {size} bytes, but the shape {typed} of {kind.name} takes "
        f"{math.prod(typed) * kind.itemsize}. Correct the shape or the type.{hint}"
    )
