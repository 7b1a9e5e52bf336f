"""The modes that a patch gives to the faces of its cell. Nothing here communicates."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from ...support.arrays import Array, match_rows, ranges
from .blocks import Block, Modes
from .boxes import Box, FaceLayout, face_layout, layout
from .dissection import dissected
from .faces import InnerFace, face_between, face_between_blocks
from .medium import Medium, Position
from .patch_system import PatchSystem
from .patches import Samples, Sampling
from .ring import needed_blocks, needed_rows

_STARVED = 0.8  # A face that takes a larger share of the tractions' flows needs more of them.
_WORTH_ORDERING = 2500  # The unknowns of a patch.
_ROUGH_PER_TRACTION = 0.5
KEEP_ALL = 1e-8  # Below this threshold, rounding would decide. So no mode is dropped.


@dataclass(frozen=True)
class PatchShape:
    """Where a patch's blocks lie. Its cell begins at the position (1, ..., 1).

    Attributes:
        lower, upper: The patch's box.
        cell_upper: The end of the cell, which is short where the lattice has an odd end.
        is_free: For each side of the patch, whether the domain goes on beyond it.
    """

    lower: Position
    upper: Position
    cell_upper: Position
    is_free: tuple[bool, ...]


@cache
def _face_in_patch(shape: PatchShape, side: int) -> tuple[FaceLayout, list[int], Array]:
    """The layers at a side of a patch's cell; their blocks in the patch; and its faces between."""
    whole = layout(shape.lower, shape.upper)
    around = face_layout((1,) * len(shape.lower), shape.cell_upper, side, both=True)
    members = match_rows(whole.corners, around.layers.corners)
    lower = members[: len(members) // 2]
    return around, members.tolist(), whole.faces[lower, around.sides[0]]


def patch_modes(
    medium: Medium,
    shape: PatchShape,
    places: Sequence[Block | None],
    sides: Sequence[int],
    sampling: Sampling,
    groups: Array,
) -> list[Modes]:
    """The modes on some sides of a patch's cell.

    ``places`` are the blocks of its layout, and ``groups`` is as for ``patch_data``.
    """
    whole = layout(shape.lower, shape.upper)
    faces = []
    faces_of_box = []
    face_of = face_between if medium.joins_layers else face_between_blocks
    for side in sides:
        around, members, on_face = _face_in_patch(shape, side)
        blocks = [places[index] for index in members]
        faces.append(InnerFace(face_of(around, blocks)))
        faces_of_box.append(on_face)
    if sampling.threshold < KEEP_ALL:
        return [face.modes(None) for face in faces]

    if is_thinned := all(block is None or block.near is not None for block in places):
        places = needed_blocks(whole, places, np.concatenate(faces_of_box))
    box = Box(whole, places)
    if box.sizes.sum() > _WORTH_ORDERING and box.sizes.min() < box.sizes.max() / 2:
        cheapest, order = dissected(shape.lower, shape.upper, box.sizes * box.is_shared)
        box = Box(cheapest, [places[index] for index in order])
    needed = needed_rows(box, shape.cell_upper) if is_thinned else None
    system = PatchSystem(box, np.array(shape.is_free), sampling.may_be_single, groups, needed)
    patch = Samples(medium, box, system)
    unknowns = [ranges(patch.system.starts[chosen], box.sizes[chosen]) for chosen in faces_of_box]
    count = sampling.first_count(max(face.spare for face in faces))
    while True:
        patch.draw(
            count, int(_ROUGH_PER_TRACTION * sampling.roughness * count), sampling.pressure_share
        )
        combinations = patch.combinations(sampling.roughness)
        found = [
            face.principal(patch.traces(own, combinations), sampling.threshold)
            for face, own in zip(faces, unknowns, strict=True)
        ]
        sizes = [
            kept.shape[1]
            for face, kept in zip(faces, found, strict=True)
            if kept.shape[1] < face.spare
        ]
        if max(sizes, default=0) <= _STARVED * patch.tractions or patch.is_exhausted:
            return [face.modes(kept) for face, kept in zip(faces, found, strict=True)]
        count = max(patch.tractions // 2, 8)
