"""Permeability against the peer on the pore cells alone."""

from argparse import Namespace

import numpy as np

import lodstokes as ls
from benchmarks.harness.jobs import Job, measure, ratio
from benchmarks.harness.timing import Result, timed
from tests.helpers.pore_mesh import permeability_on_pores, smoothed_noise


def pore_image(image: str | None, solid: float, fine: int) -> np.ndarray:
    """An image's pores; or, without one and at a tiny size, 2^fine pixels a side of noise."""
    if image and fine > 3:
        return ls.read_raster(image).array != solid
    return smoothed_noise(fine)


def permeability(fine: int, image: str | None, solid: float) -> Result:
    """``permeability`` along x with Crouzeix-Raviart elements, its estimated error included."""
    pores = pore_image(image, solid, fine)
    result, seconds = timed(lambda: ls.permeability(pores, solid=0, axes="x", element="CR"))
    return {"seconds": seconds, "k": result.permeability["x"]}


def peer_permeability(fine: int, image: str | None, solid: float, setting: str) -> Result:
    """The permeability along x by plain DOLFINx, on a mesh of the pores that join the two ends."""
    pores = pore_image(image, solid, fine)
    k, seconds = timed(lambda: permeability_on_pores(pores, setting))
    return {"seconds": seconds, "k": k}


def own_jobs(options: Namespace) -> list[Job]:
    """``permeability`` on the image."""
    source = {"fine": options.fine, "image": options.image, "solid": options.solid}
    return [Job(permeability, source, times=("seconds",))]


def compare(options: Namespace) -> None:
    """Print the ratios of time to the default peer and to the tuned one."""
    [job] = own_jobs(options)
    ours = measure(job)
    for setting in ("default", "tuned"):
        theirs = measure(Job(peer_permeability, job.arguments | {"setting": setting}))
        ratio(f"time, permeability / {setting} peer", ours["seconds"], theirs["seconds"])
