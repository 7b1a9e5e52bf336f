"""What a flow's shear on the walls says of k: its sensitivity to the surface, and its error.

k is the flow's dissipation D. If a piece of wall recedes by δ, then D grows by δ·∫|∂u/∂n|² over
that piece. So this integral over D is the relative change of k for each voxel of displacement. It
is large where the throats that decide k are narrow. Nothing here communicates.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...elements.voxel import kinds as codes
from ...samples.sample import Sample
from ...support.arrays import Array
from .values import VoxelValues

_DISPLACEMENT = 0.1  # Of the shortest edge of a voxel, for the sensitivity.
# The shear at steps is read off half a voxel from the wall, where a narrow pore or a micromodel's
# thin boundary layer has much less of it. So it gets a factor, which is fitted to balls, discs and
# fibres.
_IN_WIDE_PORES = 0.58
_FOR_NARROWNESS = 0.25
_IN_NARROWEST_PORES = 1.3

# The parts of the error against a smooth surface, which add like independent ones. They are fitted
# so that their sum covers the errors on the media of docs/validation.md.
_OF_ALL_STEPS, _POWER = 0.021, 0.7  # For the whole staircase, times a power of its shear.
_OF_EACH_STEP = 1.03  # Voxels by which each piece of it may be misplaced, on its own.
_OF_UNEQUAL_STEPS = 0.08  # At most, since the slip is fitted to cubes.
_OF_CORNERS = 0.25  # Times the share of D beside the corners that hold the flow.
# What is left in a duct. It grows with the voxels' length, until they are checked on shorter ones.
_OF_ELEMENT = 0.007
# Where solids of one voxel take a large share of the shear, the image has lost their thinner rims.
_OF_LOST_RIMS = 0.11
_SHARE_ON_RIMS = 0.1
_MOST_OF_LOST_RIMS = 0.35


@dataclass(frozen=True)
class Walls:
    """What the walls say of a flow's k.

    Attributes:
        sensitivity: Its relative change if the surface recedes by a tenth of a voxel.
        error: Its relative error from the image's resolution; ``None`` for a stack of boxes.
        share_at_steps: The share of the shear that is beside steps.
    """

    sensitivity: float
    error: float | None
    share_at_steps: float = 0.0

    def error_with(self, of_element: float | None) -> float | None:
        """The whole error of k, given the part that two accuracies of the element show, if any."""
        return of_element if self.error is None else math.hypot(self.error, of_element or 0)


def no_wall_sums() -> Array:
    """The :func:`wall_sums` of no voxels."""
    return np.zeros(5)


def wall_sums(values: VoxelValues, weights: Array | float = 1.0) -> Array:
    """Sums over some voxels, each with a weight, in the solver's units.

    They are the shear on all walls, on those with steps, and on thin ones; the squares of the
    second; and the dissipation beside corners.
    """
    element = values.element
    dim = values.sample.dim
    kinds = values.voxels.kinds
    kind = values.voxels.kind
    has_wall = (codes.face_codes(kinds, dim) > codes.FREE).any(axis=1)
    is_thin = (codes.face_shapes(kinds, dim) == codes.THIN_WALL).any(axis=1)
    has_corner = codes.edge_codes(kinds, dim).any(axis=1) & element.is_smooth
    shears = values.squares(element.shears, has_wall)
    at_steps = shears * codes.has_steps(kinds, dim)[kind]
    at_corners = values.squares(element.energies, has_corner)
    terms = shears, at_steps, shears * is_thin[kind], at_steps**2, at_corners
    return np.array([(weights * term).sum() for term in terms])


def walls_of(sample: Sample, sums: Array, dissipation: float) -> Walls:
    """What the :func:`wall_sums` of a whole flow say, for its dissipation in the solver's units."""
    shear, at_steps, on_thin, squares, at_corners = (np.maximum(sums, 0) / dissipation).tolist()
    if not sample.is_smooth:
        return Walls(_DISPLACEMENT * shear, None)
    of_lost_rims = _OF_LOST_RIMS * (on_thin / (shear or 1) / _SHARE_ON_RIMS) ** 4
    error = math.hypot(
        _OF_ALL_STEPS * (sample.elongation * at_steps) ** _POWER,
        _OF_EACH_STEP * sample.elongation * math.sqrt(squares / dissipation),
        _OF_UNEQUAL_STEPS * min(sample.elongation - 1, 1) * min(sample.elongation * at_steps, 1),
        _OF_CORNERS * at_corners,
        min(of_lost_rims, _MOST_OF_LOST_RIMS, 2 * at_corners),  # A plate without end has no rim.
        _OF_ELEMENT * (sample.elongation**2 if sample.is_stout else 1),
    )
    narrowness = shear + 2 * math.sqrt(sample.eased_drags[0])
    factor = min(_IN_WIDE_PORES + _FOR_NARROWNESS * narrowness, _IN_NARROWEST_PORES)
    sensitivity = _DISPLACEMENT * (shear + (factor - 1) * at_steps)
    return Walls(sensitivity, error, at_steps / (shear or 1))
