"""What ``lodstokes run`` reports of a flow. Everything is collective."""

from collections.abc import Iterable
from dataclasses import asdict

from ..results.solution import Solution
from ..support.arrays import Array
from .case_outputs import Outputs
from .report import Report


def describe(solution: Solution, outputs: Outputs, report: Report) -> None:
    """Report a flow's sizes, its values on the sides, and what the case asks for."""
    _describe_sizes(solution, report)
    _describe_sides(solution, report)
    for text, section in outputs.sections.items():
        flux = solution.flux(section)
        pressure = solution.mean_pressure(section)
        force = solution.force_on(section).tolist()
        found = {"flux": flux, "mean_pressure": pressure, "force": force}
        report.data.setdefault("sections", {})[text] = found
        report.say("Section", f"{text}: flux {flux:.10g}, mean pressure {pressure:.6g}")
    for text, region in outputs.obstacles.items():
        force = solution.force_on(region=region).tolist()
        report.data.setdefault("obstacles", {})[text] = {"force": force}
        report.say("Obstacle", f"{text}: force ({_listed(force)})")
    if outputs.probes is not None:
        _describe_probes(solution, outputs.probes, report)


def record_step(step: Solution, outputs: Outputs, report: Report) -> None:
    """Add a time step's fluxes through the sides and the sections to the history."""
    sides = {str(side): side for side in step.grid.tessellation.outer_sides}
    fluxes = {text: step.flux(side) for text, side in (sides | outputs.sections).items()}
    report.data.setdefault("history", []).append({"time": step.time, "flux": fluxes})


def _listed(values: Iterable[float]) -> str:
    return ", ".join(f"{value:.6g}" for value in values)


def _describe_sizes(solution: Solution, report: Report) -> None:
    norms = asdict(solution.norms)
    divergence = solution.max_divergence
    report.say(
        "Norms", ", ".join(f"{name} {size:.6g}" for name, size in norms.items()), norms=norms
    )
    report.say("Divergence", f"at most {divergence:.1e}", max_divergence=divergence)
    mean = solution.mean_velocity.tolist()
    report.say("Mean velocity", _listed(mean), mean_velocity=mean)


def _describe_sides(solution: Solution, report: Report) -> None:
    """Report the values on each outer side. If some have names, only they are shown."""
    sides = solution.grid.tessellation.outer_sides
    fluxes = {str(side): solution.flux(side) for side in sides}
    shown = [side for side in fluxes if not side.isdecimal()] or list(fluxes)
    report.say(
        "Outward flux", ", ".join(f"{side} {fluxes[side]:.10g}" for side in shown), flux=fluxes
    )
    pressures = {str(side): solution.mean_pressure(side) for side in sides}
    texts = [f"{side} {pressures[side]:.6g}" for side in shown]
    report.say("Mean pressure", ", ".join(texts), mean_pressure=pressures)
    forces = {str(side): solution.force_on(side).tolist() for side in sides}
    texts = [f"{side} ({_listed(forces[side])})" for side in shown]
    report.say("Force on", ", ".join(texts), force=forces)


def _describe_probes(solution: Solution, points: Array, report: Report) -> None:
    report.data["probes"] = []
    values = zip(points, solution.probe(points), solution.probe(points, "pressure"), strict=True)
    for point, velocity, pressure in values:
        found = {"point": point.tolist(), "velocity": velocity.tolist(), "pressure": pressure}
        report.data["probes"].append(found)
        report.say("Velocity", f"{velocity} at {point}, with the pressure {pressure:.6g}")
