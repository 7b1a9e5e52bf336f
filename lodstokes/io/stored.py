"""The stored basis: an HDF5 file behind a short text header. docs/reuse.md has the format."""

import hashlib
import json
import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..fine.direct.traces import TraceSystem
from ..lod.basis.functions import Basis
from ..lod.basis.lifts import Unknowns
from ..lod.basis.responses import Responses
from ..lod.coarse.data import CoarseData
from ..lod.settings import Settings
from ..lod.space import Built, Space
from ..mesh.coarse import MeshData
from ..mesh.two_scale import TwoScaleMesh
from ..problem.boundary import Boundary
from ..problem.coefficients import Sampled
from ..problem.stokes import StokesProblem
from ..support.arrays import Array, Sparse, offsets_of
from ..support.exceptions import InputError
from ..support.parallel import Comm, on_first_rank, together
from .atomic import draft_of, writing
from .overwriting import refuse_companion
from .text import reading

FORMAT_VERSION = 4
_HEADER_BYTES = 512
_HEADER = re.compile(rb"lodstokes basis\nformat (\d{1,9})\n")
# What older formats leave unsaid: the first three in format 1, and the others up to format 3.
_IMPLIED = {
    "element": "CR",
    "stress": "gradient",
    "order": None,
    "data_energy": None,
    "is_tried": False,
}
# For each dataset under boundary/, the attribute of ``Boundary`` that it holds.
_BOUNDARY = {"kinds": "types", "data_faces": "data_faces", "velocity": "velocity", "load": "load"}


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


def _rows(name: str, lengths: Array, columns: Array, values: Array) -> dict[str, Array]:
    parts: dict[str, Array] = {
        "lengths": lengths.astype(np.int64),
        "columns": columns.astype(np.int32),
        "values": values,
    }
    return {f"{name}/{key}": part for key, part in parts.items()}


def save(space: Space, path: Path) -> None:
    """Write the space and its problem. The ranks append their rows in turn. Collective."""
    import h5py

    problem, basis, coarse = space.system.problem, space.basis, space.coarse
    comm, source, settings = problem.grid.comm, problem.grid.triangulation.source, space.settings
    description = {
        "refinements": problem.grid.refinements,
        "periodic": source.periodic,
        "sides": list(source.sides),
        "regions": list(source.regions),
        "pressure_robust": problem.pressure_robust,
        "element": problem.element,
        "stress": problem.stress,
        "data_energy": space.data_energy,
        "is_tried": space.is_tried,
        "layers": None if settings.layers == math.inf else settings.layers,
        "variant": settings.variant,
        "engine": settings.engine,
        "order": settings.order,
    }
    shared = {
        "mesh/points": source.points,
        "mesh/cells": source.cells,
        "mesh/links": source.links,
        "mesh/cuts": source.cuts,
        **{f"mesh/sides/{i}": facets for i, facets in enumerate(source.sides.values())},
        **{f"mesh/regions/{i}": cells for i, cells in enumerate(source.regions.values())},
        **{f"boundary/{name}": getattr(problem.boundary, key) for name, key in _BOUNDARY.items()},
        "adaptive_modes": space.unknowns.adaptive,
        "integrals": coarse.integrals,
    }
    owned = {
        "viscosity": problem.viscosity,
        "drag": problem.drag,
        "bubble_integrals": coarse.bubble_integrals,
        **_rows("basis", np.diff(basis.starts), basis.columns, basis.values),
    }
    if settings.order is not None:
        correctors = space.responses.correctors
        owned |= _rows(
            "correctors", np.diff(correctors.starts), correctors.columns, correctors.values
        )
        owned["load_modes"] = space.load_modes
    for name, matrix in (("stiffness", coarse.stiffness), ("moments", coarse.force_loads)):
        owned |= _rows(name, np.diff(matrix.indptr), matrix.indices, matrix.data)
    on_first_rank(comm, lambda: refuse_companion(path))
    lengths = comm.allgather({name: len(part) for name, part in owned.items()})

    def append(file: Any) -> None:
        if comm.rank == 0:
            file.attrs["description"] = json.dumps(description)
            for name, part in shared.items():
                file[name] = part
        for name, part in owned.items():
            starts = offsets_of([counts[name] for counts in lengths])
            target = file.require_dataset(name, (starts[-1], *part.shape[1:]), part.dtype)
            if part.size:
                target[starts[comm.rank] : starts[comm.rank + 1]] = part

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


def _read_rows(file: Any, name: str, rows: slice) -> tuple[Array, Array, Array]:
    starts = offsets_of(file[f"{name}/lengths"][...])
    entries = slice(starts[rows.start], starts[rows.stop])
    starts = starts[rows.start : rows.stop + 1] - entries.start
    starts = starts.astype(np.int32 if starts[-1] < 2**31 else np.int64)
    return file[f"{name}/values"][entries], file[f"{name}/columns"][entries], starts


def load(path: Path, comm: Comm) -> Space:
    """Read a stored space onto any number of ranks. Collective."""
    import h5py

    on_first_rank(comm, lambda: _verify(path))
    with together(comm), reading(path):
        file = h5py.File(path, "r", locking=False)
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
        boundary = Boundary(
            **{key: file[f"boundary/{name}"][...] for name, key in _BOUNDARY.items()}, dim=grid.dim
        )
        viscosity, drag = (Sampled(file[name][grid.cells]) for name in ("viscosity", "drag"))
        choices = {name: about[name] for name in ("pressure_robust", "element", "stress")}
        problem = StokesProblem(grid, viscosity, drag, boundary, **choices)
        layers = about["layers"] or math.inf
        settings = Settings(layers, about["variant"], about["engine"], about["order"])
        with together(comm):
            built = _read_built(file, problem, settings, about)
    return Space(TraceSystem(problem), settings, built=built)


def _read_built(
    file: Any, problem: StokesProblem, settings: Settings, about: dict[str, Any]
) -> Built:
    grid, width = problem.grid, problem.layout.width
    unknowns = Unknowns(problem.boundary.free, file["adaptive_modes"][...])
    size, forces = unknowns.columns, file["bubble_integrals"].shape[2]

    def matrix(name: str, start: int, stop: int) -> Sparse:
        return Sparse(_read_rows(file, name, slice(start, stop)), shape=(stop - start, size))

    def functions(name: str, count: int) -> Basis:
        values, columns, starts = _read_rows(file, name, grid.faces)
        return Basis(starts, columns, values, count)

    coarse = CoarseData(
        grid,
        settings.degree,
        matrix("stiffness", *unknowns.offsets[[grid.faces.start, grid.faces.stop]]),
        matrix("moments", forces * grid.cells.start, forces * grid.cells.stop),
        file["integrals"][...],
        file["bubble_integrals"][grid.cells],
    )
    if settings.order is None:
        responses = Responses(
            np.zeros((grid.owned_faces, width, 0)), Basis.empty(grid.owned_faces, width)
        )
    else:
        loads = file["load_modes"][grid.faces]
        responses = Responses(loads, functions("correctors", len(unknowns.free) * loads.shape[2]))
    return Built(
        unknowns,
        functions("basis", size),
        responses,
        coarse,
        about["data_energy"],
        about["is_tried"],
    )
