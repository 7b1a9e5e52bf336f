"""Rough rasters of 256² and 32³ with the defaults, against Q2 elements at equal true error."""

import math
import tempfile
from argparse import Namespace
from itertools import product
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

_POINTS = 50_000  # At which a flow is compared with the converged one.
_CUTS_OF_LIMIT = {2: (1, 2, 4), 3: (1, 2, 3)}  # Of a pixel's edge.


def lognormal(edge: int, dim: int, seed: int) -> ls.Raster:
    """A ν whose logarithm is standard normal on each pixel."""
    return ls.Raster(np.random.default_rng(seed).lognormal(size=(edge,) * dim), origin="lower")


def _points(dim: int) -> np.ndarray:
    return np.random.default_rng(0).random((_POINTS, dim))


def _error(values: np.ndarray, truth: str) -> float:
    converged = np.load(truth)
    return float(np.linalg.norm(values - converged) / np.linalg.norm(converged))


def _problem(edge: int, dim: int, stress: str, seed: int, cuts: int) -> ls.StokesProblem:
    """That with ``cuts`` cells along a pixel's edge."""
    coarse_edge = math.gcd(edge * cuts // 2, 2 ** (6 - dim))
    grid = ls.box((edge * cuts // coarse_edge,) * dim, int(math.log2(coarse_edge)))
    return ls.StokesProblem(grid, lognormal(edge, dim, seed), stress=stress)


def limit(edge: int, dim: int, stress: str, seed: int, truth: str) -> Result:
    """Write the converged flow: our flows on three meshes, extrapolated at the order they show.

    The corners of the pixels slow the convergence, so the finest flow alone would flatter us.
    """
    cuts = np.array(_CUTS_OF_LIMIT[dim])
    flows = [
        ls.solve_fine(_problem(edge, dim, stress, seed, n), force(dim), tolerance=1e-3).probe(
            _points(dim)
        )
        for n in cuts.tolist()
    ]
    first, second = np.linalg.norm(np.diff(flows, axis=0), axis=(1, 2))
    order = brentq(lambda p: np.divide(*np.diff(cuts**-p)) - first / second, 0.1, 10)
    coarser, finest = cuts[1:] ** -order
    np.save(truth, flows[2] + (flows[2] - flows[1]) * finest / (coarser - finest))
    return {"order": order, "error_of_finest": _error(flows[2], truth)}


def ours(edge: int, dim: int, stress: str, seed: int, truth: str) -> Result:
    """From the raster to the flow, with its relative L² error."""
    solution, seconds = timed(
        lambda: ls.solve_fine(_problem(edge, dim, stress, seed, 1), force(dim))
    )
    return {"seconds": seconds, "error": _error(solution.probe(_points(dim)), truth)}


def peer(edge: int, dim: int, stress: str, seed: int, truth: str, cuts: int, method: str) -> Result:
    """The same with Q2 and discontinuous P1, and ``cuts`` cells along a pixel's edge."""
    values = lognormal(edge, dim, seed).array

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
    """None: each job needs the converged flow first."""
    return []


def compare(options: Namespace) -> None:
    """Print how much longer each form of the peer takes for the error of our defaults."""
    edges = {2: 2 ** (options.fine - 1), 3: 2 ** (options.fine - 4)}
    for dim, stress in product(edges, ("gradient", "symmetric")):
        with tempfile.TemporaryDirectory() as folder:
            truth = str(Path(folder, "truth.npy"))
            given = {"edge": edges[dim], "dim": dim, "stress": stress, "seed": 2027, "truth": truth}
            measure(Job(limit, given))
            (own,) = fastest(Job(ours, given))
            for method in ("mumps", "fieldsplit") if dim == 2 else ("fieldsplit",):
                _compare_with_peer(own, given | {"method": method})


def _compare_with_peer(own: Result, given: dict) -> None:
    """In 3D, neither the peer's next mesh nor MUMPS's factors would fit into the memory."""
    runs = [measure(Job(peer, given | {"cuts": cuts})) for cuts in range(1, 5 - given["dim"])]
    label = f"{given['dim']}D, {given['stress']}, {given['method']} / ours"
    ratio(f"{label}, error on the same mesh", runs[0]["error"], own["error"])
    ratio(f"{label}, time on the same mesh", runs[0]["seconds"], own["seconds"])
    if seconds := seconds_for_error(runs, own["error"]):
        ratio(f"{label}, time at equal error", seconds, own["seconds"])
