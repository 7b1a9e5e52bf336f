"""How precise the iteration on voxels must be: where it stops, and in which precision."""

import math

import numpy as np

from ...samples.sample import Sample

_STIFFNESS = 30.0  # The usual diagonal entry of A.
_ROOM = 0.1  # The share that rounding may take.
_STOUT = 2.0  # Up to this elongation of the voxels, the residual tells the error equally well.
_TIGHTEST_FOR_LONG_VOXELS = 1e-4
_HARMLESS_CONTRAST = 2000.0  # Up to here the eddies stay below the usual error of the velocity.
_TIGHTEST_FOR_OPEN_PORES = 1e-7


def residual_for(sample: Sample, tolerance: float) -> float:
    """Where to stop. Between long voxels the same residual leaves a larger error."""
    tightened = max(tolerance * _STOUT / sample.elongation, _TIGHTEST_FOR_LONG_VOXELS)
    return min(tolerance, tightened)


def residual_for_open_pores(residual: float, contrast: float) -> float:
    """Where to stop if the most open pores conduct so many times as well as the sample does.

    An eddy there costs little energy, so the residual hardly sees it. Its speed, beside that of the
    flow, goes with the residual times the root of the ``contrast``.
    """
    tightened = residual * math.sqrt(_HARMLESS_CONTRAST / max(contrast, _HARMLESS_CONTRAST))
    return max(tightened, min(residual, _TIGHTEST_FOR_OPEN_PORES))


def allows_single(sample: Sample, tolerance: float, conductivity: float = 0.0) -> bool:
    """Whether rounding in single precision stays well below a tolerance.

    It acts like random forces. Those from the pressure go with the sample's length, and are to be
    held against the force that the least permeable phase leaves to the flow. Those from the viscous
    terms go with the velocity, and so with the best ``conductivity``, in voxel areas. That is known
    only after the set-up, and counts only in pores that are hundreds of voxels wide.
    """
    unit = sample.voxel.min()
    length = float((sample.counts * sample.voxel).max() / unit)
    from_pressure = length * math.sqrt(1 + sample.eased_drags.max())
    from_viscosity = _STIFFNESS * conductivity
    rounding = float(np.finfo(np.float32).eps)
    return rounding * from_pressure < _ROOM * tolerance and rounding * from_viscosity < _ROOM
