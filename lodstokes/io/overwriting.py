"""Keeping outputs, and the companion files that come with them, off inputs and off each other."""

import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import combinations
from pathlib import Path
from urllib.parse import quote, unquote

from ..support.exceptions import InputError
from ..support.parallel import Comm, on_first_rank
from .hdf5_files import open_hdf5
from .text import files_read

_LEAST_DATASETS = 6  # A flow's points, cells and fields. meshio calls them data0, data1, ...
_RESULT_PIECES = ("*.vtu", "*.pvtu", "md.*", "mmd.*", "data.*", "profiling.json", ".*")


def pieces_folder(path: Path) -> Path:
    """Where a ``.pvtu`` or ``.pvd`` file keeps its data."""
    return path.with_name(f"{path.name}.data")


def _companions(path: Path) -> tuple[Path, Path]:
    """The first and the second choice for the HDF5 file of an XDMF result.

    XDMF ends that file's name at a colon, and strips blanks before it. So these are escaped.
    """
    name = re.sub(r":|^\s", lambda match: quote(match[0]), path.name)
    return path.with_name(name).with_suffix(".h5"), path.with_name(f"{name}.h5")


def _footprint(path: Path) -> list[Path]:
    """The paths that writing an output replaces: the file itself, and its companion if any."""
    suffix = path.suffix.lower()
    if suffix == ".xdmf":
        return [path, _companions(path)[0]]
    if suffix in (".pvtu", ".pvd"):
        return [path, pieces_folder(path)]
    return [path]


def _covers(target: Path, other: Path) -> bool:
    """Whether replacing ``target``, perhaps a folder, would take ``other`` with it."""
    with suppress(OSError):
        if target.samefile(other):
            return True
    return other.resolve().is_relative_to(target.resolve())


def require_apart(comm: Comm, outputs: Iterable[Path]) -> None:
    """Refuse outputs that would land on a file read so far, or on each other. Collective."""
    places = [(path, place) for path in outputs for place in _footprint(path)]

    def described(path: Path, place: Path) -> str:
        return f"the output {path}" if path == place else f"{place}, which {path} comes with,"

    def check() -> None:
        for path, place in places:
            for source in files_read:
                if _covers(place, source):
                    raise InputError(
                        f"Writing {described(path, place)} would overwrite the input {source}. "
                        "Give the output another name."
                    )
        for (path, place), (other_path, other_place) in combinations(places, 2):
            if _covers(place, other_place) or _covers(other_place, place):
                raise InputError(
                    f"Writing {described(path, place)} and {described(other_path, other_place)} "
                    "would overwrite one of them. Rename one."
                )

    on_first_rank(comm, check)


def xdmf_companion(path: Path) -> Path:
    """The HDF5 file for an XDMF result: ``flow.h5``, unless that holds something else."""
    for companion in _companions(path):
        if not companion.exists() or _holds_result(companion, path):
            return companion
    raise InputError(f"{path} would overwrite {companion} with its data. Give it another name.")


def _holds_result(companion: Path, path: Path) -> bool:
    """Whether an HDF5 file holds the data of an earlier result of ours at ``path``."""
    with suppress(OSError), open_hdf5(companion)[0] as file:
        is_ours = not path.exists() or b'Name="viscosity"' in path.read_bytes()
        names = {f"data{index}" for index in range(max(len(file), _LEAST_DATASETS))}
        return is_ours and set(file) == names
    return False


def refuse_companion(path: Path) -> None:
    """Refuse to replace a file in which an XDMF file beside it keeps its data."""
    unescaped = path.with_name(unquote(path.name).replace("/", "%2F"))
    for index in (each.with_suffix(end) for each in (path, unescaped) for end in (".xdmf", "")):
        is_xdmf = index.suffix == ".xdmf" and index.is_file() and path.exists()
        if is_xdmf and f"{path.name}:".encode() in index.read_bytes():
            raise InputError(f"{path} holds the data of {index.name}. Choose another name.")


def refuse_foreign_folder(folder: Path) -> None:
    """Refuse to replace a folder of pieces into which something else was put."""
    if not folder.is_dir():
        return
    for item in folder.iterdir():
        if not any(map(item.match, _RESULT_PIECES)):
            raise InputError(
                f"Writing would replace the folder {folder}, and {item.name} in it with it. Move "
                "that, or choose another name."
            )
