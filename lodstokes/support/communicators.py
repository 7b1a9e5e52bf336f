"""Communicators: one of our own beside each of the user's, and the check that MPI has more."""

import gc
from functools import cache

from mpi4py import MPI

from .exceptions import SolverError

_RESERVE = 48  # More than a grid's meshes, spaces and solvers take between two checks.


@cache
def _key() -> int:
    """The key under which a communicator keeps its duplicate, and with which MPI frees that."""
    return MPI.Comm.Create_keyval(delete_fn=lambda _comm, _key, duplicate: duplicate.Free())


def private(comm: MPI.Intracomm) -> MPI.Intracomm:
    """A duplicate of ``comm``, so that no receive of the user's can take our messages.

    It is made on first use, which is collective, and freed with ``comm``.
    """
    if comm.size == 1:
        return comm
    duplicate = comm.Get_attr(_key())
    if duplicate is None:
        duplicate = comm.Dup()
        comm.Set_attr(_key(), duplicate)
    assert isinstance(duplicate, MPI.Intracomm)
    return duplicate


def _has_reserve() -> bool:
    """Whether MPI can still make ``_RESERVE`` communicators on this rank."""
    taken = []
    try:
        for _ in range(_RESERVE):
            taken.append(MPI.COMM_SELF.Dup())
    except MPI.Exception:
        return False
    finally:
        for comm in taken:
            comm.Free()
    return True


def require_communicators(comm: MPI.Intracomm) -> None:
    """Raise if MPI has few communicators left, since DOLFINx aborts when it has none.

    Collective.
    """
    if all(comm.allgather(_has_reserve())):
        return
    gc.collect()
    if not all(comm.allgather(_has_reserve())):
        raise SolverError(
            "MPI is running out of communicators. Each DOLFINx mesh and Function that is kept "
            "takes some, and MPICH has only 2048. Keep numbers or arrays instead, such as "
            "solution.velocity.x.array.copy(), and let their solutions and grids go."
        )
