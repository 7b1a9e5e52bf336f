"""Opening an HDF5 file that the user, or another process, may have open too."""

from contextlib import suppress
from pathlib import Path
from typing import Any


def open_hdf5(path: Path) -> tuple[Any, Any]:
    """The ``h5py.File``, to be read, and its setting of ``locking``.

    Within one process, HDF5 opens a file a second time only with the same setting. So h5py's
    default comes first, which a notebook is likely to have used. Without locks it also opens on a
    file system that has none.
    """
    import h5py

    for locking in (None, True, "best-effort"):
        with suppress(OSError):
            return h5py.File(path, "r", locking=locking), locking
    return h5py.File(path, "r", locking=False), False
