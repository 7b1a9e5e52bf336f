"""``lodstokes run``: solve a case file."""

import time
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from dataclasses import asdict
from functools import partial
from pathlib import Path

from ..api.evolving import ForceInTime, evolved, sampled_force, write_series
from ..api.fine import solve_fine
from ..api.lod import LOD
from ..discrete.stokes import BOUNDARY_DATA, StokesProblem
from ..flow.judge import Judge
from ..io.atomic import require_writable, write_text
from ..io.overwriting import require_apart
from ..io.stored import is_basis
from ..lod.settings import DEFAULT_ACCURACY, DEFAULT_LAYERS, Settings
from ..problem.boundary import Boundary
from ..problem.forces import check_force
from ..results.solution import Solution
from ..solvers.choice import TOLERANCE
from ..solvers.unsteady.stepper import Stepper
from ..support.exceptions import InputError
from ..support.parallel import on_first_rank
from .case import Case, Stepping, read_case
from .describing import describe, record_step
from .report import Report


def add_arguments(command: ArgumentParser) -> None:
    """Add the description and the options of ``run`` to its parser."""
    command.description = (
        "Solve the flow that a case file describes, and print its fluxes, forces and estimated "
        "errors. docs/case-files.md lists the keys of the file."
    )
    command.add_argument("case", type=Path, metavar="CASE.toml", help="the case file")
    command.add_argument(
        "--rebuild",
        action="store_true",
        help="build the multiscale basis again, and replace the file that the key basis names",
    )


def run(arguments: Namespace, report: Report) -> None:
    """Solve, report, and write what the case asks for."""
    comm = report.comm
    case = read_case(arguments.case, comm)
    outputs = case.outputs
    files = [path for path in (outputs.fields, outputs.picture, outputs.summary) if path]
    require_apart(comm, [*files, case.basis] if case.basis else files)
    for path in files:
        require_writable(comm, path)
    if case.stepping is None:  # Time steps check their force before their set-up.
        check_force(case.force, case.problem.grid)
    report.grid(case.problem.grid)
    lod = _basis(case, arguments.rebuild, report)
    problem = case.problem if lod is None else lod.problem
    element = problem.element
    stress = problem.stress
    report.say("Element", f"{element}, with the {stress} stress", element=element, stress=stress)

    solution = _solve(case, lod, report)
    _describe_error(solution, case, lod, report)
    describe(solution, outputs, report)

    if outputs.fields and case.stepping is None:
        solution.write(outputs.fields, extra=outputs.extra)
    if outputs.picture:
        solution.plot(outputs.picture)
    report.memory()
    if outputs.summary:
        write_text(comm, outputs.summary, report.json())
    if files:
        report.say("Wrote", ", ".join(map(str, files)), files=[str(path) for path in files])


def _solve(case: Case, lod: LOD | None, report: Report) -> Solution:
    """Solve by ``lod``, or without one on the fine mesh. Time steps give the last one's flow."""
    start = time.perf_counter()
    if case.stepping is not None:
        solution = _evolve(case, case.stepping, lod, report)
    elif lod is None:
        solution = solve_fine(case.problem, case.force, case.method, case.tolerance or TOLERANCE)
    else:
        solution = lod.solve(case.force, case.tolerance, _boundary_for(lod.problem, case)(0))
    seconds = time.perf_counter() - start
    steps = f", {solution.iterations} iterations" if solution.iterations else ""
    report.say(
        "Solve", f"{seconds:.2f} s{steps}", solve_seconds=seconds, iterations=solution.iterations
    )
    if case.stepping is not None:
        report.say("Time", f"{solution.time:g}", time=solution.time)
    return solution


def _problem_like(solved: StokesProblem, case: Case) -> StokesProblem:
    """The case's problem. Unless the case names an element, that of a stored basis is kept."""
    if case.problem.element == solved.element or case.problem.stress != solved.stress:
        return case.problem
    return case.with_element(solved.element)


def _boundary_for(solved: StokesProblem, case: Case) -> Callable[[float], Boundary]:
    """The case's boundary at each time, for a solver's problem. A stored basis has its own."""
    problem = _problem_like(solved, case)
    if case.boundary.is_unsteady:
        return lambda time: problem.boundary_for(case.boundary.at(time))
    steady = problem.boundary if problem.difference(solved) else solved.boundary
    return lambda _: steady


def _basis(case: Case, rebuild: bool, report: Report) -> LOD | None:
    """The case's multiscale solver: loaded if it is stored, and otherwise built and stored."""
    if case.settings is None:
        return None
    start = time.perf_counter()
    if case.basis and not rebuild and on_first_rank(report.comm, case.basis.exists):
        lod = LOD.load(case.basis, report.comm)
        _require_current(lod, case, case.settings)
        report.basis(lod, "loaded", time.perf_counter() - start)
        return lod
    if case.basis:
        on_first_rank(report.comm, partial(_require_replaceable, case.basis))
        require_writable(report.comm, case.basis)
    lod = LOD(case.problem, **asdict(case.settings))
    report.basis(lod, "built", time.perf_counter() - start)
    if case.basis:
        lod.save(case.basis)
    return lod


def _require_current(stored: LOD, case: Case, settings: Settings) -> None:
    """Refuse a stored basis that was built for another problem or with other settings."""
    problem = _problem_like(stored.problem, case)
    difference = problem.difference(stored.problem, ignored=(BOUNDARY_DATA,))
    # Either default variant serves a case that leaves the choice open, and so does any order.
    is_open = case.stated.isdisjoint(("variant", "layers", "accuracy"))
    dim = problem.grid.dim
    defaults = ("adaptive", DEFAULT_LAYERS[dim], None), ("compact", 0, DEFAULT_ACCURACY[dim])
    is_default = (stored.variant, stored.layers, stored.accuracy) in defaults
    compared = [] if is_open and is_default else ["variant", "layers", "accuracy"]
    compared += ["order"] if "order" in case.stated else []
    for name in compared:
        if not difference and getattr(stored, name) != getattr(settings, name):
            difference = name
    if not difference:
        return
    raise InputError(
        f"The stored basis {case.basis} is stale: it differs from the case in "
        f"{difference}. Replace it with --rebuild, or name another file."
    )


def _require_replaceable(path: Path) -> None:
    if path.is_file() and not is_basis(path):
        raise InputError(f"{path} is not a stored basis. Name another file, or delete it first.")


def _evolve(case: Case, stepping: Stepping, lod: LOD | None, report: Report) -> Solution:
    """Take all steps, write the series, and return the last step.

    The steps are written as they come, so that they need not all be held.
    """
    problem = case.problem if lod is None else lod.problem
    stepper = Stepper(problem, stepping.method, stepping.accuracy)
    force = case.force
    if not isinstance(force, ForceInTime):
        force = sampled_force(problem, force)  # Unlike a user's functions, formulas cannot change.
    last: Solution | None = None

    def chosen_steps() -> Iterator[Solution]:
        nonlocal last
        boundary = _boundary_for(problem, case)
        steps = evolved(
            stepper, Judge(), force, stepping.dt, stepping.steps, stepping.initial, boundary
        )
        for index, step in enumerate(steps, start=1):
            record_step(step, case.outputs, report)
            if index % stepping.every == 0 or index == stepping.steps:
                last = step
                yield step

    if case.outputs.fields:
        write_series(case.outputs.fields, chosen_steps(), case.outputs.extra)
    else:
        for _ in chosen_steps():
            pass
    assert last is not None
    return last


def _describe_error(solution: Solution, case: Case, lod: LOD | None, report: Report) -> None:
    """Report the solver's estimated error with a remedy that suits it, and the mesh's."""
    if case.stepping is not None:  # Time steps make no use of the basis.
        lod = None
    if lod is None:
        remedy = "Under [solver], lower the tolerance."
    elif lod.variant == "compact":
        remedy = "Under [solver], lower accuracy or set a tolerance."
    elif lod.variant == "adaptive":
        remedy = "Under [solver], raise layers or set a tolerance."
    else:
        remedy = 'Under [solver], raise layers or set a tolerance, or use variant = "adaptive".'
    estimate = solution.estimate_error()
    source = "the solver" if lod is None else "the multiscale basis"
    report.estimate(estimate, remedy, source, estimated_error=estimate)
    report.mesh_error(solution.discretization_error)
