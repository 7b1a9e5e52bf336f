"""Two ranks on two hosts. scripts/check-hosts.sh starts each of these checks by its name."""

import lodstokes as ls  # First, so that it can choose the transport.

# isort: split
import socket
import sys
import warnings
from dataclasses import astuple
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

from tests.helpers.fields import patchy, rough, swirl
from tests.helpers.grids import small_grid
from tests.helpers.ranks import WORLD, compare
from tests.helpers.result_files import assert_shows, read
from tests.helpers.smooth_noise import rock

SIDES = {"xmin": ls.FlowRate(1), "xmax": ls.Pressure(0), "ymin": ls.Slip()}


def problem(dim, comm):
    return ls.StokesProblem(small_grid(dim, comm=comm), rough, patchy, SIDES, stress="gradient")


def race(folder):
    """What hangs, in some runs, on a transport that loses messages: PETSc's set-up."""
    cube = ls.StokesProblem(ls.box((3, 3, 3), 2))
    assert ls.solve_fine(cube, swirl(3), "iterative").max_divergence < 1e-8
    assert ls.permeability(rock((16,) * 3, 0, 0.8), solid=1, axes="x").flux_balance["x"] < 1e-6


def refusal(folder):
    """On that transport, all ranks are told the remedy at once."""
    for job in (lambda: ls.box((2, 2), 1), lambda: ls.permeability(np.eye(4), solid=1)):
        with pytest.raises(ls.SolverError, match="MPIR_CVAR_CH4_NETMOD=ofi"):
            job()


def solvers(folder):
    """Every solver agrees with one rank."""
    for dim in (2, 3):

        def flows(comm, dim=dim):
            own = problem(dim, comm)
            variants = [("original", "submesh"), ("stabilized",), ("adaptive",)][: 5 - dim]
            found = [ls.FineSolver(own, "direct"), ls.FineSolver(own, "iterative", 1e-11)]
            found += [ls.LOD(own, 1, *variant) for variant in variants]
            found.append(ls.LOD(own, variant="compact"))
            return [solver.solve(swirl(dim), boundary={"xmin": ls.FlowRate(2)}) for solver in found]

        compare(flows)
        image = rock((70, 70) if dim == 2 else (17, 17, 17), 0, 0.6)
        for method in ("iterative", "multiscale"):
            options = {"solid": 1, "axes": "x", "method": method}
            shared, alone = (
                ls.permeability(image, comm=c, **options) for c in (WORLD, MPI.COMM_SELF)
            )
            assert shared.permeability == pytest.approx(alone.permeability, rel=1e-4)


def files(folder):
    """Stored bases, checkpoints and results pass between two hosts and one rank."""
    for variant in ("adaptive", "compact"):
        shared, path = ls.LOD(problem(2, WORLD), variant=variant), folder / f"{variant}.h5"
        shared.save(path)
        flow = shared.solve(swirl(2))
        for comm in (MPI.COMM_SELF, WORLD):
            loaded = ls.LOD.load(path, comm).solve(swirl(2))
            assert astuple(loaded.norms) == pytest.approx(astuple(flow.norms), rel=1e-8)
    alone = ls.LOD.load(path, MPI.COMM_SELF).solve(swirl(2))
    for suffix in (".vtu", ".pvtu", ".xdmf"):
        flow.write(folder / f"flow{suffix}")
        assert_shows(read(folder / f"flow{suffix}"), alone)

    image, options = rock((140, 140), 0, 0.7), {"solid": 1, "checkpoint": folder / "saved"}
    first = ls.permeability(image, axes="x", **options).permeability
    if WORLD.rank == 1:
        resumed = ls.permeability(image, comm=MPI.COMM_SELF, **options).permeability
        assert resumed["x"] == pytest.approx(first["x"], rel=1e-12)
    WORLD.barrier()
    expected = ls.permeability(image, solid=1, comm=MPI.COMM_SELF).permeability
    assert ls.permeability(image, **options).permeability == pytest.approx(expected, rel=3e-3)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ls.ElementWarning)
    assert len(set(WORLD.allgather(socket.gethostname()))) == WORLD.size == 2
    assert WORLD.Split_type(MPI.COMM_TYPE_SHARED).size == 1
    for name in sys.argv[2:]:
        {check.__name__: check for check in (race, refusal, solvers, files)}[name](
            Path(sys.argv[1])
        )
