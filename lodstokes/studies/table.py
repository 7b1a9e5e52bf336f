"""The rows of a study, saved as CSV as soon as each is finished."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path

from ..io.atomic import require_writable, write_text
from ..io.text import read_text
from ..support.exceptions import InputError
from ..support.parallel import Comm, on_first_rank

FORMAT_VERSION = 1
KEYS = ("format", "fine_level", "coefficient_level", "seed", "variant", "coarse_level", "layers")

Row = dict[str, float | str]


class Table:
    """A CSV file with the columns ``KEYS`` and then ``results``. Collective.

    Rows for other sizes or seeds are kept, and never mistaken for the ones asked for.
    """

    def __init__(self, comm: Comm, path: Path, results: Sequence[str]) -> None:
        self._comm = comm
        self.path = path
        self._columns = [*KEYS, *results]
        require_writable(comm, path)
        self.rows = on_first_rank(comm, self._read)

    def _read(self) -> list[Row]:
        if not self.path.exists():
            return []
        remedy = "Move it away, or choose another folder."
        lines = [line for line in csv.reader(io.StringIO(read_text(self.path, 2**24))) if line]
        if lines and lines[0] != self._columns:
            raise InputError(f"{self.path} does not have the columns of this study. {remedy}")
        rows: list[Row] = []
        for number, line in enumerate(lines[1:], start=2):
            try:
                pairs = zip(self._columns, line, strict=True)
                rows.append({key: text if key == "variant" else float(text) for key, text in pairs})
            except ValueError:
                raise InputError(f"{self.path}, line {number}, is damaged. Delete it.") from None
            if rows[-1]["format"] != FORMAT_VERSION:
                raise InputError(f"{self.path} comes from a newer lodstokes. {remedy}")
        return rows

    def select(self, key: Mapping[str, float | str]) -> list[Row]:
        """The rows that agree with ``key``."""
        return [row for row in self.rows if all(row[name] == key[name] for name in key)]

    def add(self, row: Row) -> None:
        """Add a row and save the table. Collective."""
        self.rows.append({"format": FORMAT_VERSION, **row})
        self.rows.sort(key=lambda item: [item[name] for name in KEYS])
        lines = [self._columns]
        lines += [[_cell_text(item[name]) for name in self._columns] for item in self.rows]
        write_text(self._comm, self.path, "".join(",".join(line) + "\n" for line in lines))


def _cell_text(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.11g}"
