"""The limit on a matrix's size that comes from PETSc's indices, which usually have 32 bits."""

import numpy as np

from petsc4py import PETSc

from ..support.exceptions import SolverError
from ..support.parallel import Comm

MOST = int(np.iinfo(PETSc.IntType).max)


def require_indices(comm: Comm, entries: float) -> None:
    """Raise on all ranks if any has more ``entries`` of a matrix than PETSc indexes. Collective."""
    largest = max(comm.allgather(entries))
    if largest > MOST:
        raise SolverError(
            f"One rank's part of a matrix has {largest:.2g} entries, more than PETSc's indices "
            f"number. Use at least {int(comm.size * largest / MOST) + 1} ranks."
        )
