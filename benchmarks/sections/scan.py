"""The multiscale method on a scan: against the iterative solver, and on one rank and on two."""

from argparse import Namespace
from inspect import signature

import lodstokes as ls
from benchmarks.harness.jobs import Job, measure, ratio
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
    """Print the gain from a second rank on a crop; and with an image, the ratios for 400³."""
    crop = rock_source(options) | {"method": "multiscale"}
    one, two = (measure(Job(all_axes, crop, ranks)) for ranks in (1, 2))
    ratio("one rank / two", one["seconds"], two["seconds"])
    source = crop | {"edge": WHOLE} if options.image else crop
    ours = measure(Job(all_axes, source, 2)) if options.image else two
    iterated = measure(Job(all_axes, source | {"method": "iterative"}, 2))
    ratio("time, multiscale / iterative", ours["seconds"], iterated["seconds"])
    ratio("memory, multiscale / iterative", sum(ours["peak_gib"]), sum(iterated["peak_gib"]))
    for axis, k in iterated["k"].items():
        ratio(f"the loss of k along {axis}, in percent", 100 * (k - ours["k"][axis]), k)
