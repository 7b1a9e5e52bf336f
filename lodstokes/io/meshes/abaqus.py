"""Abaqus's input files: their nodes, elements and sets, in parts or without.

Each part numbers its nodes and elements for itself, and each instance of it may be shifted and
turned. meshio keeps only one part, and knows few types of element, so the file is read here.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from ...support.arrays import Array, positions
from ...support.exceptions import InputError
from ..text import decode, reading
from .content import Content

# The families of elements by their dimension. The number of nodes follows the name, as in CPE3.
_FAMILIES = {
    3: r"[ADF]?C3D|DCC3D|SC|COH3D",
    2: r"CP[ES]G?|CG?AX|[ADF]?C2D|DCAX|COH2D|[RM]3D|SFM3D|STRI|D?S",
    1: r"[TR]2D|T3D|DC1D",
}
_BEAM = re.compile(r"(?:B|PIPE)[23]([123])")
_SHAPES = {
    1: {2: "line", 3: "line"},
    2: {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"},
    3: {4: "tetra", 10: "tetra", 5: "pyramid", 6: "wedge", 15: "wedge"}
    | dict.fromkeys((8, 20, 27), "hexahedron"),
}
_POINT_LIKE = ("MASS", "ROTARYI", "SPRING", "DASHPOT", "CONN")  # They are no part of a domain.
_GENERATING = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "system")
_WITH_INPUT = ("include", "node", "element")
_MOST_INCLUDES = 8  # One within the other.


@dataclass
class _Block:
    """A keyword in lower case, with its parameters and its lines of data."""

    keyword: str
    parameters: dict[str, str]
    lines: list[str] = field(default_factory=list)

    @property
    def words(self) -> list[str]:
        return " ".join(self.lines).replace(",", " ").split()


@dataclass
class _Part:
    """Nodes, elements and sets by the file's own numbers. A row starts with its number."""

    nodes: list[Array] = field(default_factory=list)
    elements: list[tuple[str, Array]] = field(default_factory=list)
    sets: dict[str, dict[str, Array]] = field(default_factory=lambda: {"nset": {}, "elset": {}})

    def copy(self) -> "_Part":
        sets = {kind: dict(named) for kind, named in self.sets.items()}
        return _Part(list(self.nodes), list(self.elements), sets)

    def add_to_set(self, kind: str, name: str | None, numbers: Array) -> None:
        if name:
            name = self.set_named(kind, name) or name
            self.sets[kind][name] = np.append(self.sets[kind].get(name, numbers[:0]), numbers)

    def set_named(self, kind: str, name: str) -> str | None:
        """The spelling under which a set is known. Abaqus ignores the case of letters."""
        return next((known for known in self.sets[kind] if known.lower() == name.lower()), None)


def read_abaqus(path: Path) -> Content:
    """All instances, or all parts if there is no assembly. Sets become sides and regions."""
    content, top = Content(path, np.zeros((0, 3))), _Part()
    parts: dict[str, _Part] = {}
    instances: dict[str, tuple[_Part, list[str]]] = {}  # Each with the lines that place it.
    current = top
    for block in _blocks(path):
        name = block.parameters.get("name", "").lower()
        if block.keyword == "part":
            current = parts[name] = _Part()
        elif block.keyword == "instance":
            current = _named(path, parts, block.parameters.get("part", ""), "part").copy()
            instances[name] = current, block.lines
        elif block.keyword in ("endpart", "endinstance"):
            current = top
        elif "instance" in block.parameters:
            _take(
                content, _named(path, instances, block.parameters["instance"], "instance")[0], block
            )
        else:
            _take(content, current, block)
    placed = list(instances.values()) or [(part, []) for part in parts.values()]
    for part, lines in [*placed, (top, [])]:
        if part.elements:
            content.join(_content_of(path, part, lines))
    return content


def _named[T](path: Path, known: dict[str, T], name: str, what: str) -> T:
    if name.lower() not in known:
        raise InputError(f"{path} names the {what} {name!r}, but does not define it.")
    return known[name.lower()]


def _lines(path: Path, depth: int = 0) -> Iterator[str]:
    """The lines without comments, and with the files that are included or named as input."""
    with reading(path, "a mesh"):
        text = decode(path.read_bytes(), "latin-1")
    for line in re.sub(r"(?m)^(\s*\*[^*\n].*,)\s*\n(?=[^*\n]*=)", r"\1", text).splitlines():
        if not line.strip() or line.lstrip().startswith("**"):
            continue
        block = _heading(line)
        if block is None or block.keyword != "include":
            yield line
        if block and block.keyword in _WITH_INPUT and "input" in block.parameters:
            if depth == _MOST_INCLUDES:
                raise InputError(f"{path} includes itself. Remove that line.")
            yield from _lines(path.parent / block.parameters["input"].replace("\\", "/"), depth + 1)


def _heading(line: str) -> _Block | None:
    """The block that a line starts, unless the line is data."""
    if not line.lstrip().startswith("*"):
        return None
    keyword, *entries = line.strip()[1:].split(",")
    pairs = (entry.partition("=") for entry in entries)
    parameters = {key.strip().lower(): value.strip().strip('"') for key, _, value in pairs}
    return _Block("".join(keyword.lower().split()), parameters)


def _blocks(path: Path) -> list[_Block]:
    blocks = [_Block("", {})]
    for line in _lines(path):
        if heading := _heading(line):
            blocks.append(heading)
        else:
            blocks[-1].lines.append(line)
    return blocks


def _take(content: Content, part: _Part, block: _Block) -> None:
    """Add a block's nodes, elements or set to a part."""
    given = block.parameters
    is_curvilinear = block.keyword == "node" and given.get("system", "R").upper() != "R"
    if (block.keyword in _GENERATING and block.lines) or is_curvilinear:
        raise InputError(
            f"{content.path} computes a part of its mesh, by *{block.keyword.upper()}. Write it "
            "with all nodes and elements listed, in Cartesian coordinates."
        )
    if block.keyword == "node" and block.lines:
        part.nodes.append(_rows(block.lines, 4))
        part.add_to_set("nset", given.get("nset"), part.nodes[-1][:, 0].astype(np.int64))
    elif block.keyword == "element" and block.lines:
        element_type = given.get("type", "").upper()
        if element_type.startswith(_POINT_LIKE):
            return
        shape, count = _shape_of(content, element_type)
        if shape == "line":  # Writers disagree on the nodes of these types.
            count = len(block.lines[0].replace(",", " ").split()) - 1
        rows = np.array(block.words, dtype=np.int64).reshape(-1, 1 + count)
        part.elements.append((shape, rows))
        part.add_to_set("elset", given.get("elset"), rows[:, 0])
    elif block.keyword in part.sets:
        part.add_to_set(block.keyword, given.get(block.keyword), _members(content, part, block))
    elif block.keyword == "surface":
        content.caveats.append(
            f"The surface {given.get('name')!r} was skipped. For a side, make a set of its nodes."
        )


def _rows(lines: list[str], width: int) -> Array:
    """The numbers of each line. Those that it leaves out are 0."""
    entries = (line.upper().replace("D", "E").split(",") for line in lines)
    return np.array(
        [[float(e.strip() or 0) for e in [*row, *[""] * width][:width]] for row in entries]
    )


def _shape_of(content: Content, element_type: str) -> tuple[str, int]:
    """The shape of a type of element, and its number of nodes."""
    if beam := _BEAM.match(element_type):
        return "line", 3 if beam[1] == "2" else 2
    for dim, family in _FAMILIES.items():
        named = re.match(rf"(?:{family})(\d+)", element_type.replace("STRI65", "STRI6"))
        if named and int(named[1]) in _SHAPES[dim]:
            if "AX" in element_type and element_type != "CAX4P":  # meshio's name for any quad.
                content.caveats.append("Its elements are axisymmetric, but the flow will be plane.")
            return _SHAPES[dim][int(named[1])], int(named[1])
    raise InputError(
        f"{content.path} has elements of the type {element_type!r}, which lodstokes does not know. "
        "Use solid or plane ones, such as C3D4 or CPE3."
    )


def _members(content: Content, part: _Part, block: _Block) -> Array:
    """The numbers in a set, which lists numbers and other sets, or ranges."""
    if "generate" in block.parameters:
        ranges = _rows(block.lines, 3).astype(np.int64).tolist()
        runs = [np.arange(first, last + 1, step or 1) for first, last, step in ranges]
        return np.concatenate([np.arange(0), *runs])
    if block.keyword == "nset" and (
        name := part.set_named("elset", block.parameters.get("elset", ""))
    ):
        chosen = (
            rows[np.isin(rows[:, 0], part.sets["elset"][name]), 1:] for _, rows in part.elements
        )
        return np.concatenate([nodes.ravel() for nodes in chosen])
    words = [word.strip('"') for word in block.words]
    members = [np.array([word for word in words if word.isdecimal()], dtype=np.int64)]
    for word in (word for word in words if not word.isdecimal()):
        if name := part.set_named(block.keyword, word):
            members.append(part.sets[block.keyword][name])
        else:
            content.caveats.append(f"The member {word!r} of a set is unknown, and was skipped.")
    return np.concatenate(members)


def _content_of(path: Path, part: _Part, placement: list[str]) -> Content:
    """A part's mesh: shifted by a first line of its placement, and turned by a second."""
    nodes = np.concatenate(part.nodes or [np.zeros((0, 4))])
    nodes = nodes[np.argsort(nodes[:, 0])]
    numbers, points = nodes[:, 0].astype(np.int64), nodes[:, 1:]
    if placement:
        points = points + _rows(placement[:1], 3)
    if len(placement) > 1:
        start, end, [degrees] = np.split(_rows(placement[1:2], 7)[0], [3, 6])
        turn = degrees * (end - start) / np.linalg.norm(end - start)
        points = start + Rotation.from_rotvec(turn, degrees=True).apply(points - start)
    content = Content(path, points)
    for shape, rows in part.elements:
        elements = positions(numbers, rows[:, 1:])
        if elements.min() < 0:
            raise InputError(f"{path} has cells with nodes that it does not list.")
        if shape == "line":
            elements = _ends(points, elements)
        content.add(shape, elements)
        for name, members in part.sets["elset"].items():
            content.add(shape, elements[np.isin(rows[:, 0], members)], name)
    for name, members in part.sets["nset"].items():
        content.node_sets[name] = np.flatnonzero(np.isin(numbers, members))
    return content


def _ends(points: Array, lines: Array) -> Array:
    """The two nodes of each line that lie farthest apart. Writers put a middle one anywhere."""
    pairs = lines[:, list(combinations(range(lines.shape[1]), 2))]
    lengths = np.linalg.norm(points[pairs[..., 0]] - points[pairs[..., 1]], axis=2)
    return pairs[np.arange(len(pairs)), lengths.argmax(axis=1)]
