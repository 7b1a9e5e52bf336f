"""MPI's communicators are few: no build leaks any, and running out is an error."""

import pytest
from mpi4py import MPI

from tests.helpers.processes import python

SWEEP = """
import lodstokes as ls
from mpi4py import MPI

def velocity():
    return ls.solve_fine(ls.StokesProblem(ls.box((2, 2), 1)), (1, 0)).velocity

taken = [MPI.COMM_SELF.Dup() for _ in range(1800)]  # To get there sooner.
kept = []
try:
    while len(kept) < 100:
        kept.append(velocity())
except ls.SolverError as error:
    assert "x.array.copy()" in str(error) and len(kept) > 5
    kept = [function.x.array.copy() for function in kept]
    kept += [velocity().x.array.copy() for _ in range(60)]
    print("went on")
"""


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_running_out_of_communicators_can_be_caught(ranks):
    if "MPICH" not in MPI.Get_library_version():
        pytest.skip("needs MPICH")
    result = python("-c", SWEEP, ranks=ranks)
    assert (result.returncode, result.stdout.count("went on")) == (0, ranks), result.stderr


LEAKS = """
import gc, psutil, sys
import lodstokes as ls
from mpi4py import MPI

def spare_communicators():
    taken = []
    MPI.COMM_SELF.Set_errhandler(MPI.ERRORS_RETURN)
    try:
        while len(taken) < 5000:
            taken.append(MPI.COMM_SELF.Dup())
    except MPI.Exception:
        pass
    for comm in taken:
        comm.Free()
    return len(taken)

for build in range(20 + int(sys.argv[1])):
    lod = ls.LOD(ls.StokesProblem(ls.box((3, 3), 3), lambda x: 1 + x[0], stress="gradient"), 1)
    solution = lod.solve(lambda x: (-x[1], x[0]))
    solution.velocity, solution.coarse_pressure, solution.estimate_error()
    if build in (19, 19 + int(sys.argv[1])):
        gc.collect()
        memory, spare = psutil.Process().memory_info().rss, spare_communicators()
        if MPI.COMM_WORLD.rank == 0:
            print(memory, spare)
"""


@pytest.mark.slow
@pytest.mark.parametrize(("ranks", "builds"), [(1, 200), (2, 40)])
def test_many_builds_leak_nothing(ranks, builds):
    result = python("-c", LEAKS, builds, ranks=ranks)
    assert result.returncode == 0, result.stderr
    memory_before, spare_before, memory_after, spare_after = map(int, result.stdout.split())
    assert memory_after - memory_before < 20 * 2**20
    assert spare_after >= spare_before - 4
