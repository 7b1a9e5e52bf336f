"""What the levels need to know of the fine problem. Any element with unknowns on faces will do."""

from abc import ABC, abstractmethod

from ...linalg.fronts import Factors
from ...support.arrays import Array
from ...support.parallel import Comm
from .blocks import Block

Position = tuple[int, ...]  # On a lattice, along x, y and z.
PATCH_EDGE = 4  # The blocks along a patch: two of its cell, and one of its ring on either side.


class Medium(ABC):
    """The fine problem, as a lattice of first blocks.

    ``blocks.py`` explains a block's *parameters* and *tests*. Arrays over the blocks of a patch
    have d leading axes of length ``PATCH_EDGE``, written (patch, ...) below.

    Attributes:
        comm: The ranks.
        counts: The number of first blocks along each axis.
        periodic: Whether each axis wraps around.
        parameters: The number of parameters of a block.
        tests: The number of tests on one side of a block.
        blocks_per_datum: The number of first blocks along a square of the boundary on which the
            polynomial boundary data are given; see ``patch_data.py``.
        joins_layers: Which norm the faces have: that of ``faces.face_between_layers`` if true, and
            that of ``faces.face_between_blocks`` if not. The first takes an elimination for each
            face, but needs fewer modes where there is no solid.
    """

    comm: Comm
    counts: Position
    periodic: tuple[bool, ...]
    parameters: int
    tests: int
    blocks_per_datum: int = 1
    joins_layers: bool

    @abstractmethod
    def keys(self) -> Array:
        """The key of each first block, in the shape ``counts``; see ``keys.py``. Collective."""

    @abstractmethod
    def work(self, level: int) -> Array:
        """For each cell of a level above 0, a number in proportion to the time of its patch."""

    @abstractmethod
    def prepare(self, wanted: Array) -> None:
        """Fetch the coefficients of the first blocks that the mask ``wanted`` marks. Collective.

        Until the next call, :meth:`block` serves only these.
        """

    @abstractmethod
    def block(self, position: Position, scratch: str | None) -> tuple[Block, Factors]:
        """Compute a first block that holds fluid, and the factors of its elimination.

        ``scratch`` says whether the factors may be overwritten; see ``Plan.factorize``.
        """

    @abstractmethod
    def parameter_map(self, corner: Position) -> Array | None:
        """The matrix that maps a cell's parameters to those of its block in a ``corner``.

        Its shape is (parameters, parameters). ``None`` stands for the identity.
        """

    @abstractmethod
    def test_map(self, axis: int, corner: Position) -> Array:
        """The matrix that adds a block's tests to those of its cell, (tests, tests).

        The block is the one in a ``corner`` of the cell, and the tests are those on a side across
        ``axis`` that both share. Entry (i, j) is the weight of the block's test i in the cell's
        test j.
        """

    @abstractmethod
    def smooth_tractions(self) -> Array:
        """Tractions that vary slowly over a patch, (patch, 2d, tests, tractions).

        Each is given on every side of every block, as the weights with which that side's tests sum
        to its work. There may be none.
        """

    @abstractmethod
    def smooth_forces(self) -> Array:
        """The body forces that vary slowly over a patch, (patch, parameters, forces)."""

    @abstractmethod
    def rough_forces(self, count: int, seed: int) -> Array:
        """Random body forces that jump between cells, (patch, parameters, ``count``).

        A medium whose forces never jump returns none.
        """
