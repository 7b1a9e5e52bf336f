"""A hundred forces on the coarse mesh, none of which touches the fine mesh."""

import time

import numpy as np

import lodstokes as ls

from dolfinx import fem

grid = ls.box((8, 8), refinements=4)
viscosity = ls.Raster(np.random.default_rng(0).uniform(0.1, 1, (32, 32)))
ends = {"xmin": ls.Pressure(0), "xmax": ls.Pressure(0)}
lod = ls.LOD(ls.StokesProblem(grid, viscosity, boundary=ends))

# Where does a small pump move the most fluid through the channel?
space = fem.functionspace(grid.coarse, ("Lagrange", 1, (2,)))
heights, pumps = np.linspace(0, 1, 100), [fem.Function(space) for _ in range(100)]
for height, pump in zip(heights, pumps, strict=True):
    pump.interpolate(
        lambda x, y=height: (np.exp(-30 * np.hypot(x[0] - 0.5, x[1] - y) ** 2), 0 * x[0])
    )

start = time.perf_counter()
fluxes = [solution.flux("xmax") for solution in lod.solve_many(pumps)]
if grid.comm.rank == 0:
    print(f"{len(pumps)} loads in {time.perf_counter() - start:.3f} s")
    print(f"the pump at y = {heights[np.argmax(fluxes)]:.2f} moves the most: {max(fluxes):.5f}")
