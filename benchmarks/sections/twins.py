"""What each second way to do one thing gains, by which docs/architecture.md keeps it."""

from argparse import Namespace
from contextlib import nullcontext
from unittest import mock

import numpy as np

import lodstokes as ls
from benchmarks.harness.jobs import Job, measure, ratio
from benchmarks.harness.timing import Result, timed
from benchmarks.problems import make_problem
from benchmarks.sections.rock import rock_pores
from benchmarks.sections.sinking import by_default


def cube_loops(edge: int, is_used: bool) -> Result:
    """A random ν on cubes, by their own loops or by those for any cell."""
    without = mock.patch("lodstokes.solvers.iterative.system.has_cube_loops", return_value=False)
    with nullcontext() if is_used else without:
        return {"seconds": by_default(edge, "random")["seconds"]}


def voxel_solver(edge: int, is_used: bool) -> Result:
    """The flow through the voxels of a rock, by their own solver or as a drag on a box."""
    pores = rock_pores(None, 1, edge)

    def on_box() -> ls.Solution:
        drag = ls.Raster(np.where(pores, 0, 1e6 * edge**2))
        sides = {"xmin": ls.Pressure(1), "xmax": ls.Pressure(0)}
        problem = ls.StokesProblem(ls.box((edge // 4,) * 3, 2), 1, drag, sides)
        return ls.solve_fine(problem, method="iterative", tolerance=3e-3)

    def on_voxels() -> ls.Permeability:
        return ls.permeability(pores, 0, axes="x", sides="wall", surface="voxels", sample="whole")

    return {"seconds": timed(on_voxels if is_used else on_box)[1]}


def patch_iteration(fine: int, coarse: int, is_used: bool) -> Result:
    """The paper's basis with wide faces, by conjugate gradients or by factorizing each patch."""
    problem = make_problem(fine, coarse)
    without = mock.patch("lodstokes.lod.basis.patch_iteration.pays", return_value=False)
    with nullcontext() if is_used else without:
        return {"seconds": ls.LOD(problem, 2, "original").timings["patches"]}


def own_jobs(options: Namespace) -> list[Job]:
    """None: the switches need this checkout's names."""
    return []


def compare(options: Namespace) -> None:
    """Print the time without each, over the time with it."""
    edge = 2 ** (options.fine - 4)
    for job, sizes in (
        (cube_loops, {"edge": edge}),
        (voxel_solver, {"edge": 3 * edge // 2}),
        (patch_iteration, {"fine": options.fine, "coarse": 2}),
    ):
        without, used = (measure(Job(job, sizes | {"is_used": flag})) for flag in (False, True))
        ratio(f"{job.__name__}, without / with", without["seconds"], used["seconds"])
