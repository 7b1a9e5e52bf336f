"""Finding what surrounds a porous sample in its image: air, empty layers, or a solid frame.

Air and a frame are the same thing with the phases exchanged, so one search serves both; see
``bodies.py`` for its words. A margin of filler is left out only if the body within is porous, and
if the margin cannot be one of its own pores or grains. So a duct, a slit, a regular array and a few
particles in a cell all stay as they are. Nothing is collective.
"""

from dataclasses import dataclass, field

import numpy as np
import scipy.ndimage

from ..mesh.box import AXES
from ..support.arrays import Array
from ..support.slabs import count_where, slabs
from .bodies import Body, Texture
from .hulls import Hull
from .labels import FLUID, OUTSIDE, SOLID

# A body is porous if the phase changes so often on an average line through it along some
# dimensions, and if a layer of it falls into so many patches. That of a round pipe has three.
_CHANGES_ALONG_ALL = 1.2
_CHANGES_ALONG_TWO = 2.0
_CHANGES_BETWEEN_MARGINS = 1.5
_LEAST_PATCHES = {2: 5, 3: 4}
# A body has been cut if its rim holds this much of it, beside its inside.
_CUT_RIM = 0.6
# How unlikely a margin must be to have come about by chance; see ``Texture.surprise``. The outline
# of a 2D image is a single line, and looks cut by chance more often.
_SURPRISE_IF_CUT = {(2, FLUID): 12.0, (2, SOLID): 12.0, (3, FLUID): 2.0, (3, SOLID): 8.0}
_SURPRISE_IN_BOX = 12.0
_SURPRISE_IN_HULL = 30.0
# The least share of its box that a hull must leave out.
_SHARE_IF_CUT = {2: 0.08, 3: 0.01}
_SHARE_IF_UNCUT = 0.1
# A thin filter has so many holes, and margins of so many times the thickness of its fibres.
_LEAST_HOLES = 3
_MARGIN_OF_FILTER = 1.0
_MOST_ROUNDS = 6  # Enough for air, a holder and a gap, each flat or curved.

_NAMES = {FLUID: "air", SOLID: "solid frame"}


@dataclass
class Surroundings:
    """What has been found around a sample.

    Attributes:
        box: The part of the phases that remains, [z, y, x].
        empty_layers: For each dimension, the layers of fluid just before and behind that box.
        hull: The convex part of the box that remains, if that is not all. The rest is ``OUTSIDE``.
        left_out: All this in words.
    """

    box: tuple[slice, ...]
    empty_layers: Array
    hull: Hull | None = None
    left_out: list[str] = field(default_factory=list)

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "Surroundings":
        """Nothing around an array of this shape."""
        return cls(tuple(slice(0, count) for count in shape), np.zeros((len(shape), 2), dtype=int))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the box."""
        return tuple(span.stop - span.start for span in self.box)

    def cut_off(self, margins: Array, filler: int) -> None:
        """Take so many layers of a filler from both ends of each dimension, (d, 2)."""
        self.box = tuple(
            slice(span.start + before, span.stop - behind)
            for span, (before, behind) in zip(self.box, margins.tolist(), strict=True)
        )
        self.empty_layers = np.where(margins > 0, margins * (filler == FLUID), self.empty_layers)
        if self.hull is not None:
            self.hull = self.hull.moved(-margins[:, 0], self.shape)


def find_surroundings(phases: Array, crops_outside: bool) -> Surroundings:
    """Peel off one surrounding after the other. Curved ones become ``OUTSIDE`` in the ``phases``.

    With ``crops_outside``, a box also loses the margins that are ``OUTSIDE`` already.
    """
    found = Surroundings.none(phases.shape)
    if crops_outside:
        _crop_outside(phases, found)
    for _ in range(_MOST_ROUNDS):
        bodies = (Body(phases[found.box], filler) for filler in (FLUID, SOLID))
        if not any(_peel(body, found) for body in bodies):
            break
    return found


def _peel(body: Body, found: Surroundings) -> bool:
    """Leave out the filler around a body, and say whether there was any."""
    if not body.shadows[0].any():
        return False
    if (hull := _curved_hull(body.tight)) is not None:
        _mask(body, hull, found)
        return True
    margins = np.array([_flat_margins(body, dimension) for dimension in range(body.phases.ndim)])
    found.cut_off(margins, body.filler)
    kind = "empty" if body.filler == FLUID else "solid"
    for name, counts in zip(AXES, margins[::-1].tolist(), strict=False):
        if any(counts):
            found.left_out.append(f"{sum(counts)} {kind} layers at the ends of {name}")
    return bool(margins.any())


def _margins_of_box(body: Body) -> Array:
    """The layers before and behind the body along each dimension, (d, 2)."""
    spans = zip(body.box, body.phases.shape, strict=True)
    return np.array([(span.start, count - span.stop) for span, count in spans])


def _crop_outside(phases: Array, found: Surroundings) -> None:
    """Cut off the margins that are outside, if what remains is a box, and no bare duct."""
    sample = Body(phases, OUTSIDE)
    if not sample.shadows[0].any() or sample.tight is sample:
        return
    inside = sample.tight.phases
    is_box = not count_where(inside, lambda phases: phases == OUTSIDE)
    if is_box and count_where(inside, lambda phases: phases != FLUID):
        found.cut_off(_margins_of_box(sample), OUTSIDE)


def _is_porous(body: Body, texture: Texture, dimension: int) -> bool:
    """Whether a body has many pores or grains, both along a dimension and across it."""
    if texture.changes[dimension] < _CHANGES_BETWEEN_MARGINS:
        return False
    layers = np.moveaxis(body.phases, dimension, 0)
    return any(map(_has_many_patches, body.marks(layers[len(layers) * np.arange(1, 6) // 6])))


def _has_many_patches(marks: Array) -> bool:
    """Whether a layer of a body and its filler falls into many connected parts."""
    patches = scipy.ndimage.label(marks)[1] + scipy.ndimage.label(~marks)[1]
    return bool(patches >= _LEAST_PATCHES[marks.ndim + 1])


def _flat_margins(body: Body, dimension: int) -> Array:
    """The layers of filler to be left out before and behind a body, along a dimension."""
    margins = _margins_of_box(body)[dimension]
    tight = body.tight
    # In a regular array, half a gap at each end is part of the pattern.
    gap = int(np.diff(body.layers(dimension)).max(initial=1)) - 1
    if margins.sum() <= 2 * gap:
        return 0 * margins
    outermost = np.moveaxis(body.phases, dimension, 0)[[0, -1]]
    if any((layer == OUTSIDE).all() for layer in outermost):  # These margins hold no filler.
        return 0 * margins
    excess = np.maximum(margins - [gap // 2, gap - gap // 2], 0)
    counts = tight.phases.shape
    texture = tight.texture(Hull.of_box(counts))
    if _is_porous(tight, texture, dimension):
        ends = np.moveaxis(tight.phases, dimension, 0)[[0, -1]][margins > 0]
        is_cut = tight.marks(ends).sum() >= _CUT_RIM * texture.share * (ends != OUTSIDE).sum()
        if len(counts) == 2 and len(ends) == 1:  # One line may be clear by chance.
            is_cut &= _has_many_patches(tight.marks(ends[0]))
        voxels = excess.sum() * texture.inside // counts[dimension]
        # A solid that ends unevenly is the wall of a rough fracture, and no frame.
        if is_cut or (body.filler == FLUID and texture.surprise(voxels, counts) > _SURPRISE_IN_BOX):
            return excess
    is_thick = excess.sum() >= _MARGIN_OF_FILTER * texture.chords(texture.share, counts)[dimension]
    return excess * (is_thick and _is_filter(body, dimension))


def _is_filter(body: Body, dimension: int) -> bool:
    """Whether the matter spans the whole cross-section, as a mesh with several holes."""
    if body.filler != FLUID or body.phases.ndim == 2:
        return False
    section = np.moveaxis(body.phases, dimension, 0)[body.box[dimension].start] != OUTSIDE
    (span,) = scipy.ndimage.find_objects(section.astype(np.uint8))
    shadow = body.shadows[dimension]
    if scipy.ndimage.find_objects(shadow.astype(np.uint8)) != [span]:
        return False
    holes = scipy.ndimage.find_objects(scipy.ndimage.label(section & ~shadow)[0])
    return sum(hole[0] != span[0] and hole[1] != span[1] for hole in holes) >= _LEAST_HOLES


def _curved_hull(body: Body) -> Hull | None:
    """The hull of a porous body that leaves the corners of its box to the filler.

    A straight core gets the prism over its outline, which keeps the pores on the rims of its ends.
    """
    shape = body.phases.shape
    if len(shape) == 2:
        is_full = body.marks(body.phases[np.ix_([0, -1], [0, -1])]).all()
        return hull if not is_full and _is_apart(body, hull := body.hull()) else None
    outlines = [_outline(shadow) for shadow in body.shadows]
    shares = [outline.holds(slice(None)).mean() for outline in outlines]
    if min(shares) > 1 - _SHARE_IF_CUT[3]:
        return None
    dimension = int(np.argmin(shares))
    prism = outlines[dimension].extruded(dimension, shape[dimension])
    hull = body.hull()
    if _is_apart(body, hull, within=prism):
        return hull
    return prism if _is_apart(body, prism) else None


def _outline(shadow: Array) -> Hull:
    """The convex hull of the pixels that are marked."""
    if shadow[np.ix_([0, -1], [0, -1])].all():
        return Hull.of_box(shadow.shape)
    return Body(shadow.astype(np.uint8), filler=0).hull()


def _is_apart(body: Body, hull: Hull, within: Hull | None = None) -> bool:
    """Whether the body in a hull is porous, and the filler around the hull is no part of it."""
    texture = body.texture(hull, within)
    dim = body.phases.ndim
    changes = np.sort(texture.changes)
    if changes[-2] < _CHANGES_ALONG_TWO and (dim == 2 or changes[0] < _CHANGES_ALONG_ALL):
        return False
    share = texture.around / (texture.around + texture.inside)
    surprise = texture.surprise(texture.around, body.phases.shape)
    if texture.share_at_rim >= _CUT_RIM * texture.share:
        return share > _SHARE_IF_CUT[dim] and surprise > _SURPRISE_IF_CUT[dim, body.filler]
    return body.filler == FLUID and share > _SHARE_IF_UNCUT and surprise > _SURPRISE_IN_HULL


def _mask(body: Body, hull: Hull, found: Surroundings) -> None:
    """Make all ``OUTSIDE`` that lies beyond the hull of a body, which is given within its box."""
    phases = body.phases
    margins = _margins_of_box(body)
    is_prism = not hull.planes[:, :-1].any(axis=0).all()
    hull = hull.moved(margins[:, 0], phases.shape)
    count = 0
    for rows in slabs(phases):
        is_beyond = ~hull.holds(rows) & (phases[rows] != OUTSIDE)
        phases[rows][is_beyond] = OUTSIDE
        count += int(np.count_nonzero(is_beyond))
    earlier = [] if found.hull is None else [found.hull.planes]
    found.hull = Hull(phases.shape, np.concatenate([*earlier, hull.planes]))
    found.left_out.append(f"{count:,} voxels of {_NAMES[body.filler]} around it")
    if not is_prism:  # The margins would close its ends.
        found.cut_off(margins, OUTSIDE)
