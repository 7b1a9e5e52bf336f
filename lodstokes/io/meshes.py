"""Reading Gmsh and XDMF files as coarse meshes."""

import io
import re
import tempfile
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from mpi4py import MPI

import dolfinx

from ..mesh.coarse import MeshData, Name
from ..mesh.convert import read_dolfinx
from ..mesh.refinement import face_corners
from ..mesh.two_scale import TwoScaleMesh
from ..support.arrays import Array, distinct, match_rows
from ..support.exceptions import InputError, one_of
from ..support.parallel import Comm, on_first_rank
from .atomic import PathLike, as_path
from .text import decode, reading

_SIMPLICES = {"vertex": 0, "line": 1, "triangle": 2, "tetra": 3}

# The elements of one dimension, as lists of nodes, under each physical tag or name. Those under
# None make up the mesh.
Groups = dict[tuple[int, Name | None], list[Array]]


def read_mesh(path: PathLike, refinements: int, comm: Comm = MPI.COMM_WORLD) -> TwoScaleMesh:
    """A Gmsh (2.2 or 4.1, text or binary) or XDMF file as the coarse mesh. Collective.

    Physical groups become sides and regions, known by both their names and their numbers.
    """
    file = as_path(path)
    suffix = one_of(
        f"type of the mesh file {file.name}:", file.suffix.lower(), (".msh", ".xdmf", ".xmf")
    )

    def read() -> MeshData:
        # meshio prints warnings about what it skips, which we do not need.
        with reading(file, "a mesh"), redirect_stderr(io.StringIO()):
            return _mesh_data(file, *(_read_gmsh if suffix == ".msh" else _read_xdmf)(file))

    return TwoScaleMesh.from_data(on_first_rank(comm, read), refinements, comm)


def _blocks(path: Path, mesh: Any) -> list[tuple[int, Array]]:
    for block in mesh.cells:
        if block.type not in _SIMPLICES:
            raise InputError(
                f"{path} has cells of the type {block.type}. Only straight triangles and "
                "tetrahedra are supported: mesh with order 1 and without recombination."
            )
    return [(_SIMPLICES[block.type], block.data) for block in mesh.cells]


def _add(groups: Groups, dim: int, elements: Array, tags: Array) -> None:
    for tag in np.unique(tags):
        groups.setdefault((dim, int(tag)), []).append(elements[tags == tag])


def _name(groups: Groups, dim: int, tag: int, name: str) -> None:
    if (dim, tag) in groups:
        groups.setdefault((dim, name), []).extend(groups[dim, tag])


def _read_gmsh(path: Path) -> tuple[Array, Groups]:
    import meshio

    data = path.read_bytes()
    head = re.compile(rb"\$MeshFormat\s+(\S+)\s+([01])\s+(\d)")
    header = head.search(data)
    if not header or header[2] == b"0":
        data = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", decode(data, "latin-1")).encode()
        data = re.sub(rb"\n{2,}", b"\n", data.strip() + b"\n")
        header = head.search(data)
    if not header or not header[1].startswith((b"2", b"4.1")):
        raise InputError(f"{path} is not a Gmsh file of version 2.2 or 4.1. Export it as one.")
    if b"$PartitionedEntities" in data:
        raise InputError(f"{path} is partitioned. Save it whole: lodstokes partitions it itself.")
    # meshio keeps one physical tag an entity and fails on entities with none, so the two
    # small sections that hold tags and names are read here.
    sections = {}
    for name in (b"Entities", b"PhysicalNames"):
        found = re.search(rb"(?s)\$%b\r?\n(.*?)\$End%b\r?\n" % (name, name), data)
        if found:
            sections[name], data = found[1], data[: found.start()] + data[found.end() :]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "mesh.msh").write_bytes(data)
        mesh = meshio.gmsh.read(Path(folder, "mesh.msh"))

    physical = _entity_tags(sections.get(b"Entities"), header[2] == b"1", int(header[3]))
    groups: Groups = {}
    for index, (dim, elements) in enumerate(_blocks(path, mesh)):
        groups.setdefault((dim, None), []).append(elements)
        if header[1].startswith(b"4"):
            for entity in mesh.cell_data["gmsh:geometrical"][index][:1]:
                for tag in physical.get((dim, entity), ()):
                    groups.setdefault((dim, tag), []).append(elements)
        elif "gmsh:physical" in mesh.cell_data:
            tags = np.abs(mesh.cell_data["gmsh:physical"][index])
            _add(groups, dim, elements[tags > 0], tags[tags > 0])
    names = decode(sections.get(b"PhysicalNames", b""), "latin-1")
    for dim_text, tag_text, text in re.findall(r'(\d) +(\d+) +"(.*)"', names):
        _name(groups, int(dim_text), int(tag_text), text)
    return mesh.points, groups


def _entity_tags(
    section: bytes | None, binary: bool, size: int
) -> dict[tuple[int, int], list[int]]:
    """The physical tags of each entity of a version 4.1 file, by dimension and number."""
    if section is None:
        return {}
    stream, words = io.BytesIO(section), iter(section.split())

    def take(kind: str, count: int = 1) -> list[Any]:
        if binary:
            return np.frombuffer(stream.read(count * np.dtype(kind).itemsize), kind, count).tolist()
        return [(float if kind == "f8" else int)(next(words)) for _ in range(count)]

    tags = {}
    for dim, count in enumerate(take(f"u{size}", 4)):
        for _ in range(count):
            number, _box = take("i4")[0], take("f8", 6 if dim else 3)
            tags[dim, number] = [abs(tag) for tag in take("i4", *take(f"u{size}"))]
            if dim:
                take("i4", *take(f"u{size}"))
    return tags


def _read_xdmf(path: Path) -> tuple[Array, Groups]:
    import meshio

    root = ElementTree.parse(path).getroot()
    grids = [grid for grid in root.findall("./Domain/Grid") if grid.find("Topology") is not None]
    if len(root.findall("./Domain/*")) > 1:
        points, groups = _read_dolfinx_xdmf(path, [grid.get("Name", "") for grid in grids])
    else:
        mesh = meshio.xdmf.read(path)
        points, groups = mesh.points, {}
        whole = [name for name, parts in mesh.cell_data.items() if parts[0].dtype.kind in "iu"]
        chosen = sorted(set(whole) - {"gmsh:geometrical"}, key=lambda n: n != "gmsh:physical")[:1]
        for index, (dim, elements) in enumerate(_blocks(path, mesh)):
            groups.setdefault((dim, None), []).append(elements)
            for name in chosen:
                _add(groups, dim, elements, mesh.cell_data[name][index].ravel())
        for name, (tag, dim) in mesh.field_data.items():
            _name(groups, int(dim), int(tag), name)
    for note in root.findall("./Domain/Information"):
        for dim in (1, 2, 3) if note.get("Value", "").isdigit() else ():
            _name(groups, dim, int(note.get("Value", "")), note.get("Name", ""))
    return points, groups


def _read_dolfinx_xdmf(path: Path, names: list[str]) -> tuple[Array, Groups]:
    """A mesh followed by its tags, each a grid of its own, which meshio cannot read."""
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, path, "r", _encoding(path)) as file:
        mesh = file.read_mesh(name=names[0])
        dim = mesh.topology.dim
        for lower in range(dim):
            mesh.topology.create_connectivity(lower, dim)
        all_tags = [file.read_meshtags(mesh, name) for name in names[1:]]
    data, _ = read_dolfinx(mesh, None, None)
    groups: Groups = {(dim, None): [data.cells]}
    for name, tags in zip(names[1:], all_tags, strict=True):
        if tags.dim >= dim - 1:
            tagged, _ = read_dolfinx(mesh, *((None, tags) if tags.dim == dim else (tags, None)))
            found = tagged.sides | {tag: data.cells[cells] for tag, cells in tagged.regions.items()}
            for tag, elements in found.items():
                for key in (tag, name) if len(found) == 1 else (tag,):
                    groups.setdefault((tags.dim, key), [elements])  # The first set keeps a number.
    return data.points, groups


def _encoding(path: Path) -> Any:
    kinds = dolfinx.io.XDMFFile.Encoding
    return kinds.HDF5 if b'Format="HDF"' in path.read_bytes() else kinds.ASCII


def _mesh_data(path: Path, points: Array, groups: Groups) -> MeshData:
    """Drop unused nodes and repeated cells, which stand for a second tag in Gmsh 2.2."""
    dim = max((key[0] for key in groups), default=0)
    if dim < 2:
        raise InputError(
            f"{path} has no triangles or tetrahedra. Gmsh saves only the elements of physical "
            "groups, so put the surface or volume into one."
        )
    joined = {key: np.sort(np.concatenate(parts), axis=1) for key, parts in groups.items()}
    cells = joined[dim, None][np.sort(distinct(joined[dim, None].T)[0])]
    if cells.min() < 0 or cells.max() >= len(points):
        raise InputError(f"{path} has cells with nodes that it does not list.")
    used = np.unique(cells)
    points = np.asarray(points[used], dtype=np.float64)
    if (
        dim == 2
        and points.shape[1] == 3
        and np.ptp(points[:, 2]) > 1e-10 * np.ptp(points, axis=0).max()
    ):
        raise InputError(
            f"{path} has triangles in space, but no tetrahedra. A 2D mesh must lie in a plane "
            "z = const; for a 3D mesh, put the volume into a physical group."
        )
    facets = cells[:, face_corners(dim)].reshape(-1, dim)
    sides, regions = {}, {}
    for (size, name), elements in joined.items():
        if name is not None and size == dim:
            regions[name] = np.unique(match_rows(cells, elements))
        elif name is not None and size == dim - 1:
            sides[name] = np.searchsorted(used, elements[match_rows(facets, elements) >= 0])
    sides = {name: part for name, part in sides.items() if len(part)}
    return MeshData(points[:, :dim].copy(), np.searchsorted(used, cells), sides, regions)
