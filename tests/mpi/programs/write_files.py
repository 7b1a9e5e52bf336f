"""Writes bases and results, and the numbers that ``load_bases`` must find again."""

import sys
from pathlib import Path

import numpy as np

import lodstokes as ls
from tests.helpers.fields import patchy, rough, swirl
from tests.helpers.grids import small_grid
from tests.helpers.ranks import WORLD, numbers


def stored_lod(dim):
    return ls.LOD(
        ls.StokesProblem(
            small_grid(dim),
            rough,
            patchy,
            {"xmin": ls.Pressure(1), "ymax": ls.Pressure(0)},
            stress="gradient",
        )
    )


def write_bases_and_results(folder):
    for dim in (2, 3):
        lod = stored_lod(dim)
        lod.save(folder / f"basis{dim}.h5")
        solution = lod.solve(swirl(dim))
        saved = np.concatenate(numbers(solution))
        if WORLD.rank == 0:
            np.save(folder / f"numbers{dim}.npy", saved)
        for suffix in (".vtu", ".pvtu", ".pvd", ".xdmf", ".bp"):
            solution.write(folder / f"flow{dim}{suffix}")
        solution.plot(folder / f"flow{dim}.png")


if __name__ == "__main__":
    write_bases_and_results(Path(sys.argv[1]))
