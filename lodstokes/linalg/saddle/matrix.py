"""What the saddle point solver asks of the velocity block A, in whichever form that is given."""

from typing import Protocol

from ...support.arrays import Array, Sparse
from ..cholesky import Cholesky
from ..pattern import Pattern
from .pressures import Pressures
from .skeleton import Skeleton


class DefiniteBlock(Protocol):
    """A symmetric positive definite matrix on a skeleton's unknowns. All methods are collective."""

    @property
    def is_kept(self) -> bool:
        """Whether the entries can be read again, for a second attempt at a factorization."""

    @property
    def mumps_ordering(self) -> int:
        """The ordering with which MUMPS factorizes this matrix fastest."""

    def pattern(self, skeleton: Skeleton, pressures: Pressures) -> tuple[Pattern, Array]:
        """The pattern of the whole system's factors, and the place of each unknown in it.

        The velocities are listed first, and then the pressures. In the pattern, each pressure must
        follow the velocities of its parent face.
        """

    def add_to(self, factors: Cholesky, skeleton: Skeleton, places: Array) -> None:
        """Add the entries to ``factors``, where the velocities have the given places."""

    def upper_rows(self, skeleton: Skeleton) -> Sparse:
        """A copy of this rank's rows of the upper triangle."""
