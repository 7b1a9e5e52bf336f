"""A transport between nodes that loses no messages.

In MPICH 5.0 on UCX, its default, a wildcard receive never completes if its message has come from
another node already. PETSc, MUMPS and DOLFINx all post such receives, and then wait forever.
MPICH's other transport, OFI, has no such fault. This module must not start MPI when it is imported.
"""

import os
import re
import sys
from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING, Any

from .exceptions import SolverError

if TYPE_CHECKING:
    from mpi4py import MPI

_CHOICE = "MPIR_CVAR_CH4_NETMOD"
_SPELLINGS = (_CHOICE, "MPICH_CH4_NETMOD", "MPIR_PARAM_CH4_NETMOD")
_FAULTY = re.compile(r"(?s)MPICH Version:\s+5\.0\b.*Device:\s+ch4:ucx[ ,]ofi")
_POLLS = 10_000  # A receive that is still open after so many tests counts as lost.
_LOST: list[Any] = []  # Lost receives. MPI may still write to their buffers.


def launched_on_nodes(environment: Mapping[str, str]) -> bool:
    """Whether the launcher says that this process is part of a job on several nodes."""
    if "MPI_LOCALNRANKS" in environment:  # MPICH's own mpiexec, also within a SLURM job.
        as_if_on_nodes = environment.get("MPIR_CVAR_NOLOCAL") == "1"
        return as_if_on_nodes or environment.get("PMI_SIZE") != environment["MPI_LOCALNRANKS"]
    return environment.get("SLURM_STEP_NUM_NODES", "1") != "1"


def start_mpi() -> None:
    """Start MPI on OFI, if it would otherwise start on the faulty transport between nodes.

    Nothing is done if MPI runs already, or if the user has chosen a transport or a way to start.
    """
    is_chosen = "mpi4py.MPI" in sys.modules or any(name in os.environ for name in _SPELLINGS)
    if is_chosen or not launched_on_nodes(os.environ):
        return
    import mpi4py

    if not mpi4py.rc.initialize or "MPI4PY_RC_INITIALIZE" in os.environ:
        return
    # The library tells its version and its transports before it is started.
    mpi4py.rc(initialize=False, finalize=mpi4py.rc.finalize is not False)
    from mpi4py import MPI

    if not MPI.Is_initialized():
        if _FAULTY.match(MPI.Get_library_version()):
            os.environ[_CHOICE] = "ofi"
        level = mpi4py.rc.thread_level if mpi4py.rc.threads else "single"
        MPI.Init_thread(getattr(MPI, f"THREAD_{level.upper()}"))


@cache
def _key() -> int:
    """The key under which a communicator remembers that it has passed."""
    from mpi4py import MPI

    return MPI.Comm.Create_keyval()


def require_transport(comm: "MPI.Intracomm") -> None:
    """Raise on all ranks if messages between them can be lost. Collective."""
    if comm.size == 1 or comm.Get_attr(_key()):
        return
    if any(comm.allgather(bool(_LOST))) or _loses_a_message(comm):
        raise SolverError(
            "This MPI loses messages between nodes, on which the solvers would wait forever. With "
            f"MPICH, set {_CHOICE}=ofi in the job's environment; or leave that unset, and import "
            "lodstokes before mpi4py and dolfinx. Open MPI works as it is."
        )
    comm.Set_attr(_key(), True)


def _loses_a_message(comm: "MPI.Intracomm") -> bool:
    """Each rank waits until a message has come from the one before, and then asks for any."""
    from mpi4py import MPI

    trial = comm.Dup()
    received = bytearray(8)
    sending = trial.Isend(bytes(8), (trial.rank + 1) % trial.size)
    trial.Probe((trial.rank - 1) % trial.size)
    receiving = trial.Irecv(received, MPI.ANY_SOURCE)
    is_lost = not any(receiving.Test() for _ in range(_POLLS))
    sending.Wait()
    if is_lost:
        _LOST.append((receiving, received))
    trial.Free()
    return any(comm.allgather(is_lost))
