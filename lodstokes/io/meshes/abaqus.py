"""Abaqus's input files: their nodes, elements and sets, in parts or without.

Each part numbers its nodes and elements for itself, and each instance of it may be shifted and
turned. meshio keeps only one part, and knows few types of element, so the file is read here.
"""

import copy
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from ...support.arrays import Array, positions
from ...support.exceptions import InputError
from .abaqus_text import GENERATING, KeywordBlock, read_blocks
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
_SETS = ("nset", "elset")
_POINT_LIKE = ("MASS", "ROTARYI", "SPRING", "DASHPOT", "CONN")  # They are no part of a domain.


class _Sets:
    """The sets of one scope: a part or the assembly. Abaqus ignores the case of their names.

    Attributes:
        of_kind: For ``"nset"`` and ``"elset"``, the numbers in each set.
    """

    def __init__(self) -> None:
        self.of_kind: dict[str, dict[str, Array]] = {"nset": {}, "elset": {}}
        self._spellings: dict[str, str] = {}

    def add(self, kind: str, name: str | None, numbers: Array) -> None:
        if name:
            name = self._spellings.setdefault(name.lower(), name)
            known = self.of_kind[kind]
            known[name] = np.append(known.get(name, numbers[:0]), numbers)

    def get(self, kind: str, name: str) -> Array | None:
        return self.of_kind[kind].get(self._spellings.get(name.lower(), name))

    @property
    def names(self) -> set[str]:
        """The names of all sets, in lower case."""
        return set(self._spellings)


@dataclass
class _Part:
    """A part, or an instance of one, by the file's own numbers. A row starts with its number.

    Attributes:
        name, source: Its own name, and that of the part of which it is an instance.
        placement: The lines that shift and turn it.
        sets, outer_sets: Its own sets, and its share in those of the assembly.
    """

    name: str = ""
    source: str = ""
    placement: list[str] = field(default_factory=list)
    nodes: list[Array] = field(default_factory=list)
    elements: list[tuple[str, Array]] = field(default_factory=list)
    sets: _Sets = field(default_factory=_Sets)
    outer_sets: _Sets = field(default_factory=_Sets)

    def instance(self, name: str, placement: list[str]) -> "_Part":
        nodes = list(self.nodes)
        elements = list(self.elements)
        return _Part(name, self.source, placement, nodes, elements, copy.deepcopy(self.sets))

    def set_named(self, kind: str, name: str) -> Array | None:
        """One of its own sets, or else its share in one of the assembly."""
        own = self.sets.get(kind, name)
        return self.outer_sets.get(kind, name) if own is None else own


def read_abaqus(path: Path) -> Content:
    """All instances, or all parts if there is no assembly. Sets become sides and regions."""
    content = Content(path, np.zeros((0, 3)))
    top = _Part()
    parts: dict[str, _Part] = {}
    instances: dict[str, _Part] = {}
    current = top
    for block in read_blocks(path):
        given = block.parameters
        name = block.parameters.get("name", "")
        if block.keyword == "part":
            current = parts[name.lower()] = _Part(name, source=name)
        elif block.keyword == "instance":
            part = _named(path, parts, given.get("part", ""), "part")
            current = instances[name.lower()] = part.instance(name, block.lines)
        elif block.keyword in ("endpart", "endinstance"):
            current = top
        elif block.keyword in _SETS and "instance" in given:
            instance = _named(path, instances, given["instance"], "instance")
            members = _members(content, instance, block)
            instance.outer_sets.add(block.keyword, given.get(block.keyword), members)
        elif block.keyword in _SETS and current is top and instances:
            _take(content, top, _shared_out(content, instances, block))
        else:
            _take(content, current, block)

    placed = [part for part in (*(instances or parts).values(), top) if part.elements]
    unclear = _unclear_names(placed)
    for part in placed:
        content.join(_content_of(path, part, unclear))
    return content


def _shared_out(content: Content, instances: dict[str, _Part], block: KeywordBlock) -> KeywordBlock:
    """Give the instances their shares in a set of the assembly, and return the rest of it.

    Such a set may list "instance.member", and earlier sets of the assembly.
    """
    if "generate" in block.parameters:
        return block
    kind = block.keyword
    name = block.parameters.get(block.keyword)
    rest = []
    if kind == "nset" and (of_cells := block.parameters.get("elset")):
        for part in instances.values():
            if (elements := part.outer_sets.get("elset", of_cells)) is not None:
                part.outer_sets.add(kind, name, _nodes_of(part, elements))
    listed: dict[str, list[str]] = {}
    for word in block.words:
        owner, _, member = word.partition(".")
        shares = [(part, part.outer_sets.get(kind, owner)) for part in instances.values()]
        if member and owner.lower() in instances:
            listed.setdefault(owner.lower(), []).append(f'"{member}"')
        elif any(numbers is not None for _, numbers in shares):
            for part, numbers in shares:
                if numbers is not None:
                    part.outer_sets.add(kind, name, numbers)
        else:
            rest.append(f'"{word}"')
    for owner, members in listed.items():
        numbers = _members(content, instances[owner], replace(block, lines=members))
        instances[owner].outer_sets.add(kind, name, numbers)
    return replace(block, lines=rest)


def _unclear_names(parts: list[_Part]) -> set[str]:
    """The names, in lower case, that several scopes use: different parts, or the assembly."""
    scopes: dict[str, set[str]] = {}
    for part in parts:
        for name in part.sets.names:
            scopes.setdefault(name, set()).add(part.source)
        for name in part.outer_sets.names:
            scopes.setdefault(name, set()).add("")
    return {name for name, found in scopes.items() if len(found) > 1}


def _named[T](path: Path, known: dict[str, T], name: str, what: str) -> T:
    if name.lower() not in known:
        raise InputError(f"{path} names the {what} {name!r}, but does not define it.")
    return known[name.lower()]


def _take(content: Content, part: _Part, block: KeywordBlock) -> None:
    """Add a block's nodes, elements or set to a part."""
    given = block.parameters
    is_curvilinear = block.keyword == "node" and given.get("system", "R").upper() != "R"
    if (block.keyword in GENERATING and block.lines) or is_curvilinear:
        raise InputError(
            f"{content.path} computes a part of its mesh, by *{block.keyword.upper()}. Write it "
            "with all nodes and elements listed, in Cartesian coordinates."
        )
    if block.keyword == "node" and block.lines:
        part.nodes.append(_rows(block.lines, 4))
        part.sets.add("nset", given.get("nset"), part.nodes[-1][:, 0].astype(np.int64))
    elif block.keyword == "element" and block.lines:
        element_type = given.get("type", "").upper()
        if element_type.startswith(_POINT_LIKE):
            return
        shape, count = _shape_of(content, element_type)
        if shape == "line":  # Writers disagree on the nodes of these types.
            count = len(block.lines[0].replace(",", " ").split()) - 1
        rows = np.array(block.words, dtype=np.int64).reshape(-1, 1 + count)
        part.elements.append((shape, rows))
        part.sets.add("elset", given.get("elset"), rows[:, 0])
    elif block.keyword in _SETS:
        part.sets.add(block.keyword, given.get(block.keyword), _members(content, part, block))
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


def _members(content: Content, part: _Part, block: KeywordBlock) -> Array:
    """The numbers in a set, which lists numbers and other sets, or ranges."""
    if "generate" in block.parameters:
        ranges = _rows(block.lines, 3).astype(np.int64).tolist()
        runs = [np.arange(first, last + 1, step or 1) for first, last, step in ranges]
        return np.concatenate([np.arange(0), *runs])
    cells = part.set_named("elset", block.parameters.get("elset", ""))
    if block.keyword == "nset" and cells is not None:
        return _nodes_of(part, cells)
    words = block.words
    members = [np.array([word for word in words if word.isdecimal()], dtype=np.int64)]
    for word in (word for word in words if not word.isdecimal()):
        if (named := part.set_named(block.keyword, word)) is not None:
            members.append(named)
        else:
            content.caveats.append(f"The member {word!r} of a set is unknown, and was skipped.")
    return np.concatenate(members)


def _nodes_of(part: _Part, elements: Array) -> Array:
    """The nodes of the elements with some numbers."""
    chosen = (rows[np.isin(rows[:, 0], elements), 1:] for _, rows in part.elements)
    return np.concatenate([nodes.ravel() for nodes in chosen])


def _content_of(path: Path, part: _Part, unclear: set[str]) -> Content:
    """A part's mesh: shifted by a first line of its placement, and turned by a second."""
    placement = part.placement
    nodes = np.concatenate(part.nodes or [np.zeros((0, 4))])
    nodes = nodes[np.argsort(nodes[:, 0])]
    numbers = nodes[:, 0].astype(np.int64)
    points = nodes[:, 1:]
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
        for name, members in _named_sets(part, "elset", unclear):
            content.add(shape, elements[np.isin(rows[:, 0], members)], name)
    for name, members in _named_sets(part, "nset", unclear):
        content.node_sets[name] = np.flatnonzero(np.isin(numbers, members))
    return content


def _named_sets(part: _Part, kind: str, unclear: set[str]) -> Iterator[tuple[str, Array]]:
    """A part's sets of a kind. Its own are called "instance.set" if their name is ``unclear``."""
    yield from part.outer_sets.of_kind[kind].items()
    for name, members in part.sets.of_kind[kind].items():
        is_local = name.lower() in unclear and part.name
        yield f"{part.name}.{name}" if is_local else name, members


def _ends(points: Array, lines: Array) -> Array:
    """The two nodes of each line that lie farthest apart. Writers put a middle one anywhere."""
    pairs = lines[:, list(combinations(range(lines.shape[1]), 2))]
    lengths = np.linalg.norm(points[pairs[..., 0]] - points[pairs[..., 1]], axis=2)
    return pairs[np.arange(len(pairs)), lengths.argmax(axis=1)]
