"""How soon do I get one flow through a rough viscosity, beside Q2 elements in plain DOLFINx?"""

import math
import tempfile
from itertools import product
from operator import itemgetter
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

import lodstokes as ls
from benchmarks.harness.equal_error import COLUMNS, at_equal_error
from benchmarks.harness.findings import OURS, Curves, Findings, Panel, table
from benchmarks.harness.jobs import Job, fastest, measure
from benchmarks.harness.timing import COMM, Result, timed
from benchmarks.peers import q2
from benchmarks.problems import random_viscosity, size_name
from tests.helpers.media import force
from tests.helpers.monolithic import rotation_load

from dolfinx import fem, geometry, mesh

_POINTS = 50_000  # At which a flow is compared with the converged one.
# By dimension: the pixels along the raster's edge, and the cells along a pixel's edge.
_EDGES = {2: 64, 3: 12}
_CUTS = {2: (1, 2, 4), 3: (1, 2)}
_CUTS_OF_LIMIT = {2: (2, 4, 8), 3: (2, 3, 4)}
# In 3D, MUMPS is slower than the fieldsplit from 14³ cubes on, and does not fit at 32³.
_PEER_METHODS = {2: ("mumps", "fieldsplit"), 3: ("fieldsplit",)}
_PEER = "Q2 in DOLFINx"
# In 3D, where the peer takes minutes, only our best case and our worst.
_CASES = (
    *product([2], ("uniform", "lognormal"), ("symmetric", "gradient")),
    (3, "uniform", "symmetric"),
    (3, "lognormal", "gradient"),
)
# One of our best cases, our worst, and one in 3D.
_PLOTTED = ((2, "uniform", "symmetric"), (2, "lognormal", "gradient"), (3, "uniform", "symmetric"))


def _points(dim: int) -> np.ndarray:
    return np.random.default_rng(0).random((_POINTS, dim))


def _error(values: np.ndarray, truth: str) -> float:
    converged = np.load(truth)
    return float(np.linalg.norm(values - converged) / np.linalg.norm(converged))


def _problem(edge: int, dim: int, stress: str, medium: str, cuts: int) -> ls.StokesProblem:
    """The stirred box, with ``cuts`` cells along a pixel's edge."""
    coarse_edge = math.gcd(edge * cuts // 2, 2 ** (6 - dim))
    grid = ls.box((edge * cuts // coarse_edge,) * dim, int(math.log2(coarse_edge)))
    return ls.StokesProblem(grid, random_viscosity(edge, dim, medium), stress=stress)


def limit(edge: int, dim: int, stress: str, medium: str, truth: str) -> Result:
    """Write the converged flow: our flows on three meshes, extrapolated at the order they show.

    The corners of the pixels slow the convergence, so the finest flow alone would flatter us.
    """
    cuts = np.array(_CUTS_OF_LIMIT[dim])
    flows = []
    for count in cuts.tolist():
        problem = _problem(edge, dim, stress, medium, count)
        flows.append(ls.solve_fine(problem, force(dim), tolerance=1e-4).probe(_points(dim)))
    first, second = np.linalg.norm(np.diff(flows, axis=0), axis=(1, 2))
    order = brentq(lambda p: np.divide(*np.diff(cuts**-p)) - first / second, 0.01, 10)
    coarser, finest = cuts[1:] ** -order
    np.save(truth, flows[2] + (flows[2] - flows[1]) * finest / (coarser - finest))
    return {"order": order, "error_of_finest": _error(flows[2], truth)}


def ours(edge: int, dim: int, stress: str, medium: str, truth: str, cuts: int) -> Result:
    """The time from the raster to the flow, and the flow's relative L² error."""
    solution, seconds = timed(
        lambda: ls.solve_fine(_problem(edge, dim, stress, medium, cuts), force(dim))
    )
    return {"seconds": seconds, "error": _error(solution.probe(_points(dim)), truth)}


def peer(
    edge: int, dim: int, stress: str, medium: str, truth: str, cuts: int, method: str
) -> Result:
    """The time and the error of Q2 velocities with discontinuous P1 pressures, on the same mesh."""
    values = random_viscosity(edge, dim, medium).array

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
    domain = velocity.function_space.mesh
    points = np.pad(_points(dim), ((0, 0), (0, 3 - dim)))
    holders = geometry.compute_collisions_points(geometry.bb_tree(domain, dim), points)
    found = velocity.eval(points, holders.array[holders.offsets[:-1]])
    return {"seconds": seconds, "error": _error(found, truth)}


def own_jobs() -> list[Job]:
    """None, since the section ``sizes`` times the same solves without their costly limits."""
    return []


def _curves(dim: int, medium: str, stress: str) -> Curves:
    """Both programs on ever finer meshes. On each mesh the peer's faster solver counts."""
    curves: Curves = {OURS: [], _PEER: []}
    with tempfile.TemporaryDirectory() as folder:
        case = {"edge": _EDGES[dim], "dim": dim, "stress": stress, "medium": medium}
        case["truth"] = str(Path(folder, "truth.npy"))
        measure(Job(limit, case))
        for cuts in _CUTS[dim]:
            on_mesh = case | {"cuts": cuts}
            peers = [Job(peer, on_mesh | {"method": method}) for method in _PEER_METHODS[dim]]
            own, *theirs = fastest(Job(ours, on_mesh), *peers)
            curves[OURS].append(own)
            curves[_PEER].append(min(theirs, key=itemgetter("seconds")))
    return curves


def measure_all() -> Findings:
    """The times at equal error, for both media and both stresses in 2D and 3D."""
    rows = []
    panels = []
    for case in _CASES:
        dim, medium, stress = case
        curves = _curves(*case)
        name = f"{size_name(_EDGES[dim], dim)}, {medium}, {stress}"
        rows.append([name, *at_equal_error(curves[OURS], curves[_PEER])])
        if case in _PLOTTED:
            panels.append(Panel(f"{name} stress", "u", curves))
    return Findings(table(("Pixels, viscosity, stress", *COLUMNS), rows), panels)
