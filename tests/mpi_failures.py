"""What could leave ranks waiting, on the ranks that this is started on."""

import sys
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

import lodstokes as ls
from lodstokes.linalg import indices
from tests.helpers.monolithic import integral
from tests.helpers.samples import k_along_x, rock
from tests.helpers.support import mumps, rough, small_grid, swirl

WORLD, FOLDER = MPI.COMM_WORLD, Path(sys.argv[2])


def wildcard():
    """A receive of the user's waits for anything, while all solvers work."""
    received = np.zeros(1)
    waiting = WORLD.Irecv(received, MPI.ANY_SOURCE, MPI.ANY_TAG)
    for dim in (2, 3):
        problem = ls.StokesProblem(small_grid(dim), rough)
        flows = [ls.solve_fine(problem, swirl(dim), method) for method in ("direct", "iterative")]
        flows.append(ls.LOD(problem, 1).solve(swirl(dim)))
        for flow in flows:
            integral(flow.velocity**2), integral(flow.coarse_pressure), flow.force_on("xmin")
        flow.write(FOLDER / "flow.vtu")
        with mumps():
            ls.solve_fine(problem, swirl(dim), "direct")
        k_along_x(rock((5,) * dim))
    assert not waiting.Test()
    WORLD.barrier()
    WORLD.Send(np.full(1, 7.0), (WORLD.rank + 1) % WORLD.size)
    waiting.Wait()
    assert received[0] == 7


def limits():
    """What only one rank meets is raised on all."""
    problem = ls.StokesProblem(small_grid(2), rough)
    lod = ls.LOD(problem)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(indices, "MOST", 10)
        for call in (
            lambda: indices.require_indices(WORLD, 100 * WORLD.rank),
            lambda: lod.coarse_matrix,
            lambda: ls.solve_fine(problem, swirl(2), "iterative"),
            lambda: ls.solve_fine(problem, swirl(2), "direct"),
        ):
            with mumps(), pytest.raises(ls.SolverError, match=r"Use at least \d+ ranks"):
                call()
    with pytest.MonkeyPatch.context() as patch, pytest.raises(ls.InputError, match="a number"):
        patch.setenv("LODSTOKES_MEMORY_GIB", "much" if WORLD.rank else "9")
        ls.box((2, 2), 1)


def fail():
    def on_last_rank(bad):
        return lambda x: bad(x) if WORLD.rank == WORLD.size - 1 else 1 + 0 * x[0]

    grid = small_grid(2)
    for bad in (lambda x: -x[0], lambda x: np.nan * x[0], lambda x: x, lambda x: 1 / 0):
        with pytest.raises(ls.InputError):
            ls.StokesProblem(grid, on_last_rank(bad))
    with pytest.raises(ls.InputError):
        ls.LOD(ls.StokesProblem(grid)).solve(lambda x: (on_last_rank(lambda x: np.inf)(x), 0))
    print("refused on this rank", flush=True)
    WORLD.barrier()
    if WORLD.rank == 1:
        raise ZeroDivisionError("the user's own fault")
    WORLD.barrier()


globals()[sys.argv[1]]()
