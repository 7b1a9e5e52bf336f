"""Gmsh's files of versions 2.2 and 4.1, as text or binary.

meshio reads the nodes and elements. It keeps only one physical tag for an entity, fails on
entities with none and on parametric nodes, and forgets the nodes' tags. So those parts are read
here.
"""

import re
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...support.arrays import Array, positions
from ...support.exceptions import InputError
from ..text import decode, read_text
from .content import Content

_HEADER = re.compile(rb"\$MeshFormat\s+(\S+)\s+([01])\s+(\d)")


@dataclass(frozen=True)
class _Style:
    """How a file is written. ``size_type`` is the NumPy type of version 4's sizes and tags."""

    is_version_4: bool
    is_binary: bool
    size_type: str


class _Numbers:
    """The numbers of a section, one after the other."""

    def __init__(self, section: bytes, is_binary: bool) -> None:
        self._bytes = section
        self._at = 0  # In bytes, or for text in words.
        self._words = None if is_binary else np.array(section.split(), dtype=float)

    def take(self, dtype: str, count: int = 1) -> Array:
        """The next ``count`` numbers. In a binary file, ``dtype`` says how they are stored."""
        start = self._at
        count = int(count)
        if self._words is None:
            self._at += count * np.dtype(dtype).itemsize
            return np.frombuffer(self._bytes, dtype, count, start)
        self._at += count
        return self._words[start : self._at].reshape(count).astype(dtype)

    def take_list(self, size_type: str) -> Array:
        """The next list of integers, which starts with its length."""
        [length] = self.take(size_type)
        return self.take("i4", length)


def read_gmsh(path: Path) -> Content:
    """The mesh with its physical groups, by tag and by name, and its periodic nodes."""
    import meshio

    data, style = _tidied(path)
    data, entities = _without(data, b"Entities")
    data, names = _without(data, b"PhysicalNames")
    data, node_tags = _with_plain_nodes(data, style)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "mesh.msh").write_bytes(data)
        parsed = meshio.gmsh.read(Path(folder, "mesh.msh"))

    content = Content(path, parsed.points)
    _add_elements(content, parsed, _entity_tags(entities, style), style)
    for dim, number, name in re.findall(r'(\d) +(\d+) +"(.*)"', decode(names)):
        content.name(int(dim), int(number), name)
    content.copies = _periodic_copies(parsed, node_tags)
    return content


def _add_elements(
    content: Content, parsed: Any, entity_tags: dict[tuple[int, int], list[int]], style: _Style
) -> None:
    """Add meshio's blocks of elements, each also under its physical tags.

    Version 4.1 tags the entity that a whole block belongs to, and version 2.2 each element.
    """
    for index, block in enumerate(parsed.cells):
        content.add(block.type, block.data)
        if style.is_version_4:
            entities = parsed.cell_data["gmsh:geometrical"][index]
            if len(entities):
                for tag in entity_tags.get((block.dim, entities[0]), ()):
                    content.add(block.type, block.data, tag)
        elif "gmsh:physical" in parsed.cell_data:
            tags = np.abs(parsed.cell_data["gmsh:physical"][index])
            content.add_tagged(block.type, block.data[tags > 0], tags[tags > 0])


def _periodic_copies(parsed: Any, node_tags: Array) -> list[Array]:
    """For each pair of periodic entities, the indices of its nodes and their originals, (n, 2)."""
    by_tag = np.argsort(node_tags)
    copies = []
    for *_, pairs in parsed.gmsh_periodic or ():
        tags = pairs.astype(np.int64).reshape(-1, 2) + 1  # meshio has subtracted 1 from them.
        places = positions(node_tags[by_tag], tags)
        copies.append(by_tag[places[(places >= 0).all(axis=1)]])
    return copies


def _tidied(path: Path) -> tuple[bytes, _Style]:
    """The file's bytes and style. Text loses the blanks and empty lines that editors add."""
    data = path.read_bytes()
    header = _HEADER.search(data)
    if not header or header[2] == b"0":
        data = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", read_text(path)).encode()
        data = re.sub(rb"\n{2,}", b"\n", data.strip() + b"\n")
        header = _HEADER.search(data)
    if not header or not header[1].startswith((b"2", b"4.1")):
        raise InputError(f"{path} is not a Gmsh file of version 2.2 or 4.1. Export it as one.")
    if b"$PartitionedEntities" in data:
        raise InputError(f"{path} is partitioned. Save it whole: lodstokes partitions it itself.")
    if len(re.findall(rb"(?m)^\$Elements\r?$", data)) > 1:
        raise InputError(f"{path} holds several meshes. Merge them in Gmsh, and save that.")
    version, file_type, size_bytes = header.groups()
    return data, _Style(version.startswith(b"4"), file_type == b"1", f"u{int(size_bytes)}")


def _find(data: bytes, name: bytes) -> re.Match[bytes] | None:
    return re.search(rb"(?s)\$%b\r?\n(.*?)\$End%b\r?\n" % (name, name), data)


def _without(data: bytes, name: bytes) -> tuple[bytes, bytes]:
    """The file without one section, and that section's content; empty if there is none."""
    found = _find(data, name)
    if not found:
        return data, b""
    return data[: found.start()] + data[found.end() :], found[1]


def _entity_tags(section: bytes, style: _Style) -> dict[tuple[int, int], list[int]]:
    """The physical tags of each entity of a version 4.1 file, by dimension and number."""
    if not section:
        return {}
    numbers = _Numbers(section, style.is_binary)
    tags = {}
    for dim, count in enumerate(numbers.take(style.size_type, 4)):
        for _ in range(count):
            entity = int(numbers.take("i4")[0])
            _point_or_box = numbers.take("f8", 3 if dim == 0 else 6)
            tags[dim, entity] = np.abs(numbers.take_list(style.size_type)).tolist()
            if dim > 0:
                _bounding_entities = numbers.take_list(style.size_type)
    return tags


def _with_plain_nodes(data: bytes, style: _Style) -> tuple[bytes, Array]:
    """The file without the nodes' parameters on their curves and surfaces, and the nodes' tags."""
    parametric = _find(data, b"ParametricNodes")
    found = parametric or _find(data, b"Nodes")
    if not found:
        raise ValueError("its nodes are missing or incomplete")
    if style.is_version_4:
        section, tags = _plain_section_of_version_4(found[1], style)
    else:
        section, tags = _plain_section_of_version_2(found[1], style, parametric is not None)
    plain = b"$Nodes\n" + section + b"\n$EndNodes\n"
    return data[: found.start()] + plain + data[found.end() :], tags.astype(np.int64)


def _plain_section_of_version_4(section: bytes, style: _Style) -> tuple[bytes, Array]:
    """The section of nodes written anew as one block without parameters, and the nodes' tags."""
    tags, points = _nodes_of_version_4(_Numbers(section, style.is_binary), style)
    parts = [
        np.array([1, len(tags), tags.min(), tags.max()], style.size_type),
        np.array([3, 1, 0], "i4"),  # The block claims volume 1, and no parameters.
        np.array([len(tags)], style.size_type),
        tags.astype(style.size_type),
        points,
    ]
    if style.is_binary:
        return b"".join(part.tobytes() for part in parts), tags
    lines = (" ".join(map(repr, part.ravel().tolist())) for part in parts)
    return "\n".join(lines).encode(), tags


def _plain_section_of_version_2(
    section: bytes, style: _Style, parametric: bool
) -> tuple[bytes, Array]:
    """The section of nodes written anew without parameters, and the nodes' tags."""
    count, _, rest = section.partition(b"\n")
    nodes = _nodes_of_version_2(_Numbers(rest, style.is_binary), int(count), parametric)
    if style.is_binary:
        records = nodes.tobytes()
    else:
        records = "\n".join(f"{tag} {x!r} {y!r} {z!r}" for tag, x, y, z in nodes.tolist()).encode()
    return count + b"\n" + records, nodes["tag"]


def _nodes_of_version_4(numbers: _Numbers, style: _Style) -> tuple[Array, Array]:
    """The tags (n,) and the points (n, 3), from one block for each entity."""
    tags = []
    points = []
    for _ in range(numbers.take(style.size_type, 4)[0]):
        dim, _entity, has_parameters = numbers.take("i4", 3).tolist()
        count = int(numbers.take(style.size_type)[0])
        width = 3 + dim if has_parameters else 3
        tags.append(numbers.take(style.size_type, count))
        points.append(numbers.take("f8", count * width).reshape(count, width)[:, :3])
    return np.concatenate(tags), np.concatenate(points)


def _nodes_of_version_2(numbers: _Numbers, count: int, parametric: bool) -> Array:
    """The records of the nodes: the tag, x, y and z."""
    nodes = []
    for _ in range(count):
        nodes.append((*numbers.take("i4"), *numbers.take("f8", 3)))
        if parametric:
            dim, _entity = numbers.take("i4", 2)
            _parameters = numbers.take("f8", dim % 3)  # Only curves and surfaces have any.
    return np.array(nodes, dtype=[("tag", "i4"), ("x", "f8"), ("y", "f8"), ("z", "f8")])
