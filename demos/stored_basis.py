"""Build a basis on the first run, and load it on later ones, with any number of ranks."""

from pathlib import Path

import numpy as np

import lodstokes as ls

path = Path("out/stored_basis.h5")
if not path.exists():
    viscosity = ls.Raster(np.random.default_rng(0).uniform(0.1, 1, (32, 32)))
    problem = ls.StokesProblem(ls.box((4, 4), refinements=4), viscosity, stress="gradient")
    ls.LOD(problem).save(path)

lod = ls.LOD.load(path)
energy = lod.solve(lambda x: (-x[1], x[0])).norms.energy
if lod.grid.comm.rank == 0:
    print(f"{lod}: energy norm {energy:.10f}")
