"""A channel over a layered porous bed, by the paper's element and by the default one.

In the bed, drag dominates. There Darcy's law gives the speed: the pressure gradient over the drag
along the layers.
"""

import warnings

import numpy as np

import lodstokes as ls

ALONG, ACROSS = 1e5, 1e6


def in_bed(x: np.ndarray) -> np.ndarray:
    return x[1] < 0.75


grid = ls.box((16, 8), refinements=3, size=(2, 1))
drag = ls.Tensor([[lambda x: ALONG * in_bed(x), 0], [0, lambda x: ACROSS * in_bed(x)]])
ends = {"xmin": ls.Pressure(2), "xmax": ls.Pressure(0)}
points = np.column_stack([np.linspace(0.9, 1.1, 200), np.linspace(0.2, 0.4, 200)])

for element in ("CR", "quadratic"):
    with warnings.catch_warnings(action="ignore", category=ls.ElementWarning):
        flow = ls.solve_fine(ls.StokesProblem(grid, 1, drag, ends, element=element))
    speed, flux, wall = flow.probe(points)[:, 0].mean(), flow.flux("xmax"), flow.force_on("ymax")
    if grid.comm.rank == 0:
        print(
            f"{element}: flux {flux:.4e}, shear force on the lid {wall[0]:.4f}, "
            f"speed in the bed {speed * ALONG:.3f} times Darcy's"
        )
flow.plot("out/porous_bed.png")
