"""Many forces in 3D, by the compact basis: which way should one push the fluid between two
plates?"""

import time

import numpy as np
import scipy.ndimage

import lodstokes as ls

# A viscosity that varies by a factor of some hundred, in streaks along x.
noise = scipy.ndimage.gaussian_filter(
    np.random.default_rng(0).normal(size=(12, 12, 12)), (0.7, 0.7, 2), mode="wrap"
)
viscosity = ls.Raster(np.exp(0.8 * noise / noise.std()))
grid = ls.box((3, 3, 3), refinements=2)
outlets = {side: ls.Pressure(0) for side in ("xmin", "xmax", "ymin", "ymax")}
problem = ls.StokesProblem(grid, viscosity, boundary=outlets, stress="gradient")

lod = ls.LOD(problem, variant="compact")
first = lod.solve((1, 0, 0))
estimate, of_the_mesh = first.estimate_error(), first.discretization_error

angles = np.linspace(0, np.pi, 360, endpoint=False)
forces = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
start = time.perf_counter()
speeds = [
    flow.mean_velocity @ force for flow, force in zip(lod.solve_many(forces), forces, strict=True)
]
seconds = time.perf_counter() - start

best = int(np.argmax(speeds))
if grid.comm.rank == 0:
    print(f"{lod}: error {estimate:.2%} from the basis, and {of_the_mesh:.0%} from the mesh")
    print(f"{len(forces)} forces in {seconds:.2f} s")
    print(f"fastest at {np.degrees(angles[best]):.0f} degrees: {speeds[best]:.4f}")
    print(f"slowest {min(speeds):.4f}")
lod.solve(forces[best]).plot("out/compact_cube.png")
