"""The results of a sample's cubes, as a table and as a map. All is collective."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..mesh.box import AXES
from ..samples.cubes import Cubes
from ..support.arrays import Array
from ..support.parallel import Comm
from . import results
from .atomic import write_text

SUFFIXES = (".csv", ".vti")


@dataclass(frozen=True, eq=False)
class CubeResults:
    """Arrays with an entry for each of the ``cubes``, indexed like the image.

    Attributes:
        inside: The share of the cube that belongs to the sample.
        porosity: That of this share.
        k, errors: By axis, the permeability and its estimated relative error.
    """

    cubes: Cubes
    inside: Array
    porosity: Array
    k: dict[str, Array]
    errors: dict[str, Array]


def write(comm: Comm, found: Sequence[CubeResults], path: Path) -> None:
    """Write a table of all results, or a map of the first."""
    if results.check_suffix(path, SUFFIXES) == ".csv":
        write_text(comm, path, _table(found))
    else:
        results.write_image(comm, _map(found[0]) if comm.rank == 0 else None, path)


def _table(found: Sequence[CubeResults]) -> str:
    """A row for each cube. Its x, y and z are the image's indices at which it starts."""
    dim = found[0].inside.ndim
    axes = found[0].k
    titles = ["edge", *AXES[:dim], "inside", "porosity"]
    titles += [f"k{axis}" for axis in axes] + [f"error_k{axis}" for axis in axes]
    text = io.StringIO()
    text.write(",".join(titles) + "\n")
    for each in found:
        edge = each.cubes.edge
        indices = np.indices(each.cubes.shape)
        starts = [first + edge * n for first, n in zip(each.cubes.first, indices, strict=True)]
        columns = [np.full(each.cubes.shape, edge), *starts[::-1], each.inside, each.porosity]
        columns += [*each.k.values(), *each.errors.values()]
        np.savetxt(text, np.reshape(columns, (len(columns), -1)).T, "%.10g", ",")
    return text.getvalue()


def _map(found: CubeResults) -> Any:
    """An image with a cell for each cube, where that lies in the flow's coordinates.

    Its values are those of the whole cell, with the outside as solid, as a Darcy model needs them.
    """
    cubes = found.cubes
    origin = np.zeros(3)
    if cubes.upside_down:  # The remainder lies below the last row of cubes.
        origin[1] = (cubes.rows - cubes.edge * cubes.shape[-2]) * cubes.voxel[1]
    image = results.empty_image(np.array(cubes.shape[::-1]), cubes.edge * cubes.voxel, origin)
    named = {"porosity": found.porosity} | {f"k{axis}": k for axis, k in found.k.items()}
    in_cells = {name: np.where(found.inside, found.inside * a, 0.0) for name, a in named.items()}
    for name, values in (in_cells | {"inside": found.inside}).items():
        image.cell_data[name] = (np.flip(values, axis=-2) if cubes.upside_down else values).ravel()
    return image
