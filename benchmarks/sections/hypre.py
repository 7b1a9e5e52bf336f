"""hypre's BoomerAMG in place of GAMG, on the coarse levels of the iterative solvers."""

from argparse import Namespace

import lodstokes as ls
from benchmarks.harness.jobs import Job, fastest, ratio
from benchmarks.harness.timing import Result, timed
from benchmarks.sections.iterative import iterative
from tests.helpers.smooth_noise import rock

from petsc4py import PETSc

_BOOMERAMG = {
    "pc_type": "hypre",
    "pc_hypre_boomeramg_strong_threshold": 0.5,  # hypre's advice for 3D.
    "pc_hypre_boomeramg_coarsen_type": "HMIS",
    "pc_hypre_boomeramg_interp_type": "ext+i",
    "pc_hypre_boomeramg_P_max": 4,
}


def by_multigrid(problem: str, edge: int, multigrid: str) -> Result:
    """A random ν on ``edge``³ cubes, or the flow through as many voxels of a generated rock."""
    for block in ("velocity", "pressure") if multigrid == "hypre" else ():
        for name, value in _BOOMERAMG.items():
            PETSc.Options(f"lodstokes_{block}_")[name] = value
    if problem == "cubes":
        return iterative(edge)
    image = rock((edge,) * 3, porosity=0.25, width=2.5)
    result, seconds = timed(lambda: ls.permeability(image, solid=1, axes="x"))
    return {"seconds": seconds, "steps": result.iterations["x"], "k": result.permeability["x"]}


def own_jobs(options: Namespace) -> list[Job]:
    """None: this compares two settings of one checkout."""
    return []


def compare(options: Namespace) -> None:
    """Print the ratios of time, if PETSc has hypre."""
    if not PETSc.Sys.hasExternalPackage("hypre"):
        print("This PETSc has no hypre. That of environment.yml has.")
        return
    for problem, edge in (
        ("cubes", 2 ** (options.fine - 4)),
        ("rock", 3 * 2 ** (options.fine - 4)),
    ):
        given = {"problem": problem, "edge": edge}
        gamg, hypre = fastest(
            *(Job(by_multigrid, given | {"multigrid": m}) for m in ("gamg", "hypre"))
        )
        ratio(f"time on {problem}, hypre / GAMG", hypre["seconds"], gamg["seconds"])
