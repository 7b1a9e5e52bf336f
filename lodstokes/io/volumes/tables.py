"""Text tables of numbers, as editors and spreadsheets in any language save them."""

import csv
import math
import re
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from ...support.arrays import Array
from ...support.exceptions import InputError, MissingReadOption
from ..text import decode, read_text
from .content import MOST_VALUES, Request, Volume, require_whole
from .folding import fold
from .points import Titles, from_points

_MOST_BYTES = 2**28  # Of a table that is not plain numbers.
_LARGE = 2**18  # Bytes, from which on NumPy gets the first try.
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([ed][+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE)
_COMMENT = re.compile(r"#(?!N/A|[A-ZÄÖÜ/0]+[!?]|NV\b).*")  # Not a spreadsheet's #DIV/0!.
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u200b": None})


Rows = list[tuple[int, list[str]]]  # The cells of each line, with its number.


def read_table(path: Path, request: Request) -> Volume:
    """A table as a picture, a list of points with values, or flat values that a shape folds."""
    table, titles = _read_fast(path) or _read_any(path)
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


def _read_fast(path: Path) -> tuple[Array, Titles] | None:
    """A large table of plain numbers by NumPy's parser; ``None`` if it needs :func:`_read_any`."""
    size = path.stat().st_size
    if size < _LARGE:
        return None
    with path.open("rb") as stream:
        start = stream.read(_LARGE)
    if b"\0" in start:  # UTF-16
        return None
    first_lines = decode(start, "latin-1").rpartition("\n")[0]
    try:
        if first_lines:
            table, titles = _load_lines(path, size, first_lines)
        else:
            table, titles = _load_one_line(path, size), Titles()
    except (ValueError, DeprecationWarning):
        return None
    require_whole(path, table.shape)
    if table.size == 0 or not np.isfinite([table.min(), table.max()]).all():
        return None
    return table, titles


def _load_one_line(path: Path, size: int) -> Array:
    """The numbers, (1, n), in a file of ``size`` bytes that starts with one very long line."""
    require_whole(path, [size // 8])
    with warnings.catch_warnings(action="error"):  # Before 2.3, NumPy only warns of junk.
        return np.fromfile(path, sep=" ")[None]


def _load_lines(path: Path, size: int, first_lines: str) -> tuple[Array, Titles]:
    """The numbers by ``loadtxt``, and the titles, in a file of ``size`` bytes.

    Our parser finds the titles and the delimiter in the ``first_lines``. Raises ``ValueError``
    unless NumPy is sure to read the numbers as it would.
    """
    rows, titles, delimiter = _rows(path, first_lines)
    known = _numbers(path, rows, delimiter)
    table = np.loadtxt(
        path,
        delimiter=None if delimiter == " " else delimiter,
        skiprows=rows[0][0] - 1,
        max_rows=MOST_VALUES // known.shape[1] + 1 if size > 2 * MOST_VALUES else None,
        comments=None,
        encoding="utf-8-sig",
        ndmin=2,
    )
    # Between semicolons, a point may part thousands.
    if delimiter == ";" or not np.array_equal(table[: len(known)], known):
        raise ValueError("NumPy may read the table differently")
    return table, titles


def _read_any(path: Path) -> tuple[Array, Titles]:
    """The numbers, (rows, columns), and the cells of the title rows above them."""
    # Only titles hold letters, so the code page does not matter.
    rows, titles, delimiter = _rows(path, read_text(path, _MOST_BYTES, fallback="latin-1"))
    return _numbers(path, rows, delimiter), titles


def _rows(path: Path, text: str) -> tuple[Rows, Titles, str]:
    """The rows of data, the titles above them, and the delimiter.

    The last line is the one least likely to be a title, so it sets the delimiter and the width.
    """
    lines = _filled_lines(text)
    if not lines:
        raise InputError(f"{path} holds no numbers.")
    last_number, last_line = lines[-1]
    delimiter = _delimiter(last_line)
    rows = [(number, _cells(line, delimiter)) for number, line in lines]
    last_cells = rows[-1][1]
    if not any(_NUMBER.fullmatch(cell) for cell in last_cells):
        raise InputError(
            f"{path}, line {last_number}: the table ends with {last_line.strip()[:40]!r}, "
            "which is no row of numbers. Remove that line, or start it with #."
        )
    first = next(i for i, (_, cells) in enumerate(rows) if _is_data(cells, len(last_cells)))
    rows = rows[first:]
    above = text.split("\n", rows[0][0] - 1)[:-1]
    margin = min(_leading_blanks(cells) for _, cells in rows)  # A spreadsheet's empty columns.
    titles = [_title_cells(line, delimiter)[margin:] for line in above]
    rows = [(number, cells[margin:]) for number, cells in rows]
    _require_equal_widths(path, rows)
    return rows, titles, delimiter


def _filled_lines(text: str) -> list[tuple[int, str]]:
    """The lines that hold more than comments and delimiters, each with its number from 1."""
    numbered = enumerate(text.translate(_TYPOGRAPHY).split("\n"), start=1)
    lines = [(number, _COMMENT.sub("", line)) for number, line in numbered]
    return [(number, line) for number, line in lines if line.strip(' \t,;|"')]


def _leading_blanks(cells: list[str]) -> int:
    return next((index for index, cell in enumerate(cells) if cell), len(cells))


def _require_equal_widths(path: Path, rows: Rows) -> None:
    """Refuse the first row that has not the usual width. In a tie, the later rows set that."""
    widths = Counter(len(cells) for _, cells in reversed(rows))
    usual = widths.most_common(1)[0][0]
    for number, cells in rows:
        if len(cells) != usual:
            example = next(line for line, others in reversed(rows) if len(others) == usual)
            raise InputError(
                f"{path}: line {number} has {len(cells)} values, but line {example} has {usual}. "
                "All rows must be equally long; start other lines with #."
            )


def _title_cells(line: str, delimiter: str) -> list[str]:
    """The cells of a line of titles, which NumPy writes as a comment.

    A unit in brackets stays with the name before it.
    """
    return _cells(re.sub(r" +(?=[\[(])", "", line.lstrip("#")), delimiter)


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


def _delimiter(line: str) -> str:
    """The mark that parts the values of a line; ``" "`` stands for any blanks."""
    for mark in ";\t|":
        if mark in line.strip(" \t"):
            return mark
    # Commas part the values, unless blanks do and no comma touches one: "0,5 1,5".
    blanks_part = re.search(r"[^\s,]\s+[^\s,]", line) and not re.search(r",\s|\s,", line)
    return "," if "," in line and not blanks_part else " "


def _cells(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without quotes and without the empty ones at its end."""
    if delimiter == " ":
        return [cell.strip('"') for cell in line.split()]
    cells = [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    ]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_data(cells: list[str], width: int) -> bool:
    """Whether a row looks like numbers: one with faulty entries must not pass as a title."""
    filled = [cell for cell in cells if cell]
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in filled)
    return 2 * numbers > len(filled) or (numbers > 0 and len(cells) == width)


def _numbers(path: Path, rows: Rows, delimiter: str) -> Array:
    """The values of the cells, (rows, columns). Each distinct word is parsed once."""
    words, places = np.unique(np.array([cells for _, cells in rows]), return_inverse=True)

    def refusal(word: str, reason: str) -> InputError:
        line = next(number for number, cells in rows if word in cells)
        return InputError(f"{path}, line {line}: {str(word)!r} {reason}")

    commas, points = ([word for word in words if mark in word] for mark in ",.")
    values = np.empty(len(words))
    for index, word in enumerate(words):
        if not _NUMBER.fullmatch(word) or word.count(",") + word.count(".") > 1:
            raise refusal(word, "is not a plain number. Write it like 1234.5.")
        values[index] = float(word.replace(",", ".").lower().replace("d", "e"))
        if not np.isfinite(values[index]):
            raise refusal(word, "is not a finite number.")
    if commas and points:
        raise refusal(
            commas[0], f"has a comma, but {str(points[0])!r} has a point. Use one of them."
        )
    # "1,234" may be a thousand and more; so may "1.234" where semicolons part the values.
    marked = commas or (points if delimiter == ";" else [])
    if marked and all(_MAYBE_THOUSANDS.fullmatch(word) for word in marked):
        raise refusal(
            marked[0],
            "is ambiguous: the mark may part decimals or thousands. Save the table with commas "
            "between the values, decimal points and no thousands marks.",
        )
    return values[places]
