"""What one part of a stored basis writes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from ..support.arrays import Array


@dataclass(frozen=True, eq=False)
class Stream:
    """A long flat array of doubles that is never held whole: its length, and its pieces."""

    length: int
    pieces: Callable[[], Iterator[Array]]


@dataclass(frozen=True, eq=False)
class Contents:
    """Entries of the description, and datasets by their names.

    Attributes:
        description: Values for JSON.
        shared: Arrays that every rank holds whole.
        owned, streams: This rank's rows of arrays that the ranks write one after the other.
    """

    description: dict[str, Any]
    shared: dict[str, Array]
    owned: dict[str, Array]
    streams: dict[str, Stream] = field(default_factory=dict)
