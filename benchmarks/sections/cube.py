"""A basis and the direct solver in 3D, on 32³ cubes by default."""

from argparse import Namespace

from benchmarks.harness.jobs import Job, measure, ratio
from benchmarks.sections.solve import basis, peer, resolved


def own_jobs(options: Namespace) -> list[Job]:
    """A stabilized basis of one layer, and ``solve_fine``, at H = 4 h."""
    fine = options.fine - 4
    size = {"fine": fine, "coarse": fine - 2, "dim": 3}
    return [Job(basis, size | {"layers": 1, "variant": "stabilized"}), Job(resolved, size)]


def compare(options: Namespace) -> None:
    """Print the ratios of time to the tuned peer."""
    lod, ours = map(measure, own_jobs(options))
    tuned = measure(Job(peer, {"fine": options.fine - 4, "setting": "tuned", "dim": 3}))
    ratio("3D time, basis and first solve / tuned peer", lod["seconds"], tuned["seconds"])
    ratio("3D time, tuned peer / solve_fine", tuned["seconds"], ours["seconds"])
