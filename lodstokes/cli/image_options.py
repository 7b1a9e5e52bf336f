"""The options that say how to read an image, which ``permeability`` and ``inspect`` share."""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from typing import Any

from ..io.images import make_request, read_image
from ..samples.image import Image
from ..samples.labels import Labels
from ..samples.making import Setting, make_specimen
from ..samples.specimen import EXTENTS, Specimen
from ..samples.steps import SURFACES
from ..support.exceptions import InputError
from . import values


def add_arguments(command: ArgumentParser) -> None:
    """Add the options for an image to a command."""
    add = command.add_argument_group("the image").add_argument
    add(
        "--voxel-size",
        type=values.lengths,
        metavar="SIZE",
        help="the edge of a voxel, as 2um or 2e-6 (metres), or one edge for each of x, y and "
        "z, as 2um,2um,6um (default: the size that the file states)",
    )
    listed: dict[str, Any] = {"type": values.labels, "action": "extend", "metavar": "VALUE,..."}
    add("--solid", **listed, help="the image's values for the solid")
    add(
        "--pore",
        **listed,
        help="the image's values for the pores; one of --solid and --pore is enough",
    )
    add(
        "--outside",
        **listed,
        help="the image's values for what is not part of the sample, such as the space around "
        "a core; nan is allowed",
    )
    add(
        "--cylinder",
        type=values.cylinder,
        metavar="AXIS[,x=X,y=Y,r=R]",
        help="the sample is a round core along this axis, and all voxels beyond it are "
        "ignored; centre and radius are in voxels (default: the largest cylinder that "
        "fits)",
    )
    add(
        "--depth",
        type=values.length,
        metavar="SIZE",
        help="treat a 2D image as a micromodel between two plates at this distance, such as 20um",
    )
    add(
        "--mirror",
        action=BooleanOptionalAction,
        help="if periodic sides do not match, mirror the sample along each axis, or with "
        "--no-mirror join the sides as they are (default: refuse)",
    )
    add(
        "--surface",
        **values.choice(SURFACES),
        help="solve for the smooth surface of which the voxels are a picture (default), or for "
        "the stack of boxes with all its steps",
    )
    add(
        "--sample",
        **values.choice(EXTENTS),
        help="auto (default) leaves out air, a frame and empty layers around the sample; whole "
        "counts every voxel",
    )
    add(
        "--porous",
        type=values.phases,
        action="extend",
        metavar="VALUE=K,...",
        help="the image's values for microporous phases, each with its permeability in m², as "
        "2=1e-15",
    )
    add(
        "--threshold",
        type=float,
        metavar="VALUE",
        help="for a grey image: values from this one upwards are solid; if the solid is "
        "dark, add --solid with any grey level below the threshold",
    )
    add(
        "--region",
        type=values.ranges,
        action="extend",
        metavar="x=0:64,...",
        help="use only this part of the image, in array indices",
    )
    add(
        "--shape",
        type=values.shape,
        metavar="x=NX,y=NY,z=NZ",
        help="the numbers of voxels of a raw file or a text table, also as NZ,NY,NX; for a "
        "TIFF, it confirms that the pages are slices",
    )
    add(
        "--dtype",
        metavar="TYPE",
        help="the type of a raw file's values, such as uint16 or '>u2' (default: uint8)",
    )
    add(
        "--array",
        metavar="NAME",
        help="which array, channel or file to read, if there are several",
    )


def given(arguments: Namespace) -> list[str]:
    """The options for an image that the user gave, such as ``--solid``."""
    parser = ArgumentParser()
    add_arguments(parser)
    names = vars(parser.parse_args([]))
    return [f"--{name.replace('_', '-')}" for name in names if getattr(arguments, name) is not None]


def image_of(path: Any, arguments: Namespace) -> Image:
    """The image that the options describe."""
    request = make_request(arguments.shape, arguments.dtype, arguments.array, is_geometry=True)
    return read_image(path, request)


def labels_of(arguments: Namespace) -> Labels:
    """What the options say that the image's values stand for."""
    porous = by_name("--porous", arguments.porous)
    return Labels(arguments.solid, arguments.pore, porous, arguments.outside, arguments.threshold)


def specimen_of(
    image: Image, labels: Labels, size: Any, axes: Any, arguments: Namespace
) -> Specimen:
    """What the options cut from an image, for a voxel size and the axes of flow."""
    setting = Setting(
        axes=axes,
        sides=arguments.sides,
        surface=arguments.surface or Setting.surface,
        extent=arguments.sample or Setting.extent,
        region=region_of(arguments),
        mirror=arguments.mirror,
        cylinder=arguments.cylinder,
        depth=arguments.depth,
    )
    return make_specimen(image, labels, size, setting)


def region_of(arguments: Namespace) -> dict[str, Any]:
    """The crop that the options give, as ranges of indices by axis."""
    return by_name("--region", arguments.region)


def by_name(option: str, pairs: list[tuple[Any, Any]] | None) -> dict[Any, Any]:
    """The pairs of an option that may be repeated, as a dictionary."""
    named = dict(pairs or [])
    if len(named) < len(pairs or []):
        raise InputError(f"{option} names the same thing twice. Keep one of the two.")
    return named
