"""DICOM: a series with a file for each slice, or one file with all frames.

The names of the files say nothing of their order. Each slice states where it lies.
"""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ...samples.image import Spacing
from ...support.arrays import Array, crossed
from ...support.exceptions import InputError
from ...support.slabs import large_array, release, value_range
from ..sizes import wrong_size
from ..text import reading
from .content import Request, Volume, choose, require_size
from .pictures import INVERTED, grey_levels
from .spacings import reconciled, spacing_of

_MARK = b"DICM"
_MARK_AT = 128
_EVEN, _DOUBLE = 0.25, 1.9  # Of a step: positions are rounded, but no step may be twice another.
_SAME_DIRECTION = 1e-3  # Of cosines, which are rounded.
_LARGE_ELEMENT = 1024  # Bytes, from which an element is read only when it is used.


@dataclass(frozen=True, eq=False)
class _Slice:
    """A frame of a file, with all that the file says of it."""

    file: Path
    header: Any
    frame: int

    @property
    def name(self) -> str:
        """The slice, for a message."""
        is_alone = _frame_count(self.header) == 1
        return self.file.name if is_alone else f"frame {self.frame + 1} of {self.file.name}"

    def get(self, keyword: str, default: Any = None) -> Any:
        """An attribute: the frame's own, one that all frames share, or the file's."""
        own = self.header.get("PerFrameFunctionalGroupsSequence", [])[self.frame : self.frame + 1]
        groups = [*own, *self.header.get("SharedFunctionalGroupsSequence", [])]
        items = [item for group in groups for part in group if part.VR == "SQ" for item in part]
        found = (place.get(keyword) for place in [*items, self.header])
        return next((value for value in found if value not in (None, "")), default)


def is_dicom(path: Path) -> bool:
    """Whether a file bears DICOM's mark, and is not the directory of a disc."""
    with path.open("rb") as stream:
        has_mark = stream.read(_MARK_AT + len(_MARK))[_MARK_AT:] == _MARK
    return has_mark and path.name.upper() != "DICOMDIR"


def read_dicom(path: Path, request: Request) -> Volume:
    """One file."""
    return read_series(path, [path], request)


def read_series(place: Path, files: Sequence[Path], request: Request) -> Volume:
    """The one series among some files, or the one that the request names."""
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        slices = _one_series(place, files, request.array)
        _require_one_orientation(place, slices)
        slices, step, caveats = _in_order(place, slices)
        array = _rescaled(_stored_values(place, slices), slices)
        sizes = {_spacing(each, step, len(slices)): each.file.name for each in slices[::-1]}
        first = _spacing(slices[0], step, len(slices))
        spacing = reconciled((sizes.pop(first), first), *[(n, s) for s, n in sizes.items()][:1])
    notes = [f"{len(slices)} slices, from {slices[0].file.name} at the lowest z."]
    if slices[0].get("PhotometricInterpretation") == "MONOCHROME1":
        notes.append(INVERTED)
    # pydicom also remarks on each attribute that breaks a rule, which is of no matter here.
    caveats += [str(each.message) for each in caught if "Invalid value" not in str(each.message)]
    array = array[0] if len(slices) == 1 else array
    return Volume(array, spacing, notes=tuple(notes), caveats=tuple(caveats))


def _one_series(place: Path, files: Sequence[Path], wanted: str | None) -> list[_Slice]:
    import pydicom

    series: dict[str, list[_Slice]] = {}
    for file in sorted(files):
        with reading(file, "DICOM"):
            header = pydicom.dcmread(file, defer_size=_LARGE_ELEMENT, force=True)
            if "Rows" in header:  # Reports and plans have no image.
                frames = _frame_count(header)
                require_size(file, (frames, header.Rows, header.Columns))
                slices = series.setdefault(str(header.get("SeriesInstanceUID")), [])
                slices += [_Slice(file, header, frame) for frame in range(frames)]
    # Scripts often give each slice a series of its own.
    if all(len(slices) == 1 for slices in series.values()):
        series = {"": [slices[0] for slices in series.values()]} if series else {}
    named = {f"series{number}": slices for number, slices in enumerate(series.values())}
    described = {
        name: f"{slices[0].get('SeriesDescription', '')} {len(slices)} slices".strip()
        for name, slices in named.items()
    }
    return named[choose(place, described, wanted, "series")]


def _in_order(place: Path, slices: list[_Slice]) -> tuple[list[_Slice], float, list[str]]:
    """The slices from the lowest on, their distance in mm or else 0, and the caveats."""
    positions = [each.get("ImagePositionPatient") for each in slices]
    rows_and_columns = slices[0].get("ImageOrientationPatient", [1, 0, 0, 0, 1, 0])
    normal = np.cross(*np.array(rows_and_columns, dtype=float).reshape(2, 3))
    heights = [each.get("SliceLocation") for each in slices]
    if any(position is None for position in positions) and None not in heights:
        positions = [float(height) * normal for height in heights]
    if any(position is None for position in positions) or not np.ptp(positions, axis=0).any():
        numbers = [(int(each.get("InstanceNumber", 0)), each.frame) for each in slices]
        if len(set(numbers)) < len(slices):
            raise InputError(
                f"The slices in {place} state neither their positions nor their numbers, so their "
                "order is unknown. Export them with these, or as TIFF."
            )
        gaps = np.diff(sorted({number for number, _ in numbers})) > 1
        caveats = ["The slices' numbers jump. Is one missing?"] if gaps.any() else []
        return (
            [slices[index] for index in sorted(range(len(slices)), key=numbers.__getitem__)],
            0.0,
            caveats,
        )
    points = np.array(positions, dtype=float)
    order = np.argsort(points @ normal, kind="stable")
    slices = [slices[index] for index in order]
    points = points[order]
    steps = np.diff(points @ normal)
    numbers_up = np.arange(len(slices))
    step, start = np.polyfit(numbers_up, points @ normal, 1)
    strays = np.abs(points @ normal - start - step * numbers_up).max() > _EVEN * step
    if strays or steps.max() >= _DOUBLE * steps.min():
        odd = int(np.abs(steps - np.median(steps)).argmax())
        raise InputError(
            f"In {place}, {slices[odd].name} and {slices[odd + 1].name} lie "
            f"{steps[odd]:g} mm apart, and on average slices {step:g} mm. A slice is missing or "
            "doubled: give each once, or resample them evenly."
        )
    drift = np.linalg.norm(np.cross(points[-1] - points[0], normal)) / steps.sum()
    tilt = "Its slices are shifted sideways, as by a tilted gantry, and were stacked straight."
    return slices, float(step), [tilt] if drift > 0.01 else []


def _require_one_orientation(place: Path, slices: list[_Slice]) -> None:
    """Refuse slices whose rows or columns run in different directions."""
    stated = [(each, each.get("ImageOrientationPatient")) for each in slices]
    known = [(each, np.array(cosines, float)) for each, cosines in stated if cosines is not None]
    for each, cosines in known:
        if np.abs(cosines - known[0][1]).max() > _SAME_DIRECTION:
            raise InputError(
                f"In {place}, {each.name} is turned against {known[0][0].name}, so they make no "
                "volume. Give a pattern that matches the slices of one orientation, or resample "
                "them on one grid."
            )


def _stored_values(place: Path, slices: list[_Slice]) -> Array:
    """The slices' values, [z, y, x]. Each file is read once, frame by frame."""
    index_of = {(each.file, each.frame): index for index, each in enumerate(slices)}
    array = np.empty(0)
    for file, header in {each.file: each.header for each in slices}.items():
        for frame, pixels in enumerate(_frames(file, header)):
            if not array.size:
                require_size(place, (len(slices), *pixels.shape))
                array = large_array((len(slices), *pixels.shape), pixels.dtype)
            if (pixels.shape, pixels.dtype) != (array.shape[1:], array.dtype):
                raise InputError(
                    f"{file} has {crossed(pixels.shape)} values of {pixels.dtype.name}, unlike "
                    f"{slices[0].file.name}. Give a pattern that matches the slices alone."
                )
            array[index_of.pop((file, frame))] = pixels
            release(array)
    if index_of:
        file, frame = min(index_of)
        raise InputError(f"{file} ends before its frame {frame + 1}. Copy it again.")
    return array


def _frames(file: Path, header: Any) -> Iterator[Array]:
    """The frames of a file, [y, x], through its modality's table if it has one.

    Colours become grey levels.
    """
    from pydicom import pixels

    with reading(file, "DICOM"):
        _require_pixel_data(file, header)
        if "TransferSyntaxUID" not in header.file_meta:
            raise InputError(f"{file} states no transfer syntax. Export it as a DICOM file.")
        # From a file, one frame is read at a time. A deflated file has been read whole already.
        source = header if header.file_meta.TransferSyntaxUID.is_deflated else file
        for values in islice(pixels.iter_pixels(source), _frame_count(header)):
            if values.ndim == 3:
                yield grey_levels(file, values)
            else:
                yield pixels.apply_modality_lut(values, header) if _has_table(header) else values


def _frame_count(header: Any) -> int:
    return int(header.get("NumberOfFrames") or 1)


def _has_table(header: Any) -> bool:
    """Whether a file maps its values by a table, in place of a slope and an intercept."""
    return bool(header.get("ModalityLUTSequence"))


def _require_pixel_data(file: Path, header: Any) -> None:
    """Refuse uncompressed values that are more or fewer than the attributes say."""
    from pydicom.pixels.utils import get_expected_length

    element = header.get_item("PixelData", keep_deferred=True)
    syntax = header.file_meta.get("TransferSyntaxUID")
    if element is None or syntax is None or syntax.is_compressed or syntax.is_deflated:
        return
    expected = get_expected_length(header)
    found = min(element.length, file.stat().st_size - element.value_tell)
    if found not in (expected, expected + expected % 2):
        raise wrong_size(file, f"slices of {header.Rows} × {header.Columns}", expected, found)


def _rescaled(stored: Array, slices: list[_Slice]) -> Array:
    """The values as viewers show them, such as Hounsfield units. Integers stay integers."""
    lines = [
        (1, 0)
        if _has_table(each.header)
        else (each.get("RescaleSlope", 1), each.get("RescaleIntercept", 0))
        for each in slices
    ]
    slopes, intercepts = np.array(lines, dtype=float).T
    if (slopes == 1).all() and not intercepts.any():
        return stored
    largest = np.abs(slopes).max() * np.abs(value_range(stored)).max() + np.abs(intercepts).max()
    is_whole = stored.dtype.kind != "f" and not (slopes % 1).any() and not (intercepts % 1).any()
    dtype = np.min_scalar_type(-int(largest) - 1) if is_whole else np.dtype(np.float32)
    array = large_array(stored.shape, dtype)
    for index, (slope, intercept) in enumerate(zip(slopes, intercepts, strict=True)):
        array[index] = stored[index] * slope + intercept
        release(array, stored)
    return array


def _spacing(first: _Slice, step: float, count: int) -> Spacing | None:
    """The spacing. DICOM lists the distance of the rows first, and has all lengths in mm."""
    stated_pixel = first.get("PixelSpacing", first.get("NominalScannedPixelSpacing", []))
    pixel = [float(edge) for edge in stated_pixel][::-1]
    if len(pixel) != 2:
        return None
    flat = spacing_of(pixel, ["mm"], "")
    if count == 1 or flat is None:
        return flat
    between = float(first.get("SpacingBetweenSlices", 0))
    stated = reconciled(
        ("the slices' positions", spacing_of([*pixel, step], ["mm"], "")),
        ("SpacingBetweenSlices", spacing_of([*pixel, between], ["mm"], "")),
    )
    thick = spacing_of([*pixel, float(first.get("SliceThickness", 0))], ["mm"], "")
    doubt = "Nothing states the distance of the slices, so their thickness was taken."
    return stated or (thick.with_doubt(doubt) if thick else flat.stacked())
