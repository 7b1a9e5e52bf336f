"""Reading a mesh file as the coarse mesh."""

import io
import re
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from ...mesh import seams
from ...mesh.coarse import Tessellation
from ...mesh.facets import box_sides
from ...mesh.source import MeshData
from ...mesh.two_scale import TwoScaleMesh
from ...support.exceptions import InputError, InputWarning, positive_number, warn
from ...support.parallel import Comm, on_first_rank
from ...support.progress import log
from .. import archives
from ..atomic import PathLike, as_path
from ..text import reading, uncoloured
from . import exodus, unread, vtk
from .abaqus import read_abaqus
from .content import Content
from .gmsh import read_gmsh
from .others import meshio_suffixes, read_other
from .simplices import mesh_data
from .xdmf import partner, read_xdmf

_READERS: dict[str, Callable[[Path], Content]] = {
    ".msh": read_gmsh,
    ".xdmf": read_xdmf,
    ".xmf": read_xdmf,
    ".inp": read_abaqus,
    **dict.fromkeys(exodus.SUFFIXES, exodus.read_exodus),
    **dict.fromkeys(vtk.SUFFIXES, vtk.read_vtk_mesh),
}


def read_mesh(
    path: PathLike,
    refinements: int,
    comm: Comm = MPI.COMM_WORLD,
    tags: PathLike | None = None,
    scale: float = 1,
) -> TwoScaleMesh:
    """Read a mesh file as the coarse mesh of a ``TwoScaleMesh``. Collective.

    Gmsh's physical groups, and the tags of other formats, become sides and regions. You can refer
    to each by its name or its number. If the file tags no facets, the flat sides of its bounding
    box are called ``"xmin"``, ``"xmax"`` and so on.

    >>> import meshio
    >>> meshio.Mesh([[0.0, 0], [2, 0], [2, 1], [0, 1]], [("quad", [[0, 1, 2, 3]])]).write("m.xdmf")
    >>> ls.read_mesh("m.xdmf", refinements=2)
    TwoScaleMesh(2D, 2 coarse cells, 32 fine cells)

    Args:
        path: The file. docs/files.md lists the formats.
        refinements: How often the cells' edges are halved to get the fine mesh. It may be 0.
        comm: The MPI communicator whose ranks share the grid.
        tags: A second file that holds the tags of the facets or the cells.
        scale: A factor for all coordinates, such as 1e-3 to turn millimetres into metres.
    """
    if not isinstance(comm, MPI.Comm):
        raise InputError(f"comm must be a communicator, not {comm!r}. Give tags as tags=...")
    file = as_path(path)
    scale = positive_number("scale", scale)
    tags_file = None if tags is None else as_path(tags)
    data, caveats = on_first_rank(comm, lambda: _read(file, tags_file))
    grid = TwoScaleMesh.from_data(replace(data, points=scale * data.points), refinements, comm)
    if len(data.links):
        log.info("%s has periodic sides. A condition on one, such as a wall, cuts the link.", file)
    for caveat in caveats:
        warn(f"{file}: {caveat}", InputWarning)
    return grid


def is_mesh(name: str) -> bool:
    """Whether a file's name is that of a mesh."""
    return name.lower().endswith((*_READERS, *meshio_suffixes(), *unread.SUFFIXES))


def _read(path: Path, tags: Path | None) -> tuple[MeshData, list[str]]:
    """The mesh in a file, with the tags of a second one, and the caveats to warn of."""
    content = _content(path)
    is_untagged = tags is None and not (content.names(content.dim - 1) or content.node_sets)
    if tags is not None:
        _add_tags(content, _content(tags))
    elif is_untagged and path.suffix.lower() == ".xdmf":
        content = _with_partner(content)
    data = mesh_data(content)
    if tags is not None and content.names(content.dim - 1) and not data.sides:
        raise InputError(f"The facets in {tags} are not those of {path}. Write both together.")
    Tessellation(data).require_unfolded()  # The next step cannot bear flat or repeated cells.
    place = seams.unjoined_contact(data)
    if place is not None:
        content.caveats.append(
            f"Near {place.round(12).tolist()}, cells touch or overlap without sharing a facet, so "
            "there is a wall between them. If there should be none, join the parts before "
            "meshing: in Gmsh, with BooleanFragments or Coherence."
        )
    if is_untagged or not data.sides:
        data = replace(data, sides=box_sides(data) | data.sides)
    return data, list(dict.fromkeys(content.caveats))


def _with_partner(content: Content) -> Content:
    """The whole mesh, if its cells and its tagged facets lie in two XDMF files side by side."""
    other = partner(content)
    if other is None:
        return content
    facets, cells = sorted((content, other), key=lambda half: half.dim)
    cells.adopt(facets)
    cells.caveats.append(
        f"The cells were taken from {cells.path.name}, and the facets' tags from "
        f"{facets.path.name}. Say so with tags=, or give one of them another folder."
    )
    return cells


def _add_tags(content: Content, tags: Content) -> None:
    if not (tags.names(content.dim - 1) or tags.names(content.dim)):
        raise InputError(
            f"{tags.path} tags no facets or cells of a {content.dim}D mesh. Write the tags as "
            "cell data of whole numbers, and give the file with the cells first."
        )
    if not content.adopt(tags):
        raise InputError(
            f"The tags in {tags.path} lie on other nodes or cells than {content.path} has. Write "
            "both files from one mesh."
        )


def _content(path: Path, depth: int = 0) -> Content:
    """The content of a mesh file or an archive with one, which lies inside ``depth`` archives."""
    if archives.is_archive(path) and not is_mesh(path.name):
        with archives.unpacked(path, depth) as files:
            meshes = [name for name in files if is_mesh(name)]
            for index in (".pvd", ".pvtu"):  # These stand for the pieces beside them.
                if indices := [name for name in meshes if name.lower().endswith(index)]:
                    meshes = indices
                    break
            if len(meshes) != 1:
                raise InputError(f"{path} holds {len(meshes)} meshes, not one. Unpack it.")
            return replace(_content(files[meshes[0]], depth + 1), path=path)
    printed = io.StringIO()
    with reading(path, "a mesh"), redirect_stderr(printed), redirect_stdout(printed):
        unread.refuse_unread(path)
        if not is_mesh(path.name):
            is_geometry = path.suffix.lower() in (".geo", ".stl", ".step")
            advice = "Mesh it with Gmsh first. " if is_geometry else ""
            raise InputError(
                f"{path} is in no format that lodstokes knows for meshes. {advice}Known are "
                f"{' '.join(sorted({*_READERS, *meshio_suffixes()}))}, also in gzip, zip or tar."
            )
        content = _READERS.get(path.suffix.lower(), read_other)(path)
    # meshio prints what it skips, in lines that are wrapped and perhaps coloured.
    text = " ".join(uncoloured(printed.getvalue()).split())
    remarks = (remark.strip() for remark in re.split(r"\bWarning: ", text))
    content.caveats += [f"Its reader says: {remark}" for remark in remarks if remark]
    return content
