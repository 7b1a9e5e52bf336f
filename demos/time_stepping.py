"""A box that is stirred back and forth, written as a time series for ParaView."""

import numpy as np

import lodstokes as ls

grid = ls.box((8, 8), refinements=3)
viscosity = ls.Raster(np.random.default_rng(0).uniform(0.01, 0.1, (32, 32)))
lod = ls.LOD(ls.StokesProblem(grid, viscosity, stress="gradient"))


def force(x: np.ndarray, t: float) -> np.ndarray:
    return np.sin(2 * np.pi * t) * np.array([0.5 - x[1], x[0] - 0.5])


steps = list(lod.evolve(force, dt=0.05, steps=20))
for step in steps[4::5]:
    size = step.norms.l2
    if grid.comm.rank == 0:
        print(f"t = {step.time:.2f}: ‖u‖ = {size:.5f}")
ls.write_series("out/stirring.pvd", steps)
