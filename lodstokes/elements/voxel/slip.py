"""The slip that makes a staircase of voxels act like the smooth surface for which it stands.

The corners of a staircase hold the fluid back. So on a face that ends in a step, the velocity obeys
Navier's condition in place of no slip: it has no normal component, and its tangential part is a
slip length times the shear stress. That length is large *downhill*, towards the face's steps, and
small along the *contour* at right angles to that.

The lengths are fitted to tilted slits, overlapping balls, Gaussian fields and arrays of spheres.
"""

import numpy as np

from ...support.arrays import Array
from . import kinds as codes
from .moments import MEAN, all_moments

# The slip lengths downhill and along the contour, in edges of the voxel across the face. They
# depend on the voxel's other walls, which tell how steep the surface is.
_AFTER_ONE_STEP = np.array(
    [
        # Without and with a wall at an end of the contour:
        [(1.22, 0.185), (0.93, 0.24)],  # The face goes on uphill.
        [(1.43, 0.075), (6.0, 0.17)],  # It ends at a wall.
    ]
)
_AFTER_TWO_STEPS = np.array(
    [(2.6, 0.33), (4.5, 0.205), (1.9, 0.82)]
)  # For 0, 1 and 2 walls uphill.
_POWERS_OF_STEEPNESS = np.array([1.0, 0.4])  # On unequal voxels, for both lengths.
_IN_A_GAP = 0.6  # The factor where the opposite face is a wall too.

# The lengths are fitted with the accuracy "draft", which does not tie the slopes of a voxel's flow
# to those of its neighbours. So beside a step, the other accuracies tie them only by a soft spring.
_LOOSE_SLOPES = 5.0

# The squared shear on the smooth surface, for the squares of the slip and of the traction on a face
# with steps. These are fitted to the change of k with the radii of balls, discs and fibres.
_SHEAR_OF_SLIP = 7.6
_SHEAR_OF_TRACTION = 1.3
_SHEAR_OF_DRAG = 1.8  # Times σ and the square of the slip; fitted to a micromodel of discs.


def slip_tensors(kinds: Array, spacing: Array) -> Array:
    """For each face of some kinds, the map from its shear stress to its slip, (kinds, 2d, d, d)."""
    dim = len(spacing)
    heights = np.repeat(spacing, 2)
    towards = codes.steps(kinds, dim).reshape(len(kinds), 2 * dim, dim, 2) @ [-1, 1]
    has_step = towards != 0
    is_tangent = np.arange(2 * dim)[:, None] // 2 != np.arange(dim)

    is_wall = (codes.face_codes(kinds, dim) > codes.FREE).reshape(len(kinds), 1, dim, 2)
    walls_uphill = (is_wall.any(axis=3) & has_step).sum(axis=2)
    walls_beside = (is_wall.any(axis=3) & is_tangent & ~has_step).sum(axis=2)
    lengths = np.zeros((len(kinds), 2 * dim, 2))
    one = has_step.sum(axis=2) == 1
    two = has_step.sum(axis=2) == 2
    lengths[one] = _AFTER_ONE_STEP[walls_uphill[one], walls_beside[one]]
    lengths[two] = _AFTER_TWO_STEPS[walls_uphill[two]]
    lengths[is_wall.all(axis=3)[:, 0].repeat(2, axis=1)] *= _IN_A_GAP
    lengths *= heights[:, None]

    slopes = towards / spacing
    squares = np.square(slopes).sum(axis=2) + ~has_step.any(axis=2)
    steepness = heights * np.sqrt(squares / np.maximum(has_step.sum(axis=2), 1))  # 1 on cubes.
    lengths *= steepness[..., None] ** _POWERS_OF_STEEPNESS
    downhill = slopes[..., :, None] * slopes[..., None, :] / squares[..., None, None]
    contour = np.eye(dim) * is_tangent[:, None] - downhill
    return lengths[..., 0, None, None] * downhill + lengths[..., 1, None, None] * contour


def of_moments(tensors: Array, areas: Array) -> Array:
    """The slip of each moment for a unit force on each, (kinds, N, N), from the slip tensors."""
    faces, components, slopes = np.array(all_moments(tensors.shape[-1]).of_voxel).T
    rows, columns = np.nonzero((faces[:, None] == faces) & (slopes[:, None] == slopes))
    compliances = np.zeros((len(tensors), len(faces), len(faces)))
    lengths = tensors[:, faces[rows], components[rows], components[columns]]
    compliances[:, rows, columns] = lengths / areas[faces[rows]]
    return compliances


def loose_slopes(kinds: Array, spacing: Array) -> Array:
    """The compliance of the spring on each slope of the open faces of some kinds, (kinds, N)."""
    dim = len(spacing)
    faces, _, slopes = np.array(all_moments(dim).of_voxel).T
    is_open = codes.face_codes(kinds, dim)[:, faces] <= codes.FREE
    is_loose = codes.has_steps(kinds, dim)[:, None] & is_open & (slopes != MEAN)
    return is_loose * _LOOSE_SLOPES * spacing[faces // 2] ** 2 / spacing.prod()


def shears(kinds: Array, spacing: Array, drags: Array, energies: Array) -> Array:
    """The matrices of ∫ |∂u/∂n|² + σ|u|² over the smooth surface at the steps, (kinds, N, N).

    They act on a voxel's own moments, whose ``energies`` give the forces on its faces.
    """
    dim = len(spacing)
    faces, _, slopes = np.array(all_moments(dim).of_voxel).T
    heights = spacing[faces // 2]
    areas = spacing.prod() / heights
    drags = drags[:, None]
    counts = codes.steps(kinds, dim).any(axis=2)[:, faces] & (slopes == MEAN)
    of_slip = counts * areas * (_SHEAR_OF_SLIP / heights**2 + _SHEAR_OF_DRAG * drags)
    # Under a strong drag, the traction is mostly the pressure that drives the flow through it.
    of_force = counts / areas * _SHEAR_OF_TRACTION / (1 + drags) ** 2
    return of_slip[:, None] * np.eye(len(faces)) + energies * of_force[:, None] @ energies
