"""The table ``[output]`` of a case file."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ..discrete.stokes import StokesProblem
from ..flow.derived import obstacle_cells
from ..io import pictures, results
from ..mesh.coarse import Side
from ..mesh.locate import locate
from ..mesh.sections import directed_half_faces
from ..mesh.source import Name
from ..mesh.two_scale import TwoScaleMesh
from ..problem.sampling import real_array
from ..support.arrays import Array
from ..support.exceptions import InputError, one_of, unknown
from .case_fields import read_scalar, read_tag
from .entries import Entries

OUTPUT_KEYS = ("fields", "extra", "picture", "summary", "probes", "sections", "obstacles")


@dataclass(frozen=True, eq=False)
class Outputs:
    """Files to write, and values to report. Sections and obstacles stand under the user's text."""

    fields: Path | None
    extra: tuple[str, ...]
    picture: Path | None
    summary: Path | None
    probes: Array | None
    sections: dict[str, Side]
    obstacles: dict[str, Side]


def read_outputs(table: Entries, problem: StokesProblem, unsteady: bool) -> Outputs:
    """The outputs, checked so that none can fail after the solve. Collective."""
    grid = problem.grid
    tessellation = problem.grid.tessellation

    def file(key: str, check: Callable[[Path], object]) -> Path | None:
        path = table.path(key)
        with table.at(key):
            if path is not None:
                check(path)
        return path

    def places(
        key: str, known: dict[Name, Array], check: Callable[[Side], object]
    ) -> dict[str, Side]:
        with table.at(key):
            found = {str(text): _place(text, known, grid) for text in table.get(key, list, [])}
            for place in found.values():
                check(place)
        return found

    fields = file("fields", results.check_series if unsteady else results.check_suffix)
    if fields is None:
        table.forbid(("extra",), "without output.fields")
    with table.at("extra"):
        extra = tuple(results.extra_names(table.get("extra", list, [])))
    return Outputs(
        fields,
        extra,
        file("picture", pictures.check_suffix),
        file("summary", lambda path: one_of("file type", path.suffix.lower(), (".json",))),
        _probes(table, grid),
        places(
            "sections", tessellation.sides, lambda side: directed_half_faces(tessellation, side)
        ),
        places("obstacles", tessellation.regions, lambda region: obstacle_cells(problem, region)),
    )


def _place(text: object, known: dict[Name, Array], grid: TwoScaleMesh) -> Side:
    """One of the ``known`` names or tags, or else the predicate of a formula."""
    if type(text) not in (int, str):
        raise InputError(f"must list names, tags or formulas in quotes, not {text!r}.")
    name = read_tag(str(text), known)
    if name in known:
        return name
    if isinstance(name, int) or name.isidentifier():
        raise unknown("name", name, known)
    where = read_scalar(text, grid)
    return lambda x: where(x) != 0


def _probes(table: Entries, grid: TwoScaleMesh) -> Array | None:
    """The points (n, d) at which the flow is asked for, if any."""
    listed = table.get("probes", list)
    if listed is None:
        return None
    with table.at("probes"):
        probes = real_array("The list", listed)
        if probes.shape[1:] != (grid.dim,):
            raise InputError(f"must be a list of points with {grid.dim} coordinates each.")
        outside = probes[locate(grid, probes)[0] < 0]
        if len(outside):
            raise InputError(f"the point {outside[0].tolist()} lies outside the domain.")
    return probes
