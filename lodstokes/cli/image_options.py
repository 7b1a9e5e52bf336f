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
        help="2e-6 (metres), 2um, or for x, y and z 2um,2um,6um (default: as the file states)",
    )
    listed: dict[str, Any] = {"type": values.labels, "action": "extend", "metavar": "VALUE,..."}
    add("--solid", **listed, help="the stored values of the solid")
    add("--pore", **listed, help="those of the pores; one of the two options is enough")
    add("--outside", **listed, help="not part of the sample, as around a round core")
    add(
        "--cylinder",
        type=values.cylinder,
        metavar="AXIS[,x=X,y=Y,r=R]",
        help="a round core: all beyond the inscribed cylinder, or this one, is outside",
    )
    add("--depth", type=values.length, metavar="SIZE", help="of a 2D micromodel, such as 20um")
    add(
        "--mirror",
        action=BooleanOptionalAction,
        help="for periodic sides that do not match: mirror the sample, or join them as they are",
    )
    add(
        "--surface",
        **values.choice(SURFACES),
        help="the smooth one that the voxels show (default), or the stack of boxes itself",
    )
    add(
        "--sample",
        **values.choice(EXTENTS),
        help="auto (default) leaves out air, a frame and empty layers around a porous sample",
    )
    add(
        "--porous",
        type=values.phases,
        action="extend",
        metavar="VALUE=K,...",
        help="microporous phases, with k in m²",
    )
    add("--threshold", type=float, metavar="VALUE", help="parts solid from pore in a grey image")
    add(
        "--region",
        type=values.ranges,
        action="extend",
        metavar="x=0:64,...",
        help="a crop, in array indices",
    )
    add(
        "--shape",
        type=values.shape,
        metavar="x=NX,y=NY,z=NZ",
        help="or NZ,NY,NX: of a raw file; it also folds a table, and confirms a TIFF's slices",
    )
    add("--dtype", metavar="TYPE", help="of a raw file (default: uint8)")
    add(
        "--array",
        metavar="NAME",
        help="the array, channel, file or pattern, if the file holds several",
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
