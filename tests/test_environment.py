"""What the surroundings can do to a run: compilers, caches, limits of memory, threads and MPI."""

import math
import resource

import numpy as np
import pytest
import scipy.sparse
from mpi4py import MPI
from threadpoolctl import threadpool_info, threadpool_limits

import lodstokes as ls
from lodstokes.fine.direct.merge import Merge
from lodstokes.linalg import kernels, mumps
from lodstokes.linalg.options import defaults
from lodstokes.support import memory
from tests.helpers.support import python, rough, small_grid, swirl

SET_UP = "import lodstokes as ls; ls.StokesProblem(ls.box((1, 1), 0))"
DEMO = ("-m", "lodstokes", "demo", "--quiet")


@pytest.mark.slow
@pytest.mark.parametrize("end", ["raise KeyboardInterrupt", "os._exit(9)"])
def test_a_run_recovers_from_an_interrupted_compilation(tmp_path, end):
    cache = {"XDG_CACHE_HOME": str(tmp_path)}
    fault = f"import cffi, os\ndef stop(*_, **__): {end}\ncffi.FFI.compile = stop\n"
    assert python("-c", fault + SET_UP, env=cache).returncode != 0
    assert [path.suffix for path in (tmp_path / "fenics").iterdir()] == [".c"]
    result = python("-c", SET_UP, env=cache, ranks=2)
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("fault", [{"CC": "absent"}, {"XDG_CACHE_HOME": "/dev/null/cache"}])
def test_a_failed_compilation_gives_one_line_of_advice(tmp_path, fault, ranks):
    variables = {"XDG_CACHE_HOME": str(tmp_path)} | fault
    result = python(*DEMO, env=variables, cwd=tmp_path, ranks=ranks)
    assert result.returncode == 1
    [line] = result.stderr.splitlines()
    assert "Install a C compiler" in line
    assert "XDG_CACHE_HOME" in line


@pytest.mark.slow
def test_ranks_compile_the_kernels_quietly_and_once(tmp_path):
    program = "from lodstokes.linalg import kernels; kernels.module()"
    cache = {"XDG_CACHE_HOME": str(tmp_path)}
    failed = python("-c", program, env=cache | {"CC": "false"})
    assert "Install a C compiler" in failed.stderr.splitlines()[-1]
    racing = python("-c", program, env=cache, ranks=2)
    assert (racing.returncode, racing.stdout, racing.stderr) == (0, "", "")
    assert len(list((tmp_path / "fenics").iterdir())) == 1
    assert python("-c", program, env=cache | {"PATH": ""}).returncode == 0


def test_kernels_are_kept_apart_by_compiler_flags_and_processor(monkeypatch):
    keys = {kernels._cache_key("code", flags) for flags in (["-O3"], ["-march=native"])}
    for name, value in (("CC", "clang"), ("CFLAGS", "-march=native")):
        monkeypatch.setenv(name, value)
        keys.add(kernels._cache_key("code", ["-O3"]))
    monkeypatch.setattr(kernels, "_processor", lambda: "another")
    keys.add(kernels._cache_key("code", ["-O3"]))
    assert len(keys) == 5


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/slurm/job/step", "slurm/job/memory.max"),
        ("4:cpu,memory:/job/step", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_a_control_group_above_ours(tmp_path, monkeypatch, line, file):
    (tmp_path / file).with_name("step").mkdir(parents=True)
    (tmp_path / file).write_text("1000000\n")
    (tmp_path / file).with_name("step").joinpath(file.rpartition("/")[2]).write_text("max\n")
    (tmp_path / "own").write_text(f"9:pids:/other\n{line}\n")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.delenv(memory.LIMIT_VARIABLE, raising=False)
    assert memory.job_memory(MPI.COMM_SELF) == 1e6


def test_inf_lifts_the_limit_of_the_address_space(monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda _: (10**6, 10**6))
    with pytest.raises(ls.InputError, match="GIB=inf"):
        ls.box((8, 8), 4)
    monkeypatch.setenv(memory.LIMIT_VARIABLE, "inf")
    assert memory.job_memory(MPI.COMM_SELF) == math.inf
    assert ls.box((8, 8), 4).num_fine_cells == 2**15


PEAK = """
import lodstokes as ls
from lodstokes.support.memory import peak_memory
from tests.helpers.support import rough
problem = ls.StokesProblem(ls.box({grid}), rough)
estimate = ls.estimate_memory(problem, {options})
{solver}.norms
print(estimate / peak_memory())
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("grid", "options", "solver"),
    [
        ("(8, 8), 6", "variant='fine'", "ls.solve_fine(problem, (0, rough))"),
        ("(16, 16), 4", "", "ls.LOD(problem).solve((0, rough))"),
        ("(8, 8, 8), 2", "variant='fine'", "ls.solve_fine(problem, (0, 0, rough), 'auto', 1e-2)"),
    ],
)
def test_estimated_memory_is_near_what_the_system_counts(grid, options, solver):
    """Each job needs several times what Python and the libraries do."""
    program = PEAK.format(grid=grid, options=options, solver=solver)
    result = python("-c", program, env={"OPENBLAS_NUM_THREADS": "1"})
    assert 0.7 < float(result.stdout) < 1.4


def test_fine_fields_are_rebuilt_on_one_thread(monkeypatch):
    def threads():
        return {info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"}

    seen, apply = set(), Merge._apply
    flow = ls.LOD(ls.StokesProblem(small_grid(2), rough)).solve((1, 2))
    monkeypatch.setattr(Merge, "_apply", lambda *given: seen.update(threads()) or apply(*given))
    with threadpool_limits(2, "blas"):
        before = threads()
        flow.pressure, flow.force_on("xmin")
        assert threads() == before
    assert seen == {1}


def test_failures_of_mumps_are_solver_errors():
    def factors(matrix):
        upper = mumps.with_diagonal(scipy.sparse.csr_array(np.triu(matrix)))
        return mumps.Factorization(mumps.symmetric_matrix(MPI.COMM_SELF, upper), {})

    with pytest.raises(ls.SolverError, match="singular"):
        factors(np.ones((3, 3)))
    # With this control MUMPS discards the factors, and so fails in the solve.
    with defaults("lodstokes_", {"mat_mumps_icntl_31": 1}), pytest.raises(ls.SolverError):
        ls.solve_fine(ls.StokesProblem(small_grid(2)), swirl(2), "direct")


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
