"""Opening users' files, and decoding text however it was saved."""

import math
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..support.exceptions import InputError
from ..support.memory import TooLarge, node_memory
from ..support.slabs import is_large

_HEADER_BYTES = 2**16
# For text without a byte order mark: the first in which it is valid. Any bytes are, in the last.
_ENCODINGS = ["utf-8", "cp1252", "latin-1"]
_COPIES_OF_TEXT = 3

files_read: set[Path] = set()  # So that a command can keep its outputs off them.


@contextmanager
def reading(path: Path, format_name: str = "") -> Iterator[None]:
    """Turn any failure to read ``path`` in the block into a refusal that names it.

    Libraries meet damaged files with errors of every type, so all are caught.
    """
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError(f"Cannot read {path}: it is a folder or a device. Give a file.")
        files_read.add(path.absolute())
        yield
    except InputError:
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.strerror and not path.is_file():
            raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
        if path.is_file() and not path.stat().st_size:
            raise InputError(f"{path} is empty. Copy or save it again.") from None
        attempt = f"{path} as {format_name}" if format_name else str(path)
        cause = str(error).strip(" .") or type(error).__name__
        raise InputError(
            f"Cannot read {attempt}: {cause}. If other programs open it, save it from one of them "
            "in another format. If not, it is incomplete or of another type than its name says."
        ) from None


def uncoloured(message: str) -> str:
    """A library's message without the escapes that colour it on a terminal."""
    return re.sub(r"\x1b\[[\d;]*m", "", message)


def start_of(path: Path) -> bytes:
    """The first bytes of a file, enough to hold any header."""
    with path.open("rb") as stream:
        return stream.read(_HEADER_BYTES)


def decode(data: bytes) -> str:
    """Text with Unix line ends, from Unicode or from a Western code page."""
    from bs4.dammit import UnicodeDammit

    if not data:
        return ""
    text = UnicodeDammit(data, user_encodings=_ENCODINGS).unicode_markup or ""
    return text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, most_bytes: float = math.inf) -> str:
    """A text file of limited size."""
    with reading(path, "text"):
        size = path.stat().st_size
        if size > most_bytes:
            raise InputError(f"{path} is larger than the limit of {most_bytes // 1024} KiB.")
        if is_large(size) and _COPIES_OF_TEXT * size > node_memory():
            remedy = "Save it in a binary format."
            raise TooLarge(f"Reading {path}", _COPIES_OF_TEXT * size, node_memory(), remedy)
        text = decode(path.read_bytes())
    if "\0" in text:
        raise InputError(
            f"{path} holds zero bytes. So it is no text, or it is UTF-16 without a byte order "
            "mark. Save it as UTF-8."
        )
    return text
