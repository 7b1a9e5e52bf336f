"""Reading a case file's TOML, with refusals that say where the fault is."""

import re
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..io.atomic import as_path
from ..io.text import read_text
from ..support.exceptions import InputError, unknown

MOST_BYTES = 2**18
MOST_DEPTH = 16

_TYPE_NAMES = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
    list: "a list in brackets",
    dict: "a table",
}


class _Located(InputError):
    """A refusal that says already where in the case file its cause lies."""


class Entries:
    """A table of a case file. ``keys`` are those it may have; ``None`` allows any."""

    def __init__(
        self, values: dict[str, Any], keys: Iterable[str] | None, name: str, file: Path
    ) -> None:
        self.values = values
        self.name = name
        self.file = file
        if keys is not None:
            self._refuse_unknown(tuple(keys))

    def _refuse_unknown(self, keys: tuple[str, ...]) -> None:
        place = f"{self.file.name} [{self.name}]" if self.name else self.file.name
        for key in self.values:
            if key not in keys:
                raise _Located(unknown(f"key in {place}:", key, keys))

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def label(self, key: str) -> str:
        """The dotted name of a key."""
        return f"{self.name}.{key}" if self.name else key

    @contextmanager
    def at(self, key: str) -> Iterator[None]:
        """Name the file and the key in refusals from the block."""
        try:
            yield
        except _Located:
            raise
        except InputError as error:
            raise _Located(f"{self.file.name}, {self.label(key)}: {error}") from None

    def get(self, key: str, types: type | tuple[type, ...], default: Any = None) -> Any:
        """The value of a key, which must be of one of the ``types``; or else the default."""
        if key not in self:
            return default
        types = types if isinstance(types, tuple) else (types,)
        value = self.values[key]
        # A whole number passes as a float. isinstance would let true pass as a whole number.
        if type(value) in types or (type(value) is int and float in types):
            return value
        expected = " or ".join(_TYPE_NAMES[allowed] for allowed in types)
        with self.at(key):
            raise InputError(f"must be {expected}, not {value!r}.")

    def need(self, key: str, types: type | tuple[type, ...]) -> Any:
        """The value of a key that must be there, and be of one of the ``types``."""
        if key not in self:
            raise _Located(f"{self.file.name} lacks {self.label(key)}. Add it.")
        return self.get(key, types)

    def table(self, key: str, keys: Iterable[str] | None) -> "Entries":
        """A table inside this one; empty if it is not there."""
        return Entries(self.get(key, dict, {}), keys, self.label(key), self.file)

    def path(self, key: str) -> Path | None:
        """A path, relative to the case file. Backslashes part folders too."""
        text = self.get(key, str)
        return None if text is None else self.file.parent / as_path(text.replace("\\", "/"))

    def choice(self, *keys: str) -> str:
        """The one of ``keys`` that is present."""
        present = [key for key in keys if key in self]
        if len(present) != 1:
            raise _Located(
                f"{self.file.name}: [{self.name}] needs exactly one of {', '.join(keys)}."
            )
        return present[0]

    def forbid(self, keys: Iterable[str], reason: str) -> None:
        """Refuse keys that would have no effect."""
        for key in keys:
            if key in self:
                with self.at(key):
                    raise InputError(f"has no meaning {reason}. Remove it.")


def read_entries(file: Path, keys: Iterable[str]) -> Entries:
    """The top table of a TOML file."""
    text = read_text(file, MOST_BYTES)
    # The parser takes quadratic time on a key with very many dots.
    if re.search(rf"""(\.[ \t]*([\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*){{{4 * MOST_DEPTH}}}""", text):
        raise InputError(f"{file} is nested more than {MOST_DEPTH} deep.")
    try:
        values = tomllib.loads(text.replace("\u00a0", " "))
    except RecursionError:
        raise InputError(f"{file} is nested more than {MOST_DEPTH} deep.") from None
    except ValueError as error:
        raise InputError(f"{file} is not valid TOML: {error}.{_hint(text, str(error))}") from None
    _check_values(file, values, 0)
    return Entries(values, tuple(keys), "", file)


def _hint(text: str, message: str) -> str:
    """A sentence on the likely cause of the TOML parser's ``message``, from the line it names."""
    place = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    for pattern, hint in (
        ("[\u2018\u2019\u201c\u201d\u201e]", 'Use straight quotes (").'),
        (r"=\s*-?\d+,\d", "Write decimals with a point, as in 0.5."),
        (r"\\", "Write paths with / in place of \\."),
    ):
        if re.search(pattern, line):
            return f" {hint}"
    return f" The line reads: {line.strip()[:80]}" if line.strip() else ""


def _check_values(file: Path, value: Any, depth: int) -> None:
    """Refuse deep nesting and huge whole numbers anywhere inside a value."""
    if depth > MOST_DEPTH:
        raise InputError(f"{file} is nested more than {MOST_DEPTH} deep.")
    if isinstance(value, int) and abs(value) >= 2**63:
        raise InputError(f"{file} holds a whole number beyond 64 bits. Write it like 1e30.")
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        for item in items:
            _check_values(file, item, depth + 1)
