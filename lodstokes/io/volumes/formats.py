"""The table of formats, and the way from a path to its reader."""

import glob
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePath

from ...support.exceptions import InputError
from .. import archives
from ..text import reading
from .amira import read_amira
from .arrays import read_mat, read_npy, read_npz
from .content import Request, Volume, choose
from .hdf5 import read_hdf5, read_netcdf
from .medical import read_nifti, read_nrrd
from .pictures import KINDS, read_picture
from .raw import read_raw
from .slices import series_of, stack
from .tables import read_table
from .tiff import read_tiff
from .vtk import read_metaimage, read_vti, read_vtk


@dataclass(frozen=True)
class Format:
    """A format, known by its suffixes or else by the first bytes of a file."""

    name: str
    suffixes: tuple[str, ...]
    read: Callable[[Path, Request], Volume]
    starts: tuple[bytes, ...] = ()


TIFF = Format("TIFF", (".tif", ".tiff"), read_tiff, (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"))
PICTURE = Format(
    "a picture",
    (".png", ".bmp", ".gif", ".jpg", ".jpeg", ".jp2", ".pbm", ".pgm", ".ppm", ".tga", ".webp"),
    read_picture,
)
RAW = Format("raw values", (".raw", ".bin", ".vol"), read_raw)
TABLE = Format("a text table", (".csv", ".tsv", ".txt", ".dat"), read_table)
FORMATS = (
    TIFF,
    PICTURE,
    RAW,
    TABLE,
    Format("a NumPy array", (".npy",), read_npy, (b"\x93NUMPY",)),
    Format("NumPy arrays", (".npz",), read_npz),
    Format("MATLAB", (".mat",), read_mat, (b"MATLAB",)),
    Format("HDF5", (".h5", ".hdf5", ".hdf"), read_hdf5, (b"\x89HDF",)),
    Format("NetCDF", (".nc", ".nc4", ".cdf"), read_netcdf, (b"CDF\x01", b"CDF\x02")),
    Format("MetaImage", (".mhd", ".mha"), read_metaimage),
    Format("NRRD", (".nrrd", ".nhdr"), read_nrrd, (b"NRRD",)),
    Format("NIfTI", (".nii", ".hdr"), read_nifti),
    Format("a VTK image", (".vti",), read_vti),
    Format("legacy VTK", (".vtk",), read_vtk, (b"# vtk",)),
    Format("Amira", (".am", ".amiramesh"), read_amira, (b"# AmiraMesh", b"# Avizo")),
)
_BY_SUFFIX = {suffix: format for format in FORMATS for suffix in format.suffixes}
_HEADERS = (".mhd", ".nhdr", ".hdr")  # Their data lie in other files.
_NAMED_ARRAYS = (read_npz, read_mat, read_hdf5, read_netcdf, read_vti, read_vtk, read_amira)
_CHANNELS = (read_tiff, read_nifti, read_nrrd, read_metaimage)


def known_formats() -> str:
    """The list for a refusal."""
    names = [f"{format.name} ({' '.join(format.suffixes)})" for format in FORMATS]
    return (
        f"{', '.join(names)}; a folder or pattern of slices; and any of these in gzip, zip or tar"
    )


def read_volume(path: Path, request: Request, depth: int = 0) -> Volume:
    """Read a file, an archive, a folder, or the files that match a pattern."""
    if path.is_dir():
        return _read_among(path, {file.name: file for file in path.iterdir()}, request, depth)
    if not path.exists() and glob.has_magic(str(path)):
        return _read_pattern(path, request, depth)
    if archives.is_archive(path):
        with archives.unpacked(path, depth) as files:
            return _read_among(path, files, request, depth + 1)
    with reading(path):
        format = _format_of(path, request)
    if request.array is not None and format.read not in (*_NAMED_ARRAYS, *_CHANNELS):
        raise InputError(f"{path} holds one image, with no name. Leave out the choice of an array.")
    with reading(path, format.name):
        volume = format.read(path, request)
    return replace(volume, notes=(f"Read as {format.name}.", *volume.notes))


def _format_of(path: Path, request: Request) -> Format:
    suffix = path.suffix.lower()
    if suffix in _BY_SUFFIX:
        return _BY_SUFFIX[suffix]
    from PIL import Image, UnidentifiedImageError

    with path.open("rb") as stream:
        start = stream.read(16)
    for format in FORMATS:
        if start.startswith(format.starts):
            return format
    if request.shape is not None and suffix not in Image.registered_extensions():
        return RAW
    try:
        Image.open(path, formats=KINDS).close()
    except UnidentifiedImageError:
        raise InputError(
            f"{path} is in no format that lodstokes knows for images. If it holds bare values, "
            f"give their shape (--shape x=NX,y=NY,z=NZ). Known are {known_formats()}."
        ) from None
    return PICTURE


def _read_pattern(pattern: Path, request: Request, depth: int) -> Volume:
    files = [Path(name) for name in glob.glob(str(pattern))]
    if not files:
        raise InputError(f"No file matches {pattern}. Check the path.")
    folders = {file.parent for file in files}
    names = {file.name if len(folders) == 1 else str(file): file for file in files}
    return _read_among(pattern, names, request, depth, all_meant=True)


def _read_among(
    place: Path, files: dict[str, Path], request: Request, depth: int, all_meant: bool = False
) -> Volume:
    """Read the one image or stack among some files, or the one that the request names."""
    present = {n: file for n, file in files.items() if file.is_file() and archives.is_content(n)}
    groups = _groups(present if all_meant or len(present) == 1 else _images_among(present))
    if all_meant and len(groups) == len(present) and len(set(map(_suffix, present))) == 1:
        groups = {place.name: list(present)}  # Slices without numbers.
    if not groups:
        raise InputError(f"{place} holds no image. Known are {known_formats()}.")

    # A choice names a group or a file here, an array inside that, or both: "scan.h5:pores".
    first, _, rest = (request.array or "").partition(":")
    if first in present or first in groups:
        chosen, request = groups.get(first, [first]), replace(request, array=rest or None)
        left_out = []
    else:
        stacks = {name: group for name, group in groups.items() if len(group) > 1}
        offered = stacks or groups
        counts = {
            n: f"{len(group)} files" * (len(group) > 1) for n, group in sorted(offered.items())
        }
        chosen = groups[choose(place, counts, request.array if len(counts) > 1 else None, "images")]
        left_out = sorted({name for group in groups.values() for name in group} - set(chosen))

    if len(chosen) == 1:
        return read_volume(present[chosen[0]], request, depth)
    one_slice = replace(request, shape=request.shape and request.shape[-2:])
    volume = stack(
        [present[n] for n in chosen], partial(read_volume, request=one_slice, depth=depth)
    )
    doubt = f"Left out of the stack, for a name unlike its slices': {', '.join(left_out[:5])}."
    return volume.doubting(doubt) if left_out else volume


def _suffix(name: str) -> str:
    return PurePath(archives.without_compression(name)).suffix.lower()


def _images_among(names: Iterable[str]) -> list[str]:
    """Headers stand for their data, and text beside anything else is a log or a README."""
    known = [name for name in names if _suffix(name) in _BY_SUFFIX]
    headers = [name for name in known if _suffix(name) in _HEADERS]
    return headers or [name for name in known if _suffix(name) not in TABLE.suffixes] or known


def _groups(names: Iterable[str]) -> dict[str, list[str]]:
    """The files that differ in numbers alone, under their pattern; any other under its name."""
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(series_of(name), []).append(name)
    return {key if len(group) > 1 else group[0]: group for key, group in groups.items()}
