"""A microfluidic T-junction with a filter of posts, whose two inlets pulsate out of phase.

One basis serves all flow rates. Particles from the two inlets show how the pulses fold the streams.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

import lodstokes as ls

import dolfinx

WIDTH, WATER = 200e-6, 1e-6  # Of the channels, in m; and the kinematic viscosity, in m²/s.
RATE, FREQUENCY, STEPS = 2e-7, 2.0, 40  # Each inlet's mean rate, in m²/s; Hz; steps in a period.

# The T is cut out of a rectangle. Its three ends lie on the sides of the bounding box.
corners = WIDTH * np.array([[0, -2], [6, 2]])
whole = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, corners, (12, 8))
cells = np.arange(whole.topology.index_map(2).size_local, dtype=np.int32)
x, y, _ = dolfinx.mesh.compute_midpoints(whole, 2, cells).T
cells = cells[(x < WIDTH) | (abs(y) < WIDTH / 2)]
grid = ls.TwoScaleMesh(dolfinx.mesh.create_submesh(whole, 2, cells)[0], refinements=4)
posts = WIDTH * np.array([[3, -0.2], [3, 0.2], [3.5, 0]])


def in_post(x: np.ndarray) -> np.ndarray:
    return (np.linalg.norm(x[:2].T[:, None] - posts, axis=2) < 0.1 * WIDTH).any(axis=1)


def pumps(t: float) -> dict[str, ls.FlowRate]:
    pulse = np.sin(2 * np.pi * FREQUENCY * t)
    return {"ymax": ls.FlowRate(RATE * (1 + pulse)), "ymin": ls.FlowRate(RATE * (1 - pulse))}


boundary = pumps(0) | {"xmax": ls.Pressure(0)}
problem = ls.StokesProblem(grid, WATER, lambda x: 1e8 * in_post(x), boundary, stress="symmetric")
lod, dt = ls.LOD(problem), 1 / (FREQUENCY * STEPS)
before = lod.solve()
estimate = before.estimate_error()

across = np.linspace(0.1, 0.9, 30)
sources = WIDTH * np.array([[x, y] for y in (1.2, -1.2) for x in across])
particles, is_upper, pressures, outflows = np.zeros((0, 2)), np.zeros(0, dtype=bool), [], []
for flow in lod.evolve(None, dt, 3 * STEPS, initial=before, boundary=pumps):
    # Pressures are divided by the density, 1000 kg/m³.
    pressures.append([1000 * flow.mean_pressure(side) for side in ("ymax", "ymin")])
    outflows.append(flow.flux("xmax"))
    particles, is_upper = np.vstack([particles, sources]), np.append(is_upper, sources[:, 1] > 0)
    halfway = (before + flow) / 2
    # The midpoint rule. A particle that has left through the outlet stays there.
    for _ in range(4):
        middle = particles + dt / 8 * halfway.probe(particles, "transport_velocity", outside=0)
        particles += dt / 4 * halfway.probe(middle, "transport_velocity", outside=0)
    before = flow

inside = particles[:, 0] < 5.9 * WIDTH
particles, is_upper = particles[inside], is_upper[inside]
force = 1000 * flow.force_on(region=in_post)[0]
if grid.comm.rank == 0:
    print(f"{lod}: error {estimate:.2%}")
    print(f"outflow from {min(outflows) / RATE:.9f} to {max(outflows) / RATE:.9f} mean rates")
    print(f"upper inlet: mean {np.mean(pressures[STEPS:], axis=0)[0]:.4f} Pa")
    print(f"force on the posts {force:.3e} N/m")
    figure = Figure(figsize=(11, 4), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    left.scatter(*particles.T * 1e3, 1.5, np.where(is_upper, "C0", "C1"))
    walls = [[6, 0.5], [1, 0.5], [1, 2], [np.nan] * 2, [0, 2], [0, 0]]
    for mirror in (1, -1):
        left.plot(*(1e3 * WIDTH * np.array(walls) * (1, mirror)).T, "black")
    left.scatter(*posts.T * 1e3, 150, "grey")
    left.set(aspect=1, xlabel="mm", title="Particles after three periods")
    right.plot(dt * np.arange(1, len(pressures) + 1), pressures, label=["upper", "lower"])
    right.set(xlabel="s", ylabel="Pa", title="Pressures at the inlets")
    right.legend(loc="upper right")
    Path("out").mkdir(exist_ok=True)
    figure.savefig("out/junction.png", dpi=120)
