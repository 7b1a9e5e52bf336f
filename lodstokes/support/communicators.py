"""Communicators: one of our own beside each of the user's, and the check that MPI has more."""

import gc
from functools import cache

from mpi4py import MPI

from .exceptions import SolverError

_RESERVE = 48  # More than a grid's meshes, spaces and solvers take between two checks.


@cache
def _key() -> int:
    return MPI.Comm.Create_keyval(delete_fn=lambda _comm, _key, twin: twin.Free())


def private(comm: MPI.Intracomm) -> MPI.Intracomm:
    """A twin of ``comm`` for messages from rank to rank, which no receive of the user's can take.

    It is made on first use, which is collective, and freed with ``comm``.
    """
    if comm.size == 1:
        return comm
    twin = comm.Get_attr(_key())
    if twin is None:
        twin = comm.Dup()
        comm.Set_attr(_key(), twin)
    assert isinstance(twin, MPI.Intracomm)
    return twin


def _has_reserve() -> bool:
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
    """Raise while that is still possible: DOLFINx aborts when MPI has none left. Collective."""
    if all(comm.allgather(_has_reserve())):
        return
    gc.collect()
    if not all(comm.allgather(_has_reserve())):
        raise SolverError(
            "MPI is running out of communicators. Each DOLFINx mesh and Function that is kept "
            "takes some, and MPICH has only 2048. Keep numbers or arrays instead, such as "
            "solution.velocity.x.array.copy(), and let their solutions and grids go."
        )
