"""Several ranks. The checks themselves are in mpi_program.py and mpi_failures.py."""

import numpy as np
import pytest
from mpi4py import MPI
from test_output import assert_shows, read

import lodstokes as ls
from tests.helpers.support import ROOT, patchy, python, rough, small_grid, swirl

PROGRAM, FAILURES = ROOT / "tests" / "mpi_program.py", ROOT / "tests" / "mpi_failures.py"
RANKS = [2, pytest.param(3, marks=pytest.mark.slow)]


def succeed(task, folder, ranks, program=PROGRAM):
    result = python(program, task, folder, ranks=ranks)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("ranks", RANKS)
def test_ranks_agree_with_one(tmp_path, ranks):
    succeed("agree", tmp_path, ranks)
    assert read(tmp_path / "few.pvtu").n_cells == 128


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_voxels_agree_with_one_rank(tmp_path, ranks):
    succeed("voxels", tmp_path, ranks)
    for dim in (2, 3):
        image, pieces = (read(tmp_path / f"voxels{dim}{suffix}") for suffix in (".vti", ".pvtu"))
        pressure = image["pressure"]
        assert pieces["pressure"] == pytest.approx(pressure[~np.isnan(pressure)])


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_symmetric_stress_agrees_with_one_rank(tmp_path, ranks):
    succeed("physics", tmp_path, ranks)


@pytest.mark.parametrize("ranks", RANKS)
def test_iterative_solver(tmp_path, ranks):
    succeed("iterative", tmp_path, ranks)


@pytest.mark.slow
def test_input_files_on_three_ranks(tmp_path):
    succeed("files", tmp_path, 3)


@pytest.mark.slow
def test_petsc_objects_on_three_ranks(tmp_path):
    succeed("petsc_objects", tmp_path, 3)


@pytest.mark.slow
@pytest.mark.parametrize("network", [{}, {"MPIR_CVAR_CH4_NETMOD": "ofi", "FI_PROVIDER": "sockets"}])
def test_ranks_on_separate_nodes_turn_to_mumps(tmp_path, network):
    """MPICH can be told to treat each rank as a node."""
    if "MPICH" not in MPI.Get_library_version():
        pytest.skip("needs MPICH")
    program = (
        "import os, runpy, sys; from mpi4py import MPI; sys.argv.pop(0); "
        "os.environ['XDG_CACHE_HOME'] = f'{sys.argv[2]}/cache{MPI.COMM_WORLD.rank}'; "
        "runpy.run_path(sys.argv[0])"
    )
    result = python(
        "-c", program, PROGRAM, "nodes", tmp_path, ranks=2, env=network | {"MPIR_CVAR_NOLOCAL": "1"}
    )
    assert result.returncode == 0, result.stderr
    assert not (network and "one rank factorizes" in result.stderr)
    assert all(any((tmp_path / f"cache{rank}").rglob("*.so")) for rank in (0, 1))


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 5])
def test_factors_between_ranks(tmp_path, ranks):
    succeed("factorize", tmp_path, ranks)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 3])
def test_fine_mesh_is_an_ordinary_mesh(tmp_path, ranks):
    succeed("fine_mesh", tmp_path, ranks)


@pytest.mark.slow
def test_files_from_two_ranks(tmp_path):
    succeed("write", tmp_path, 2)
    succeed("load", tmp_path, 1)
    succeed("load", tmp_path, 3)
    boundary = {"xmin": ls.Pressure(1), "ymax": ls.Pressure(0)}
    for dim in (2, 3):
        expected = ls.LOD(ls.StokesProblem(small_grid(dim), rough, patchy, boundary)).solve(
            swirl(dim)
        )
        for suffix in (".vtu", ".pvtu", ".pvd", ".xdmf"):
            assert_shows(read(tmp_path / f"flow{dim}{suffix}"), expected)


@pytest.mark.slow
@pytest.mark.parametrize("task", ["wildcard", "limits"])
def test_no_rank_is_left_waiting(tmp_path, task):
    succeed(task, tmp_path, 2, FAILURES)


def test_an_error_on_one_rank_ends_all(tmp_path):
    result = python(FAILURES, "fail", tmp_path, ranks=3, timeout=60)
    assert result.returncode != 0
    assert result.stdout.count("refused on this rank") == 3
    assert "the user's own fault" in result.stderr
    assert "TIMED OUT" not in result.stdout + result.stderr
