"""Gmsh's files of versions 2.2 and 4.1, as text or binary.

meshio reads the nodes and elements. It keeps only one physical tag for an entity, fails on
entities with none and on parametric nodes, and forgets the nodes' tags. So those parts are read
here.
"""

import re
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...support.arrays import Array, positions
from ...support.exceptions import InputError
from ..text import decode
from .content import Content

_HEADER = re.compile(rb"\$MeshFormat\s+(\S+)\s+([01])\s+(\d)")


@dataclass(frozen=True)
class _Style:
    """How a file is written. ``count`` is the type of version 4's sizes and tags."""

    is_new: bool
    is_binary: bool
    count: str


class _Numbers:
    """The numbers of a section, one after the other."""

    def __init__(self, section: bytes, is_binary: bool) -> None:
        self._bytes, self._at = section, 0
        self._words = None if is_binary else np.array(section.split(), dtype=float)

    def take(self, kind: str, count: int = 1) -> Array:
        """The next ones, which in a binary file are of a NumPy type."""
        start, count = self._at, int(count)
        if self._words is None:
            self._at += count * np.dtype(kind).itemsize
            return np.frombuffer(self._bytes, kind, count, start)
        self._at += count
        return self._words[start : self._at].reshape(count).astype(kind)


def read_gmsh(path: Path) -> Content:
    """The mesh with its physical groups, by tag and by name, and its periodic nodes."""
    import meshio

    data, style = _tidied(path)
    data, entities = _without(data, b"Entities")
    data, names = _without(data, b"PhysicalNames")
    data, node_tags = _with_plain_nodes(data, style)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "mesh.msh").write_bytes(data)
        mesh = meshio.gmsh.read(Path(folder, "mesh.msh"))

    content, physical = Content(path, mesh.points), _entity_tags(entities, style)
    for index, block in enumerate(mesh.cells):
        content.add(block.type, block.data)
        if style.is_new:
            for entity in mesh.cell_data["gmsh:geometrical"][index][:1]:
                for tag in physical.get((block.dim, entity), ()):
                    content.add(block.type, block.data, tag)
        elif "gmsh:physical" in mesh.cell_data:
            tags = np.abs(mesh.cell_data["gmsh:physical"][index])
            content.add_tagged(block.type, block.data[tags > 0], tags[tags > 0])
    for dim, number, name in re.findall(r'(\d) +(\d+) +"(.*)"', decode(names, "latin-1")):
        content.name(int(dim), int(number), name)

    by_tag = np.argsort(node_tags)
    for *_, pairs in mesh.gmsh_periodic or ():
        places = positions(node_tags[by_tag], pairs.astype(np.int64).reshape(-1, 2) + 1)
        content.copies.append(by_tag[places[(places >= 0).all(axis=1)]])
    return content


def _tidied(path: Path) -> tuple[bytes, _Style]:
    """The file's bytes; for text, without what editors add."""
    data = path.read_bytes()
    header = _HEADER.search(data)
    if not header or header[2] == b"0":
        data = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", decode(data, "latin-1")).encode()
        data = re.sub(rb"\n{2,}", b"\n", data.strip() + b"\n")
        header = _HEADER.search(data)
    if not header or not header[1].startswith((b"2", b"4.1")):
        raise InputError(f"{path} is not a Gmsh file of version 2.2 or 4.1. Export it as one.")
    if b"$PartitionedEntities" in data:
        raise InputError(f"{path} is partitioned. Save it whole: lodstokes partitions it itself.")
    return data, _Style(header[1].startswith(b"4"), header[2] == b"1", f"u{int(header[3])}")


def _find(data: bytes, name: bytes) -> re.Match[bytes] | None:
    return re.search(rb"(?s)\$%b\r?\n(.*?)\$End%b\r?\n" % (name, name), data)


def _without(data: bytes, name: bytes) -> tuple[bytes, bytes]:
    """The file without a section, and the content of that."""
    found = _find(data, name)
    return (data[: found.start()] + data[found.end() :], found[1]) if found else (data, b"")


def _entity_tags(section: bytes, style: _Style) -> dict[tuple[int, int], list[int]]:
    """The physical tags of each entity of a version 4.1 file, by dimension and number."""
    numbers, tags = _Numbers(section, style.is_binary), {}
    for dim, count in enumerate(numbers.take(style.count, 4) if section else ()):
        for _ in range(count):
            entity, _box = int(numbers.take("i4")[0]), numbers.take("f8", 6 if dim else 3)
            tags[dim, entity] = np.abs(numbers.take("i4", *numbers.take(style.count))).tolist()
            if dim:
                _bounding_entities = numbers.take("i4", *numbers.take(style.count))
    return tags


def _with_plain_nodes(data: bytes, style: _Style) -> tuple[bytes, Array]:
    """The file without the nodes' parameters on their curves and surfaces, and the nodes' tags."""
    parametric = _find(data, b"ParametricNodes")
    found = parametric or _find(data, b"Nodes")
    if not found:
        raise ValueError("its nodes are missing or incomplete")
    if style.is_new:
        tags, points = _new_nodes(_Numbers(found[1], style.is_binary), style)
        # One block, of no entity in particular.
        sizes = np.array([1, len(tags), tags.min(), tags.max()], style.count)
        parts = [sizes, np.array([3, 1, 0], "i4"), sizes[1:2], tags.astype(style.count), points]
        if style.is_binary:
            section = b"".join(part.tobytes() for part in parts)
        else:
            section = "\n".join(" ".join(map(repr, p.ravel().tolist())) for p in parts).encode()
    else:
        count, _, rest = found[1].partition(b"\n")
        nodes = _old_nodes(_Numbers(rest, style.is_binary), int(count), bool(parametric))
        lines = (f"{tag} {x!r} {y!r} {z!r}" for tag, x, y, z in nodes.tolist())
        tags = nodes["f0"]
        section = (
            count + b"\n" + (nodes.tobytes() if style.is_binary else "\n".join(lines).encode())
        )
    plain = b"$Nodes\n" + section + b"\n$EndNodes\n"
    return data[: found.start()] + plain + data[found.end() :], tags.astype(np.int64)


def _new_nodes(numbers: _Numbers, style: _Style) -> tuple[Array, Array]:
    tags, points = [], []
    for _ in range(numbers.take(style.count, 4)[0]):
        dim, _entity, has_parameters = numbers.take("i4", 3).tolist()
        count, width = int(numbers.take(style.count)[0]), 3 + dim * has_parameters
        tags.append(numbers.take(style.count, count))
        points.append(numbers.take("f8", count * width).reshape(count, width)[:, :3])
    return np.concatenate(tags), np.concatenate(points)


def _old_nodes(numbers: _Numbers, count: int, parametric: bool) -> Array:
    """Records of the tag, x, y and z. A node's own dimension says how many parameters follow."""
    nodes = []
    for _ in range(count):
        nodes.append((*numbers.take("i4"), *numbers.take("f8", 3)))
        if parametric:
            dim, _entity = numbers.take("i4", 2)
            _parameters = numbers.take("f8", dim % 3)
    return np.array(nodes, dtype="i4,f8,f8,f8")
