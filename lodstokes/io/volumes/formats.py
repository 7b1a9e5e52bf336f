"""The table of formats, and the way from a path to its reader."""

import glob
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePath

from ...support.exceptions import InputError, MissingReadOption
from .. import archives
from ..text import reading
from .amira import read_amira
from .arrays import read_mat, read_npy, read_npz
from .content import Request, Volume
from .dicom import is_dicom, read_dicom, read_series
from .hdf5 import read_hdf5, read_netcdf
from .metaimage import read_metaimage
from .mrc import read_mrc
from .nifti import read_nifti
from .nrrd import read_nrrd
from .pictures import PILLOW_FORMATS, read_picture
from .raw import read_raw, value_type
from .selection import select
from .slices import stack
from .tables import read_table
from .tiff import read_tiff
from .vtk import read_vti, read_vtk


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
NPY = Format("a NumPy array", (".npy",), read_npy, (b"\x93NUMPY",))
DICOM = Format("DICOM", (".dcm", ".dicom", ".ima"), read_dicom)
FORMATS = (
    TIFF,
    PICTURE,
    RAW,
    TABLE,
    NPY,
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
    DICOM,
    Format("MRC", (".mrc", ".mrcs", ".rec", ".map"), read_mrc),
)
_BY_SUFFIX = {suffix: format for format in FORMATS for suffix in format.suffixes}
_HEADERS = (".mhd", ".nhdr", ".hdr")  # Their data lie in other files.
_ALSO_RAW = (
    ".dat",
    ".am",
    ".mat",
    ".hdf",
    ".vtk",
    ".rec",
    ".map",
    ".ima",
)  # Files of bare values bear these too.
_SHORT_TEXT = 2**14  # Bytes.
_ONE_IMAGE = (PICTURE, RAW, TABLE, NPY)  # All others may hold several arrays or channels.


def known_formats() -> str:
    """All formats with their suffixes, as text for a refusal."""
    names = [f"{format.name} ({' '.join(format.suffixes)})" for format in FORMATS]
    return (
        f"{', '.join(names)}; a folder or pattern of slices; and any of these in gzip, zip or tar"
    )


def read_volume(path: Path, request: Request, depth: int = 0) -> Volume:
    """Read a file, an archive, a folder, or the files that match a pattern.

    ``depth`` counts the archives that the path was unpacked from.
    """
    if path.is_dir():
        return _read_among(path, {file.name: file for file in path.iterdir()}, request, depth)
    if not path.exists() and glob.has_magic(str(path)):
        return _read_pattern(path, request, depth)
    if archives.is_archive(path):
        with archives.unpacked(path, depth) as files:
            return _read_among(path, files, request, depth + 1)
    with reading(path):
        format = _format_of(path, request)
    if request.array is not None and format in _ONE_IMAGE:
        raise InputError(f"{path} holds one image, with no name. Leave out the choice of an array.")
    with reading(path, format.name):
        volume = format.read(path, request)
    return replace(volume, notes=(f"Read as {format.name}.", *volume.notes))


def _format_of(path: Path, request: Request) -> Format:
    """The format of a file: by its suffix if that is known, and otherwise by its content."""
    suffix = path.suffix.lower()
    with path.open("rb") as stream:
        start = stream.read(64)
    if named := _BY_SUFFIX.get(suffix):
        is_text = b"\0" not in start and any(mark in start for mark in b" ,\t\n")
        is_raw = _has_raw_size(path, request) and not (is_text or start.startswith(named.starts))
        return RAW if is_raw and suffix in _ALSO_RAW else named
    if suffix == ".img" and path.with_suffix(".hdr").exists() and request.shape is None:
        return _BY_SUFFIX[".hdr"]
    if is_dicom(path):
        return DICOM
    from PIL import Image, UnidentifiedImageError

    for format in FORMATS:
        if start.startswith(format.starts):
            return format
    if request.shape is not None and suffix not in Image.registered_extensions():
        return RAW
    try:
        Image.open(path, formats=PILLOW_FORMATS).close()
    except UnidentifiedImageError:
        raise MissingReadOption(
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
    return _read_among(pattern, names, request, depth, take_all=True)


def _read_among(
    place: Path, files: dict[str, Path], request: Request, depth: int, take_all: bool = False
) -> Volume:
    """Read the one image or stack among some files, or the one that the request names.

    ``place`` is the folder, archive or pattern that they come from. With ``take_all``, none is left
    out for its name.
    """
    files = {n: file for n, file in files.items() if file.is_file() and archives.is_content(n)}
    if series := _dicom_among(files):
        volume = read_series(place, series, request)
        return replace(volume, notes=(f"Read as {DICOM.name}.", *volume.notes))
    names = list(files) if take_all or len(files) == 1 else _images_among(files, request)
    if not names:
        raise InputError(f"{place} holds no image. Known are {known_formats()}.")
    chosen = select(place, names, request.array, take_all)
    request = replace(request, array=chosen.array)
    if len(chosen.names) == 1:
        return read_volume(files[chosen.names[0]], request, depth)
    one_slice = replace(request, shape=request.shape[-2:] if request.shape else None)
    read = partial(read_volume, request=one_slice, depth=depth)
    return stack([files[name] for name in chosen.names], read).with_caveats(*chosen.caveats)


def _suffix(name: str) -> str:
    return PurePath(archives.without_compression(name)).suffix.lower()


def _dicom_among(files: dict[str, Path]) -> list[Path]:
    """The files of DICOM, whatever their names, if they are the most of all that may be images."""
    others = {name for name in files if _BY_SUFFIX.get(_suffix(name), DICOM) is not DICOM}
    found = [file for name, file in files.items() if name not in others and is_dicom(file)]
    return found if len(found) >= len([n for n in others if _suffix(n) != ".txt"]) else []


def _images_among(files: dict[str, Path], request: Request) -> list[str]:
    """The names of those files that may hold an image.

    Headers stand for their data, and a short text beside anything else is a README or a log.
    """
    known = [
        n for n, file in files.items() if _suffix(n) in _BY_SUFFIX or _has_raw_size(file, request)
    ]
    headers = [name for name in known if _suffix(name) in _HEADERS]
    notes = [n for n in known if _suffix(n) == ".txt" and files[n].stat().st_size < _SHORT_TEXT]
    return headers or sorted(set(known) - set(notes)) or known


def _has_raw_size(path: Path, request: Request) -> bool:
    """Whether a file has just the size of bare values in the requested shape."""
    if request.shape is None:
        return False
    return path.stat().st_size == math.prod(request.shape) * value_type(request.dtype).itemsize
