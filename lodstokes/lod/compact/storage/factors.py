"""The factors that fine work needs, as far as they fit."""

from collections.abc import Callable
from typing import Any

from ....linalg.fronts import Factors
from ....support.memory import present_memory
from ..supercells import Supercell
from .store import Recent

_BYTES_AT_HAND = 2**27  # Of factors beyond the budget, for probes that stay in one place.


def _bytes_of(item: Supercell | Factors) -> int:
    return (item.factors if isinstance(item, Supercell) else item).values.nbytes


class FactorCache:
    """The factors of supercells and first blocks, by their keys.

    A single pass, such as the one that judges the first flow, should not fill the memory. So
    factors are kept only once they are asked for a second time.

    Those that come first are kept for good, up to a ``budget`` of bytes. Replacing the oldest would
    not help: each pass asks for all factors in the same order, so each would be gone just before
    its turn. No more are kept once the whole process holds ``ceiling`` bytes, since other solvers
    may keep their factors too.
    """

    def __init__(self, budget: float, ceiling: float) -> None:
        self._room = budget
        self._ceiling = ceiling
        self.items: dict[bytes, Any] = {}
        self._asked_for: set[bytes] = set()
        self._recent = Recent[Any](min(_BYTES_AT_HAND, budget), _bytes_of)

    def get[T: (Supercell, Factors)](self, key: bytes, make: Callable[[], T]) -> T:
        """The item of a key. If it is not kept, ``make`` computes it."""
        if key in self.items:
            return self.items[key]
        has_room = self._room > 0 and present_memory() <= self._ceiling
        item = self._recent.get(key, make)
        if has_room and key in self._asked_for:
            self.add(key, item)
        elif has_room:
            self._asked_for.add(key)
        return item

    def add(self, key: bytes, item: Supercell | Factors) -> None:
        """Keep an item at once, whatever the budget. A build does so if it knows that all fit."""
        if key not in self.items:
            self.items[key] = item
            self._room -= _bytes_of(item)

    def take_over(self, other: "FactorCache", keys: list[bytes]) -> None:
        """Share what another keeps of some keys."""
        for key in other.items.keys() & keys:
            self.add(key, other.items[key])
