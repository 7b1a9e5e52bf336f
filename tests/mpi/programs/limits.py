"""A limit that only one rank meets is raised on all."""

import pytest

import lodstokes as ls
from lodstokes.linalg import indices
from tests.helpers.fields import rough, swirl
from tests.helpers.grids import small_grid
from tests.helpers.ranks import WORLD
from tests.helpers.solvers import mumps


def check_too_many_indices():
    problem = ls.StokesProblem(small_grid(2), rough, stress="gradient")
    lod = ls.LOD(problem)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(indices, "MOST", 10)
        for call in (
            lambda: indices.require_indices(WORLD, 100 * WORLD.rank),
            lambda: lod.coarse_matrix,
            lambda: ls.solve_fine(problem, swirl(2), "iterative"),
            lambda: ls.solve_fine(problem, swirl(2), "direct"),
        ):
            with mumps(), pytest.raises(ls.SolverError, match=r"Use at least \d+ ranks"):
                call()


def check_a_bad_limit_of_memory():
    with pytest.MonkeyPatch.context() as patch, pytest.raises(ls.InputError, match="a number"):
        patch.setenv("LODSTOKES_MEMORY_GIB", "much" if WORLD.rank else "9")
        ls.box((2, 2), 1)


if __name__ == "__main__":
    check_too_many_indices()
    check_a_bad_limit_of_memory()
