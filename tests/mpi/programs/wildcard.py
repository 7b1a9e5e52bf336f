"""A receive of the user's waits for anything, while all solvers work."""

import sys
from pathlib import Path

import numpy as np
from mpi4py import MPI

import lodstokes as ls
from tests.helpers.fields import rough, swirl
from tests.helpers.grids import small_grid
from tests.helpers.monolithic import integral
from tests.helpers.ranks import WORLD
from tests.helpers.samples import k_along_x, rock
from tests.helpers.solvers import mumps


def check_no_message_is_taken(folder):
    received = np.zeros(1)
    waiting = WORLD.Irecv(received, MPI.ANY_SOURCE, MPI.ANY_TAG)
    for dim in (2, 3):
        problem = ls.StokesProblem(small_grid(dim), rough, stress="gradient")
        flows = [ls.solve_fine(problem, swirl(dim), method) for method in ("direct", "iterative")]
        flows.append(ls.LOD(problem, 1).solve(swirl(dim)))
        for flow in flows:
            integral(flow.velocity**2), integral(flow.coarse_pressure), flow.force_on("xmin")
        flow.write(folder / "flow.vtu")
        with mumps():
            ls.solve_fine(problem, swirl(dim), "direct")
        k_along_x(rock((5,) * dim))
    assert not waiting.Test()
    WORLD.barrier()
    WORLD.Send(np.full(1, 7.0), (WORLD.rank + 1) % WORLD.size)
    waiting.Wait()
    assert received[0] == 7


if __name__ == "__main__":
    check_no_message_is_taken(Path(sys.argv[1]))
