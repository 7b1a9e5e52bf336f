"""Periodic meshes and volumes from files, and their refusals."""

import sys
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

import lodstokes as ls
from lodstokes.cli.main import main
from tests.helpers import volume_writers
from tests.helpers.fields import rough
from tests.helpers.monolithic import integral
from tests.helpers.paths import DATA
from tests.helpers.ranks import WORLD, compare


def figures(flow):
    return [np.array([flow.norms.energy, flow.flux(2), integral(flow.velocity[0])])]


def check_meshes():
    for name in ("channel_41_text_parametric.msh", "channel_41_binary_3d.msh"):

        def flows(comm, path=DATA / name):
            grid = ls.read_mesh(path, 1, comm)
            problem, force = ls.StokesProblem(grid, rough, stress="gradient"), (1, 0, 0)[: grid.dim]
            ends = {"inlet": ls.Pressure(1), lambda x: x[0] - 0.3 * x[1] > 1.99: ls.Pressure(0)}
            return [
                ls.solve_fine(problem, force, "iterative", 1e-11),
                ls.LOD(problem, 1).solve(force),
                ls.solve_fine(ls.StokesProblem(grid, boundary=ends)),
            ]

        compare(flows, figures)
    with pytest.raises(ls.InputError, match="no format"):
        ls.read_mesh(DATA / "plate.geo", 1)


def check_volumes(folder):
    volume = np.pad(np.zeros((2, 3, 4), np.uint8), ((1,), (1,), (0,)), constant_values=1)
    size = np.full(3, 2e-6)
    path = WORLD.bcast(None if WORLD.rank else volume_writers.nifti(folder, volume, size))
    ours = ls.permeability(path, 1, None, "x").permeability["x"]
    theirs = ls.permeability(volume, 1, size, "x", comm=MPI.COMM_SELF).permeability["x"]
    assert ours / theirs == pytest.approx(1, 1e-3)
    assert main(["inspect", str(path), "--picture", str(folder / "volume.png")]) == 0
    assert main(["inspect", str(folder / "absent.nrrd")]) == 2


if __name__ == "__main__":
    check_meshes()
    check_volumes(Path(sys.argv[1]))
