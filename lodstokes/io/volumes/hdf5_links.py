"""The arrays of an HDF5 file, also those behind links and those whose values lie in other files."""

from pathlib import Path
from typing import Any

from ...support.exceptions import InputError
from ..sizes import wrong_size
from ..text import files_read

_MOST_NAMES = 2**17  # Links can give a few groups any number of names.


def datasets_in(file: Any) -> tuple[dict[str, Any], dict[str, str]]:
    """The arrays of numbers under all their names, and the missing files of external links."""
    import h5py

    datasets: dict[str, Any] = {}
    broken: dict[str, str] = {}
    waiting = [("", file["/"], [file["/"]])]  # Each group with those above it, to end cycles.
    for prefix, group, above in waiting:
        for key in group if len(waiting) + len(datasets) < _MOST_NAMES else ():
            name, item = prefix + key, _target(group, key)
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


def require_sources(path: Path, dataset: Any) -> None:
    """Refuse an array whose values lie in files that are missing or short. HDF5 would give 0."""
    home = Path(dataset.file.filename)
    files_read.add(home.absolute())
    if dataset.is_virtual:
        _require_virtual_sources(path, home, dataset)
    remaining = dataset.nbytes
    for name, offset, size in dataset.external or ():
        source, needed = _found(path, name, Path()), min(size, remaining)
        if (present := source.stat().st_size - offset) < needed:
            raise wrong_size(path, f"the values of {dataset.name}", needed, present, source.name)
        remaining -= needed


def _require_virtual_sources(path: Path, home: Path, dataset: Any) -> None:
    import h5py

    for name, inside in {(part.file_name, part.dset_name) for part in dataset.virtual_sources()}:
        if "%b" in name + inside:  # A pattern, of which HDF5 takes as many files as there are.
            continue
        source = home if name == "." else _found(path, name, home.parent, Path())
        with h5py.File(source, "r", locking=False) as file:
            if inside not in file:
                raise InputError(
                    f"{path} takes values from {inside!r} in {source.name}, which has no such "
                    "array. Copy the files that were written together."
                )


def _found(path: Path, name: str, *folders: Path) -> Path:
    """The file of a name, in the first of the folders where HDF5 looks that has it."""
    for folder in folders:
        for source in (folder / name, folder / Path(name).name):
            if source.is_file():
                files_read.add(source.absolute())
                return source
    place = "beside it" if len(folders) > 1 else "into the working folder"
    raise InputError(f"{path} keeps values in {name}, which is not there. Copy that {place}.")
