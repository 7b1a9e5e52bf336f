"""Many forces on the coarse mesh, none of which touches the fine mesh: LOD beside FineSolver."""

import time

import numpy as np

import lodstokes as ls

from dolfinx import fem

grid = ls.box((4, 4), refinements=5)
viscosity = ls.Raster(np.random.default_rng(0).uniform(0.1, 1, (32, 32)))
ends = {"xmin": ls.Pressure(0), "xmax": ls.Pressure(0)}
problem = ls.StokesProblem(grid, viscosity, boundary=ends, stress="gradient")

# Where does a small pump move the most fluid through the channel?
space = fem.functionspace(grid.coarse, ("Lagrange", 1, (2,)))
heights = np.linspace(0, 1, 500)
pumps = [fem.Function(space) for _ in heights]
for height, pump in zip(heights, pumps, strict=True):
    pump.interpolate(
        lambda x, y=height: (np.exp(-10 * np.hypot(x[0] - 0.5, x[1] - y) ** 2), 0 * x[0])
    )

for kind in (ls.LOD, ls.FineSolver):
    start = time.perf_counter()
    solver = kind(problem)
    built = time.perf_counter()
    fluxes = [solver.solve(pump).flux("xmax") for pump in pumps]
    if grid.comm.rank == 0:
        print(
            f"{kind.__name__}: {built - start:.2f} s to set up, and "
            f"{time.perf_counter() - built:.2f} s for {len(pumps)} loads. The pump at "
            f"y = {heights[np.argmax(fluxes)]:.2f} moves the most: {max(fluxes):.5f}"
        )
