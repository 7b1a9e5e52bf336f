"""The modes that a patch gives to the faces of its supercell. Nothing here communicates."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from ...support.arrays import Array, match_rows, ranges
from .blocks import Block, Modes
from .dissection import dissected
from .faces import InnerFace, face_between_blocks, face_between_layers
from .medium import Medium, Position
from .numbering import BlockBox, FaceLayout, face_layout, layout
from .patch_problem import PatchProblem
from .ring import needed_blocks, needed_rows
from .snapshots import Sampling, Snapshots

# If nearly every random load gives a face a new mode, then more of them would find more modes.
_MOST_MODES_PER_LOAD = 0.8
_FEWEST_TRACTIONS = 8  # In a further round.
_WORTH_ORDERING = 2500  # From so many unknowns on, a patch seeks its best order of elimination.
KEEP_ALL = 1e-8  # Below this threshold, rounding would choose the modes. So none is dropped.


@dataclass(frozen=True)
class PatchShape:
    """Where the blocks of a patch lie. Its supercell begins at the position (1, ..., 1).

    A whole patch reaches from 0 to 4 along each axis. At the domain's boundary its ring is cut off.

    Attributes:
        lower, upper: The first position of the patch, and the one behind its last.
        supercell_upper: The position behind the supercell's last. Where the lattice has an odd
            number of blocks, its last supercell is only one block thick.
        is_cut: For each side of the patch, whether the domain goes on beyond it.
    """

    lower: Position
    upper: Position
    supercell_upper: Position
    is_cut: tuple[bool, ...]


def patch_modes(
    medium: Medium,
    shape: PatchShape,
    places: Sequence[Block | None],
    sides: Sequence[int],
    sampling: Sampling,
    squares: Array,
) -> list[Modes]:
    """The modes on some ``sides`` of a patch's supercell.

    ``places`` has the block at each position of the patch's layout, or ``None`` if that is solid.
    For ``squares``, see ``patch_data``.
    """
    face_between = face_between_layers if medium.joins_layers else face_between_blocks
    faces = []
    numbers = []  # For each face of the supercell, the faces of blocks that it consists of.
    for side in sides:
        layers, blocks, on_face = _face_in_patch(shape, side)
        faces.append(InnerFace(face_between(layers, [places[index] for index in blocks])))
        numbers.append(on_face)
    if sampling.threshold < KEEP_ALL:
        return [face.modes(None) for face in faces]

    box, needed = _cheapest_box(shape, places, np.concatenate(numbers))
    problem = PatchProblem(box, np.array(shape.is_cut), sampling.may_be_single, squares, needed)
    unknowns = [ranges(problem.starts[own], box.sizes[own]) for own in numbers]

    # Draw snapshots until no face would gain from more.
    snapshots = Snapshots(medium, problem, sampling)
    snapshots.draw(sampling.first_count(max(face.without_flux for face in faces)))
    while True:
        combinations = snapshots.combinations()
        found = [
            (face, face.principal(snapshots.traces(own, combinations), sampling.threshold))
            for face, own in zip(faces, unknowns, strict=True)
        ]
        # With more modes than this, a face may have found only as many as there were loads.
        trusted = snapshots.smooth + _MOST_MODES_PER_LOAD * (snapshots.random + snapshots.jumping)
        needs_more = any(trusted < each.shape[1] < face.without_flux for face, each in found)
        if not needs_more or snapshots.is_exhausted:
            return [face.modes(directions) for face, directions in found]
        snapshots.draw(max(snapshots.random // 2, _FEWEST_TRACTIONS))


@cache
def _face_in_patch(shape: PatchShape, side: int) -> tuple[FaceLayout, list[int], Array]:
    """Where one face of the supercell lies in its patch.

    Returns the layout of the two layers at that face; the numbers of their blocks in the patch's
    layout; and the numbers there of the blocks' faces between the layers.
    """
    whole = layout(shape.lower, shape.upper)
    around = face_layout((1,) * len(shape.lower), shape.supercell_upper, side, both=True)
    blocks = match_rows(whole.positions, around.layers.positions)
    lower_layer = blocks[: len(blocks) // 2]
    return around, blocks.tolist(), whole.faces[lower_layer, around.sides[0]]


def _cheapest_box(
    shape: PatchShape, places: Sequence[Block | None], faces: Array
) -> tuple[BlockBox, Array | None]:
    """The blocks that a patch needs for some ``faces``, in the best order of elimination.

    Also returns the mask ``needed`` of ``PatchProblem``. Both savings serve voxels, above all.
    """
    whole = layout(shape.lower, shape.upper)
    is_thinned = all(block is None or block.near is not None for block in places)
    if is_thinned:
        places = needed_blocks(whole, places, faces)
    box = BlockBox(whole, places)
    if box.sizes.sum() > _WORTH_ORDERING and box.sizes.min() < box.sizes.max() / 2:
        cheapest, order = dissected(shape.lower, shape.upper, box.sizes * box.is_shared)
        box = BlockBox(cheapest, [places[index] for index in order])
    return box, needed_rows(box, shape.supercell_upper) if is_thinned else None
