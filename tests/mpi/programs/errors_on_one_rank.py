"""Bad input on one rank is refused on all. Then an uncaught error must end the job."""

import sys
from pathlib import Path

import numpy as np
import pytest

import lodstokes as ls
from tests.helpers.grids import small_grid
from tests.helpers.ranks import WORLD


def check_refusals():
    def on_last_rank(bad):
        return lambda x: bad(x) if WORLD.rank == WORLD.size - 1 else 1 + 0 * x[0]

    grid = small_grid(2)
    for bad in (lambda x: -x[0], lambda x: np.nan * x[0], lambda x: x, lambda x: 1 / 0):
        with pytest.raises(ls.InputError):
            ls.StokesProblem(grid, on_last_rank(bad), stress="gradient")
    with pytest.raises(ls.InputError):
        ls.LOD(ls.StokesProblem(grid)).solve(lambda x: (on_last_rank(lambda x: np.inf)(x), 0))


def fail_on_one_rank():
    WORLD.barrier()
    if WORLD.rank == 1:
        raise ZeroDivisionError("the user's own fault")
    WORLD.barrier()


if __name__ == "__main__":
    check_refusals()
    Path(sys.argv[1], f"refused{WORLD.rank}").touch()  # An abort can overtake printed text.
    fail_on_one_rank()
