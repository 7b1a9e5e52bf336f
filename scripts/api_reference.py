"""Print docs/api.md from the docstrings. `make docs` writes it, and a test keeps it current."""

import inspect
import re
import textwrap
from functools import cached_property
from typing import Any

from mpi4py import MPI

import lodstokes as ls

INTRODUCTION = """\
# Python reference

This page lists every public name. They keep working in later releases; modules inside the package,
and attributes that are not listed here, are internal. `make docs` writes the page from the
docstrings.

The examples are tests. They assume `import lodstokes as ls` and `import numpy as np`, and a few
also `import warnings`, `import dolfinx` and `from mpi4py import MPI`. In shapes of arrays, d is the
dimension. A *collective* call must be made by [all MPI ranks](parallel.md#scripts). Choices such as
`element="mtw"` may be written in upper or lower case.
"""
SECTIONS = {
    "Images": "permeability Permeability read_raster Raster",
    "Grids": "box pixel_box read_mesh TwoScaleMesh",
    "Problems": "StokesProblem Tensor Velocity Pressure FlowRate Slip",
    "Solvers": "solve_fine FineSolver LOD Patch localization_error estimate_memory",
    "Solutions": "Solution Norms errors write_series",
    "Errors and warnings": "InputError SolverError InputWarning ElementWarning MultiscaleWarning "
    "ResolutionWarning",
}
# Of these classes only some members are public. Of all others, each without an underscore is.
MEMBERS = {
    "TwoScaleMesh": ["coarse", "fine", "num_coarse_cells", "num_fine_cells"],
    "StokesProblem": [],
    "Raster": [],
}
INTERNAL = ("from_method",)  # Members that only the package itself calls.


class _Code(str):
    """A default value that is shown without quotes."""

    def __repr__(self) -> str:
        return str(self)


def _signature(item: Any) -> str:
    """The arguments, without their types."""
    shown = []
    for argument in inspect.signature(item).parameters.values():
        default = (
            _Code("MPI.COMM_WORLD") if argument.default is MPI.COMM_WORLD else argument.default
        )
        if argument.name != "self":
            shown.append(argument.replace(annotation=argument.empty, default=default))
    return str(inspect.Signature(shown))


def _paragraph(text: str) -> str:
    """One paragraph of a docstring in Markdown."""
    if text.startswith(">>>"):
        return f"```pycon\n{text}\n```"
    text = re.sub(r":\w+:(`\S+?`)", r"\1", text).replace("``", "`")
    text = re.sub(r"docs/([\w-]+\.md)", r"[\1](\1)", text)
    title, _, rest = text.partition("\n")
    if title not in ("Args:", "Attributes:"):
        return " ".join(text.split())
    entries = re.split(r"\n(?=\S)", textwrap.dedent(rest))
    rows = (" ".join(entry.split()).replace("|", "\\|").split(": ", 1) for entry in entries)
    head = f"| {'Argument' if title == 'Args:' else 'Attribute'} | Meaning |\n|---|---|\n"
    return head + "\n".join(f"| `{name}` | {meaning} |" for name, meaning in rows)


def _text(item: Any) -> str:
    return "\n\n".join(map(_paragraph, (inspect.getdoc(item) or "").split("\n\n")))


def _is_public(member: str) -> bool:
    return not member.startswith("_") and member not in INTERNAL


def _members(name: str, kind: type) -> list[str]:
    parts = []
    for member in MEMBERS.get(name, [key for key in vars(kind) if _is_public(key)]):
        item = getattr(kind, member, None)
        if isinstance(item, property | cached_property):
            parts.append(f"#### `{name}.{member}`\n\n{_text(item)}")
        elif inspect.isroutine(item):
            parts.append(f"#### `{name}.{member}{_signature(item)}`\n\n{_text(item)}")
    return parts


def reference() -> str:
    """The whole page."""
    parts = [INTRODUCTION.strip()]
    for title, names in SECTIONS.items():
        parts.append(f"## {title}")
        for name in names.split():
            item = getattr(ls, name)
            is_returned = name in ("Solution", "Norms", "Permeability") or title.startswith("Err")
            call = "" if is_returned else f"`ls.{name}{_signature(item)}`\n\n"
            parts.append(f"### `ls.{name}`\n\n{call}{_text(item)}")
            parts += _members(name, item) if isinstance(item, type) else []
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    print(reference(), end="")
