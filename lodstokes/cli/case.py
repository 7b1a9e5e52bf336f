"""Case files: from TOML to a problem and a plan. docs/case-files.md lists the keys."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from ..discrete.stokes import StokesProblem
from ..io.meshes.reader import read_mesh
from ..lod.choice import chosen_settings, for_engine
from ..lod.settings import DEFAULT_ACCURACY, Settings
from ..mesh.box import box, pixel_box
from ..mesh.two_scale import TwoScaleMesh
from ..samples.checks import chosen_edges
from ..solvers.choice import METHODS, TOLERANCE, checked_tolerance
from ..support.exceptions import InputError, one_of, positive_number, whole_number
from ..support.parallel import Comm, on_first_rank
from .case_boundary import CaseBoundary, read_boundary
from .case_fields import (
    read_coefficient,
    read_drag,
    read_force,
    read_image,
    read_vector,
)
from .case_outputs import OUTPUT_KEYS, Outputs, read_outputs
from .entries import Entries, read_entries

FORMAT_VERSION = 1

_TOP_KEYS = ("version", "grid", "problem", "boundary", "solver", "time", "output")
_GRID_KEYS = (
    "cells",
    "image",
    "mesh",
    "refinements",
    "size",
    "voxel_size",
    "periodic",
    "shape",
    "dtype",
    "array",
    "tags",
    "scale",
)
_PROBLEM_KEYS = ("viscosity", "drag", "force", "pressure_robust", "element", "stress")
_LOD_KEYS = ("layers", "variant", "engine", "order", "accuracy", "basis")


@dataclass(frozen=True)
class Stepping:
    """Time steps, of which every ``every``-th is written.

    ``method`` and ``accuracy`` are those of the ``Stepper``.
    """

    dt: float
    steps: int
    every: int
    initial: Any
    method: str
    accuracy: float


@dataclass(frozen=True, eq=False)
class Case:
    """A checked case.

    Attributes:
        problem: The grid, the coefficients and the boundary conditions at the time 0.
        with_element: Gives that problem with some element, unless the file names its own.
        boundary: The conditions at any time.
        force: The force, in any form that the solvers take.
        method: ``"lod"``, or the method of the fine solver.
        settings: Those of the multiscale basis; ``None`` if the case needs none.
        stated: The keys that the file gives under ``[solver]``.
        tolerance: Where the iteration stops, if there is one.
        basis: The file in which the basis is stored, if any.
        stepping: The time steps; ``None`` for a steady flow.
        outputs: The files to write, and the points to report.
    """

    problem: StokesProblem
    with_element: Callable[[str], StokesProblem]
    boundary: CaseBoundary
    force: Any
    method: str
    settings: Settings | None
    stated: frozenset[str]
    tolerance: float | None
    basis: Path | None
    stepping: Stepping | None
    outputs: Outputs


def read_case(file: Path, comm: Comm) -> Case:
    """Read and check a case file, and set up its problem. Collective."""
    top = on_first_rank(comm, lambda: read_entries(file, _TOP_KEYS))
    if not 1 <= top.get("version", int, FORMAT_VERSION) <= FORMAT_VERSION:
        raise InputError(f"{file} has another version than {FORMAT_VERSION}. Upgrade lodstokes.")
    physics = top.table("problem", _PROBLEM_KEYS)
    solver = top.table("solver", ("method", "tolerance", *_LOD_KEYS))
    time = top.table("time", ("dt", "steps", "every", "initial"))
    output = top.table("output", OUTPUT_KEYS)
    with top.at("grid"):
        grid = _grid(top.table("grid", _GRID_KEYS), comm)
    unsteady = "time" in top
    force = read_force(physics, grid, unsteady)
    viscosity = read_coefficient(physics, "viscosity", 1.0, grid)
    drag = read_drag(physics, grid)
    boundary = read_boundary(top.table("boundary", None), grid, unsteady)
    with top.at("problem"):
        robust = physics.get("pressure_robust", bool, False)
        element = physics.get("element", str)
        stress = physics.get("stress", str)

        @cache
        def with_element(default: str | None) -> StokesProblem:
            chosen = default if element is None else element
            return StokesProblem(grid, viscosity, drag, boundary.at(0), robust, chosen, stress)

        problem = with_element(None)
    outputs = read_outputs(output, problem, unsteady)
    with top.at("solver"):
        method = one_of("method", solver.get("method", str, "lod"), ("lod", "fine", *METHODS))
        method = "auto" if method == "fine" else method
        if method == "lod":
            problem = for_engine(problem, solver.get("engine", str, "condensed"))
            settings, tolerance = _lod_settings(solver, problem)
        else:
            settings = None
            tolerance = _fine_tolerance(solver, method)
        if unsteady and tolerance is not None:
            checked_tolerance(tolerance)
    stepping = None
    if unsteady:
        accuracy = tolerance or (settings and settings.accuracy) or DEFAULT_ACCURACY[grid.dim]
        stepping = _stepping(time, grid, "auto" if method == "lod" else method, accuracy)
        if "basis" not in solver:  # Time steps make no use of the steady basis.
            settings = None
    if outputs.fields is None:
        time.forbid(("every",), "without output.fields")
    return Case(
        problem,
        with_element,
        boundary,
        force,
        method,
        settings,
        frozenset(solver.values),
        tolerance,
        solver.path("basis"),
        stepping,
        outputs,
    )


def _grid(table: Entries, comm: Comm) -> TwoScaleMesh:
    """The grid of ``[grid]``: a box of cells, a box that fits an image, or a mesh file."""
    source = table.choice("cells", "image", "mesh")
    levels = table.need("refinements", int)
    if source != "image":
        table.forbid(("voxel_size", "shape", "dtype", "array"), "without an image")
    if source != "mesh":
        table.forbid(("tags", "scale"), "without a mesh")
    if source == "mesh":
        table.forbid(("size", "periodic"), "for a mesh file")
        scale = table.get("scale", float, 1.0)
        return read_mesh(table.path("mesh") or "", levels, comm, table.path("tags"), scale)
    size = table.get("size", list)
    periodic = table.get("periodic", list, [])
    if source == "cells":
        return box(table.need("cells", list), levels, size, periodic, comm)
    image = read_image(table, "image", comm, is_geometry=True)
    pixels = image.by_axis.shape
    if size is None:
        size = chosen_edges(table.get("voxel_size", (float, list)), image) * pixels
    else:
        table.choice("size", "voxel_size")  # Refuses the two together.
    return pixel_box(pixels, levels, size, periodic, comm)


def _fine_tolerance(table: Entries, method: str) -> float:
    """The tolerance of ``[solver]`` for a method of the fine solver."""
    reason = f'for method = "{method}"'
    table.forbid(_LOD_KEYS, reason)
    if method == "direct":
        table.forbid(("tolerance",), reason)
    return checked_tolerance(table.get("tolerance", float, TOLERANCE))


def _lod_settings(table: Entries, problem: StokesProblem) -> tuple[Settings, float | None]:
    """LOD's settings in ``[solver]``, and the tolerance if one is given."""
    variant = table.get("variant", str)
    accuracy = table.get("accuracy", float)
    engine = table.get("engine", str, "condensed")
    tolerance = table.get("tolerance", float)
    layers = table.get("layers", float)
    settings = chosen_settings(problem, layers, variant, engine, table.get("order", int), accuracy)
    return settings, None if tolerance is None else positive_number("tolerance", tolerance)


def _stepping(table: Entries, grid: TwoScaleMesh, method: str, accuracy: float) -> Stepping:
    return Stepping(
        positive_number("time.dt", table.need("dt", float)),
        whole_number("time.steps", table.need("steps", int), 1),
        whole_number("time.every", table.get("every", int, 1), 1),
        read_vector(table, "initial", grid) if "initial" in table else None,
        method,
        accuracy,
    )
