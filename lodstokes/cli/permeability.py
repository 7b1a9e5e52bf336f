"""``lodstokes permeability``: the permeability of an image."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..elements.voxel.moments import ACCURACIES
from ..io import pictures, results, sample_results
from ..io.atomic import require_writable
from ..io.overwriting import require_apart
from ..mesh.box import AXES
from ..results.permeability import Permeability
from ..samples import checks
from ..samples.cubes import cut
from ..samples.sample import SIDES, Region
from ..samples.specimen import Specimen
from ..scans.measuring import measure
from ..scans.sample_method import SOLVERS, TOLERANCE, checked_method
from ..scans.subsamples import with_subsamples
from ..support.exceptions import InputError
from ..support.parallel import Comm, together
from ..support.progress import log
from ..support.transport import require_transport
from . import image_options, values
from .report import Report
from .sample_report import describe_result, describe_specimen, describe_subsamples

_SUBSAMPLE_FILES = {"table": (".csv",), "picture": pictures.SUFFIXES, "map": (".vti",)}


def add_arguments(command: ArgumentParser) -> None:
    """Add the description and the options of ``permeability`` to its parser."""
    command.usage = "%(prog)s IMAGE (--solid VALUE | --pore VALUE | --threshold VALUE) [options]"
    command.description = (
        "Solve Stokes flow in the pores of a 2D or 3D image, and print its porosity and its "
        "permeability k with an estimate of the error. Example: lodstokes permeability rock.tif "
        "--solid 255 --voxel-size 2.5um"
    )
    command.add_argument(
        "image",
        type=Path,
        metavar="IMAGE",
        help="an image file, a folder of slices, or a pattern such as 'z*.png'",
    )
    image_options.add_arguments(command)
    add = command.add_argument_group("the flow").add_argument
    add(
        "--axis",
        **values.choice(AXES),
        action="append",
        help="a direction of flow; may be repeated (default: all axes)",
    )
    add(
        "--sides",
        **values.choice(SIDES),
        help="the sides that are parallel to the flow are sealed, and either frictionless (slip) "
        "or sticky (wall); periodic wraps all sides around (default: slip, or wall with --depth or "
        "--cylinder)",
    )
    add(
        "--viscosity",
        type=values.positive,
        default=1e-3,
        metavar="PA_S",
        help="the fluid's viscosity in Pa s; it scales the written flow, but not k (default: 1e-3)",
    )
    add = command.add_argument_group("the solver").add_argument
    add(
        "--accuracy",
        **values.choice(ACCURACIES),
        help="how finely the flow inside each voxel is described; draft is enough for a scan "
        "(default: draft; standard with --surface voxels, --porous, --depth, or voxels that are "
        "over twice as long as wide)",
    )
    add(
        "--method",
        **values.choice(SOLVERS),
        default="auto",
        help="iterative is faster, and multiscale needs less memory for a large scan (default: "
        "iterative if it fits into the memory)",
    )
    add(
        "--checkpoint",
        type=Path,
        metavar="DIR",
        help="use the multiscale method, and store its work in this folder so that the same "
        "command can resume",
    )
    add(
        "--tolerance",
        type=values.positive,
        help=f"the relative residual at which the iteration stops (default: {TOLERANCE}; for a "
        "large image without --picture and --fields it is 0.02, which changes k by up to 0.1 %%)",
    )
    add = command.add_argument_group("the output").add_argument
    add(
        "--picture",
        type=Path,
        metavar="FILE.png",
        help="draw slices of the flow, for a gradient of 1 Pa/m",
    )
    add("--fields", type=Path, metavar="FILE.vti", help="write the flow for ParaView")
    add(
        "--view",
        type=values.ranges,
        action="extend",
        metavar="z=200:201,...",
        help="the slice or the part of the image that --picture and --fields show, in array "
        "indices",
    )
    add = command.add_argument_group("subsamples").add_argument
    add(
        "--subsamples",
        type=values.integers,
        action="extend",
        metavar="EDGE,...",
        help="also cut the sample into cubes with these edges, in voxels, and compute the k of "
        "each",
    )
    add("--subsample-table", type=Path, metavar="FILE.csv", help="write a row for each cube")
    add(
        "--subsample-map",
        type=Path,
        metavar="FILE.vti",
        help="write the cubes' k for ParaView, one file for each edge",
    )
    add(
        "--subsample-picture",
        type=Path,
        metavar="FILE.png",
        help="plot the cubes' k against their edge and their porosity",
    )


def _read_specimen(arguments: Namespace) -> Specimen:
    image = image_options.image_of(arguments.image, arguments)
    labels = image_options.labels_of(arguments)
    size = arguments.voxel_size
    specimen = image_options.specimen_of(image, labels, size, arguments.axis, arguments)
    checks.warn_of_size(specimen.material.voxel, in_metres=True)
    return specimen


def permeability(arguments: Namespace, report: Report) -> None:
    """Describe the image, solve along its axes, and report k."""
    comm = report.comm
    picture = arguments.picture
    fields = arguments.fields
    require_transport(comm)
    if picture:
        pictures.check_suffix(picture)
        require_writable(comm, picture)
    if fields:
        results.check_suffix(fields, sample_results.SUFFIXES)
        require_writable(comm, fields)
    _check_subsample_files(arguments, comm)
    with together(comm):
        specimen = _read_specimen(arguments)
        material = specimen.material
        cubes = cut(material, arguments.subsamples)
        method = checked_method(
            material,
            accuracy=arguments.accuracy,
            tolerance=arguments.tolerance,
            viscosity=arguments.viscosity,
            keep=bool(picture or fields),
            solver=arguments.method,
            checkpoint=arguments.checkpoint,
        )
        view = image_options.by_name("--view", arguments.view) or None
        if view and not method.keep:
            raise InputError("--view has no effect without --picture or --fields. Add one of them.")
        boxes = [sample.box_of(view) for sample in specimen.samples]
    paths = [path for path in (picture, fields) if path]
    axes = material.axes
    outputs = [_output(path, AXES[axis], len(axes)) for path in paths for axis in axes]
    require_apart(comm, [*outputs, *_subsample_files(arguments)])
    report.shape(specimen.shape, material.upside_down)
    report.voxel(material.voxel, from_file=arguments.voxel_size is None)
    with together(comm):
        specimen.find_paths()
    describe_specimen(specimen, report)
    if fields:
        for sample, box in zip(specimen.samples, boxes, strict=True):
            sample_results.require_output(sample, box, comm, fields)

    report.say("Accuracy", method.accuracy, element="voxel", accuracy=method.accuracy)
    result = measure(specimen, method, comm)
    describe_result(result, report)
    written = _write(result, picture, fields, view)
    result.solutions.clear()  # The subsamples need the memory.
    result = with_subsamples(result, material, cubes, method, comm)
    describe_subsamples(result, report)
    written += _write_subsamples(result, arguments)
    if method.keep or written:
        names = list(map(str, written))
        report.say("Wrote", ", ".join(names) or "nothing: there is no flow", files=names)
    report.memory()


def _output(path: Path, which: str, count: int) -> Path:
    """The file for one axis or one edge. If there are several, its name ends with that."""
    return path.with_stem(f"{path.stem}_{which}") if count > 1 else path


def _write(
    result: Permeability, picture: Path | None, fields: Path | None, view: Region | None
) -> list[Path]:
    written = []
    for axis, flow in result.solutions.items():
        for path, write in ((picture, flow.plot), (fields, flow.write)):
            if path:
                written.append(_output(path, axis, len(result.permeability)))
                log.info("Writing %s ...", written[-1])
                write(written[-1], view)
    return written


def _subsample_files(arguments: Namespace) -> dict[Path, int | None]:
    """The table, the picture and the maps that are asked for, each map with its edge."""
    edges = sorted(set(arguments.subsamples or ()))
    table, picture, maps = (getattr(arguments, f"subsample_{name}") for name in _SUBSAMPLE_FILES)
    files: dict[Path, int | None] = dict.fromkeys(filter(None, (table, picture)))
    return files | {_output(maps, str(edge), len(edges)): edge for edge in edges if maps}


def _check_subsample_files(arguments: Namespace, comm: Comm) -> None:
    for name, suffixes in _SUBSAMPLE_FILES.items():
        if path := getattr(arguments, f"subsample_{name}"):
            if not arguments.subsamples:
                raise InputError(f"--subsample-{name} needs edges, as in --subsamples 50,100.")
            results.check_suffix(path, suffixes)
            require_writable(comm, path)


def _write_subsamples(result: Permeability, arguments: Namespace) -> list[Path]:
    files = _subsample_files(arguments)
    for path, edge in files.items():
        if path == arguments.subsample_picture:
            result.plot_subsamples(path)
        else:
            result.write_subsamples(path, edge)
    return list(files)
