"""Signs that k would not be the material's: air around a core, and unlike periodic sides.

Both are looked for slab by slab. Nothing is collective.
"""

import math

import numpy as np
import scipy.ndimage

from ..mesh.box import AXES
from ..support.arrays import Array
from ..support.exceptions import InputWarning, warn
from ..support.progress import log
from ..support.slabs import release, slabs
from .labels import FLUID, OUTSIDE, SOLID
from .sample import Sample

_CLEAR = 0.9  # The share of a line of voxels that is empty where it passes beside the core.
_LEAST_DIAMETER = 16  # Voxels.
_ROUND = 0.06  # The scatter of a core's radius, over that radius. A square has 0.11.
_EVEN = 0.55  # The matter in a core's poorer layers, over that in its richer ones. A ball has 0.44.
_LEAST_GAP = 0.5  # Voxels of air, on average around the core.
_LEAST_SEAM = 8  # Voxels that change across it.
_SEAM_OVER_INSIDE, _LEAST_SHARE = 1.5, 0.1


def warn_of_air(sample: Sample, speaks: bool) -> None:
    """Warn of a round, porous core with a gap around it that counts as pore.

    ``speaks`` says whether this rank writes to the log.
    """
    if sample.dim == 2 or sample.is_mirrored or np.median(sample.counts) < _LEAST_DIAMETER:
        return
    matter, fluid = _projections(sample.phases)
    for axis in range(3):
        if (found := _core_along(sample, axis, matter, fluid[2 - axis])) is None:
            continue
        centre, radius, gap = found
        across = [name for name in AXES if name != AXES[axis]]
        option = ",".join(f"{name}={place:.1f}" for name, place in zip(across, centre, strict=True))
        message = (
            f"The image looks like a round core along {AXES[axis]}, with a gap of about {gap:.2g} "
            "voxels around it that counts as pore. The flow then passes around the sample, and the "
            f"porosity and k are too high. Mask it with --cylinder {AXES[axis]},{option},"
            f"r={radius:.1f}; in Python, cylinder=({AXES[axis]!r}, ({centre[0]:.1f}, "
            f"{centre[1]:.1f}), {radius:.1f})."
        )
        if sample.inside == sample.phases.size:
            warn(message, InputWarning)
        elif speaks:  # The user has said what is outside, and has left a little.
            log.warning("%s", message)


def _core_along(
    sample: Sample, axis: int, all_matter: list[Array], fluid: Array
) -> tuple[list[float], float, float] | None:
    """The centre and the radius of a core, as ``cylinder`` takes them, and the width of its gap."""
    phases, dimension = sample.phases, 2 - axis
    across, length = [other for other in range(3) if other != axis], phases.shape[dimension]
    if sample.counts[across].min() < _LEAST_DIAMETER:
        return None
    matter = all_matter[dimension]
    by_layer = (
        all_matter[1].sum(axis=1) if dimension == 0 else all_matter[0].sum(axis=2 - dimension)
    )

    # Seen along the axis, the core is the part with the most pores. A holder around it has none.
    is_clear = matter <= (1 - _CLEAR) * length
    parts, count = scipy.ndimage.label(~is_clear)
    if not count or not is_clear.any():
        return None
    pores = scipy.ndimage.sum_labels(fluid, parts, range(1, count + 1))
    core = scipy.ndimage.binary_fill_holes(parts == 1 + pores.argmax())
    is_porous = (
        fluid[scipy.ndimage.binary_erosion(core, iterations=2)].sum() > 0.01 * core.sum() * length
    )
    poorer, richer = np.quantile(by_layer, [0.25, 0.9])
    circle = _circle_around(core, sample.voxel[across] / sample.voxel[across[0]])
    if circle is None or not is_porous or poorer <= _EVEN * richer:
        return None
    middle, radius, arc = circle
    around, _ = scipy.ndimage.label(is_clear & ~core, np.ones((3, 3)))
    beside = np.setdiff1d(around[scipy.ndimage.binary_dilation(core)], [0])
    gap = fluid[np.isin(around, beside)].sum() / length / arc
    centre = dict(zip(across, middle.tolist(), strict=True))
    if sample.upside_down and 1 in centre:
        centre[1] = sample.counts[1] - 1 - centre[1]
    in_image = [centre[each] + sample.crop[2 - each].start for each in across]
    return (in_image, radius, float(gap)) if gap >= _LEAST_GAP else None


def _circle_around(core: Array, edges: Array) -> tuple[Array, float, float] | None:
    """The centre and the radius of a round outline, and its length within the frame.

    ``edges`` are those of a pixel, along the columns and then along the rows.
    """
    halves = np.eye(2) / 2
    outline = [np.argwhere(np.diff(core, axis=n)) + halves[n] for n in range(2)]
    points = np.concatenate(outline)[:, ::-1] * edges
    if len(points) < _LEAST_DIAMETER:
        return None
    # |p|² = 2 p·c + const is linear in the centre c.
    terms = np.column_stack([2 * points, np.ones(len(points))])
    centre = np.linalg.lstsq(terms, np.square(points).sum(axis=1))[0][:2]
    distances, arc = np.linalg.norm(points - centre, axis=1), math.pi / 4 * len(points)
    radius = float(distances.mean())
    is_round = distances.std() < max(_ROUND * radius, edges.max() / 2)
    is_inside = (centre > 0).all() and (centre / edges < core.shape[::-1]).all()
    if not (is_round and is_inside) or radius < _LEAST_DIAMETER / 2 or arc < radius:
        return None
    return centre / edges, radius, arc


def _projections(phases: Array) -> tuple[list[Array], list[Array]]:
    """For each dimension, the matter and the fluid in each line along it."""
    shapes = [phases.shape[:n] + phases.shape[n + 1 :] for n in range(3)]
    matter, fluid = ([np.zeros(shape) for shape in shapes] for _ in range(2))
    for rows in slabs(phases):
        is_fluid = phases[rows] == FLUID
        for sums, marked in ((fluid, is_fluid), (matter, ~is_fluid & (phases[rows] != OUTSIDE))):
            sums[0] += marked.sum(axis=0, dtype=np.int32)
            for dimension in (1, 2):
                sums[dimension][rows] = marked.sum(axis=dimension, dtype=np.int32)
    return matter, fluid


def warn_of_seams(sample: Sample) -> None:
    """Warn of periodic sides that differ far more than any two neighbouring layers do."""
    if not sample.periodic or sample.is_mirrored:
        return
    shares = {
        AXES[axis]: _blocked_share(sample.phases, sample.dim - 1 - axis)
        for axis in range(sample.dim)
    }
    if seams := {name: share for name, share in shares.items() if share > _LEAST_SHARE}:
        warn(
            f"The sample is not periodic along {', '.join(seams)}: up to "
            f"{100 * max(seams.values()):.0f} % of the pores on a side meet solid on the opposite "
            "one. So k is too low, or a path is lost. Mirror the sample (--mirror), or take walls "
            "or slip sides, with which mean_tensor gives the full tensor.",
            InputWarning,
        )


def _blocked_share(phases: Array, dimension: int) -> float:
    """The share of the pores on two opposite sides that meet solid; 0 if that is usual inside."""
    count = phases.shape[dimension]
    ends = [np.moveaxis(phases, dimension, 0)[end] < SOLID for end in (0, -1)]
    release(phases)
    seam = np.count_nonzero(ends[0] != ends[1])
    if count < _LEAST_SEAM or seam < _LEAST_SEAM:
        return 0.0
    inside, others = np.zeros(count - 1), tuple(range(1, phases.ndim))
    for rows in slabs(phases):
        slab = phases[rows.start : rows.stop + (dimension == 0)] < SOLID
        changes = np.count_nonzero(np.diff(np.moveaxis(slab, dimension, 0), axis=0), axis=others)
        inside[slice(None) if dimension else rows] += changes
    is_seam = seam > _SEAM_OVER_INSIDE * inside.max()
    return seam / (np.count_nonzero(ends[0]) + np.count_nonzero(ends[1])) if is_seam else 0.0
