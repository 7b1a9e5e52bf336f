"""The syntax of Abaqus's input files: keywords with their parameters and their lines of data."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ...support.exceptions import InputError
from ..text import read_text

GENERATING = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "system")
# The keywords that make a mesh, each with its parameters. Users may cut any of these names short.
_PARAMETERS: dict[str, tuple[str, ...]] = {
    "node": ("input", "nset", "system"),
    "element": ("type", "elset", "input"),
    "nset": ("nset", "elset", "generate", "instance", "internal", "unsorted"),
    "elset": ("elset", "generate", "instance", "internal", "unsorted"),
    "part": ("name",),
    "instance": ("name", "part"),
    "include": ("input",),
    "surface": ("name", "type"),
    **dict.fromkeys(("endpart", "endinstance", *GENERATING), ()),
}
_WITH_INPUT = ("include", "node", "element")
_MOST_INCLUDES = 8  # One within the other.


@dataclass
class KeywordBlock:
    """A keyword in lower case, with its parameters and its lines of data."""

    keyword: str
    parameters: dict[str, str]
    lines: list[str] = field(default_factory=list)

    @property
    def words(self) -> list[str]:
        """The entries of its lines, without quotes. Those in quotes may hold blanks."""
        text = " ".join(self.lines)
        if '"' not in text:
            return text.replace(",", " ").split()
        return [word.replace('"', "") for word in re.findall(r'(?:"[^"]*"|[^,\s"])+', text)]


def read_blocks(path: Path) -> list[KeywordBlock]:
    """The blocks of a file, and of those that it includes."""
    blocks = [KeywordBlock("", {})]
    for line in _lines(path):
        if heading := _heading(path, line):
            blocks.append(heading)
        else:
            blocks[-1].lines.append(line)
    return blocks


def _lines(path: Path, depth: int = 0) -> Iterator[str]:
    """The lines without comments, and with the files that are included or named as input."""
    text = read_text(path)
    for line in re.sub(r"(?m)^(\s*\*[^*\n].*,)\s*\n(?=[^*\n]*=)", r"\1", text).splitlines():
        if not line.strip() or line.lstrip().startswith("**"):
            continue
        block = _heading(path, line)
        if block is None or block.keyword != "include":
            yield line
        if block and block.keyword in _WITH_INPUT and "input" in block.parameters:
            if depth == _MOST_INCLUDES:
                raise InputError(f"{path} includes itself. Remove that line.")
            yield from _lines(path.parent / block.parameters["input"].replace("\\", "/"), depth + 1)


def _heading(path: Path, line: str) -> KeywordBlock | None:
    """The block that a line starts, unless the line is data."""
    if not line.lstrip().startswith("*"):
        return None
    written, *entries = line.strip()[1:].split(",")
    keyword = _spelt_out(path, written, _PARAMETERS)
    pairs = (entry.partition("=") for entry in entries)
    parameters = {
        _spelt_out(path, key, _PARAMETERS.get(keyword, ())): value.strip().strip('"')
        for key, _, value in pairs
    }
    return KeywordBlock(keyword, parameters)


def _spelt_out(path: Path, written: str, names: Iterable[str]) -> str:
    """The one of some names that a word starts; or else the word, in lower case without blanks."""
    word = "".join(written.lower().split())
    fitting = [name for name in names if word and name.startswith(word)]
    if len(fitting) > 1:
        choices = " or ".join(name.upper() for name in fitting)
        raise InputError(f"In {path}, {written.strip()} may stand for {choices}. Spell it out.")
    return fitting[0] if fitting else word
