"""The values of options, from what users type."""

import re
from argparse import ArgumentTypeError
from collections.abc import Iterable, Sequence
from typing import Any

from ..io.images import parsed_shape
from ..io.volumes.spacings import lengths_in_metres
from ..mesh.box import AXES
from ..support.exceptions import InputError, positive_number


def choice(words: Iterable[str]) -> dict[str, Any]:
    """The settings of an option that is one of some words, in whatever case of letters."""
    spelt = {word.lower(): word for word in words}
    return {"choices": list(spelt.values()), "type": lambda text: spelt.get(text.lower(), text)}


def with_signs_attached(words: Sequence[str]) -> list[str]:
    """The words of a command, with each negative value joined to its option.

    argparse would take all but the plainest for an option.

    >>> with_signs_attached(["--solid", "-1,0", "--threshold", "-1e-3", "--json"])
    ['--solid=-1,0', '--threshold=-1e-3', '--json']
    """
    joined: list[str] = []
    for word in words:
        if joined and re.match(r"-\.?\d", word) and re.fullmatch(r"--[a-z-]+", joined[-1]):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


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
    try:
        return lengths_in_metres(text)
    except InputError as error:
        raise ArgumentTypeError(str(error)) from None


def length(text: str) -> float:
    """One length in metres, from 2e-5 or 20um."""
    found = lengths(text)
    if isinstance(found, list):
        raise ArgumentTypeError(f"{text!r} is not one length, like 20um")
    return found


def cylinder(text: str) -> tuple[str, list[float] | None, float | None]:
    """An axis, perhaps with a centre and a radius.

    >>> cylinder("z"), cylinder("x,z=40,y=30.5,r=28")
    (('z', None, None), ('x', [30.5, 40.0], 28.0))
    """
    example = "z or z,x=99.5,y=99.5,r=95"
    axis, _, rest = (part.strip() for part in text.lower().partition(","))
    pairs = _pairs(rest, example) if rest else []
    given = {name: labels(value)[0] for name, value in pairs}
    if axis not in AXES or len(given) < len(pairs) or set(given) - {*AXES, "r"} or axis in given:
        raise ArgumentTypeError(f"{text!r} is not of the form {example}")
    return axis, [given[name] for name in AXES if name in given] or None, given.get("r")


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
