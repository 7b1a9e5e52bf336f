"""How soon do I get the k of a scan, and how right is it, beside the usual methods?"""

import math

import numpy as np

import lodstokes as ls
from benchmarks.harness.findings import OURS, Findings, Panel, duration, percent, table
from benchmarks.harness.jobs import Job, fastest
from benchmarks.harness.timing import Result, timed
from benchmarks.peers import lattice_boltzmann, staggered
from benchmarks.problems import rock_pores, size_name
from tests.helpers import smooth_media

_SEED = 101
_ROCK = "rock"
# Each image's family in smooth_media, and the voxels along its edge.
_IMAGES = {
    "Compacted grains": ("compacted grains", 144),
    "Touching grains": ("touching grains", 112),
    "Dense fibres": ("dense fibres", 112),
    "Rock between walls": (_ROCK, 96),
}
# The k of lattice Boltzmann does not depend on its viscosity, but its number of steps does. These
# are the fastest that we found: of 0.02, 0.06 and 1/6, and in the rock of 0.005, 0.01 and 0.02.
_VISCOSITY = 0.06
_VISCOSITY_IN_ROCK = 0.01


def _pores_and_true_k(family: str, edge: int) -> tuple[np.ndarray, float]:
    """An image, and the k of its smooth surface in voxel areas; NaN where that is not known.

    A periodic medium is repeated twice along each axis, which leaves its k as it is.
    """
    if family == _ROCK or edge < 8:
        return rock_pores(edge), math.nan
    medium, dim = smooth_media.medium_of(family, _SEED)
    cell = ~smooth_media.image(medium, dim, edge // 2)
    return np.tile(cell, (2, 2, 2)), smooth_media.converged_k(family, _SEED) * len(cell) ** 2


def ours(family: str, edge: int) -> Result:
    """``permeability`` along x, with the same sides as the peers and otherwise its defaults."""
    pores, true_k = _pores_and_true_k(family, edge)
    sides = "wall" if family == _ROCK else "periodic"
    result, seconds = timed(lambda: ls.permeability(pores, 0, axes="x", sides=sides))
    k = result.permeability["x"]
    return {"seconds": seconds, "k": k, "error": k / true_k - 1, "phases": result.timings}


def differences(family: str, edge: int) -> Result:
    """Finite differences on a staggered grid."""
    pores, true_k = _pores_and_true_k(family, edge)
    (k, _), seconds = timed(lambda: staggered.permeability(pores, periodic=family != _ROCK))
    return {"seconds": seconds, "k": k, "error": k / true_k - 1}


def boltzmann(family: str, edge: int) -> Result:
    """lbmpy's kernel, until its k has settled to 0.1 %."""
    pores, true_k = _pores_and_true_k(family, edge)
    viscosity = _VISCOSITY_IN_ROCK if family == _ROCK else _VISCOSITY
    k, _, seconds = lattice_boltzmann.permeability(pores, viscosity, periodic=family != _ROCK)
    return {"seconds": seconds, "k": k, "error": k / true_k - 1}


def own_jobs() -> list[Job]:
    """The rock."""
    return [Job(ours, {"family": _ROCK, "edge": 128}, times=("seconds", "phases"))]


def _cell(run: Result) -> str:
    if math.isnan(run["error"]):
        return f"{duration(run['seconds'])}, k = {run['k']:.3g}"
    return f"{duration(run['seconds'])}, {'+' * (run['error'] > 0)}{percent(run['error'])}"


def measure_all() -> Findings:
    """Each method's time and error on each image."""
    methods = (OURS, "Lattice Boltzmann", "Finite differences")
    curves: dict[str, list[Result]] = {method: [] for method in methods}
    rows = []
    for name, (family, edge) in _IMAGES.items():
        image = {"family": family, "edge": edge}
        runs = fastest(Job(ours, image), Job(boltzmann, image), Job(differences, image))
        rows.append([f"{name}, {size_name(edge, 3)}", *map(_cell, runs)])
        if family != _ROCK:
            for method, run in zip(methods, runs, strict=True):
                curves[method].append(run)
    panel = Panel("Three images of grains and fibres", "k", curves, is_refined=False)
    return Findings(table(("Image", *methods), rows), [panel])
