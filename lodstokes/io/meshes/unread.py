"""Formats of meshes that no library of ours reads, and how each is converted."""

import re
from pathlib import Path

from ...support.exceptions import InputError
from ..text import start_of

_FROM_NETGEN = (
    "Netgen's .vol, in a version that meshio cannot read",
    'Export it from Netgen as Gmsh2 Format; or after pip install netgen-mesher: python -c "from '
    "netgen.meshing import Mesh; m = Mesh(); m.Load('{path}'); m.Export('{msh}', 'Gmsh2 Format')\"",
)
_FROM_FLUENT = (
    "Fluent's format",
    "Export the mesh from ANSYS as Abaqus or Nastran input. Or, in an OpenFOAM case folder, run "
    "fluentMeshToFoam on it and then foamToVTK -constant, and read the file internal.vtu; that "
    "makes a 2D mesh one cell thick.",
)
_FROM_UNV = (
    "the I-DEAS universal format",
    'Export it from Salome as .med, or convert it with Gmsh: gmsh "{path}" -save -o "{msh}"',
)
_FROM_COMSOL = (
    "COMSOL's format",
    "In COMSOL, export the mesh as a NASTRAN file (.nas), with linear elements.",
)
_BY_SUFFIX = {
    ".unv": _FROM_UNV,
    ".mphtxt": _FROM_COMSOL,
    ".mphbin": _FROM_COMSOL,
    ".cas": _FROM_FLUENT,
    ".cas.h5": _FROM_FLUENT,
    ".msh.h5": _FROM_FLUENT,
}
SUFFIXES = tuple(_BY_SUFFIX)


def is_netgen(path: Path) -> bool:
    """Whether a file is one of Netgen's meshes. Bare voxels bear their suffix too."""
    return bool(re.search(rb"(?m)^mesh3d\s*$", start_of(path)[:1024]))


def refuse_unread(path: Path) -> None:
    """Refuse a file whose name or first bytes show one of these formats."""
    if path.suffix.lower() == ".msh" and start_of(path).lstrip().startswith(b"("):
        raise _refusal(path, *_FROM_FLUENT)
    for suffix, conversion in _BY_SUFFIX.items():
        if path.name.lower().endswith(suffix):
            raise _refusal(path, *conversion)


def netgen_refusal(path: Path) -> InputError:
    """The refusal of a mesh of Netgen on which meshio has failed."""
    return _refusal(path, *_FROM_NETGEN)


def _refusal(path: Path, format_name: str, remedy: str) -> InputError:
    remedy = remedy.format(path=path, msh=path.with_suffix(".msh"))
    return InputError(f"{path} is a mesh in {format_name}. It must be converted. {remedy}")
