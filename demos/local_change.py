"""One pore clogs. Only the basis functions near it are computed again."""

import numpy as np

import lodstokes as ls

drag = 1e3 * np.random.default_rng(0).uniform(0, 1, (64, 64)) ** 4
clogged = drag.copy()
clogged[29:32, 32:35] = 1e8

grid = ls.box((16, 16), refinements=2)
ends = {"xmin": ls.Pressure(1), "xmax": ls.Pressure(0)}
before = ls.LOD(ls.StokesProblem(grid, drag=ls.Raster(drag), boundary=ends), layers=1)
after = before.updated(drag=ls.Raster(clogged))

for name, lod in (("built", before), ("updated", after)):
    flux = lod.solve().flux("xmax")
    if grid.comm.rank == 0:
        print(f"{name} in {sum(lod.timings.values()):.2f} s: flux {flux:.6f}")
