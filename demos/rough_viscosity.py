"""The paper's problem: a stirred box whose viscosity is random, with a stiff parabola.

It has the paper's element too, that of Crouzeix and Raviart.
"""

import numpy as np

import lodstokes as ls

pixels = np.random.default_rng(0).uniform(0.1, 1, (32, 32))
y, x = (np.indices(pixels.shape) + 0.5) / 32
pixels[(x > 0.2) & (np.abs(y - 3 * x * (1 - x)) < 2 / 32)] = 10

grid = ls.box((4, 4), refinements=5)
problem = ls.StokesProblem(
    grid, viscosity=ls.Raster(pixels, origin="lower"), element="CR", stress="gradient"
)
reference = ls.solve_fine(problem, lambda x: (-x[1], x[0]))

for variant in ("original", "stabilized", "adaptive"):
    solution = ls.LOD(problem, layers=2, variant=variant).solve(lambda x: (-x[1], x[0]))
    error = ls.errors(solution, reference).energy / reference.norms.energy
    estimate = solution.estimate_error()
    if grid.comm.rank == 0:
        print(f"{variant:>10}: error {error:.2%}, estimated {estimate:.2%}")

solution.plot("out/rough_viscosity.png")
solution.write("out/rough_viscosity.vtu")
