"""The multiscale method on a scan: against the iterative solver, and on one rank and on two."""

from argparse import Namespace
from inspect import signature

import lodstokes as ls
from benchmarks.harness.jobs import Job, fastest, measure, ratio
from benchmarks.harness.timing import Result, timed
from benchmarks.sections.rock import WHOLE, rock_pores, rock_source


def all_axes(edge: int, image: str | None, solid: float, method: str) -> Result:
    """``permeability`` with its defaults. A checkout without a choice of method iterates."""
    pores = rock_pores(image, solid, edge)
    choice = {"method": method} if "method" in signature(ls.permeability).parameters else {}
    result, seconds = timed(lambda: ls.permeability(pores, solid=0, **choice))
    return figures_of(result, seconds)


def figures_of(result: ls.Permeability, seconds: float) -> Result:
    """What a job reports of a result."""
    return {
        "seconds": seconds,
        "k": result.permeability,
        "multiscale_error": getattr(result, "multiscale_error", None),
        "discretization_error": result.discretization_error,
        "phases": result.timings,
    }


def own_jobs(options: Namespace) -> list[Job]:
    """All axes on two ranks: of the crop, or with an image of 400³ voxels."""
    whole = {"edge": WHOLE} if options.image else {}
    return [Job(all_axes, rock_source(options) | {"method": "multiscale"} | whole, 2, turns=1)]


def compare(options: Namespace) -> None:
    """Print the ratios to the iterative solver and to two ranks, by default for 160³ voxels."""
    crop = rock_source(options) | {"method": "multiscale", "edge": 5 * 2 ** (options.fine - 4)}
    ours, iterated = fastest(Job(all_axes, crop), Job(all_axes, crop | {"method": "iterative"}))
    ratio("time, multiscale / iterative", ours["seconds"], iterated["seconds"])
    ratio("one rank / two", ours["seconds"], measure(Job(all_axes, crop, 2))["seconds"])
    ratio("memory, multiscale / iterative", sum(ours["peak_gib"]), sum(iterated["peak_gib"]))
    for axis, k in iterated["k"].items():
        ratio(f"the loss of k along {axis}, in percent", 100 * (k - ours["k"][axis]), k)
