"""``lodstokes inspect``: what a file is read as, before any solve."""

import math
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..elements.voxel.moments import ACCURACIES
from ..io import pictures, previews
from ..io.archives import is_archive, unpacked
from ..io.atomic import require_writable
from ..io.meshes.reader import is_mesh, read_mesh
from ..io.meshes.unread import is_netgen
from ..io.overwriting import require_apart
from ..io.volumes.vtk import is_vtk_image
from ..lod.compact.scan.cost import ScanCost
from ..mesh.box import AXES
from ..mesh.coarse import Tessellation
from ..mesh.source import Name
from ..samples import checks
from ..samples.image import Image
from ..samples.labels import MOST_LABELS, ONLY_NAN, Labels, label_text
from ..samples.sample import SIDES, cropping
from ..samples.specimen import Specimen
from ..scans.sample_method import TOLERANCE, default_accuracy
from ..solvers.voxels import cost
from ..support.arrays import Array, crossed
from ..support.exceptions import InputError
from ..support.memory import GIB, gibibytes, job_memory
from ..support.parallel import on_first_rank, together
from ..support.slabs import value_counts, value_range
from . import image_options, values
from .report import Report

_GIVEN = "as given"
_MOST_TRIED = 4  # Up to here, each label is tried as the pore.

_Drawing = Callable[[], Any]  # Makes the figure, if one is asked for.


def add_arguments(command: ArgumentParser) -> None:
    """Add the description and the options of ``inspect`` to its parser."""
    command.usage = "%(prog)s FILE [options]"
    command.description = (
        "Show how a file is read, without solving anything. For an image: its shape, voxel size "
        "and values, its flow paths, and the memory that a solve needs. For a mesh: its cells, "
        "sides and regions."
    )
    command.add_argument(
        "file", type=Path, metavar="FILE", help="an image, a folder of slices, or a mesh"
    )
    command.add_argument(
        "--picture",
        type=Path,
        metavar="FILE.png",
        help="draw the middle slices of an image, or the sides of a mesh",
    )
    command.add_argument(
        "--sides", **values.choice(SIDES), help="the sides for which to look for flow paths"
    )
    command.add_argument(
        "--tags", type=Path, metavar="FILE", help="a second file with the tags of a mesh"
    )
    image_options.add_arguments(command)


def inspect(arguments: Namespace, report: Report) -> None:
    """Describe an image or a mesh, and perhaps draw it."""
    path = arguments.file
    picture = arguments.picture
    if picture:
        pictures.check_suffix(picture)
        require_writable(report.comm, picture)
    holds_mesh = arguments.tags or on_first_rank(report.comm, lambda: _holds_mesh(path))
    describe = _inspect_mesh if holds_mesh else _inspect_image
    draw = describe(arguments, report)
    if picture:
        require_apart(report.comm, [picture])
        with together(report.comm):
            figure = draw() if report.comm.rank == 0 else None
        pictures.save_figure(report.comm, figure, picture)
        report.say("Wrote", str(picture), files=[str(picture)])


def _holds_mesh(path: Path, depth: int = 0) -> bool:
    """Whether a file or an archive holds a mesh.

    Some suffixes serve both meshes and images, and mean an image unless the file says otherwise.
    """
    if is_archive(path):
        with unpacked(path, depth) as files:
            return any(_holds_mesh(file, depth + 1) for file in files.values())
    if path.suffix.lower() == ".vtk" and path.is_file():
        return not is_vtk_image(path)
    if path.suffix.lower() == ".vol":
        return path.is_file() and is_netgen(path)
    return is_mesh(path.name) and path.suffix.lower() != ".dat"


def _inspect_image(arguments: Namespace, report: Report) -> _Drawing:
    """Report an image's format, size, values and flow paths."""
    with together(report.comm):
        image = image_options.image_of(arguments.file, arguments)
        checks.refuse_colours(image, arguments.voxel_size)
        edges = None
        if arguments.voxel_size is not None or image.voxel_size:
            edges = checks.chosen_edges(arguments.voxel_size, image)
            checks.warn_of_size(edges, in_metres=True)
        if edges is None and arguments.depth:
            raise InputError("--depth needs the size of a pixel. Give --voxel-size.")
        region = image_options.region_of(arguments)
        array = image.array[cropping(region, image.array.shape)]
    report.say("File", " ".join(image.notes), kind="image", notes=list(image.notes))
    report.shape(array.shape, image.origin == "upper")
    _describe_voxel(image, edges, arguments.voxel_size is None, report)
    found = _describe_values(array, report)

    choices = _labels_to_try(image_options.labels_of(arguments), found)
    if not choices:
        report.say("Flow paths", "not searched for; give --threshold, --pore or --solid")
    report.data["segmentations"] = []
    for name, choice in choices.items():
        with together(report.comm), checks.silenced():  # Its warnings were given above.
            size = np.ones(array.ndim) if edges is None else edges
            specimen = image_options.specimen_of(image, choice, size, None, arguments)
        report.data["segmentations"].append(_describe_paths(name, specimen, report))
    return lambda: previews.draw_image(array, image.origin, edges, found)


def _labels_to_try(given: Labels, found: list[float]) -> dict[str, Labels]:
    """The user's labels, or without any each of a few values as the pore; by their headings."""
    if given != Labels(porous={}):
        return {_GIVEN: given}
    if len(found) > _MOST_TRIED:
        return {}
    if any(map(math.isnan, found)):
        given = replace(given, outside=math.nan)
        found = found[:-1]
    return {f"--pore {label_text(value)}": replace(given, pore=value) for value in found}


def _describe_voxel(image: Image, edges: Array | None, from_file: bool, report: Report) -> None:
    if edges is not None:
        report.voxel(edges, from_file)
        return
    text = f"{crossed(image.spacing.edges)}, in no known unit" if image.spacing else "not stated"
    report.say("Voxel", f"{text}; give --voxel-size", voxel_size=None)


def _describe_values(array: Array, report: Report) -> list[float]:
    """Report the labels with their shares, and return them; none for grey levels."""
    counts = value_counts(array, MOST_LABELS)
    ends = list(value_range(array))
    if math.isnan(ends[0]):
        raise InputError(ONLY_NAN)
    report.data |= {"dtype": array.dtype.name, "range": ends}
    if counts is None:
        text = f"grey levels from {ends[0]:g} to {ends[1]:g}, as {array.dtype.name}"
        report.say("Values", text, labels=None)
        return []
    shares = {label_text(value): count / array.size for value, count in counts.items()}
    text = ", ".join(f"{label} ({100 * share:.4g} %)" for label, share in shares.items())
    report.say("Labels", f"{text}, as {array.dtype.name}", labels=shares)
    return list(counts)


def _describe_paths(name: str, specimen: Specimen, report: Report) -> dict[str, Any]:
    """Report a sample's flow paths and the memory of a solve, and return them for the JSON."""
    comm = report.comm
    sample = specimen.material
    paths = {AXES[axis]: specimen.along(axis).percolates(axis) for axis in sample.axes}
    through = [axis for axis, is_open in paths.items() if is_open]
    text = f"paths along {', '.join(through)}" if through else "no flow path"
    text += f"; {100 * sample.isolated:.3g} % of the pores are isolated"
    report.say("Your labels" if name == _GIVEN else name, f"porosity {sample.porosity:.5f}; {text}")
    for text in specimen.left_out:
        report.say("  Left out", text)
    accuracy = default_accuracy(sample)
    needed = {level: cost.voxel_bytes(sample, comm, level, TOLERANCE) for level in ACCURACIES}
    if through:
        text = f"a solve needs about {gibibytes(needed[accuracy], 2)}"
        if (limit := job_memory(comm)) < math.inf:
            text += f", and {gibibytes(limit, 3)} are available"
        report.say("  Memory", text)
        if not cost.fits(sample, comm, accuracy, TOLERANCE, keep=False):
            disk = ScanCost(sample, accuracy).summary
            text = f"that does not fit, so the slower multiscale method would run, with {disk}"
            report.say("  Multiscale", text)
    return {
        "labels": name,
        "porosity": sample.porosity,
        "isolated": sample.isolated,
        "percolates": paths,
        "left_out": list(specimen.left_out),
        "memory_gib": {level: size / GIB for level, size in needed.items()},
    }


def _inspect_mesh(arguments: Namespace, report: Report) -> _Drawing:
    """Report a mesh's cells, sides and regions."""
    if given := image_options.given(arguments):
        raise InputError(f"{arguments.file} is a mesh, and {given[0]} is for images. Leave it out.")
    tessellation = read_mesh(arguments.file, 0, report.comm, arguments.tags).tessellation
    sides = _with_aliases(tessellation.sides)
    regions = _with_aliases(tessellation.regions)
    _describe_cells(tessellation, report)
    _describe_sides(tessellation, sides, report)
    _describe_regions(tessellation, regions, report)
    return lambda: previews.draw_mesh(tessellation, sides, regions)


def _describe_cells(tessellation: Tessellation, report: Report) -> None:
    """Report the number of cells, their extent, and how they hang together."""
    cells = len(tessellation.cells)
    vertices = len(tessellation.points)
    shape = "triangles" if tessellation.dim == 2 else "tetrahedra"
    text = f"{cells:,} {shape}, {vertices:,} vertices"
    report.say("Cells", text, kind="mesh", dim=tessellation.dim, cells=cells, vertices=vertices)
    spans = np.column_stack([tessellation.lower, tessellation.upper]).tolist()
    text = ", ".join(
        f"{axis} {a:.6g} to {b:.6g}" for axis, (a, b) in zip(AXES, spans, strict=False)
    )
    volume = float(tessellation.volumes.sum())
    report.say("Extent", f"{text}; volume {volume:.6g}", extent=spans, volume=volume)
    is_inner = tessellation.face_cells[:, 1] >= 0
    parts = len(np.unique(tessellation.parts(is_inner)))
    wrapped = int(tessellation.wraps.sum())
    text = f"{parts} connected" + (f"; {wrapped} pairs of periodic facets" if wrapped else "")
    report.say("Parts", text, parts=parts, periodic_facets=wrapped)


def _describe_sides(tessellation: Tessellation, sides: dict[str, Name], report: Report) -> None:
    """Report the facets and the area of each side, and the boundary facets that belong to none."""
    faces = {
        name: np.unique(tessellation.cell_faces.ravel()[half_faces])
        for name, half_faces in tessellation.sides.items()
    }
    report.data["sides"] = {
        str(name): {"facets": len(part), "area": float(tessellation.areas[part].sum())}
        for name, part in faces.items()
    }
    for label, name in sides.items():
        text = "{facets:,} facets, area {area:.6g}".format(**report.data["sides"][str(name)])
        report.say("Side", f"{label}: {text}{_placement(tessellation, faces[name])}")
    boundary = np.flatnonzero(tessellation.face_cells[:, 1] < 0)
    unnamed = len(np.setdiff1d(boundary, np.concatenate([[], *faces.values()])))
    report.say("Unnamed", f"{unnamed:,} boundary facets, which are walls", unnamed_facets=unnamed)


def _describe_regions(tessellation: Tessellation, regions: dict[str, Name], report: Report) -> None:
    """Report the cells and the volume of each region."""
    report.data["regions"] = {
        str(name): {"cells": len(part), "volume": float(tessellation.volumes[part].sum())}
        for name, part in tessellation.regions.items()
    }
    for label, name in regions.items():
        text = "{cells:,} cells, volume {volume:.6g}".format(**report.data["regions"][str(name)])
        report.say("Region", f"{label}: {text}")


def _placement(tessellation: Tessellation, faces: Array) -> str:
    """A remark on the faces of a side, unless they all lie on the boundary."""
    if tessellation.wraps[faces].any():
        return ", periodic"
    return ", inside the domain" if (tessellation.face_cells[faces, 1] >= 0).any() else ""


def _with_aliases(groups: dict[Name, Array]) -> dict[str, Name]:
    """One name for each different group, under a label that lists all its names."""
    names: dict[bytes, list[Name]] = {}
    for name, members in groups.items():
        names.setdefault(np.sort(members).tobytes(), []).append(name)
    return {" = ".join(map(repr, same[::-1])): same[0] for same in names.values()}
