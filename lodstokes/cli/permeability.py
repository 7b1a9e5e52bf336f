"""``lodstokes permeability``: the permeability of an image."""

import math
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

import numpy as np

from ..api.permeability import DARCY, TOLERANCE, Permeability, measure
from ..api.sample_method import ELEMENTS, SOLVERS, checked_method
from ..elements.forms import STRESSES
from ..elements.voxel.moments import ACCURACIES
from ..io import pictures, results, sample_results
from ..io.atomic import require_writable
from ..io.overwriting import require_apart
from ..mesh.box import AXES
from ..samples import checks
from ..samples.sample import SIDES, Region, Sample, make_sample
from ..support.exceptions import InputError
from ..support.parallel import together
from . import image_options, values
from .report import Report

_DRAFT_ERROR = 0.1  # For the number of digits only: about what the lowest accuracy has on rock.
_MOST_DIGITS = 4  # The default tolerance supports no more.


def add_arguments(command: ArgumentParser) -> None:
    """Add the options of ``permeability`` to its parser."""
    command.add_argument("image", type=Path, metavar="IMAGE", help="a file, folder or pattern")
    image_options.add_arguments(command)
    add = command.add_argument_group("the flow").add_argument
    add("--axis", choices=AXES, action="append", help="the direction of flow (default: all)")
    add("--sides", choices=SIDES, default="wall", help="beside the flow (default: wall)")
    add(
        "--viscosity",
        type=values.positive,
        default=1e-3,
        metavar="PA_S",
        help="scales the flow, not k (default: 1e-3)",
    )
    add = command.add_argument_group("the solver").add_argument
    add("--accuracy", choices=ACCURACIES, default="standard", help="(default: standard)")
    add(
        "--method",
        choices=SOLVERS,
        default="auto",
        help="(default: multiscale where the iterative solver does not fit into the memory)",
    )
    add("--checkpoint", type=Path, metavar="DIR", help="keep a multiscale run's work, and resume")
    add("--element", choices=ELEMENTS, help="(default: voxel; with --layers MTW, in 3D CR)")
    add("--stress", choices=STRESSES, default="gradient", help="(default: gradient)")
    add(
        "--tolerance",
        type=values.positive,
        default=TOLERANCE,
        help=f"of the iteration (default: {TOLERANCE})",
    )
    add("--layers", type=float, metavar="L", help="use LOD, and estimate its error")
    add = command.add_argument_group("the output").add_argument
    add("--picture", type=Path, metavar="FILE.png", help="draw the flow")
    add("--fields", type=Path, metavar="FILE.vti", help="write the flow for ParaView")
    add(
        "--view",
        type=values.ranges,
        action="extend",
        metavar="z=200:201,...",
        help="the plane or the part that these two show, in array indices",
    )


def _read_sample(arguments: Namespace) -> Sample:
    image = image_options.image_of(arguments.image, arguments)
    labels, region = image_options.labels_of(arguments), image_options.region_of(arguments)
    sample = make_sample(
        image, labels, arguments.voxel_size, arguments.sides, arguments.axis, region
    )
    checks.warn_of_size(sample.voxel, in_metres=True)
    return sample


def permeability(arguments: Namespace, report: Report) -> None:
    """Describe the image, solve along its axes, and report k."""
    comm, picture, fields = report.comm, arguments.picture, arguments.fields
    if picture:
        pictures.check_suffix(picture)
        require_writable(comm, picture)
    if fields:
        results.check_suffix(fields, sample_results.SUFFIXES)
        require_writable(comm, fields)
    with together(comm):
        sample = _read_sample(arguments)
        method = checked_method(
            sample.dim,
            arguments.element,
            arguments.stress,
            arguments.accuracy,
            arguments.tolerance,
            arguments.layers,
            arguments.viscosity,
            keep=bool(picture or fields),
            solver=arguments.method,
            checkpoint=arguments.checkpoint,
        )
        view = image_options.by_name("--view", arguments.view) or None
        if view and not method.keep:
            raise InputError("--view says what --picture and --fields show. Give one of them.")
        box = sample.box_of(view)
    paths = [path for path in (picture, fields) if path]
    axes = sample.axes
    require_apart(comm, [_output(path, AXES[axis], len(axes)) for path in paths for axis in axes])
    report.shape(sample.phases.shape, sample.upside_down)
    report.voxel(sample.voxel, from_file=arguments.voxel_size is None)
    with together(comm):
        sample.find_paths()
    _describe_sample(sample, report)
    if fields:
        sample_results.require_output(sample, box, comm, fields)

    on_voxels = method.element == "voxel"
    text = f"voxel, at {method.accuracy} accuracy" if on_voxels else method.element
    report.say(
        "Element", text, element=method.element, accuracy=method.accuracy if on_voxels else None
    )
    result = measure(sample, method, comm)
    _describe_result(result, report)
    if method.keep:
        _write(result, picture, fields, view, report)
    report.memory()


def _describe_sample(sample: Sample, report: Report) -> None:
    axes = [AXES[axis] for axis in sample.axes]
    report.say("Axes", f"{', '.join(axes)}; sides: {sample.sides}", axes=axes, sides=sample.sides)
    report.say("Porosity", f"{sample.porosity:.5f}", porosity=sample.porosity)
    if len(sample.permeabilities):
        share = sample.microporous
        report.say("Microporous", f"{100 * share:.3g} % of the sample", microporous=share)
    share = sample.isolated
    whole = "pores and microporous voxels" if len(sample.permeabilities) else "pore volume"
    report.say("Isolated pores", f"{100 * share:.3g} % of the {whole}", isolated=share)
    surface = sample.specific_surface
    report.say("Specific surface", f"{surface:.4g} 1/m, of voxel faces", specific_surface=surface)


def rounded(value: float, error: float) -> str:
    """A number down to the place of the first digit of its error, which is relative.

    >>> rounded(1.7565e-12, 0.038), rounded(0.166044, 0.53), rounded(1304.2, 0.1)
    ('1.76e-12', '0.17', '1.3e+03')
    """
    if value == 0:
        return "0"
    leading = math.floor(math.log10(abs(value)))
    uncertain = math.floor(math.log10(abs(value) * error)) if error else -math.inf
    digits = int(np.clip(leading - uncertain + 1, 1, _MOST_DIGITS))
    return f"{value:#.{digits}g}".replace(".e", "e").rstrip(".")


def _percent(error: float) -> str:
    return f"{float(f'{100 * error:.2g}'):g} %"


def _describe_result(result: Permeability, report: Report) -> None:
    report.data |= {
        "percolates": result.percolates,
        "permeability": result.permeability,
        "permeability_darcy": {axis: k / DARCY for axis, k in result.permeability.items()},
        "flux_balance": result.flux_balance,
        "discretization_error": result.discretization_error,
        "iterations": result.iterations,
        "method": result.method,
        "multiscale_error": result.multiscale_error,
    }
    if result.method == "multiscale":
        report.say("Method", "multiscale; its errors are sampled on sub-volumes")
    for axis, k in result.permeability.items():
        if not result.percolates[axis]:
            report.say(f"k along {axis}", "0: there is no flow path along this axis")
            continue
        error = result.discretization_error.get(axis, _DRAFT_ERROR)
        text = f"{rounded(k, error)} m² = {rounded(k / DARCY, error)} darcy; "
        if axis in result.discretization_error:
            text += f"discretization error about {_percent(error)}"
        else:
            text += "a draft, without an estimate of its error"
        if result.method == "multiscale":
            text += f"; multiscale error about {_percent(result.multiscale_error[axis])}"
        report.say(f"k along {axis}", text)
        if result.estimated_error:
            remedy = "Raise --layers, or leave it out to use the voxel element."
            report.estimate(
                result.estimated_error[axis], remedy, estimated_error=result.estimated_error
            )
    if result.tensor is not None:
        _describe_tensor(result.tensor, result.discretization_error, report)


def _describe_tensor(tensor: Any, errors: dict[str, float], report: Report) -> None:
    """Report the tensor. Each entry gets the absolute error of its column's diagonal entry."""
    report.data["tensor"] = [[None if np.isnan(k) else k for k in row] for row in tensor.tolist()]
    for index, row in enumerate(tensor):
        entries = []
        for axis, k, diagonal in zip(AXES, row, tensor.diagonal(), strict=False):
            uncertainty = diagonal * max(errors.get(axis, _DRAFT_ERROR), 10.0**-_MOST_DIGITS)
            if np.isnan(k):
                entries.append("not solved")
            elif abs(k) > uncertainty / 2:
                entries.append(rounded(k, uncertainty / abs(k)))
            else:
                entries.append("0")
        report.say("" if index else "Tensor in m²", "  ".join(f"{text:>11}" for text in entries))


def _output(path: Path, axis: str, axis_count: int) -> Path:
    """The file for the flow along an axis. With several axes, its name ends with the axis."""
    return path.with_stem(f"{path.stem}_{axis}") if axis_count > 1 else path


def _write(
    result: Permeability,
    picture: Path | None,
    fields: Path | None,
    view: Region | None,
    report: Report,
) -> None:
    written = []
    for axis, flow in result.solutions.items():
        for path, write in ((picture, flow.plot), (fields, flow.write)):
            if path:
                written.append(_output(path, axis, len(result.permeability)))
                write(written[-1], view)
    names = list(map(str, written))
    report.say("Wrote", ", ".join(names) or "nothing: there is no flow", files=names)
