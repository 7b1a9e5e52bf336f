"""Tables that list each pixel on a line of its own, as x, y, perhaps z, and the value."""

import math
import re
from pathlib import Path

import numpy as np

from ...support.arrays import Array
from ...support.exceptions import InputError
from .content import Volume, spacing_of

_TITLE = re.compile(r"\W*([xyz]|row|col(?:umn)?|slice)(?:\b|_)\W*(\w*)\W*", re.IGNORECASE)
_AXES = {"row": "y", "col": "x", "column": "x", "slice": "z"}
_LONG_LIST = 32  # Without titles, a shorter table may well be a narrow picture.

Titles = list[list[str]]  # The cells of the rows above the numbers.


def from_points(path: Path, table: Array, titles: Titles) -> Volume | None:
    """The image that a list of points fills, or ``None`` if the table is no such list."""
    if table.shape[1] not in (3, 4):
        return None
    named = _named_columns(titles, table.shape[1])
    is_titled = bool(named)
    axes = [axis for axis in "xyz" if axis in named] if is_titled else "xyz"[: table.shape[1] - 1]
    columns = [named[axis][0] for axis in axes] if is_titled else list(range(len(axes)))

    ticks, indices = zip(
        *(np.unique(table[:, c], return_inverse=True) for c in columns), strict=True
    )
    shape = [len(tick) for tick in ticks[::-1]]
    is_full = math.prod(shape) == len(table) == len(np.unique(table[:, columns], axis=0))
    if not is_titled and not (is_full and min(shape[-2:]) > 1 and max(shape) > 2):
        is_sparse = len(table) >= _LONG_LIST and 2 < min(shape) <= max(shape) <= len(table) // 2
        if not (is_sparse and len(np.unique(table[:, :3], axis=0)) == len(table)):
            return None
    steps = [np.diff(tick) if len(tick) > 1 else np.ones(1) for tick in ticks]
    is_even = all(np.allclose(step, step.mean(), 0.01, 0) for step in steps)
    if not (is_full and is_even and len(columns) + 1 == table.shape[1]):
        raise InputError(
            f"{path} looks like a list of points, but not of one value for each point of an even "
            "grid. List them all, or save the image with one row of pixels to a line. If it is a "
            f"picture as it stands, give --shape {len(table)},{table.shape[1]}."
        )

    array = np.empty(shape)
    array[indices[::-1]] = np.delete(table, columns, axis=1)[:, 0]
    units = [named[axis][1][2] for axis in axes] if is_titled else []
    spacing = spacing_of([step.mean() for step in steps], units, "")
    origin = "upper" if is_titled and named["y"][1][1].lower() == "row" else "lower"
    note = f"The table was taken as a list of {', '.join(axes)} and a value, and unfolded."
    volume = Volume(array, spacing, origin)
    if is_titled:
        return volume.noting(note)
    return volume.doubting(
        f"{note} Confirm the order by a title row, such as {','.join(axes)},value. If the table is "
        f"a picture as it stands, give --shape {len(table)},{table.shape[1]}."
    )


def _named_columns(titles: Titles, width: int) -> dict[str, tuple[int, re.Match[str]]]:
    """For each axis its column and its title, from the first row that names both x and y."""
    for row in titles:
        matches = {column: _TITLE.fullmatch(title) for column, title in enumerate(row[:width])}
        named = {_AXES.get(m[1].lower(), m[1].lower()): (c, m) for c, m in matches.items() if m}
        if {"x", "y"} <= set(named):
            return named
    return {}
