"""Stiff, heavy blocks that sink through a soft fluid, and turn as they go.

That takes the symmetric stress: with the plain gradient, turning a block would cost energy.
"""

import numpy as np

import lodstokes as ls

# The centre, the half lengths and the angle of each block.
BLOCKS = [(0.3, 0.7, 0.16, 0.04, 0.5), (0.72, 0.62, 0.08, 0.08, 0.0), (0.55, 0.3, 0.12, 0.03, -0.9)]


def in_blocks(x: np.ndarray) -> np.ndarray:
    inside = np.zeros(x.shape[1], dtype=bool)
    for left, up, length, width, angle in BLOCKS:
        local = (x[0] - left + 1j * (x[1] - up)) * np.exp(-1j * angle)
        inside |= (np.abs(local.real) < length) & (np.abs(local.imag) < width)
    return inside


grid = ls.box((8, 8), refinements=4)
problem = ls.StokesProblem(
    grid,
    viscosity=lambda x: np.where(in_blocks(x), 1e4, 1.0),
    boundary={side: ls.Slip() for side in ("xmin", "xmax", "ymin", "ymax")},
    stress="symmetric",
)
flow = ls.solve_fine(problem, lambda x: (0, -1.0 * in_blocks(x)))
flow.plot("out/sinking_blocks.png")

for left, up, *_ in BLOCKS:
    centre, beside = flow.probe([[left, up], [left + 0.02, up]])
    if grid.comm.rank == 0:
        spin = (beside[1] - centre[1]) / 0.02
        print(f"the block at ({left}, {up}) sinks at {-centre[1]:.2e} and turns at {spin:+.2e}")
