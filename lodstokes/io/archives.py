"""Archives that hold one file."""

import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from ..support.exceptions import InputError
from .atomic import writing
from .text import reading


def _is_content(entry: zipfile.ZipInfo) -> bool:
    """Whether an entry is a file of the user's, and not one that macOS or Windows adds."""
    name = PurePosixPath(entry.filename).name
    return not (entry.is_dir() or name.startswith(".") or name.lower() == "thumbs.db")


@contextmanager
def unpacked(path: Path, most_bytes: int) -> Iterator[Path]:
    """A scratch copy of the one file in a zip archive. Of its stored path only the suffix is used.

    A refusal in the block names the archive and its file, not the copy.
    """
    with tempfile.TemporaryDirectory() as folder:
        with reading(path, "a zip archive"), zipfile.ZipFile(path) as archive:
            entries = list(filter(_is_content, archive.infolist()))
            if len(entries) != 1:
                names = ", ".join(entry.filename for entry in entries[:5]) or "none"
                raise InputError(
                    f"{path} holds {len(entries)} files ({names}), not one. Unpack the image."
                )
            [entry] = entries
            copy = Path(folder, "content" + PurePosixPath(entry.filename).suffix)
            if entry.file_size > most_bytes or copy.suffix.lower() == ".zip":
                raise InputError(
                    f"{path} holds another archive, or more than {most_bytes // 2**30} GiB. "
                    "Unpack it."
                )
            with archive.open(entry) as source, writing(copy), copy.open("wb") as target:
                shutil.copyfileobj(source, target)
        try:
            yield copy
        except InputError as error:
            raise InputError(str(error).replace(str(copy), f"{entry.filename} in {path}")) from None
