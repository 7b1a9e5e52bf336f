"""The part of a stored basis that belongs to the variants on patches of simplices."""

from typing import Any

import numpy as np

from ..discrete.polynomial_data import PolynomialData
from ..discrete.stokes import StokesProblem
from ..lod.basis.functions import Basis
from ..lod.basis.lifts import Unknowns
from ..lod.basis.responses import Responses
from ..lod.patches.coarse_data import CoarseData
from ..lod.patches.method import PatchMethod
from ..lod.patches.space import Built, Space
from ..lod.settings import Settings
from ..solvers.direct.traces import TraceSystem
from ..support.arrays import Array, Sparse, offsets_of
from ..support.parallel import together
from .stored_contents import Contents


def _rows(name: str, lengths: Array, columns: Array, values: Array) -> dict[str, Array]:
    parts: dict[str, Array] = {
        "lengths": lengths.astype(np.int64),
        "columns": columns.astype(np.int32),
        "values": values,
    }
    return {f"{name}/{key}": part for key, part in parts.items()}


def _read_rows(file: Any, name: str, rows: slice) -> tuple[Array, Array, Array]:
    starts = offsets_of(file[f"{name}/lengths"][...])
    entries = slice(starts[rows.start], starts[rows.stop])
    starts = starts[rows.start : rows.stop + 1] - entries.start
    starts = starts.astype(np.int32 if starts[-1] < 2**31 else np.int64)
    return file[f"{name}/values"][entries], file[f"{name}/columns"][entries], starts


def contents(space: Space) -> Contents:
    """What is stored of a space. Collective."""
    basis = space.basis
    coarse = space.coarse
    owned = {
        "bubble_integrals": coarse.bubble_integrals,
        **_rows("basis", np.diff(basis.starts), basis.columns, basis.values),
    }
    if space.settings.order is not None:
        correctors = space.responses.correctors
        owned |= _rows(
            "correctors", np.diff(correctors.starts), correctors.columns, correctors.values
        )
        owned["load_modes"] = space.load_modes
    for name, matrix in (("stiffness", coarse.stiffness), ("moments", coarse.force_loads)):
        owned |= _rows(name, np.diff(matrix.indptr), matrix.indices, matrix.data)
    shared = {"adaptive_modes": space.unknowns.adaptive, "integrals": coarse.integrals}
    return Contents({}, shared, owned)


def read(
    file: Any, problem: StokesProblem, settings: Settings, about: dict[str, Any]
) -> PatchMethod:
    """The method in an open file, whose description is ``about``. Collective."""
    with together(problem.mesh.comm):
        built = _read_built(file, problem, settings, about)
    return PatchMethod(Space(TraceSystem(problem), settings, built=built), about["is_tried"])


def _read_built(
    file: Any, problem: StokesProblem, settings: Settings, about: dict[str, Any]
) -> Built:
    mesh = problem.mesh
    width = problem.layout.width
    polynomials = PolynomialData(problem, about["polynomial_data"])
    unknowns = Unknowns(problem.boundary.free, file["adaptive_modes"][...], polynomials)
    size = unknowns.columns
    forces = file["bubble_integrals"].shape[2]

    def matrix(name: str, start: int, stop: int) -> Sparse:
        return Sparse(_read_rows(file, name, slice(start, stop)), shape=(stop - start, size))

    def functions(name: str, count: int) -> Basis:
        values, columns, starts = _read_rows(file, name, mesh.faces)
        return Basis(starts, columns, values, count)

    coarse = CoarseData(
        mesh,
        settings.degree,
        matrix("stiffness", *unknowns.offsets[[mesh.faces.start, mesh.faces.stop]]),
        matrix("moments", forces * mesh.cells.start, forces * mesh.cells.stop),
        file["integrals"][...],
        file["bubble_integrals"][mesh.cells],
    )
    if settings.order is None:
        responses = Responses(
            np.zeros((mesh.owned_faces, width, 0)), Basis.empty(mesh.owned_faces, width)
        )
    else:
        loads = file["load_modes"][mesh.faces]
        responses = Responses(loads, functions("correctors", len(unknowns.free) * loads.shape[2]))
    return Built(unknowns, functions("basis", size), responses, coarse)
