"""A channel with a parabolic inflow, an outlet, and discs that a large drag makes solid."""

import numpy as np

import lodstokes as ls

generator = np.random.default_rng(1)
centres = generator.uniform((0.3, 0), (2.7, 1), (40, 2))
radii = generator.uniform(0.03, 0.07, 40)


def drag(x: np.ndarray) -> np.ndarray:
    distances = np.linalg.norm(x[:2].T[:, None] - centres, axis=2)
    return 1e9 * (distances < radii).any(axis=1)


grid = ls.box((9, 3), refinements=5, size=(3, 1))
boundary = {"xmin": ls.Velocity(lambda x: (6 * x[1] * (1 - x[1]), 0)), "xmax": ls.Pressure(0)}
solution = ls.LOD(ls.StokesProblem(grid, drag=drag, boundary=boundary)).solve()

estimate = solution.estimate_error()
if grid.comm.rank == 0:
    print(f"inflow {-solution.flux('xmin'):.12f}, outflow {solution.flux('xmax'):.12f}")
    print(f"estimated error {estimate:.2%}")
solution.plot("out/obstacles.png")
