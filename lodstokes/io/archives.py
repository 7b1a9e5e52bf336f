"""Archives and compressed files, which are unpacked to a scratch folder under names of our own."""

import bz2
import gzip
import lzma
import tarfile
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

from ..support.disks import require_temporary_room
from ..support.exceptions import InputError, reworded
from ..support.slabs import is_large
from .atomic import writing
from .text import reading

MOST_BYTES = 2**35  # The largest image, in 16 bits.
MOST_FILES = 2**16

_BLOCK = 2**20
_COMPRESSIONS: dict[str, Callable[[Path], Any]] = {
    ".gz": gzip.open,
    ".bz2": bz2.open,
    ".xz": lzma.open,
}


def without_compression(name: str) -> str:
    """The name of a compressed file's content.

    >>> without_compression("rock.nii.gz")
    'rock.nii'
    """
    stem, dot, suffix = name.rpartition(".")
    return stem if stem and dot + suffix.lower() in _COMPRESSIONS else name


def _holds_several(path: Path) -> bool:
    """Whether the name is that of a zip or tar file, and not of one compressed file."""
    return without_compression(path.name).lower().endswith((".zip", ".tar", ".tgz"))


def is_archive(path: Path) -> bool:
    """Whether the name is that of an archive or a compressed file."""
    return _holds_several(path) or path.suffix.lower() in _COMPRESSIONS


def is_content(name: str) -> bool:
    """Whether a file is the user's, and not one that macOS or Windows adds."""
    last = PurePosixPath(name).name.lower()
    return bool(last) and not last.startswith(".") and last not in ("thumbs.db", "desktop.ini")


def _members(path: Path) -> Iterator[tuple[str, int, IO[bytes]]]:
    """The name, the stated size and the content of each plain file. Links are not followed."""
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as archive:
            for entry in archive.infolist():
                if not entry.is_dir():
                    yield entry.filename, entry.file_size, archive.open(entry)
    elif without_compression(path.name).lower().endswith((".tar", ".tgz")):
        with tarfile.open(path) as tar:
            for member in tar:
                if member.isreg() and (stream := tar.extractfile(member)):
                    yield member.name, member.size, stream
    else:
        yield path.stem, 0, _COMPRESSIONS[path.suffix.lower()](path)


def _too_large(path: Path) -> InputError:
    return InputError(
        f"{path} holds more than the limit of {MOST_BYTES // 2**30} GiB or {MOST_FILES} files. "
        "Unpack it, and give the image itself."
    )


def _unpack(path: Path, scratch: Path) -> dict[str, Path]:
    """Copy an archive's files into ``scratch``, and return the copies by their stored names.

    Each folder of the archive becomes a numbered one, so that no stored path can lead outside.
    """
    files: dict[str, Path] = {}
    folders: dict[PurePosixPath, Path] = {}
    total = 0
    for stored, size, stream in _members(path):
        name = PurePosixPath(stored.replace("\\", "/"))
        with stream:
            if total + size > MOST_BYTES or len(files) >= MOST_FILES:
                raise _too_large(path)
            if not is_content(str(name)):
                continue
            copy = folders.setdefault(name.parent, scratch / str(len(folders))) / name.name
            with writing(scratch):
                copy.parent.mkdir(exist_ok=True)
                copy.write_bytes(b"")
            # The stated size may be wrong or absent, so the bytes are counted as they come.
            while block := stream.read(_BLOCK):
                total += len(block)
                if total > MOST_BYTES:
                    raise _too_large(path)
                if is_large(total):
                    require_temporary_room(total, f"the contents of {path}")
                with writing(scratch), copy.open("ab") as target:
                    target.write(block)
        files[str(name)] = copy
    return files


@contextmanager
def unpacked(path: Path, depth: int = 0) -> Iterator[dict[str, Path]]:
    """Scratch copies of an archive's files by their names, for an archive inside ``depth`` others.

    A refusal in the block names the archive and its file, not the copy.
    """
    if depth > 1 or (depth == 1 and _holds_several(path)):
        raise InputError(f"{path} is another archive. Unpack it.")
    with tempfile.TemporaryDirectory() as scratch:
        with reading(path, "an archive"):
            files = _unpack(path, Path(scratch))
        try:
            yield files
        except InputError as error:
            message = str(error)
            # Long names first, since a short one may be the start of a longer one.
            for name, copy in sorted(files.items(), key=lambda item: -len(item[0])):
                message = message.replace(str(copy), f"{name} in {path}")
            raise reworded(error, message.replace(scratch, str(path))) from None
