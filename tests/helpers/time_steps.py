"""Random unsteady flows, for the sweep that compares ``LOD.evolve`` with exactly solved steps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import lodstokes as ls

DIED_DOWN = 1e-6  # Of a run's largest flow. The error of a smaller one counts against this size.


@dataclass(frozen=True)
class Run:
    """A solver, the arguments of its ``evolve``, and the accuracy that it promises."""

    lod: ls.LOD
    arguments: tuple[Any, ...]
    accuracy: float


def _force(draws, dim, period):
    centre, width = draws.uniform(0.2, 0.8, (dim, 1)), draws.uniform(0.05, 0.2)
    direction, wave = draws.normal(size=(dim, 1)), draws.uniform(3, 30, dim)

    def blob(x, shift=0.0):
        return direction * np.exp(-((x[:dim] - centre - shift) ** 2).sum(axis=0) / width**2)

    forces = [
        None,
        draws.normal(size=dim),
        lambda x, t: direction[:, 0] * np.sin(t / period),
        lambda x, t: blob(x) * (t < 2 * period),
        lambda x, t: blob(x, 0.05 * t / period),
        lambda x, t: direction * np.sin(wave @ x[:dim] - t / period),
        [ls.Raster(draws.normal(size=(4,) * dim)) for _ in range(dim)],
    ]
    return forces[draws.integers(len(forces))]


def _boundary(draws, dim, period):
    """The problem's conditions, and the argument ``boundary``."""
    wave, rest = draws.uniform(1, 12), (0,) * (dim - 1)

    def lid(t):
        return {"ymax": ls.Velocity(lambda x: (np.cos(wave * x[0] - t / period), *rest))}

    def pump(t):
        return {"xmin": ls.FlowRate(np.sin(t / period))}

    def pressure(t):
        return {"xmin": ls.Pressure(lambda x: np.sin(wave * x[1]) + (t > period))}

    outlet = {"xmax": ls.Pressure(0)}
    boundaries = [
        ({"ymax": ls.Velocity((1, *rest))}, None),
        (lid(0), lid),
        (pump(0) | outlet, pump),
        (pump(0) | outlet, lambda t: {"xmin": ls.FlowRate(float(t < period))}),
        (pressure(0) | outlet | {"ymin": ls.Slip()}, pressure),
        ({"xmin": ls.Pressure(0)} | outlet, lambda t: {"xmin": ls.Pressure(1e-2)}),
    ]
    return boundaries[draws.integers(len(boundaries))]


def random_run(dim, seed, steps=30):
    """A rough medium with any element and variant, and a dt from 1e-6 to 1."""
    draws = np.random.default_rng([dim, seed])
    grid = ls.box((2,) * dim, 4 - dim)
    viscosity = ls.Raster(10 ** draws.uniform(-2, 0, (4,) * dim))
    drag = ls.Raster(draws.choice([0, 1e4]) * (draws.uniform(size=(4,) * dim) < 0.2))
    element = draws.choice(["quadratic", "CR", "MTW"])
    stress = "gradient" if element == "CR" else draws.choice(["gradient", "symmetric"])
    dt = 10 ** draws.uniform(-6, 0)
    period = dt * draws.uniform(1, 10)
    sides, boundary = _boundary(draws, dim, period)
    problem = ls.StokesProblem(grid, viscosity, drag, sides, element=element, stress=stress)
    lod = ls.LOD(problem, variant=draws.choice(["compact", "compact", "stabilized"]))
    starts = [None, None, ls.solve_fine(problem), lambda x: np.sin(5 * x[:dim][::-1])]
    initial = starts[draws.integers(len(starts))]
    arguments = _force(draws, dim, period), dt, steps, initial, boundary
    return Run(lod, arguments, lod.accuracy or 1e-5)


def compared_steps(run):
    """The relative energy error of each step against ``FineSolver.evolve``, and its estimate."""
    solved = ls.FineSolver(run.lod.problem, "direct").evolve(*run.arguments)
    errors, estimates, largest = [], [], 0.0
    for ours, exact in zip(run.lod.evolve(*run.arguments), solved, strict=True):
        largest = max(largest, exact.norms.energy)
        size = max(exact.norms.energy, DIED_DOWN * largest)
        errors.append(ls.errors(ours, exact).energy / (size or 1))
        estimates.append(ours.estimate_error() * exact.norms.energy / (size or 1))
    return np.array(errors), np.array(estimates)
