"""Text tables of numbers: a picture, a list of points, or the values of a volume in a row."""

import math
from pathlib import Path

import numpy as np

from ...support.arrays import Array
from ...support.exceptions import InputError, MissingReadOption
from .content import Request, Volume
from .folding import fold
from .points import from_points
from .table_text import read_numbers


def read_table(path: Path, request: Request) -> Volume:
    """A table as a picture, a list of points with values, or flat values that a shape folds."""
    table, titles = read_numbers(path)
    if request.shape == table.shape:
        return Volume(table)
    if request.shape and math.prod(request.shape) == table.size:
        return fold(table, request.shape)
    if listed := from_points(path, table, titles):
        return listed
    _refuse_labels(path, table)
    if min(table.shape) > 1 or table.size == 1 or request.shape:
        return Volume(table)
    advice = (
        f"{table.size} values in one {'row' if len(table) == 1 else 'column'}. If they are an "
        "image or a volume, give its shape (--shape x=NX,y=NY,z=NZ). If they are layers, give "
        f"the shape {len(table)},{table.shape[1]}."
    )
    if request.is_geometry:
        raise MissingReadOption(f"{path} holds {advice}")
    return Volume(table).with_caveats(f"It holds {advice}")


def _refuse_labels(path: Path, table: Array) -> None:
    """Refuse a table that was saved with the numbers of its rows or columns."""
    for name, labels, rest in (("row", table[0], table[1:]), ("column", table[:, 0], table[:, 1:])):
        counts_upwards = len(labels) > 2 and labels[0] in (0, 1) and (np.diff(labels) == 1).all()
        if rest.size == 0 or not counts_upwards:
            continue
        # Such a count is out of place beside two values only, or, from 0 on, beside fractions.
        if len(np.unique(rest)) <= 2 or (labels[0] == 0 and (rest % 1).any()):
            raise InputError(
                f"{path}: the first {name} counts upwards and may hold labels, not data. "
                "Remove it, or save the table without its header and index."
            )
