"""``lodstokes demo``: the paper's problem at a small size."""

import time
from argparse import Namespace
from dataclasses import asdict

from ..api.method import LOD
from ..api.resolved import solve_fine
from ..api.solution import errors
from ..io.atomic import require_writable
from ..mesh.box import box
from ..problem.stokes import StokesProblem
from ..studies.coefficients import paper_viscosity, rotation
from .report import Report


def demo(arguments: Namespace, report: Report) -> None:
    """Solve by LOD and on the fine mesh, compare, and write a picture and a ParaView file."""
    picture, fields = arguments.out / "demo.png", arguments.out / "demo.vtu"
    require_writable(report.comm, picture)
    problem = StokesProblem(box((16, 16), 4, comm=report.comm), paper_viscosity(6))
    report.grid(problem.grid)

    start = time.perf_counter()
    lod = LOD(problem)
    report.basis(lod, "built", time.perf_counter() - start)
    start = time.perf_counter()
    solution = lod.solve(rotation)
    seconds = time.perf_counter() - start
    report.say("LOD solve", f"{seconds:.2f} s for each force", solve_seconds=seconds)
    start = time.perf_counter()
    reference = solve_fine(problem, rotation)
    seconds = time.perf_counter() - start
    report.say(
        "Fine solve", f"{seconds:.2f} s, cheaper if there is one force", fine_seconds=seconds
    )

    norms = asdict(reference.norms)
    relative = {
        name: size / norms[name] for name, size in asdict(errors(solution, reference)).items()
    }
    listing = ", ".join(
        f"{name} {100 * relative[name]:.3g} %" for name in ("energy", "l2", "pressure")
    )
    report.say("Error", listing, relative_errors=relative)
    estimate = solution.estimate_error()
    report.estimate(estimate, "Use more layers.", estimated_error=estimate)
    divergence = solution.max_divergence
    report.say("Divergence", f"at most {divergence:.1e}", max_divergence=divergence)
    solution.plot(picture)
    solution.write(fields)
    report.say("Wrote", f"{picture}, {fields}", files=[str(picture), str(fields)])
