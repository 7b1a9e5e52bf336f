"""Starts each program of ``programs/`` on several ranks, and checks the files that it leaves."""

import json

import numpy as np
import pytest
from mpi4py import MPI

import lodstokes as ls
from tests.helpers.fields import patchy, rough, swirl
from tests.helpers.grids import small_grid
from tests.helpers.marks import slow
from tests.helpers.processes import python
from tests.helpers.result_files import assert_shows, read

PROGRAMS = "tests.mpi.programs"
UNEVEN = 3  # Ranks. Their shares differ, and one has two neighbours.
RANKS = [2, *slow(UNEVEN)]


def succeed(program, folder, ranks):
    result = python("-m", f"{PROGRAMS}.{program}", folder, ranks=ranks)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("ranks", RANKS)
def test_ranks_agree_with_one(tmp_path, ranks):
    succeed("solvers", tmp_path, ranks)
    assert read(tmp_path / "few.pvtu").n_cells == 128


@pytest.mark.slow
@pytest.mark.parametrize(
    "program",
    [
        "boundary_data",
        "compact",
        "cubes",
        "errors",
        "input_files",
        "iterative",
        "patches",
        "petsc_objects",
        "symmetric_stress",
    ],
)
def test_a_program_that_checks_itself(tmp_path, program):
    succeed(program, tmp_path, UNEVEN)


@pytest.mark.slow
def test_voxels_agree_with_one_rank(tmp_path):
    succeed("voxels", tmp_path, UNEVEN)
    for dim in (2, 3):
        image, pieces = (read(tmp_path / f"voxels{dim}{suffix}") for suffix in (".vti", ".pvtu"))
        pressure = image["pressure"]
        assert pieces["pressure"] == pytest.approx(pressure[~np.isnan(pressure)])


@pytest.mark.slow
def test_subsamples_and_averages(tmp_path):
    succeed("samples", tmp_path, UNEVEN)
    assert len((tmp_path / "0.csv").read_text().splitlines()) == 1 + 9 + 1
    assert read(tmp_path / "3.vti").n_cells == 8


@pytest.mark.slow
def test_the_multiscale_method_on_scans(tmp_path):
    succeed("scans", tmp_path, UNEVEN)
    for dim in (2, 3):
        shared, alone = (read(tmp_path / f"{name}{dim}.vti") for name in ("shared", "alone"))
        assert shared["velocity"] == pytest.approx(alone["velocity"], abs=1e-6)


@pytest.mark.slow
def test_a_killed_scan_resumes_on_other_ranks(tmp_path, dim):
    def run(folder, ranks, patches=-1):
        return python("-m", f"{PROGRAMS}.killed_scan", tmp_path / folder, dim, patches, ranks=ranks)

    whole = json.loads(run("whole", 1).stdout)
    assert run("killed", 2, 6).returncode != 0
    assert run("killed", 1, 6).returncode != 0
    resumed = json.loads(run("killed", 3).stdout)
    assert 0 < resumed["patches"] <= whole["patches"] - 12
    assert resumed["k"] == pytest.approx(whole["k"], rel=1e-10)


@pytest.mark.slow
@pytest.mark.skipif("MPICH" not in MPI.Get_library_version(), reason="needs MPICH")
def test_ranks_on_separate_nodes_turn_to_mumps(tmp_path):
    """MPICH can be told to treat each rank as a node. Each gets a cache of its own."""
    program = (
        "import os, runpy, sys; "
        "os.environ['XDG_CACHE_HOME'] = f\"{sys.argv[1]}/cache{os.environ['PMI_RANK']}\"; "
        "import lodstokes; "
        f"runpy.run_module('{PROGRAMS}.separate_nodes', run_name='__main__')"
    )
    network = {"MPIR_CVAR_NOLOCAL": "1", "FI_PROVIDER": "sockets"}
    result = python("-c", program, tmp_path, ranks=2, env=network)
    assert result.returncode == 0, result.stderr
    assert all(any((tmp_path / f"cache{rank}").rglob("*.so")) for rank in (0, 1))


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 5])
def test_factors_between_ranks(tmp_path, ranks):
    succeed("factors", tmp_path, ranks)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 3])
def test_fine_mesh_is_an_ordinary_mesh(tmp_path, ranks):
    succeed("fine_mesh", tmp_path, ranks)


@pytest.mark.slow
def test_files_from_two_ranks(tmp_path):
    succeed("write_files", tmp_path, 2)
    succeed("load_bases", tmp_path, 1)
    succeed("load_bases", tmp_path, 3)
    boundary = {"xmin": ls.Pressure(1), "ymax": ls.Pressure(0)}
    for dim in (2, 3):
        expected = ls.LOD(
            ls.StokesProblem(small_grid(dim), rough, patchy, boundary, stress="gradient")
        ).solve(swirl(dim))
        for suffix in (".vtu", ".pvtu", ".pvd", ".xdmf"):
            assert_shows(read(tmp_path / f"flow{dim}{suffix}"), expected)


@pytest.mark.slow
@pytest.mark.parametrize("program", ["wildcard", "limits"])
def test_no_rank_is_left_waiting(tmp_path, program):
    succeed(program, tmp_path, 2)


def test_an_error_on_one_rank_ends_all(tmp_path):
    result = python("-m", f"{PROGRAMS}.errors_on_one_rank", tmp_path, ranks=3, timeout=60)
    assert result.returncode != 0
    assert {path.name for path in tmp_path.iterdir()} == {"refused0", "refused1", "refused2"}
    assert "the user's own fault" in result.stderr
    assert "TIMED OUT" not in result.stdout + result.stderr
