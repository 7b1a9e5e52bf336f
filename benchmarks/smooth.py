"""The errors of k against smooth surfaces, for docs/validation.md.

    python -m benchmarks.smooth [--converge]

With --converge the true values are first computed again, from far finer images. That takes
20 minutes. The lattice Boltzmann method is left out unless lbmpy is installed.
"""

import argparse
import json
import math
from collections.abc import Iterator
from importlib.util import find_spec
from itertools import product
from typing import NamedTuple

import numpy as np

import lodstokes as ls
from benchmarks.peers import lattice_boltzmann, staggered
from tests.helpers import smooth_media as media
from tests.helpers.samples import SPHERE_ARRAYS, ball, subdivided

SEEDS = (101, 102, 103)
FINE_EDGES = {2: (1600, 2400), 3: (140, 210)}
# The family, the voxels along an edge, and whether the image has a scan's blur and noise.
IMAGES = (
    ("touching grains", 56, False),
    ("compacted grains", 72, False),
    ("open fibres", 64, False),
    ("dense fibres", 56, False),
    ("ellipsoids", 64, False),
    ("gyroid", 20, False),
    ("discs", 320, False),
    ("ellipses", 320, False),
    ("touching grains", 56, True),
    ("dense fibres", 56, True),
    ("discs", 320, True),
    ("foam", 29, False),
    ("packed foam", 41, False),
)
NORMALS = [(1, 1, 0), (1, 2, 0), (1, 3, 0), (2, 3, 0), (1, 5, 0), (1, 1, 1), (1, 1, 2), (1, 2, 2)]
NORMALS += [(1, 2, 3), (1, 1, 4), (2, 5, 0), (1, 3, 4), (2, 3, 3), (1, 4, 4), (2, 3, 5)]


class Errors(NamedTuple):
    """The true k of an image in voxel areas, and the relative errors of the methods on it."""

    k: float
    ours: float
    stated: float
    boxes: float
    differences: float
    boltzmann: float


def solved(solid: np.ndarray, **options: object) -> ls.Permeability:
    """The flow along x with periodic sides."""
    return ls.permeability(solid, 1, axes="x", sides="periodic", **options)


def converge() -> None:
    """Write each medium's k, from two fine images.

    The error falls faster than the voxels, so the finer k is taken. Only at knife edges it does
    not, and there the two are extrapolated at first order.
    """
    found = {}
    for family, seed in product(dict.fromkeys(image[0] for image in IMAGES), SEEDS):
        medium, dim = media.medium_of(family, seed)
        coarser, finer = (
            solved(media.image(medium, dim, edge)).permeability["x"] / edge**2
            for edge in FINE_EDGES[dim]
        )
        k = finer + 2 * (finer - coarser) * ("foam" in family)
        row = {"k": float(f"{k:.5g}"), "change": round(finer / coarser - 1, 4)}
        found[f"{family} {seed}"] = row
        print(family, seed, row, flush=True)
    media.CONVERGED.write_text(json.dumps(found, indent=1) + "\n")


def errors_on(solid: np.ndarray, k: float) -> Errors:
    """Solve a periodic image with the true ``k`` by each method."""
    ours = solved(solid)
    found = [
        ours.permeability["x"],
        solved(solid, surface="voxels").permeability["x"],
        staggered.permeability(~solid, periodic=True)[0],
        math.nan,
    ]
    if find_spec("lbmpy"):
        found[-1] = lattice_boltzmann.permeability(~solid, 1 / 6, periodic=True)[0]
    own, *others = np.array(found) / k - 1
    return Errors(k, own, ours.discretization_error["x"], *others)


def rows() -> Iterator[tuple[str, list[Errors]]]:
    """Each row's name, with the errors on its images."""
    for family, edge, is_scan in IMAGES:
        found = []
        for seed in SEEDS:
            medium, dim = media.medium_of(family, seed)
            solid = (media.scanned if is_scan else media.image)(medium, dim, edge)
            found.append(errors_on(solid, media.converged_k(family, seed) * edge**2))
        power = "²" if dim == 2 else "³"
        yield f"{family.capitalize()}{', blurred and noisy' * is_scan}, {edge}{power}", found
    for fraction, k in SPHERE_ARRAYS.items():
        yield f"Cubic array, {fraction} solid, 24³", [errors_on(ball(24, 3, fraction), k * 24**2)]


def span(values: list[float], sign: str = "+") -> str:
    """The least and the largest of some shares, in percent."""
    texts = (f"{100 * value:{sign}.{int(abs(value) < 0.1)}f}" for value in sorted(values))
    first, *others = dict.fromkeys(text.replace("-", "−") for text in texts)
    return " to ".join([first, *others[-1:]])


def print_media() -> None:
    """Print the table of the media, and how well the stated errors cover the true ones."""
    print('| Medium | k | lodstokes | Stated | `surface="voxels"` | Staggered | lbmpy |')
    print("|---" * 7 + "|")
    ratios = []
    for name, found in rows():
        k, ours, stated, *others = zip(*found, strict=True)
        cells = [f"{np.median(k):.2g}", span(ours), span(stated, ""), *map(span, others)]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
        ratios += [each.stated / abs(each.ours) for each in found]
    covered = sum(ratio >= 1 for ratio in ratios)
    print(f"\nStated over true error: median {np.median(ratios):.2f}, least {min(ratios):.2f};")
    print(f"{covered} of {len(ratios)} are covered.\n")


def print_slits() -> None:
    """Print the errors of tilted slits, in both principal directions along them."""
    for width in (4, 8):
        errors = []
        for normal in NORMALS:
            solid, k = media.tilted_slits(normal, width)
            tensor = ls.permeability(solid, 1, (1, 1, 1), sides="periodic").tensor
            errors += list(np.linalg.eigvalsh(tensor)[1:] / k - 1)
        print(f"Tilted slits of {width} voxels: {span(errors)} %")


def print_pillars() -> None:
    """Print the errors of square pillars, against the limit of subdivided boxes."""
    for name, (period, shift) in {"square": (8, 0), "staggered": (8, 4), "tight": (6, 0)}.items():
        column = np.zeros((period, period), dtype=bool)
        column[:4, :4] = True
        solid = np.hstack([column, np.roll(column, shift, axis=0)])
        coarser, finer = (
            solved(subdivided(solid, n), surface="voxels", accuracy="high").permeability["x"] / n**2
            for n in (4, 8)
        )
        error = solved(solid).permeability["x"] / (finer + (finer - coarser) / 1.13) - 1
        print(f"Pillars of 4 pixels in a {name} array: {span([error])} %")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--converge", action="store_true", help="compute the true values again")
    if parser.parse_args().converge:
        converge()
    print_media()
    print_slits()
    print_pillars()
