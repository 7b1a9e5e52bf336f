"""Text tables of numbers, as editors and spreadsheets in any language save them."""

import csv
import re
from pathlib import Path

import numpy as np

from ..support.arrays import Array
from ..support.exceptions import InputError
from .text import read_text

_MOST_BYTES = 2**28
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([ed][+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE)
_COMMENT = re.compile(r"#(?!N/A|[A-ZÄÖÜ/0]+[!?]|NV\b).*")  # Not a spreadsheet's #DIV/0!.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u200b": None})


def read_table(path: Path) -> Array:
    """The numbers of a table, (rows, columns). Titles above it and ``#`` comments are skipped."""
    # Only titles hold letters, so the code page does not matter.
    text = read_text(path, _MOST_BYTES, fallback="latin-1").translate(_TYPOGRAPHY)
    lines = [(n, _COMMENT.sub("", line)) for n, line in enumerate(text.split("\n"), start=1)]
    lines = [(number, line) for number, line in lines if line.strip(' \t,;|"')]
    if not lines:
        raise InputError(f"{path} holds no numbers.")
    delimiter = _delimiter(lines[-1][1])
    rows = [(number, _cells(line, delimiter)) for number, line in lines]
    while rows and not _is_data(rows[0][1], len(rows[-1][1])):
        rows.pop(0)
    if not rows:
        raise InputError(f"{path} holds no row of numbers.")
    margin = min(next(i for i, cell in enumerate([*cells, "."]) if cell) for _, cells in rows)
    rows = [(number, cells[margin:]) for number, cells in rows]
    for number, cells in rows:
        if len(cells) != len(rows[-1][1]):
            raise InputError(
                f"{path}: line {number} has {len(cells)} values, but line {rows[-1][0]} has "
                f"{len(rows[-1][1])}. All rows must be equally long; start other lines with #."
            )
    table = _numbers(path, rows, delimiter)
    for name, labels, rest in (("row", table[0], table[1:]), ("column", table[:, 0], table[:, 1:])):
        counts = len(labels) > 2 and labels[0] in (0, 1) and (np.diff(labels) == 1).all()
        unlike = len(np.unique(rest)) <= 2 or (labels[0] == 0 and (rest % 1).any())
        if counts and rest.size and unlike:
            raise InputError(
                f"{path}: the first {name} counts upwards and may hold labels, not data. "
                "Remove it, or save the table without its header and index."
            )
    return table


def _delimiter(line: str) -> str:
    for mark in ";\t|":
        if mark in line.strip(" \t"):
            return mark
    # Commas part the values, unless blanks do and no comma touches one: "0,5 1,5".
    blanks_part = re.search(r"[^\s,]\s+[^\s,]", line) and not re.search(r",\s|\s,", line)
    return "," if "," in line and not blanks_part else " "


def _cells(line: str, delimiter: str) -> list[str]:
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


def _numbers(path: Path, rows: list[tuple[int, list[str]]], delimiter: str) -> Array:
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
    doubtful = commas or (points if delimiter == ";" else [])
    if doubtful and all(_GROUPED.fullmatch(word) for word in doubtful):
        raise refusal(
            doubtful[0],
            "is ambiguous: the mark may part decimals or thousands. Save the table with commas "
            "between the values, decimal points and no thousands marks.",
        )
    return values[places]
