"""The stored basis: an HDF5 file behind a short text header. stored_format.md describes it."""

import hashlib
import json
import math
import re
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..discrete.stokes import StokesProblem
from ..elements.choice import CUBE
from ..lod.compact.box.method import CompactMethod
from ..lod.method import Method
from ..lod.patches.method import PatchMethod
from ..lod.settings import Settings
from ..mesh.cubes import required_cubes
from ..mesh.source import MeshData
from ..mesh.two_scale import TwoScaleMesh
from ..problem.averaging import Variation
from ..problem.boundary import NO_RATE, Boundary
from ..problem.coefficients import Sampled
from ..support.arrays import Array, offsets_of
from ..support.exceptions import InputError
from ..support.parallel import Comm, on_first_rank, together
from . import stored_compact, stored_patches
from .atomic import draft_of, writing
from .hdf5_files import open_hdf5
from .overwriting import refuse_companion
from .stored_contents import Contents
from .text import reading

FORMAT_VERSION = 8
_HEADER_BYTES = 512
_HEADER = re.compile(rb"lodstokes basis\nformat (\d{1,9})\n")
# What older formats leave unsaid: stored_format.md says which.
_IMPLIED = {
    "element": "CR",
    "stress": "gradient",
    "order": None,
    "is_tried": False,
    "accuracy": None,
    "polynomial_data": False,
}
# For each dataset under boundary/, the attribute of ``Boundary`` that it holds.
_BOUNDARY = {"kinds": "types"} | {
    name: name for name in ("rate_sides", "data_faces", "velocity", "load", "rates")
}


def _header(path: Path, version: int = FORMAT_VERSION) -> bytes:
    """The header that belongs to the rest of the file."""
    with path.open("rb") as stream:
        stream.seek(_HEADER_BYTES)
        digest = hashlib.file_digest(stream, "sha256").hexdigest()
    text = f"lodstokes basis\nformat {version}\nbytes {path.stat().st_size}\nsha256 {digest}\n"
    return text.encode().ljust(_HEADER_BYTES, b"\0")


def is_basis(path: Path) -> bool:
    """Whether a file begins as a stored basis does, or is empty."""
    with reading(path), path.open("rb") as stream:
        start = stream.read(_HEADER_BYTES)
    return not start or bool(_HEADER.match(start))


def _verify(path: Path) -> None:
    with reading(path), path.open("rb") as stream:
        header = stream.read(_HEADER_BYTES)
    match = _HEADER.match(header)
    if not match:
        raise InputError(f"{path} is not a basis stored by lodstokes, or its start is damaged.")
    if int(match[1]) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {int(match[1])} and comes from a newer lodstokes; this "
            f"one reads up to version {FORMAT_VERSION}. Upgrade lodstokes."
        )
    if header != _header(path, int(match[1])):
        size = re.search(rb"bytes (\d{1,18})\n", header)
        short = not size or path.stat().st_size < int(size[1])
        fault = "is truncated" if short else "was altered: its checksum does not match"
        raise InputError(f"{path} {fault}. Restore it from a copy, or build the basis again.")


def _datasets(name: str, coefficient: Sampled) -> dict[str, Array]:
    """This rank's rows of all that is stored of a coefficient."""
    parts = {} if coefficient.variation is None else vars(coefficient.variation)
    of_variation = {f"variation/{name}/{key}": part for key, part in parts.items()}
    return {name: coefficient.values} | of_variation


def _read_coefficient(file: Any, name: str, cells: slice) -> Sampled:
    variation = None
    if f"variation/{name}" in file:
        group = file[f"variation/{name}"]
        variation = Variation(*(group[part.name][cells] for part in fields(Variation)))
    return Sampled(file[name][cells], variation)


def _contents(method: Method) -> Contents:
    """All that is stored of a method. Collective."""
    if isinstance(method, CompactMethod):
        basis = stored_compact.contents(method.space)
    else:
        assert isinstance(method, PatchMethod)
        basis = stored_patches.contents(method.space)
    problem = method.problem
    settings = method.settings
    source = problem.grid.tessellation.source
    description = {
        "refinements": problem.grid.refinements,
        "periodic": source.periodic,
        "sides": list(source.sides),
        "regions": list(source.regions),
        "pressure_robust": problem.pressure_robust,
        "element": problem.element,
        "stress": problem.stress,
        "is_tried": method.is_tried,
        "layers": None if settings.layers == math.inf else settings.layers,
        "variant": settings.variant,
        "engine": settings.engine,
        "order": settings.order,
        "accuracy": settings.accuracy,
        "polynomial_data": method.polynomials.is_complete,
    }
    shared = {
        "mesh/points": source.points,
        "mesh/cells": source.cells,
        "mesh/links": source.links,
        "mesh/cuts": source.cuts,
        **{f"mesh/sides/{i}": facets for i, facets in enumerate(source.sides.values())},
        **{f"mesh/regions/{i}": cells for i, cells in enumerate(source.regions.values())},
        **{f"boundary/{name}": getattr(problem.boundary, key) for name, key in _BOUNDARY.items()},
    }
    owned = _datasets("viscosity", problem.sampled_viscosity)
    owned |= _datasets("drag", problem.sampled_drag)
    return Contents(
        description | basis.description, shared | basis.shared, owned | basis.owned, basis.streams
    )


def save(method: Method, path: Path) -> None:
    """Write a basis and its problem. The ranks append their rows in turn. Collective."""
    import h5py

    comm = method.problem.grid.comm
    contents = _contents(method)
    on_first_rank(comm, lambda: refuse_companion(path))
    lengths = {name: len(part) for name, part in contents.owned.items()}
    by_rank = comm.allgather(
        lengths | {name: stream.length for name, stream in contents.streams.items()}
    )
    starts = {name: offsets_of([own[name] for own in by_rank]) for name in by_rank[0]}

    def append(file: Any) -> None:
        if comm.rank == 0:
            file.attrs["description"] = json.dumps(contents.description)
            for name, part in contents.shared.items():
                file[name] = part
        for name, part in contents.owned.items():
            target = file.require_dataset(name, (starts[name][-1], *part.shape[1:]), part.dtype)
            if part.size:
                target[starts[name][comm.rank] : starts[name][comm.rank + 1]] = part
        for name, stream in contents.streams.items():
            target = file.require_dataset(name, (starts[name][-1],), float)
            start = starts[name][comm.rank]
            for piece in stream.pieces():
                target[start : start + len(piece)] = piece
                start = start + len(piece)

    with draft_of(comm, path) as draft:
        for rank in range(comm.size):
            with together(comm), writing(path):
                if rank == comm.rank:
                    # Through a Python stream, a full disk is an OSError and not a crash in HDF5.
                    options = (
                        {"mode": "r+"} if rank else {"mode": "w", "userblock_size": _HEADER_BYTES}
                    )
                    with (
                        draft.open("r+b" if rank else "w+b") as stream,
                        h5py.File(stream, **options) as file,
                    ):
                        append(file)
        with together(comm), writing(path):
            if comm.rank == 0:
                header = _header(draft)
                with draft.open("r+b") as stream:
                    stream.write(header)


def _read_boundary(group: Any, dim: int) -> Boundary:
    found = {"rate_sides": np.full(len(group["kinds"]), NO_RATE), "rates": np.zeros(0)}
    found |= {key: group[name][...] for name, key in _BOUNDARY.items() if name in group}
    return Boundary(**found, dim=dim)


def load(path: Path, comm: Comm) -> Method:
    """Read a stored basis onto any number of ranks. Collective."""
    on_first_rank(comm, lambda: _verify(path))
    with together(comm), reading(path):
        file, _ = open_hdf5(path)
    with file:
        about = _IMPLIED | json.loads(file.attrs["description"])
        source = MeshData(
            file["mesh/points"][...],
            file["mesh/cells"][...],
            {name: file[f"mesh/sides/{i}"][...] for i, name in enumerate(about["sides"])},
            {name: file[f"mesh/regions/{i}"][...] for i, name in enumerate(about["regions"])},
            tuple(about["periodic"]),
        )
        if "mesh/links" in file:  # From format 3 on.
            source = replace(source, links=file["mesh/links"][...])
        if "mesh/cuts" in file:  # From format 4 on.
            source = replace(source, cuts=file["mesh/cuts"][...])
        grid = TwoScaleMesh.from_data(source, about["refinements"], comm)
        boundary = _read_boundary(file["boundary"], grid.dim)
        cells = (required_cubes(grid) if about["element"] == CUBE else grid).cells
        viscosity, drag = (_read_coefficient(file, name, cells) for name in ("viscosity", "drag"))
        choices = {name: about[name] for name in ("pressure_robust", "element", "stress")}
        problem = StokesProblem(grid, viscosity, drag, boundary, **choices)
        layers = math.inf if about["layers"] is None else about["layers"]
        settings = Settings(
            layers, *(about[name] for name in ("variant", "engine", "order", "accuracy"))
        )
        reader = stored_compact.read if settings.variant == "compact" else stored_patches.read
        return reader(file, problem, settings, about)
