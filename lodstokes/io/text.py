"""Opening users' files, and decoding text however it was saved."""

import codecs
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..support.exceptions import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_HEADER_BYTES = 2**16
# What libraries say of files that are cut short or altered. Other failures prove no damage.
_SIGNS_OF_DAMAGE = re.compile(
    r"(?i)truncat|corrupt|incomplete|checksum|\bcrc\b|\beof\b|end.of.(file|stream)|cannot identify"
)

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
        if isinstance(error, EOFError) or _SIGNS_OF_DAMAGE.search(cause):
            advice = "It may be damaged, or of another type than its name says."
        else:
            advice = (
                "If other programs open it, it is of a kind that lodstokes does not support: save "
                "it from one of them in another format. Otherwise copy it again."
            )
        raise InputError(f"Cannot read {attempt}: {cause}. {advice}") from None


def start_of(path: Path) -> bytes:
    """As much of a file as a header can be."""
    with path.open("rb") as stream:
        return stream.read(_HEADER_BYTES)


def _encoding_of(data: bytes) -> str:
    """The encoding that a byte order mark names. Without one, an early zero byte shows UTF-16."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"


def decode(data: bytes, fallback: str | None = None) -> str:
    """Text with Unix line ends from UTF-8, UTF-16 or UTF-32, or else from ``fallback``."""
    try:
        text = data.decode(_encoding_of(data))
    except UnicodeDecodeError:
        if fallback is None:
            raise
        text = data.decode(fallback)
    return text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, most_bytes: int, fallback: str | None = None) -> str:
    """A text file of limited size."""
    with reading(path, "text"):
        if path.stat().st_size > most_bytes:
            raise InputError(f"{path} is larger than the limit of {most_bytes // 1024} KiB.")
        data = path.read_bytes()
        try:
            return decode(data, fallback)
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{path}, line {line}: the text is neither UTF-8 nor UTF-16. Save it as UTF-8."
            ) from None
