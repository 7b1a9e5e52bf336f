"""The material in an image, and the sample that is solved for its flow along each axis.

What surrounds the material counts for none of its properties. Yet the flows differ in what they
keep of it: empty layers are inlets for the flow across them, and would be a bypass for any other.
Nothing is collective.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..mesh.box import AXES
from ..support.arrays import crossed
from ..support.exceptions import InputWarning, warn
from . import seams
from .bodies import Body
from .labels import OUTSIDE
from .sample import Sample
from .surroundings import Surroundings, find_surroundings

EXTENTS = ("auto", "whole")

# A curved sample is solved whole along an axis if it fills so much of the prism over its outline,
# and if its ends have so much of that outline's area.
_STRAIGHT = 0.85
_OPEN_END = 0.5


@dataclass(frozen=True, eq=False)
class Specimen:
    """A user's image, taken apart.

    Attributes:
        shape: That of the image or its region, after any mirroring.
        material: The sample without its surroundings.
        samples: What is solved. Each has its own directions of flow, and all together have those of
            the material.
        left_out: What has been left out, in words.
    """

    shape: tuple[int, ...]
    material: Sample
    samples: list[Sample]
    left_out: tuple[str, ...] = ()

    def along(self, axis: int) -> Sample:
        """The sample that is solved for the flow along an axis."""
        return next(sample for sample in self.samples if axis in sample.axes)

    def find_paths(self) -> None:
        """Find all flow paths now. That takes room on the disk, which one rank may lack."""
        for sample in (self.material, *self.samples):
            sample.find_paths()

    def warn_of_surroundings(self) -> None:
        """Say what has been left out, if anything."""
        if self.left_out:
            warn(
                f"Left out as no part of the sample: {'; '.join(self.left_out)}. To count the "
                "whole image, give sample='whole' (--sample whole).",
                InputWarning,
            )


def take_apart(whole: Sample, extent: str, mirror: bool | None) -> Specimen:
    """Find the material in a sample, whose phases may change, unless the ``extent`` is "whole".

    ``mirror`` says whether periodic sides are made to match. With ``None`` they must match already.
    """
    found = Surroundings.none(whole.phases.shape)
    if extent == "auto":
        found = find_surroundings(whole.phases, crops_outside=whole.sides == "slip")
    material = whole.cropped(found.box)

    # Axes share a sample where they can, and so share its paths and perhaps its solver.
    samples = []
    across = [axis for axis in whole.axes if _is_curved_along(material, found, axis)]
    if found.hull is not None and across:
        samples.append(replace(material.cropped(found.hull.largest_box()), axes=across))
        found.left_out.append(
            f"for the flow along {', '.join(AXES[axis] for axis in across)}, all but the largest "
            f"box within it, of {crossed(samples[0].counts)} voxels"
        )
    plain = []
    for axis in whole.axes:
        before, behind = found.empty_layers[whole.dim - 1 - axis].tolist()
        if axis not in across and (before or behind) and not mirror:
            samples.append(_with_inlets(whole, found, axis))
        elif axis not in across:
            plain.append(axis)
    if mirror:
        material = material.mirrored()
        samples = [sample.mirrored() for sample in samples]
    if plain:
        samples.append(replace(material, axes=plain))
    if mirror is None:
        for sample in samples:
            seams.refuse_seams(sample)
    shape = tuple((2 if mirror else 1) * count for count in whole.phases.shape)
    samples = [eased for sample in samples for eased in sample.eased()]
    return Specimen(shape, material, samples, tuple(found.left_out))


def _is_curved_along(material: Sample, found: Surroundings, axis: int) -> bool:
    """Whether a hull has been found, and its cross-section varies too much along an axis."""
    if found.hull is None:
        return False
    outline = np.count_nonzero(Body(material.phases, OUTSIDE).shadows[material.dim - 1 - axis])
    shares = material.segmentation.sections(axis) / outline
    return bool(shares.mean() < _STRAIGHT or shares[[0, -1]].min() < _OPEN_END)


def _with_inlets(whole: Sample, found: Surroundings, axis: int) -> Sample:
    """The material with the empty layers at its two ends along an axis."""
    dimension = whole.dim - 1 - axis
    before, behind = found.empty_layers[dimension].tolist()
    box = list(found.box)
    box[dimension] = slice(box[dimension].start - before, box[dimension].stop + behind)
    sample = whole.cropped(tuple(box))

    # What was found around the material after these layers had been cut off lines them too.
    layers = np.moveaxis(sample.phases, dimension, 0)
    last = len(layers) - behind - 1
    for end, inlet in ((before, layers[:before]), (last, layers[last + 1 :])):
        inlet[:, layers[end] == OUTSIDE] = OUTSIDE
    return replace(sample, axes=[axis], inlets=(before, behind))
