"""``lodstokes demo``: the paper's problem at a small size."""

import time
from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from pathlib import Path

from dolfinx import fem

from ..api.comparing import errors
from ..api.fine import FineSolver
from ..api.lod import LOD
from ..discrete.stokes import StokesProblem
from ..io.atomic import require_writable
from ..mesh.box import box
from ..results.solution import Solution
from ..studies.coefficients import paper_viscosity, rotation
from .report import Report


def add_arguments(command: ArgumentParser) -> None:
    """Add the description and the options of ``demo`` to its parser."""
    command.description = (
        "Solve the test problem of Hauck and Lozinski, a stirred square with a rough viscosity, "
        "with the multiscale method and on the fine mesh. Print the errors, and write a picture "
        "and a ParaView file."
    )
    command.add_argument(
        "--out",
        type=Path,
        default=Path("out"),
        metavar="DIR",
        help="the folder for the two files (default: out)",
    )


def _timed_load(solver: LOD | FineSolver, force: fem.Function) -> tuple[Solution, float]:
    """The solution for a force, and the seconds of a second solve, which has nothing to set up."""
    solver.solve(force)
    start = time.perf_counter()
    return solver.solve(force), time.perf_counter() - start


def demo(arguments: Namespace, report: Report) -> None:
    """Solve by LOD and on the fine mesh, compare, and write a picture and a ParaView file."""
    picture = arguments.out / "demo.png"
    fields = arguments.out / "demo.vtu"
    require_writable(report.comm, picture)
    grid = box((4, 4), 6, comm=report.comm)
    problem = StokesProblem(grid, paper_viscosity(5), stress="gradient")
    report.grid(problem.grid)
    report.say("Element", problem.element, element=problem.element)

    start = time.perf_counter()
    lod = LOD(problem)
    report.basis(lod, "built", time.perf_counter() - start)
    force = fem.Function(fem.functionspace(problem.grid.coarse, ("Lagrange", 1, (2,))))
    force.interpolate(rotation)
    solution, seconds = _timed_load(lod, force)
    report.say("LOD solve", f"{1e3 * seconds:.2g} ms for each force", solve_seconds=seconds)
    start = time.perf_counter()
    fine = FineSolver(problem)
    set_up = time.perf_counter() - start
    reference, seconds = _timed_load(fine, force)
    text = f"{set_up:.2f} s to set up, then {1e3 * seconds:.2g} ms for each force"
    report.say("Fine solve", text, fine_seconds=set_up + seconds)

    _describe_errors(solution, reference, report)
    solution.plot(picture)
    solution.write(fields)
    report.say("Wrote", f"{picture}, {fields}", files=[str(picture), str(fields)])


def _describe_errors(solution: Solution, reference: Solution, report: Report) -> None:
    """Report LOD's errors against the fine solution, its own estimate, and its divergence."""
    norms = asdict(reference.norms)
    relative = {
        name: size / norms[name] for name, size in asdict(errors(solution, reference)).items()
    }
    estimate = solution.estimate_error()
    text = f"{100 * relative['energy']:.2g} % in the energy norm, against the fine solve"
    text += f"; LOD's own estimate is {100 * estimate:.2g} %"
    report.say("LOD error", text, relative_errors=relative, estimated_error=estimate)
    report.mesh_error(solution.discretization_error)
    divergence = solution.max_divergence
    report.say("Divergence", f"at most {divergence:.1e}", max_divergence=divergence)
