"""What the levels ask of the fine problem. It may have any element with its unknowns on faces."""

from abc import ABC, abstractmethod

from ...linalg.fronts import Factors
from ...support.arrays import Array
from ...support.parallel import Comm
from .blocks import Block

Position = tuple[int, ...]  # On a lattice, along x, y and z.
PATCH_EDGE = 4  # The blocks along a patch: two of its cell, and one on either side.


class Medium(ABC):
    """The fine problem, as a lattice of first blocks.

    Attributes:
        comm: The ranks.
        counts: The number of first blocks along each axis.
        periodic: Whether each axis wraps around.
        parameters, tests: How many of each a block has; see ``blocks.py``.
        blocks_of_group: The first blocks along a cube, on each of whose sides a column of
            ``Block.data`` stands for one datum.
        joins_layers: Whether the norm on a face lets the flow pass between the blocks beside it.
            That takes an elimination, and pays with fewer modes where all is fluid.
    """

    comm: Comm
    counts: Position
    periodic: tuple[bool, ...]
    parameters: int
    tests: int
    blocks_of_group: int = 1
    joins_layers: bool

    @abstractmethod
    def keys(self) -> Array:
        """A ``levels.digest`` of each block's content, or ``NO_KEY`` if it has no fluid.

        The shape is ``counts``. Collective.
        """

    @abstractmethod
    def work(self, level: int) -> Array:
        """How long the patch of each cell on a level takes, from level 1 on, in any one unit."""

    @abstractmethod
    def prepare(self, wanted: Array) -> None:
        """Get ready to compute the blocks that ``wanted`` marks, and only those. Collective."""

    @abstractmethod
    def block(self, position: Position, scratch: str | None) -> tuple[Block, Factors]:
        """A first block that has fluid, and its factors; ``scratch`` is as in
        ``Plan.factorize``."""

    @abstractmethod
    def parameter_map(self, corner: Position) -> Array | None:
        """The parameters of the block in a corner of a cell, from the cell's; ``None`` if equal."""

    @abstractmethod
    def test_map(self, axis: int, corner: Position) -> Array:
        """That block's share in the cell's tests on a side across an axis, (tests, tests)."""

    @abstractmethod
    def smooth_forces(self) -> Array:
        """The forces that the modes serve, as parameters on a patch, (4, ..., 4, θ, forces)."""

    @abstractmethod
    def rough_forces(self, count: int, seed: int) -> Array:
        """Random forces that jump between cells, in the same form; none if there are no such."""
