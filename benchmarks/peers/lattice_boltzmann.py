"""The lattice Boltzmann method, by a kernel that lbmpy generates. lbmpy is the extra "peers".

It is set up as permeability codes are: two relaxation times with the magic number 3/16, bounce-back
half-way to the solid, single precision, and storage for the pore voxels alone. A body force drives
the flow along x, through the sample and its mirror image, between walls. Voxels have the size 1.
"""

import time
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import scipy.ndimage

Array = Any

_MAGIC = 3 / 16
_FORCE = 1e-6
_STEPS_BETWEEN_VALUES = 50
_MOST_STEPS = 200_000


@cache
def _kernel(dim: int, viscosity: float, count: int) -> tuple[Any, Array]:
    """The compiled step for so many pores, and the directions. It pulls from listed places."""
    import lbmpy
    import pystencils

    stencil = lbmpy.LBStencil("D2Q9" if dim == 2 else "D3Q19")
    even, odd = 3 * viscosity, _MAGIC / (3 * viscosity)
    settings = lbmpy.LBMConfig(
        stencil=stencil,
        method=lbmpy.Method.TRT,
        relaxation_rates=[1 / (even + 0.5), 1 / (odd + 0.5)],
        compressible=False,
        equilibrium_order=1,
        force=(_FORCE, 0, 0)[:dim],
        force_model=lbmpy.ForceModel.SIMPLE,
    )
    rule = lbmpy.create_lb_collision_rule(lbm_config=settings)
    old = pystencils.Field.create_fixed_size(
        "old", (count * stencil.Q,), dtype=np.float32, field_type=pystencils.FieldType.CUSTOM
    )
    new, places = (
        pystencils.Field.create_fixed_size(name, (count, stencil.Q), 1, dtype)
        for name, dtype in (("new", np.float32), ("places", np.int32))
    )
    method, substitutions = rule.method, {}
    for index in range(stencil.Q):
        pulled = old.absolute_access((places(index),), ())
        substitutions[method.pre_collision_pdf_symbols[index]] = pulled
        substitutions[method.post_collision_pdf_symbols[index]] = new(index)
    config = pystencils.CreateKernelConfig(default_dtype="float32", ghost_layers=0)
    kernel = pystencils.create_kernel(rule.new_with_substitutions(substitutions), config)
    return kernel.compile(), np.array(stencil)


def _places(pores: Array, directions: Array) -> Array:
    """For each pore and direction, the place in the populations from which that one streams."""
    count, size = int(pores.sum()), len(directions)
    numbers = np.where(pores, np.cumsum(pores, dtype=np.int32).reshape(pores.shape) - 1, -1)
    places = np.empty((count, size), dtype=np.int32)
    for index, direction in enumerate(directions):
        source = np.roll(numbers, tuple(direction[::-1]), range(pores.ndim))[pores]
        opposite = int(np.flatnonzero((directions == -direction).all(axis=1))[0])
        bounced = size * np.arange(count) + opposite
        places[:, index] = np.where(source >= 0, size * source + index, bounced)
    return places


def history(
    pores: Array, viscosity: float, periodic: bool = False
) -> Iterator[tuple[float, int, float]]:
    """Every few steps: k along x of a [z, y, x] mask in voxel areas, the steps, and the seconds.

    The seconds leave out the compilation. A ``periodic`` sample is taken as it is.
    """
    start, volume = time.perf_counter(), pores.size
    if not periodic:
        labels = scipy.ndimage.label(pores)[0]
        pores = pores & np.isin(labels, np.intersect1d(labels[..., 0], labels[..., -1]))
        pores, volume = np.concatenate([pores, pores[..., ::-1]], axis=-1), 2 * volume
        pores = np.pad(pores, [(0, 1)] * (pores.ndim - 1) + [(0, 0)])
    start -= time.perf_counter()
    step, directions = _kernel(pores.ndim, viscosity, int(pores.sum()))
    start += time.perf_counter()
    places = _places(pores, directions)
    old, new = np.zeros((2, *places.shape), np.float32)
    for steps in range(1, _MOST_STEPS):
        step(old=old.ravel(), new=new, places=places)
        old, new = new, old
        if steps % _STEPS_BETWEEN_VALUES == 0:
            # After the collision, the momentum is ahead of the velocity by half of the force.
            momenta = old @ directions[:, 0].astype(np.float32)
            flow = momenta.sum(dtype=float) - len(old) * _FORCE / 2
            yield viscosity * flow / _FORCE / volume, steps, time.perf_counter() - start


def permeability(
    pores: Array, viscosity: float, periodic: bool = False, within: float = 1e-3
) -> tuple[float, int, float]:
    """The settled k; and the steps and seconds from which on it stayed ``within`` a share of that.

    The run goes on until it has stayed so for as long again. That time is not counted.
    """
    seen = []
    for k, steps, seconds in history(pores, viscosity, periodic):
        seen.append((k, steps, seconds))
        beyond = [index for index, (old, *_) in enumerate(seen) if abs(old - k) > within * abs(k)]
        _, steps_needed, seconds_needed = seen[max(beyond, default=-1) + 1]
        if steps >= 2 * steps_needed + 4 * _STEPS_BETWEEN_VALUES:
            return k, steps_needed, seconds_needed
    raise RuntimeError("The lattice Boltzmann method did not settle.")
