"""Tables that list each pixel on a line of its own, as x, y, perhaps z, and the value."""

import math
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...support.arrays import Array
from ...support.exceptions import MissingReadOption
from .content import Volume
from .spacings import spacing_of
from .table_text import Titles

# A name of an axis and perhaps a unit, as in "x [mm]".
_TITLE = re.compile(r"\W*([xyz]|row|col(?:umn)?|slice)(?:\b|_)\W*(\w*)\W*", re.IGNORECASE)
_LENGTH_UNIT = re.compile(r"(?i)length unit\W+(\w+)")  # In the head of COMSOL's tables.
_AXES = {"row": "y", "col": "x", "column": "x", "slice": "z"}
_LONG_LIST = 32  # Without titles, a shorter table may well be a narrow picture.


class _Column(NamedTuple):
    """A column of coordinates: its place in the table, and the name and the unit in its title."""

    place: int
    name: str
    unit: str


def from_points(path: Path, table: Array, titles: Titles) -> Volume | None:
    """The image that a list of points fills, or ``None`` if the table is no such list."""
    count, width = table.shape
    named = _named_columns(titles, width)
    # Titles that start with x and y show a list, whatever else its rows hold.
    if width not in (3, 4) and not (named and named["x"].place + named["y"].place == 1):
        return None
    if named:
        axes = [axis for axis in "xyz" if axis in named]
        columns = [named[axis].place for axis in axes]
    else:
        axes = list("xyz"[: width - 1])
        columns = list(range(width - 1))

    # Along each axis, the distinct coordinates, and which of them each point has.
    ticks, indices = zip(
        *(np.unique(table[:, column], return_inverse=True) for column in columns), strict=True
    )
    shape = [len(tick) for tick in ticks[::-1]]
    is_full = math.prod(shape) == count == len(np.unique(table[:, columns], axis=0))
    if not named and not _looks_like_points(table, shape, is_full):
        return None
    steps = [np.diff(tick) if len(tick) > 1 else np.ones(1) for tick in ticks]
    is_even = all(np.allclose(step, step.mean(), rtol=0.01, atol=0) for step in steps)
    if not (is_full and is_even and len(columns) + 1 == width):
        # A comment may mention x and y without being a row of titles.
        if named and not is_full and (untitled := _untitled(path, table)):
            return untitled
        raise MissingReadOption(
            f"{path} looks like a list of points, but not of one value for each point of an even "
            "grid. List them all, with one value each, or save the image with one row of pixels to "
            f"a line. If it is a picture as it stands, give --shape {count},{width}."
        )

    array = np.empty(shape)
    array[indices[::-1]] = np.delete(table, columns, axis=1)[:, 0]
    edges = [step.mean() for step in steps]
    note = f"The table was taken as a list of {', '.join(axes)} and a value, and unfolded."
    if named:
        spacing = spacing_of(edges, [named[axis].unit for axis in axes], "")
        return Volume(array, spacing, "upper" if named["y"].name == "row" else "lower").with_notes(
            note
        )
    return Volume(array, spacing_of(edges, [], ""), "lower").with_caveats(
        f"{note} Confirm the order by a title row, such as {','.join(axes)},value. If the table is "
        f"a picture as it stands, give --shape {count},{width}."
    )


def _untitled(path: Path, table: Array) -> Volume | None:
    """The image of a list of points whose titles are ignored, if it then fills one."""
    with suppress(MissingReadOption):
        return from_points(path, table, [])
    return None


def _looks_like_points(table: Array, shape: list[int], is_full: bool) -> bool:
    """Whether a table without titles lists points, and is not a narrow picture.

    ``shape`` counts its distinct coordinates along z, y and x. Either it has each point of that
    grid once, or it is long, repeats its coordinates, and repeats no point.
    """
    if is_full and min(shape[-2:]) > 1 and max(shape) > 2:
        return True
    is_sparse = len(table) >= _LONG_LIST and 2 < min(shape) <= max(shape) <= len(table) // 2
    return is_sparse and len(np.unique(table[:, :3], axis=0)) == len(table)


def _named_columns(titles: Titles, width: int) -> dict[str, _Column]:
    """The column of each axis, from the last row of titles that names both x and y.

    Such a row may start with a label, as in "Columns: x y value".
    """
    stated = _LENGTH_UNIT.search("\n".join(" ".join(row) for row in titles))
    for row in reversed(titles):
        names = re.sub(r"^[^\n:]*:\s*", "", "\n".join(row)).split("\n")
        named = {}
        for place, title in enumerate(names[:width]):
            if match := _TITLE.fullmatch(title):
                name = match[1].lower()
                unit = match[2] or (stated[1] if stated else "")
                named[_AXES.get(name, name)] = _Column(place, name, unit)
        if "x" in named and "y" in named:
            return named
    return {}
