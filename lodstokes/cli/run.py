"""``lodstokes run``: solve a case file."""

import time
from argparse import Namespace
from collections import deque
from collections.abc import Iterator
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from ..api.fine import solve_fine
from ..api.lod import LOD
from ..api.solution import Solution, errors, write_series
from ..fine.choice import TOLERANCE
from ..io.atomic import require_writable, write_text
from ..io.overwriting import require_apart
from ..io.stored import is_basis
from ..lod.settings import Settings
from ..problem.forces import check_force, projected_force
from ..support.exceptions import InputError
from ..support.parallel import on_first_rank
from .case import Case, Stepping, read_case
from .report import Report


def run(arguments: Namespace, report: Report) -> None:
    """Solve, report, and write what the case asks for."""
    comm = report.comm
    case = read_case(arguments.case, comm)
    outputs = case.outputs
    files = [path for path in (outputs.fields, outputs.picture, outputs.summary) if path]
    require_apart(comm, [*files, *filter(None, [case.basis])])
    for path in files:
        require_writable(comm, path)
    check_force(case.force, case.problem.grid)
    report.grid(case.problem.grid)
    element, stress = case.problem.element, case.problem.stress
    report.say("Element", f"{element}, with the {stress} stress", element=element, stress=stress)

    lod = _basis(case, arguments.rebuild, report)
    start = time.perf_counter()
    if lod is None:
        solution = solve_fine(case.problem, case.force, case.method, case.tolerance or TOLERANCE)
    elif case.stepping is None:
        solution = lod.solve(case.force, case.tolerance)
    else:
        solution = _evolve(lod, case, case.stepping)
    seconds = time.perf_counter() - start
    steps = f", {solution.iterations} iterations" if solution.iterations else ""
    report.say(
        "Solve", f"{seconds:.2f} s{steps}", solve_seconds=seconds, iterations=solution.iterations
    )

    remedy = "Under [solver], raise layers or set a tolerance"
    remedy += "." if lod is None or lod.variant == "adaptive" else ', or use variant = "adaptive".'
    if lod and case.stepping:
        report.say("Time", f"{solution.time:g}", time=solution.time)
        estimate = _steady_estimate(lod, case.force, solution.time)
        remedy = "Raise layers, or use more coarse cells if the force varies within them."
    else:
        estimate = solution.estimate_error()
    report.estimate(estimate, remedy, estimated_error=estimate)
    _describe(solution, case, report)
    if outputs.fields and case.stepping is None:
        solution.write(outputs.fields)
    if outputs.picture:
        solution.plot(outputs.picture)
    report.memory()
    if outputs.summary:
        write_text(comm, outputs.summary, report.json())
    if files:
        report.say("Wrote", ", ".join(map(str, files)), files=[str(path) for path in files])


def _basis(case: Case, rebuild: bool, report: Report) -> LOD | None:
    """The case's multiscale solver: loaded if it is stored, and otherwise built and stored."""
    if case.settings is None:
        return None
    start, wanted = time.perf_counter(), asdict(case.settings)
    if case.basis and not rebuild and on_first_rank(report.comm, case.basis.exists):
        lod = LOD.load(case.basis, report.comm)
        compared = ("layers", "variant", *(["order"] if case.states_order else []))
        differing = [name for name in compared if getattr(lod, name) != wanted[name]]
        difference = case.problem.difference(lod.problem) or next(iter(differing), None)
        if difference:
            raise InputError(
                f"The stored basis {case.basis} is stale: it differs from the case in "
                f"{difference}. Replace it with --rebuild, or name another file."
            )
        report.basis(lod, "loaded", time.perf_counter() - start)
        return lod
    if case.basis:
        on_first_rank(report.comm, partial(_require_replaceable, case.basis))
        require_writable(report.comm, case.basis)
    lod = LOD(case.problem, **wanted)
    report.basis(lod, "built", time.perf_counter() - start)
    if case.basis:
        lod.save(case.basis)
    return lod


def _require_replaceable(path: Path) -> None:
    if path.is_file() and not is_basis(path):
        raise InputError(f"{path} is not a stored basis. Name another file, or delete it first.")


def _evolve(lod: LOD, case: Case, stepping: Stepping) -> Solution:
    """Take all steps, write the series, and return the last step."""
    last: deque[Solution] = deque(maxlen=1)

    def written() -> Iterator[Solution]:
        steps = lod.evolve(case.force, stepping.dt, stepping.steps, stepping.initial)
        for index, step in enumerate(steps, start=1):
            if index % stepping.every == 0 or index == stepping.steps:
                last.append(step)
                yield step

    if case.outputs.fields:
        write_series(case.outputs.fields, written())
    else:
        deque(written(), maxlen=0)
    return last[0]


def _steady_estimate(lod: LOD, force: Any, time: float) -> float:
    """The error of the steady flow for one force, with that of sampling it on the coarse mesh."""
    now = (lambda x: force(x, time)) if callable(force) else force
    degree = Settings(lod.layers, lod.variant, lod.engine, lod.order).degree
    exact, sampled = lod.solve_many([now, projected_force(now, lod.grid, degree)])
    return exact.estimate_error() + errors(sampled, exact).energy / (exact.norms.energy or 1.0)


def _describe(solution: Solution, case: Case, report: Report) -> None:
    norms, divergence = asdict(solution.norms), solution.max_divergence
    report.say(
        "Norms", ", ".join(f"{name} {size:.6g}" for name, size in norms.items()), norms=norms
    )
    report.say("Divergence", f"at most {divergence:.1e}", max_divergence=divergence)
    mean = solution.mean_velocity.tolist()
    report.say("Mean velocity", ", ".join(f"{part:.6g}" for part in mean), mean_velocity=mean)
    fluxes = {str(side): solution.flux(side) for side in solution.grid.triangulation.outer_sides}
    named = [side for side in fluxes if not side.isdecimal()] or list(fluxes)
    report.say(
        "Outward flux", ", ".join(f"{side} {fluxes[side]:.10g}" for side in named), flux=fluxes
    )
    forces = {
        str(side): solution.force_on(side).tolist()
        for side in solution.grid.triangulation.outer_sides
    }
    texts = [f"{side} ({', '.join(f'{part:.6g}' for part in forces[side])})" for side in named]
    report.say("Force on", ", ".join(texts), force=forces)
    if case.outputs.probes is not None:
        report.data["probes"] = []
        for point, value in zip(
            case.outputs.probes, solution.probe(case.outputs.probes), strict=True
        ):
            report.data["probes"].append({"point": point.tolist(), "velocity": value.tolist()})
            report.say("Velocity", f"{value} at {point}")
