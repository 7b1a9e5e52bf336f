"""New boundary data, flow rates, sums and derived values do not depend on the ranks."""

import sys
from functools import partial
from pathlib import Path

import numpy as np

import lodstokes as ls
from tests.helpers.boundary_data import SOLVERS, box, data, medium
from tests.helpers.fields import patchy, swirl
from tests.helpers.monolithic import integral
from tests.helpers.ranks import WORLD, compare, numbers
from tests.helpers.tracer import constant_tracer_drift

import dolfinx
import ufl


def derived(flow):
    def section(x):
        return np.isclose(x[0], 1 / 3 if flow.grid.dim == 2 else 1 / 2)

    points = np.random.default_rng(0).uniform(size=(4, flow.grid.dim))
    fields = flow.stress, flow.transport_velocity
    return [
        np.array([flow.mean_pressure(side) for side in ("xmin", "ymin", "ymax", section)]),
        np.array([flow.flux(section), *flow.force_on(section)]),
        flow.force_on(region=lambda x: patchy(x) > 0),
        flow.probe(points, "pressure"),
        flow.probe(points, "transport_velocity"),
        np.array([integral(ufl.inner(field, field)) for field in fields]),
    ]


def flows(dim, name, element, folder, comm):
    grid = box(dim, comm=comm)
    solver = SOLVERS[name](medium(grid, data(dim, "numbers"), element))
    heat = dolfinx.fem.Function(dolfinx.fem.functionspace(grid.fine, ("P", 1)))
    heat.interpolate(lambda x: x[0] + x[1])
    first, second = solver.solve_many(
        [swirl(dim), None], [data(dim, "quadratic"), data(dim, "wavy")]
    )
    steps = list(solver.evolve(np.ones(dim), 0.1, 18, boundary=lambda t: {"ymin": ls.FlowRate(t)}))
    many = solver.solve_many([np.full(dim, size) for size in range(16)] + [swirl(dim)] * 2)
    result = [
        first,
        2 * first - second,
        steps[-1],
        sum(steps),
        sum(many),
        solver.updated(1 + heat**2).solve([heat] * dim),
    ]
    if isinstance(solver, ls.LOD):
        if comm is WORLD:
            solver.save(folder / "basis.h5")
        result.append(ls.LOD.load(folder / "basis.h5", comm).solve(boundary=data(dim, "quadratic")))
    return result


def check_that_a_change_on_one_rank_is_seen_by_all():
    grid = box(2)
    viscosity = dolfinx.fem.Function(dolfinx.fem.functionspace(grid.fine, ("DG", 0)))
    viscosity.x.array[:] = 1
    steps = ls.FineSolver(ls.StokesProblem(grid, viscosity, stress="gradient")).evolve(
        (1, 0), 0.1, 2
    )
    next(steps)
    viscosity.x.array[:] += WORLD.rank == 0
    try:
        next(steps)
    except ls.InputError as error:
        assert "has changed" in str(error)
    else:
        raise AssertionError("The change was missed.")


if __name__ == "__main__":
    check_that_a_change_on_one_rank_is_seen_by_all()
    for dim in (2, 3):
        for index, name in enumerate(SOLVERS):
            case = dim, name, ("quadratic", "CR", "MTW")[(index + dim) % 3], Path(sys.argv[1])
            compare(partial(flows, *case), lambda flow: numbers(flow) + derived(flow), 1e-7)
        stirred = ls.solve_fine(medium(box(dim), {}), swirl(dim))
        assert constant_tracer_drift(stirred.transport_velocity) < 1e-10
