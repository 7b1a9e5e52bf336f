"""Writing files so that a failure, a full disk or a kill leaves the earlier file whole."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..support.disks import sync_folder
from ..support.exceptions import InputError
from ..support.parallel import Comm, on_first_rank

PathLike = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    """``path`` as a ``Path``."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"A path must be a string or a Path, not {path!r}.")
    return Path(path)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's errors in the block into a refusal that names the file."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(
            f"Cannot write {path}: {cause}. Free some space, or choose another folder."
        ) from None


def _scratch(path: Path) -> Path:
    """Make a hidden folder beside ``path``, so that a file can move from it in one step."""
    with writing(path):
        if path.is_dir() and path.suffix != ".bp":
            raise InputError(f"Cannot write {path}: it is a folder. Give a file name.")
        path.parent.mkdir(parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix=f".{path.name}.", suffix=".tmp", dir=path.parent))


def require_writable(comm: Comm, path: Path) -> None:
    """Refuse now, and not after a long solve, a file that cannot be written. Collective."""
    on_first_rank(comm, lambda: _scratch(path).rmdir())


def _publish(draft: Path, path: Path) -> None:
    """Flush a draft and its companion files to the disk, and move them beside ``path``."""
    with writing(path):
        for file in draft.parent.rglob("*"):
            if file.is_file():
                with file.open("rb") as stream:
                    os.fsync(stream.fileno())
        # Companions first, so that the main file never points to what is not there yet.
        for item in sorted(draft.parent.iterdir(), key=lambda item: item == draft):
            target = path.parent / item.name
            if item.is_dir() and target.is_dir():
                target.rename(draft.parent / f"{item.name}.old")
            item.replace(target)
        sync_folder(path.parent)


@contextmanager
def draft_of(comm: Comm, path: Path) -> Iterator[Path]:
    """A path in a scratch folder, whose contents move beside ``path`` at the end. Collective."""
    draft = on_first_rank(comm, lambda: _scratch(path)) / path.name
    try:
        yield draft
        comm.barrier()
        on_first_rank(comm, lambda: _publish(draft, path))
    finally:
        if comm.rank == 0:
            shutil.rmtree(draft.parent, ignore_errors=True)


def write_text(comm: Comm, path: Path, text: str) -> None:
    """Replace a text file by rank 0's ``text``. Collective."""

    def write() -> None:
        with writing(path):
            draft.write_text(text, encoding="utf-8")

    with draft_of(comm, path) as draft:
        on_first_rank(comm, write)
