"""Which element gives the paper's flow soonest?"""

import tempfile
from pathlib import Path

import numpy as np

import lodstokes as ls
from benchmarks.harness.equal_error import COLUMNS, at_equal_error
from benchmarks.harness.findings import Findings, table
from benchmarks.harness.jobs import Job, fastest, measure
from benchmarks.harness.timing import Result, timed
from lodstokes.studies.coefficients import paper_viscosity, rotation

# For each element, its meshes as the levels of h = 2^-level.
_LEVELS = {"quadratic": (5, 6, 7), "MTW": (6, 7, 8, 9), "CR": (8, 9, 10)}
_LEVEL_OF_TRUTH = 9
_LEVEL_OF_VISCOSITY = 5
_POINTS = 200_000  # At which a flow is compared with the converged one.


def rough_run(fine: int, element: str, truth: str, is_truth: bool = False) -> Result:
    """The time from the mesh to the velocity, and the relative L² error at random points.

    The file ``truth`` holds the converged flow at these points. With ``is_truth`` it is written.
    """

    def solve() -> ls.Solution:
        grid = ls.box((2 ** max(fine - 4, 1),) * 2, min(fine - 1, 4))
        viscosity = paper_viscosity(_LEVEL_OF_VISCOSITY, seed=11)
        problem = ls.StokesProblem(grid, viscosity, element=element, stress="gradient")
        solution = ls.solve_fine(problem, rotation)
        _ = solution.velocity
        return solution

    solution, seconds = timed(solve)
    values = solution.probe(np.random.default_rng(0).random((_POINTS, 2)))
    if is_truth:
        np.save(truth, values)
    converged = np.load(truth)
    error = np.linalg.norm(values - converged) / np.linalg.norm(converged)
    return {"seconds": seconds, "error": float(error)}


def own_jobs() -> list[Job]:
    """Each element on its finest mesh but one. Each flow is its own truth here."""
    unused = {"truth": str(Path(tempfile.gettempdir(), "lodstokes_truth.npy")), "is_truth": True}
    return [
        Job(rough_run, {"fine": levels[-2], "element": element} | unused)
        for element, levels in _LEVELS.items()
    ]


def measure_all() -> Findings:
    """The times of the elements of first order, against the default one at equal error."""
    with tempfile.TemporaryDirectory() as folder:

        def job(element: str, fine: int, **more: bool) -> Job:
            truth = str(Path(folder, "truth.npy"))
            return Job(rough_run, {"fine": fine, "element": element, "truth": truth} | more)

        measure(job("quadratic", _LEVEL_OF_TRUTH, is_truth=True))
        runs = {
            element: fastest(*(job(element, level) for level in levels))
            for element, levels in _LEVELS.items()
        }
    rows = [[name, *at_equal_error(runs["quadratic"], runs[name])] for name in ("CR", "MTW")]
    return Findings(table(("Other element", "Error", "Default", "Other", *COLUMNS[-2:]), rows))
