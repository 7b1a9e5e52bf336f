"""The fine solver and the first multiscale solve against the peer."""

from argparse import Namespace
from typing import Any

import lodstokes as ls
from benchmarks.harness.jobs import Job, fastest, measure, ratio
from benchmarks.harness.timing import COMM, Result, median_seconds, timed
from benchmarks.problems import ACCURATE, coefficient, levels, make_problem
from lodstokes.support.memory import GIB, peak_memory
from tests.helpers.media import force
from tests.helpers.monolithic import Monolithic, rotation_load

from dolfinx import mesh
from petsc4py import PETSc


def peer(fine: int, setting: str, dim: int = 2) -> Result:
    """Plain DOLFINx from the mesh to the fields, and one back-substitution."""
    create = mesh.create_unit_square if dim == 2 else mesh.create_unit_cube
    domain, meshing = timed(lambda: create(COMM, *(2**fine,) * dim))
    solver, factoring = timed(lambda: Monolithic(domain, coefficient(fine, dim), setting=setting))
    solving = timed(lambda: solver.solve(rotation_load))[1]
    right = solver.right_side(rotation_load)
    left = right.duplicate()
    phases = {"mesh": meshing, "assembly and factorization": factoring, "solve": solving}
    again = median_seconds(lambda: solver.solver.apply(right, left), 3)
    return {"seconds": sum(phases.values()), "phases": phases, "back_substitution": again}


def resolved(fine: int, coarse: int, dim: int = 2, unique: bool = False, **choices: str) -> Result:
    """``solve_fine`` from the mesh to the fields as DOLFINx functions."""
    problem, setting_up = timed(lambda: make_problem(fine, coarse, dim, unique, **choices))
    solution, solving = timed(lambda: ls.solve_fine(problem, force(dim), "direct"))
    fields = timed(lambda: (solution.velocity, solution.pressure))[1]
    phases = {"problem": setting_up, "solve_fine": solving, "fine mesh and fields": fields}
    estimate = ls.estimate_memory(problem, variant="fine", method="direct") / GIB
    return {"seconds": sum(phases.values()), "phases": phases, "estimated_gib": estimate}


def basis(fine: int, coarse: int, dim: int = 2, mumps: bool = False, **settings: Any) -> Result:
    """A basis and its first solve. The peak is read before the error is estimated."""
    if mumps:
        PETSc.Options()["lodstokes_mumps"] = True
    problem, setting_up = timed(lambda: make_problem(fine, coarse, dim))
    lod, building = timed(lambda: ls.LOD(problem, **settings))
    solution, solving = timed(lambda: lod.solve(force(dim)))
    return {
        "seconds": setting_up + building + solving,
        "build": building,
        "phases": lod.timings | {"first solve": solving},
        "peak_gib": COMM.allgather(peak_memory() / GIB),
        "estimated_gib": ls.estimate_memory(problem, lod.layers, lod.variant) / GIB,
        "functions": lod.num_unknowns,
        "estimated_error": solution.estimate_error(),
    }


def own_jobs(options: Namespace) -> list[Job]:
    """``solve_fine``; a basis; and ``solve_fine`` with another ν on every fine cell."""
    size = levels(options.fine)
    return [
        Job(resolved, size),
        Job(basis, size | ACCURATE),
        Job(resolved, size | {"unique": True}),
    ]


def compare(options: Namespace) -> None:
    """Print the ratios of time and memory to the default peer and to the tuned one."""
    fine_job, basis_job, unique_job = own_jobs(options)
    ours, lod, tuned = fastest(
        fine_job, basis_job, Job(peer, {"fine": options.fine, "setting": "tuned"})
    )
    default = measure(Job(peer, {"fine": options.fine, "setting": "default"}))
    measure(unique_job)
    for setting, theirs in (("default", default), ("tuned", tuned)):
        ratio(f"time, {setting} peer / solve_fine", theirs["seconds"], ours["seconds"])
        ratio(f"memory, solve_fine / {setting} peer", *ours["peak_gib"], *theirs["peak_gib"])
        ratio(f"time, basis and first solve / {setting} peer", lod["seconds"], theirs["seconds"])
