"""The memory that a job is estimated to need, and the advice where it cannot fit."""

import pytest

import lodstokes as ls
from tests.helpers.fields import swirl
from tests.helpers.processes import python

PEAK = """
import lodstokes as ls
from lodstokes.support.memory import peak_memory
from tests.helpers.fields import rough
problem = ls.StokesProblem(ls.box({grid}), rough, element="{element}", stress="gradient")
estimate = ls.estimate_memory(problem, {options})
{solver}.norms
print(estimate / peak_memory())
"""
DIRECT = "variant='fine'", "ls.solve_fine(problem, (0, rough))"
MULTISCALE = "variant='adaptive'", "ls.LOD(problem, variant='adaptive').solve((0, rough))"
ITERATIVE = "variant='fine'", "ls.solve_fine(problem, (0, 0, rough), 'auto', 1e-2)"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("element", "grid", "options", "solver"),
    [
        ("quadratic", "(8, 8), 5", *DIRECT),
        ("quadratic", "(8, 8), 4", *MULTISCALE),
        ("quadratic", "(5, 5, 5), 2", *ITERATIVE),
        ("cube", "(8, 8), 5", *DIRECT),
        ("cube", "(6, 6, 6), 3", *ITERATIVE),
        ("CR", "(8, 8), 6", *DIRECT),
        ("CR", "(16, 16), 4", *MULTISCALE),
        ("CR", "(8, 8, 8), 2", *ITERATIVE),
    ],
)
def test_estimated_memory_is_near_what_the_system_counts(element, grid, options, solver):
    """Each job needs several times what Python and the libraries do."""
    program = PEAK.format(element=element, grid=grid, options=options, solver=solver)
    result = python("-c", program, env={"OPENBLAS_NUM_THREADS": "1"})
    assert 0.7 < float(result.stdout) < 1.4


def test_a_job_that_cannot_fit_names_one_that_would(monkeypatch):
    large = ls.StokesProblem(ls.box((24, 24), 3))
    monkeypatch.setenv("LODSTOKES_MEMORY_GIB", str(1.01 * ls.estimate_memory(large, 1) / 2**30))
    with pytest.raises(ls.InputError, match=r"layers=1 with variant='adaptive' would fit.*=inf"):
        ls.LOD(large, 6)
    monkeypatch.setenv("LODSTOKES_MEMORY_GIB", "0.18")
    with pytest.raises(ls.InputError, match=r"fine solve needs.*refinements=\d"):
        ls.solve_fine(large, swirl(2))
    monkeypatch.setenv("LODSTOKES_MEMORY_GIB", "inf")
    assert ls.solve_fine(large, swirl(2)).norms.energy > 0
