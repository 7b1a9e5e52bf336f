"""The arrays of an HDF5 file, also those behind links and those whose values lie in other files."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...support.exceptions import InputError
from ..sizes import wrong_size
from ..text import files_read
from .spacings import as_text

_MOST_NAMES = 2**17  # Links can give a few groups any number of names.


def datasets_in(file: Any) -> tuple[dict[str, Any], dict[str, str]]:
    """The arrays of numbers under all their names, and the missing files of external links."""
    import h5py

    datasets: dict[str, Any] = {}
    broken: dict[str, str] = {}
    waiting = [("", file["/"], [file["/"]])]  # Each group with those above it, to end cycles.
    for prefix, group, above in waiting:
        for key in group if len(waiting) + len(datasets) < _MOST_NAMES else ():
            name = prefix + key
            item = _target(group, key)
            if item is None and isinstance(link := group.get(key, getlink=True), h5py.ExternalLink):
                broken[name] = link.filename
            elif isinstance(item, h5py.Group) and item not in above and not name.startswith("#"):
                waiting.append((name + "/", item, [*above, item]))
            elif isinstance(item, h5py.Dataset) and _holds_numbers(item):
                datasets[name] = item
    return datasets, broken


def _target(group: Any, key: str) -> Any:
    """What a name stands for; ``None`` for a link that leads nowhere, or to itself."""
    try:
        return group.get(key)
    except RuntimeError:
        return None


def _holds_numbers(dataset: Any) -> bool:
    is_text = dataset.attrs.get("MATLAB_class") == b"char"
    return bool(dataset.dtype.kind in "biuf" and dataset.shape and not is_text)


def offered(datasets: dict[str, Any], wanted: str | None) -> dict[str, Any]:
    """Each array once: under the ``wanted`` name, or else under its first."""
    names: dict[Any, str] = {}
    for name, dataset in datasets.items():
        if dataset not in names or name == (wanted or "").lstrip("/"):
            names[dataset] = name
    return {name: datasets[name] for name in sorted(names.values())}


def require_sources(path: Path, dataset: Any, locking: Any) -> None:
    """Refuse an array whose values need a filter or a file that is missing, or a short file.

    HDF5 may give zeros for them. A virtual dataset's sources may be virtual too. ``locking`` is
    the setting with which the file is open.
    """
    _require_values(path, dataset, locking, seen=set())


def _require_values(path: Path, dataset: Any, locking: Any, seen: set[tuple[Path, str]]) -> None:
    import h5py

    home = Path(dataset.file.filename)
    files_read.add(home.absolute())
    _require_filters(path, dataset)
    _require_bare_files(path, dataset)
    parts = dataset.virtual_sources() if dataset.is_virtual else ()
    for name, inside in sorted({(part.file_name, part.dset_name) for part in parts}):
        if "%b" in name + inside:  # A pattern, of which HDF5 takes as many files as there are.
            continue
        name = name.replace("%%", "%")
        inside = inside.replace("%%", "%")
        source = home if name == "." else _found(path, name, _virtual_places(home, Path(name)))
        if (source.resolve(), inside) in seen:
            continue
        seen.add((source.resolve(), inside))
        with h5py.File(source, "r", locking=locking) as file:
            if not isinstance(values := _target(file, inside), h5py.Dataset):
                raise InputError(
                    f"{path} takes values from {inside!r} in {source.name}, which has no such "
                    "array. Copy the files that were written together."
                )
            _require_values(path, values, locking, seen)


def _require_filters(path: Path, dataset: Any) -> None:
    """Load the filters that h5py lacks, such as Zstandard and Blosc."""
    import h5py

    settings = dataset.id.get_create_plist()
    for code, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if code < h5py.h5z.FILTER_RESERVED or code == h5py.h5z.FILTER_LZF:
            continue
        try:
            import hdf5plugin  # noqa: F401 - It registers its filters.

            remedy = "Save it without that filter, as by h5repack -f NONE where it was written."
        except ImportError:
            remedy = "Install the usual ones: pip install hdf5plugin."
        with suppress(RuntimeError):  # HDF5 raises that if it has no folder of plugins.
            if h5py.h5z.filter_avail(code):
                continue
        described = f"{code} ({as_text(name).partition(';')[0]})" if name else code
        raise InputError(f"{path} needs the HDF5 filter {described}, which is missing. {remedy}")


def _require_bare_files(path: Path, dataset: Any) -> None:
    """Check the files of an array with external storage."""
    remaining = dataset.nbytes
    for name, offset, size in dataset.external or ():
        folders = _folders_in("HDF5_EXTFILE_PREFIX", Path(dataset.file.filename)) or [Path.cwd()]
        source = _found(path, name, [folders[0] / name])
        needed = min(size, remaining)
        if (present := source.stat().st_size - offset) < needed:
            raise wrong_size(path, f"the values of {dataset.name}", needed, present, source.name)
        remaining -= needed


def _folders_in(variable: str, home: Path) -> list[Path]:
    """The folders in one of HDF5's environment variables, for the file ``home``."""
    listed = os.environ.get(variable, "").replace("${ORIGIN}", str(home.absolute().parent))
    return [Path(folder) for folder in listed.split(os.pathsep) if folder]


def _virtual_places(home: Path, name: Path) -> list[Path]:
    """Where HDF5 looks for the source of a virtual dataset in ``home``, in its order.

    It leaves out the source's folders only if they start at the root.
    """
    folders = [*_folders_in("HDF5_VDS_PREFIX", home), home.parent, Path(), home.resolve().parent]
    if name.is_absolute():
        return [name, *(folder / name.name for folder in folders)]
    return [folder / name for folder in folders]


def _found(path: Path, name: str, places: list[Path]) -> Path:
    """The first of some places for the file of a name that has it."""
    for place in places:
        if place.is_file():
            files_read.add(place.absolute())
            return place
    raise InputError(f"{path} keeps values in {name}, which is not there. Copy it to {places[-1]}.")
