"""Convection in a box that is heated from below: cases 1a and 2a of Blankenbach et al. (1989).

lodstokes finds the flow that the buoyancy drives, and plain DOLFINx the temperature that the flow
carries. The two take turns until they agree.
"""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import lodstokes as ls

import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem

RAYLEIGH = 1e4
DAMPING = 0.6  # The share of each new temperature that is taken.

grid = ls.box((4, 4), refinements=5)
mesh, space = grid.fine, fem.functionspace(grid.fine, ("Lagrange", 2))
temperature = fem.Function(space)
buoyancy = (0, RAYLEIGH * temperature)
slip = {side: ls.Slip() for side in ("xmin", "xmax", "ymin", "ymax")}
solver = ls.FineSolver(ls.StokesProblem(grid, boundary=slip, stress="symmetric"))

# The steady temperature in a given flow: 1 below, 0 above, and insulated sides.
carrier = solver.solve().transport_velocity
trial, test = ufl.TrialFunction(space), ufl.TestFunction(space)
heat = LinearProblem(
    ufl.dot(ufl.grad(trial), ufl.grad(test) + carrier * test) * ufl.dx,
    fem.Constant(mesh, 0.0) * test * ufl.dx,
    bcs=[
        fem.dirichletbc(
            1.0 - y, fem.locate_dofs_geometrical(space, lambda x, y=y: np.isclose(x[1], y)), space
        )
        for y in (0, 1)
    ],
    petsc_options_prefix="heat_",
    petsc_options={"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
)
upward_heat = fem.form((carrier[1] * temperature - temperature.dx(1)) * ufl.dx)


def steady_state(viscosity: ufl.core.expr.Expr | None) -> tuple[ls.Solution, float]:
    """The flow and the Nusselt number, for a viscosity that may depend on the temperature."""
    temperature.interpolate(lambda x: 1 - x[1] + 0.1 * np.cos(np.pi * x[0]) * np.sin(np.pi * x[1]))
    for _ in range(200):
        flow = (solver if viscosity is None else solver.updated(viscosity)).solve(buoyancy)
        carrier.x.array[:] = flow.transport_velocity.x.array
        change = heat.solve().x.array - temperature.x.array
        temperature.x.array[:] += DAMPING * change
        if max(mesh.comm.allgather(np.abs(change).max())) < 1e-5:
            return flow, mesh.comm.allreduce(fem.assemble_scalar(upward_heat))
    raise RuntimeError("The temperature has not settled.")


def draw(axes: Axes, flow: ls.Solution) -> None:
    """The temperature with streamlines."""
    line = np.linspace(0, 1, 100)
    velocity = flow.probe(np.stack(np.meshgrid(line, line), axis=2).reshape(-1, 2))
    x, y, _ = np.concatenate(mesh.comm.allgather(space.tabulate_dof_coordinates())).T
    values = np.concatenate(mesh.comm.allgather(temperature.x.array))
    axes.tricontourf(x, y, values.clip(0, 1), np.linspace(0, 1, 21), cmap="RdBu_r")
    axes.streamplot(line, line, *velocity.T.reshape(2, 100, 100), 0.6, 0.6, "black")
    axes.set(aspect=1, xticks=[], yticks=[], xlim=(0, 1), ylim=(0, 1))


cases = {
    "1a, ν = 1": (None, 4.884409, 42.8649),
    "2a, ν = 1000^(-T)": (ufl.exp(-np.log(1000) * temperature), 10.066, 480.43),
}
figure = Figure(figsize=(8, 4.4), layout="constrained")
for axes, (name, (viscosity, *published)) in zip(figure.subplots(1, 2), cases.items(), strict=True):
    flow, nusselt = steady_state(viscosity)
    speed = flow.norms.l2
    draw(axes, flow)
    axes.set_title(f"Case {name}")
    if mesh.comm.rank == 0:
        print(f"case {name}: Nu {nusselt:.5f}, rms speed {speed:.4f}; published: {published}")
if mesh.comm.rank == 0:
    Path("out").mkdir(exist_ok=True)
    figure.savefig("out/convection.png", dpi=120)
