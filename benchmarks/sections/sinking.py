"""The defaults on 16³ to 128³ cubes: stiff balls that sink, and a random ν on every voxel."""

from argparse import Namespace

import numpy as np

import lodstokes as ls
from benchmarks.harness.jobs import Job, fastest, measure, ratio
from benchmarks.harness.timing import Result
from benchmarks.sections.iterative import cubes, timed_flow
from tests.helpers.media import IN_BALLS, WEIGHT_OF_BALLS, force


def by_default(edge: int, medium: str) -> Result:
    """The flow that the weight of the "balls" drives, or a stirred one through a "random" ν."""

    def set_up() -> ls.FineSolver:
        if medium == "balls":
            viscosity = lambda x: np.where(IN_BALLS(x), 1e4, 1.0)  # noqa: E731
        else:
            viscosity = ls.Raster(np.random.default_rng(2027).uniform(0.1, 1, (edge,) * 3))
        problem = ls.StokesProblem(cubes(edge), viscosity, stress="symmetric")
        return ls.FineSolver(problem, "iterative")

    return timed_flow(set_up, WEIGHT_OF_BALLS if medium == "balls" else force(3))


def own_jobs(options: Namespace) -> list[Job]:
    """The balls on 32³ cubes. Beside an older checkout, that has its own default element."""
    return [Job(by_default, {"edge": 2 ** (options.fine - 4), "medium": "balls"}, turns=1)]


def compare(options: Namespace) -> None:
    """Print how the time for each unknown grows, and what a second rank gains."""
    edge = 2 ** (options.fine - 5)
    for medium in ("balls", "random"):
        (small,) = fastest(Job(by_default, {"edge": edge, "medium": medium}))
        _, large = (measure(Job(by_default, {"edge": n * edge, "medium": medium})) for n in (2, 4))
        ratio(f"time an unknown, {4 * edge}³ / {edge}³", large["seconds"] / 4**3, small["seconds"])
    shared = measure(Job(by_default, {"edge": 4 * edge, "medium": "random"}, ranks=2))
    ratio("time, one rank / two ranks", large["seconds"], shared["seconds"])
    measure(Job(by_default, {"edge": 8 * edge, "medium": "random"}, ranks=2))
