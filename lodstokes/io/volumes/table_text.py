"""The numbers in a text table, as editors and spreadsheets in any language save it.

The last row sets the delimiter, since it is the one least likely to be a title. The rows below the
titles are then rewritten in NumPy's notation, part by part, and NumPy parses them. Only if it fails
are they looked at one by one, to name the fault.
"""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import repeat
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np

from ...support.arrays import Array
from ...support.exceptions import InputError
from ..text import read_text
from .content import require_whole

Titles = list[list[str]]  # The cells of the rows above the numbers.

_PART = 2**20  # Characters that are parsed at once.
_NUMBER = re.compile(r"(?i)[+-]?(\d[\d.,]*|[.,]\d+)([ed][+-]?\d+)?|[+-]?(nan|inf)")
# What follows the # of a spreadsheet's errors in any language: #DIV/0!, #N/A, #NV and ####.
_ERROR_CELL = r"[^\s\d#]\S{0,20}?[!?]|[^\W\d]/[^\W\d]\b|NV\b|#{2,}[,;\t|]"
# COMSOL and MATLAB start their comment lines with %.
_COMMENT = re.compile(rf'(?m)(?<!#)#(?!{_ERROR_CELL}).*|^[ \t"]*%.*')
_NO_BREAK_SPACE = re.compile(r"(?<=\d)[\u00a0\u202f](?=\d)")
_NO_GROUPING = re.compile(
    r"(?:[.,]\d+|\d{4}|\b0)[\u00a0\u202f]\d|\d[\u00a0\u202f](?!\d{3}(?!\d))[-\d]"
)
_FILLED_LINE = re.compile(r"(?m)^.+")
_QUOTED_OR_COMMA = re.compile(r'("[^"\n]*")|,')
# A point that cannot part thousands: not three digits after it, or not one to three before it.
_DECIMAL_POINT = re.compile(r"\.(?!\d{3}(?![\de]))|(?<!\d)0?\.|\d{4}\.", re.IGNORECASE)
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u200b": None})
_PADDING = ' \t,;|"'


class _Line(NamedTuple):
    """A line's number from 1, its start in the text, and what it holds beside a comment."""

    number: int
    start: int
    text: str


@dataclass(frozen=True)
class _Layout:
    """How the rows of a table are written.

    Attributes:
        delimiter: The mark between the values; ``" "`` stands for any blanks.
        margin: The number of empty columns on the left, as a spreadsheet may have them.
        width: The number of values in a row.
        last: The last row.
    """

    delimiter: str
    margin: int
    width: int
    last: _Line


def read_numbers(path: Path) -> tuple[Array, Titles]:
    """The numbers of a table, (rows, columns), and the cells of the lines above them."""
    text = read_text(path)
    text = text if text.isascii() else _in_plain_marks(text)
    first, layout = _first_row_and_layout(path, text)
    above = text[: first.start].splitlines()
    titles = [_title_cells(line, layout.delimiter)[layout.margin :] for line in above]

    most_rows = layout.last.number - first.number + 1
    require_whole(path, (most_rows, layout.width), itemsize=8)
    table = np.empty((most_rows, layout.width))
    count = 0
    marks = _DecimalMarks()
    for part in _parts(text, first.start):
        rows = _parsed(text[part], layout, marks)
        if rows is None:
            _refuse_rows(path, _filled_lines(text, part), layout)
        table[count : count + len(rows)] = rows
        count += len(rows)
    if not marks.are_clear(layout.delimiter):
        _refuse_marks(path, _filled_lines(text, slice(first.start, len(text))), layout, marks)
    return table[:count], titles


def _in_plain_marks(text: str) -> str:
    """A text without typography. No-break spaces that may all part thousands do not part values."""
    if not _NO_GROUPING.search(text):
        text = _NO_BREAK_SPACE.sub("'", text)
    return text.translate(_TYPOGRAPHY)


def _filled_lines(text: str, part: slice) -> Iterator[_Line]:
    """The lines in a part of a text that hold more than comments and delimiters."""
    number = 1
    counted = 0
    for match in _FILLED_LINE.finditer(text, part.start, part.stop):
        number += text.count("\n", counted, match.start())
        counted = match.start()
        line = _COMMENT.sub("", match[0])
        if line.strip(_PADDING):
            yield _Line(number, match.start(), line)


def _last_line(path: Path, text: str) -> _Line:
    end = len(text)
    while end > 0:
        start = text.rfind("\n", 0, end) + 1
        if _COMMENT.sub("", text[start:end]).strip(_PADDING):
            return next(_filled_lines(text, slice(start, end)))
        end = start - 1
    raise InputError(f"{path} holds no numbers.")


def _first_row_and_layout(path: Path, text: str) -> tuple[_Line, _Layout]:
    last = _last_line(path, text)
    delimiter = _delimiter(last.text)
    last_cells = _cells(last.text, delimiter)
    if not any(map(_NUMBER.fullmatch, last_cells)):
        raise InputError(
            f"{path}, line {last.number}: the table ends with {last.text.strip()[:40]!r}, "
            "which is no row of numbers. Remove that line, or start it with #."
        )
    first = next(
        line
        for line in _filled_lines(text, slice(0, len(text)))
        if line == last or _is_data(_cells(line.text, delimiter), len(last_cells))
    )
    first_cells = last_cells if first == last else _cells(first.text, delimiter)
    margin = min(_leading_blanks(first_cells), _leading_blanks(last_cells))
    return first, _Layout(delimiter, margin, len(last_cells) - margin, last)


def _delimiter(line: str) -> str:
    """The mark that parts the values of a line; ``" "`` stands for any blanks."""
    for mark in ";\t|":
        if mark in line.strip(" \t"):
            return mark
    if "," not in line:
        return " "
    # Commas part the values, unless blanks do and no comma touches one: "0,5 1,5".
    blanks_part = re.search(r"[^\s,]\s+[^\s,]", line) and not re.search(r",\s|\s,", line)
    return " " if blanks_part else ","


def _cells(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without quotes and without the empty ones at its end."""
    if delimiter == " ":
        return line.replace('"', "").split()
    [cells] = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _title_cells(line: str, delimiter: str) -> list[str]:
    """The cells of a line of titles, which may be a comment. A unit stays with its name."""
    return _cells(re.sub(r" +(?=[\[(])", "", line.lstrip("#%")), delimiter)


def _leading_blanks(cells: list[str]) -> int:
    return next((index for index, cell in enumerate(cells) if cell), len(cells))


def _is_data(cells: list[str], width: int) -> bool:
    """Whether a row looks like numbers: one with faulty entries must not pass as a title."""
    filled = [cell for cell in cells if cell]
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in filled)
    starts_as_row = len(filled) >= width > 1 and all(map(_NUMBER.fullmatch, filled[:width]))
    return 2 * numbers > len(filled) or (numbers > 0 and len(cells) == width) or starts_as_row


def _parts(text: str, start: int) -> Iterator[slice]:
    """Ranges of whole lines, from ``start`` to the end of a text."""
    while start < len(text):
        stop = text.find("\n", start + _PART) + 1 or len(text)
        yield slice(start, stop)
        start = stop


@dataclass
class _DecimalMarks:
    """Which marks the numbers hold so far, and whether one of them cannot part thousands."""

    has_comma: bool = False
    has_point: bool = False
    is_decimal: bool = False

    def as_points(self, rows: str) -> str:
        """Take note of the marks in some rows whose delimiter is no comma, and make them points."""
        self.has_comma |= "," in rows
        self.has_point |= "." in rows
        rows = rows.replace(",", ".")
        if "." in rows and not self.is_decimal:
            self.is_decimal = bool(_DECIMAL_POINT.search(rows))
        return rows

    def are_clear(self, delimiter: str) -> bool:
        """1,234 may be a thousand and more; so may 1.234 where semicolons part the values."""
        if self.has_comma and self.has_point:
            return False
        return self.is_decimal or not (self.has_comma or (self.has_point and delimiter == ";"))


def _parsed(rows: str, layout: _Layout, marks: _DecimalMarks) -> Array | None:
    """The numbers in some rows, or ``None`` if anything is wrong with these."""
    delimiter = layout.delimiter
    if "#" in rows or "%" in rows:
        rows = _COMMENT.sub("", rows)
    if delimiter == ",":  # Within quotes, a comma is a decimal mark.
        delimiter = "\0"
        if '"' in rows:
            rows = _QUOTED_OR_COMMA.sub(lambda match: match[1] or "\0", rows)
        else:
            rows = rows.replace(",", "\0")
    rows = marks.as_points(rows.replace('"', "").replace("d", "e").replace("D", "e"))
    if layout.margin:
        rows = re.sub(rf"(?m)^( *{re.escape(delimiter)}){{{layout.margin}}}", "", rows)
    lines = list(filter(None, map(str.rstrip, rows.split("\n"), repeat(_PADDING + "\0"))))
    if not lines:
        return np.empty((0, layout.width))
    try:
        table = np.loadtxt(lines, delimiter=delimiter.strip(" ") or None, comments=None, ndmin=2)
    except ValueError:
        return None
    return table if table.shape[1] == layout.width and np.isfinite(table).all() else None


def _fault_of(word: str) -> str | None:
    """What is wrong with the text of a cell, if anything."""
    if not _NUMBER.fullmatch(word) or word.count(",") + word.count(".") > 1:
        return "is not a plain number. Write it like 1234.5."
    if not np.isfinite(float(word.replace(",", ".").lower().replace("d", "e"))):
        return "is not a finite number."
    return None


def _refuse_rows(path: Path, lines: Iterator[_Line], layout: _Layout) -> NoReturn:
    """Name the first fault in some rows that could not be parsed."""
    for line in lines:
        cells = _cells(line.text, layout.delimiter)[layout.margin :]
        if len(cells) != layout.width:
            raise InputError(
                f"{path}: line {line.number} has {len(cells)} values, but line "
                f"{layout.last.number} has {layout.width}. All rows must be equally long; start "
                "other lines with #."
            )
        for word in cells:
            if fault := _fault_of(word):
                raise InputError(f"{path}, line {line.number}: {word!r} {fault}")
    raise InputError(f"{path} has marks between its numbers that do not belong there. Remove them.")


def _refuse_marks(
    path: Path, lines: Iterator[_Line], layout: _Layout, marks: _DecimalMarks
) -> NoReturn:
    """Name the first number whose decimal mark is in doubt."""
    mark = "," if marks.has_comma else "."
    words = ((line, word) for line in lines for word in _cells(line.text, layout.delimiter))
    line, word = next((line, word) for line, word in words if mark in word)
    if marks.has_comma and marks.has_point:
        fault = "has a comma, but other numbers have a point. Use one of them."
    else:
        fault = (
            "is ambiguous: the mark may part decimals or thousands. Save the table with commas "
            "between the values, decimal points and no thousands marks."
        )
    raise InputError(f"{path}, line {line.number}: {word!r} {fault}")
