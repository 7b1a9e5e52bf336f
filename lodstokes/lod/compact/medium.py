"""What the levels need to know of the fine problem. Any element with unknowns on faces will do."""

from abc import ABC, abstractmethod

from ...linalg.fronts import Factors
from ...support.arrays import Array
from ...support.parallel import Comm
from .blocks import Block

Position = tuple[int, ...]  # On a lattice, along x, y and z.
PATCH_EDGE = (
    4  # The blocks along a patch: two of its supercell, and one of its ring on either side.
)


class Medium(ABC):
    """The fine problem, as a lattice of first blocks.

    ``blocks.py`` explains a block's *parameters* and *integrals*. Arrays over the blocks of a patch
    have d leading axes of length ``PATCH_EDGE``, written (patch, ...) below.

    Attributes:
        comm: The ranks.
        counts: The number of first blocks along each axis.
        periodic: Whether each axis wraps around.
        parameters: The number of parameters of a block.
        integrals: The number of integrals on one side of a block.
        blocks_per_datum: The number of first blocks along a coarse cube. Polynomial boundary data
            are independent from one coarse cube to the next; see ``patch_data.py``.
        joins_layers: Which norm the faces have: that of ``faces.face_between_layers`` if true, and
            that of ``faces.face_between_blocks`` if not. The first takes an elimination for each
            face, but needs fewer modes where there is no solid.
    """

    comm: Comm
    counts: Position
    periodic: tuple[bool, ...]
    parameters: int
    integrals: int
    blocks_per_datum: int = 1
    joins_layers: bool

    @abstractmethod
    def keys(self) -> Array:
        """The key of each first block, in the shape ``counts``; see ``keys.py``. Collective."""

    @abstractmethod
    def work(self, level: int) -> Array:
        """For each supercell of a level, a number in proportion to the time of its patch."""

    @abstractmethod
    def prepare(self, wanted: Array) -> None:
        """Fetch the coefficients of the first blocks that the mask ``wanted`` marks. Collective.

        Until the next call, :meth:`block` serves only these.
        """

    @abstractmethod
    def block(self, position: Position, scratch: str | None) -> tuple[Block, Factors]:
        """Compute a first block that holds fluid, and the factors of its elimination.

        ``scratch`` names a reused workspace for the factors, or is ``None`` if they are to last.
        """

    @abstractmethod
    def parameter_map(self, corner: Position) -> Array | None:
        """The matrix that maps a supercell's parameters to those of its block in a ``corner``.

        Its shape is (parameters, parameters). ``None`` stands for the identity.
        """

    @abstractmethod
    def integral_map(self, axis: int, corner: Position) -> Array:
        """The square matrix that adds a block's integrals to those of its supercell.

        The block is the one in a ``corner`` of the supercell, and the integrals are those on a side
        across ``axis`` that both share. Entry (i, j) is the weight of the block's integral i in the
        supercell's integral j.
        """

    @abstractmethod
    def smooth_tractions(self) -> Array:
        """Tractions that vary slowly over a patch, (patch, 2d, integrals, tractions).

        Each is given on every side of every block, by weights: its load there is
        ``block.integrals[block.side(side)] @ weights``. There may be none.
        """

    @abstractmethod
    def smooth_forces(self) -> Array:
        """The body forces that vary slowly over a patch, (patch, parameters, forces)."""

    @abstractmethod
    def jumping_forces(self, count: int, seed: int) -> Array:
        """Random body forces that jump between supercells, (patch, parameters, ``count``).

        A medium whose forces never jump returns none.
        """
