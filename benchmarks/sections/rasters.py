"""Rough rasters of 256² and 32³ with the defaults, against Q2 elements at equal true error."""

import math
import tempfile
from argparse import Namespace
from itertools import product
from operator import itemgetter
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

import lodstokes as ls
from benchmarks.harness.equal_error import seconds_for_error
from benchmarks.harness.jobs import Job, fastest, measure, ratio
from benchmarks.harness.timing import COMM, Result, timed
from benchmarks.peers import q2
from tests.helpers.media import force
from tests.helpers.monolithic import rotation_load

from dolfinx import fem, geometry, mesh

_SEED = 2027
_POINTS = 50_000  # At which a flow is compared with the converged one.
_CUTS_OF_LIMIT = {2: (1, 2, 4), 3: (1, 2, 3)}  # Of a pixel's edge.


def viscosity_of(medium: str, edge: int, dim: int) -> ls.Raster:
    """A ν on each pixel: "uniform" in [0.1, 1], or "lognormal" with a standard normal log."""
    random = np.random.default_rng(_SEED)
    shape = (edge,) * dim
    values = random.uniform(0.1, 1, shape) if medium == "uniform" else random.lognormal(size=shape)
    return ls.Raster(values, origin="lower")


def _points(dim: int) -> np.ndarray:
    return np.random.default_rng(0).random((_POINTS, dim))


def _error(values: np.ndarray, truth: str) -> float:
    converged = np.load(truth)
    return float(np.linalg.norm(values - converged) / np.linalg.norm(converged))


def _problem(edge: int, dim: int, stress: str, medium: str, cuts: int) -> ls.StokesProblem:
    """That with ``cuts`` cells along a pixel's edge."""
    coarse_edge = math.gcd(edge * cuts // 2, 2 ** (6 - dim))
    grid = ls.box((edge * cuts // coarse_edge,) * dim, int(math.log2(coarse_edge)))
    return ls.StokesProblem(grid, viscosity_of(medium, edge, dim), stress=stress)


def limit(edge: int, dim: int, stress: str, medium: str, truth: str) -> Result:
    """Write the converged flow: our flows on three meshes, extrapolated at the order they show.

    The corners of the pixels slow the convergence, so the finest flow alone would flatter us.
    """
    cuts = np.array(_CUTS_OF_LIMIT[dim])
    flows = [
        ls.solve_fine(_problem(edge, dim, stress, medium, n), force(dim), tolerance=1e-3).probe(
            _points(dim)
        )
        for n in cuts.tolist()
    ]
    first, second = np.linalg.norm(np.diff(flows, axis=0), axis=(1, 2))
    order = brentq(lambda p: np.divide(*np.diff(cuts**-p)) - first / second, 0.1, 10)
    coarser, finest = cuts[1:] ** -order
    np.save(truth, flows[2] + (flows[2] - flows[1]) * finest / (coarser - finest))
    return {"order": order, "error_of_finest": _error(flows[2], truth)}


def ours(edge: int, dim: int, stress: str, medium: str, truth: str, cuts: int) -> Result:
    """From the raster to the flow, with its relative L² error."""
    solution, seconds = timed(
        lambda: ls.solve_fine(_problem(edge, dim, stress, medium, cuts), force(dim))
    )
    return {"seconds": seconds, "error": _error(solution.probe(_points(dim)), truth)}


def peer(
    edge: int, dim: int, stress: str, medium: str, truth: str, cuts: int, method: str
) -> Result:
    """The same with Q2 and discontinuous P1, and ``cuts`` cells along a pixel's edge."""
    values = viscosity_of(medium, edge, dim).array

    def solve() -> fem.Function:
        counts = [edge * cuts] * dim
        if dim == 2:
            domain = mesh.create_unit_square(COMM, *counts, mesh.CellType.quadrilateral)
        else:
            domain = mesh.create_unit_cube(COMM, *counts, mesh.CellType.hexahedron)

        def viscosity(x: np.ndarray) -> np.ndarray:
            return values[tuple((edge * x[:dim][::-1]).astype(int))]

        return q2.solve(domain, viscosity, rotation_load, stress, method)

    velocity, seconds = timed(solve)
    domain, points = velocity.function_space.mesh, np.pad(_points(dim), ((0, 0), (0, 3 - dim)))
    holders = geometry.compute_collisions_points(geometry.bb_tree(domain, dim), points)
    found = velocity.eval(points, holders.array[holders.offsets[:-1]])
    return {"seconds": seconds, "error": _error(found, truth)}


def own_jobs(options: Namespace) -> list[Job]:
    """The lognormal ν on 10³ voxels, with ever more cuts. Each checkout has its own element."""
    truth = str(Path(tempfile.gettempdir(), "lodstokes_raster_truth.npy"))
    given = {"edge": 10, "dim": 3, "stress": "symmetric", "medium": "lognormal", "truth": truth}
    measure(Job(limit, given))
    figures = ("seconds", "error")
    return [Job(ours, given | {"cuts": cuts}, times=figures, turns=1) for cuts in (1, 2, 4)]


def compare(options: Namespace) -> None:
    """Print how much longer the faster form of the peer takes than our defaults, at equal error."""
    edges = {2: 2 ** (options.fine - 1), 3: 2 ** (options.fine - 4)}
    for dim, medium, stress in product(edges, ("uniform", "lognormal"), ("gradient", "symmetric")):
        with tempfile.TemporaryDirectory() as folder:
            truth = str(Path(folder, "truth.npy"))
            given = {"edge": edges[dim], "dim": dim, "stress": stress, "medium": medium}
            measure(Job(limit, given | {"truth": truth}))
            _compare_with_peer(given | {"truth": truth})


def _fastest_peer(given: dict, cuts: int) -> Result:
    """In 3D, MUMPS is the slower form at 14³ already, and its factors would not fit at 32³."""
    methods = ("mumps", "fieldsplit") if given["dim"] == 2 else ("fieldsplit",)
    runs = [measure(Job(peer, given | {"cuts": cuts, "method": method})) for method in methods]
    return min(runs, key=itemgetter("seconds"))


def _compare_with_peer(given: dict) -> None:
    """Whichever is less accurate on the pixels themselves goes on to cut them."""
    (own,) = fastest(Job(ours, given | {"cuts": 1}))
    theirs = _fastest_peer(given, cuts=1)
    label = f"{given['dim']}D, {given['medium']}, {given['stress']}: peer / ours"
    ratio(f"{label}, error on the same mesh", theirs["error"], own["error"])
    if theirs["error"] < own["error"]:
        runs = [own, measure(Job(ours, given | {"cuts": 2}))]
        seconds = seconds_for_error(runs, theirs["error"]) or math.nan
        ratio(f"{label}, time at equal error", theirs["seconds"], seconds)
        return
    runs = [theirs]
    if given["dim"] == 2:  # In 3D, the peer's next mesh would not fit either.
        runs.append(_fastest_peer(given, cuts=2))
    if seconds := seconds_for_error(runs, own["error"]):
        ratio(f"{label}, time at equal error", seconds, own["seconds"])
    else:
        ratio(f"{label}, time at equal error, at least", runs[-1]["seconds"], own["seconds"])
