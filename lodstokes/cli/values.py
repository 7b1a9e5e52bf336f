"""The values of options, from what users type."""

import re
from argparse import ArgumentTypeError

from ..io.images import parsed_shape
from ..io.volumes.content import metres_in
from ..support.exceptions import InputError, positive_number


def integers(text: str) -> list[int]:
    """A list like 2,3,4."""
    try:
        return [int(part) for part in text.replace("x", ",").split(",")]
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a list like 2,3,4") from None


def shape(text: str) -> list[int] | dict[str, int]:
    """Sizes by name, like x=24,y=14,z=50; or in the array's order, like 50,14,24."""
    try:
        return parsed_shape(text)
    except InputError as error:
        raise ArgumentTypeError(str(error)) from None


def positive(text: str) -> float:
    """A finite number above 0."""
    try:
        return positive_number("", float(text))
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a number above 0, like 2.5e-6") from None


def labels(text: str) -> list[float]:
    """Values of an image, like 255 or 1,2."""
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a value or a list like 1,2") from None


def lengths(text: str) -> float | list[float]:
    """One length or several in metres, from 2e-6, 2um or 2um,2um,6um."""
    # Each part is a number, and then the letters of its unit if it has one.
    parts = [re.fullmatch(r"(?s)(.*?)\s*([^\W\d]*)", part.strip()) for part in text.split(",")]
    pairs = [part.groups() for part in parts if part]
    units = [unit for _, unit in pairs if unit]
    if len(units) not in (0, len(pairs)) or not all(map(metres_in, units)):
        raise ArgumentTypeError(
            f"{text!r} is not a number above 0 in metres, like 2.5e-6, nor lengths that each have "
            "a unit (m, cm, mm, um, nm), like 2.5um or 2um,2um,6um"
        )
    # Rounding to 15 digits drops the error of the product, so that 2.5um is 2.5e-6.
    sizes = [float(f"{positive(number) * (metres_in(unit) or 1):.15g}") for number, unit in pairs]
    return sizes[0] if len(sizes) == 1 else sizes


def _pairs(text: str, example: str) -> list[tuple[str, str]]:
    pairs = [part.partition("=") for part in text.split(",")]
    if not all(name.strip() and value.strip() for name, _, value in pairs):
        raise ArgumentTypeError(f"{text!r} is not of the form {example}")
    return [(name.strip(), value.strip()) for name, _, value in pairs]


def phases(text: str) -> list[tuple[float, float]]:
    """Labels with their permeabilities, like 2=1e-15,3=4e-16."""
    return [(labels(label)[0], positive(k)) for label, k in _pairs(text, "2=1e-15")]


def ranges(text: str) -> list[tuple[str, tuple[int | None, ...]]]:
    """Axes with ranges of indices, like x=0:64,y=32:."""
    result = []
    for name, span in _pairs(text, "x=0:64,y=0:64"):
        if not re.fullmatch(r"-?\d*:-?\d*", span) or "-" in span.split(":"):
            raise ArgumentTypeError(f"{span!r} is not a range like 0:64")
        result.append((name, tuple(int(end) if end else None for end in span.split(":"))))
    return result
