"""Compilations that are interrupted or fail."""

import pytest

from tests.helpers.marks import slow
from tests.helpers.processes import python

SET_UP = """
import lodstokes as ls, ufl
grid = ls.box((2, 2), 0)
ls.StokesProblem(grid, drag=ufl.exp(ufl.SpatialCoordinate(grid.fine)[0]))
"""
DEMO = ("-m", "lodstokes", "demo", "--quiet")
OPEN_MPIS_NOTICE = 20 * "-"  # Its mpiexec adds one when a rank fails.


@pytest.mark.slow
@pytest.mark.parametrize("end", ["raise KeyboardInterrupt", "os._exit(9)"])
def test_a_run_recovers_from_an_interrupted_compilation(tmp_path, end):
    cache = {"XDG_CACHE_HOME": str(tmp_path)}
    fault = f"import cffi, os\ndef stop(*_, **__): {end}\ncffi.FFI.compile = stop\n"
    assert python("-c", fault + SET_UP, env=cache).returncode != 0
    assert sorted(path.suffix for path in (tmp_path / "fenics").iterdir()) == [".c", ".lock"]
    result = python("-c", SET_UP, env=cache, ranks=2)
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize("ranks", [1, *slow(2)])
@pytest.mark.parametrize("fault", [{"CC": "absent"}, {"XDG_CACHE_HOME": "/dev/null/cache"}])
def test_a_failed_compilation_gives_one_line_of_advice(tmp_path, fault, ranks):
    variables = {"XDG_CACHE_HOME": str(tmp_path)} | fault
    result = python(*DEMO, env=variables, cwd=tmp_path, ranks=ranks)
    assert result.returncode == 1
    [line] = result.stderr.partition(OPEN_MPIS_NOTICE)[0].splitlines()
    assert "Install a C compiler" in line
    assert "XDG_CACHE_HOME" in line
