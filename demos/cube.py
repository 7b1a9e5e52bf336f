"""A lid-driven cube with a viscous ball inside. A single flow needs no multiscale basis."""

import numpy as np

import lodstokes as ls

grid = ls.box((3, 3, 3), refinements=2)
problem = ls.StokesProblem(
    grid,
    viscosity=lambda x: np.where(np.linalg.norm(x - 0.5, axis=0) < 0.25, 100.0, 1.0),
    boundary={"zmax": ls.Velocity((1, 0, 0))},
    stress="symmetric",
)
solution = ls.solve_fine(problem)

drag, centre = solution.force_on("zmax"), solution.probe([[0.5, 0.5, 0.5]])
if grid.comm.rank == 0:
    print(f"force on the lid {drag[0]:.3f}, velocity at the centre {centre[0]}")
solution.plot("out/cube.png")
solution.write("out/cube.pvtu")
