"""The lattice Boltzmann method, by a kernel that lbmpy generates. lbmpy is the extra "peers".

It is set up as permeability codes are: two relaxation times with the magic number 3/16, bounce-back
half-way to the solid, single precision, and storage for the pore voxels alone. A body force drives
the flow along x, through the sample and its mirror image, between walls. Voxels have the size 1.
"""

from functools import cache
from typing import Any

import numpy as np
import scipy.ndimage

Array = Any

VISCOSITY = 1 / 6
_MAGIC = 3 / 16
_FORCE = 1e-6
_STEPS_BETWEEN_VALUES = 50
_MOST_STEPS = 200_000


@cache
def _kernel(dim: int, viscosity: float) -> tuple[Any, Array]:
    """The compiled step, which pulls each population from a listed place; and the directions."""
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
    old = pystencils.Field.create_generic(
        "old", 1, dtype=np.float32, field_type=pystencils.FieldType.CUSTOM
    )
    new = pystencils.fields(f"new({stencil.Q}): float32[1D]", layout="fzyx")
    places = pystencils.fields(f"places({stencil.Q}): int32[1D]", layout="fzyx")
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
    count = int(pores.sum())
    numbers = np.where(pores, np.cumsum(pores, dtype=np.int32).reshape(pores.shape) - 1, -1)
    places = np.empty((count, len(directions)), dtype=np.int32, order="F")
    for index, direction in enumerate(directions):
        source = np.roll(numbers, tuple(direction[::-1]), range(pores.ndim))[pores]
        opposite = int(np.flatnonzero((directions == -direction).all(axis=1))[0])
        bounced = opposite * count + np.arange(count)
        places[:, index] = np.where(source >= 0, index * count + source, bounced)
    return places


def history(pores: Array, viscosity: float = VISCOSITY) -> Any:
    """Yield k along x of a [z, y, x] mask, in voxel areas, every few steps, with their number."""
    step, directions = _kernel(pores.ndim, viscosity)
    labels = scipy.ndimage.label(pores)[0]
    pores = pores & np.isin(labels, np.intersect1d(labels[..., 0], labels[..., -1]))
    doubled = np.concatenate([pores, pores[..., ::-1]], axis=-1)
    places = _places(np.pad(doubled, [(0, 1)] * (pores.ndim - 1) + [(0, 0)]), directions)
    old, new = (np.zeros(places.shape, np.float32, order="F") for _ in range(2))
    for steps in range(1, _MOST_STEPS):
        step(old=old.ravel(order="F"), new=new, places=places)
        old, new = new, old
        if steps % _STEPS_BETWEEN_VALUES == 0:
            # After the collision, the momentum is ahead of the velocity by half of the force.
            momentum = old.sum(axis=0, dtype=float) @ directions[:, 0] - len(old) * _FORCE / 2
            yield viscosity * momentum / _FORCE / doubled.size, steps


def permeability(
    pores: Array, change: float = 1e-5, viscosity: float = VISCOSITY
) -> tuple[float, int]:
    """k and the steps, once k has changed by less than a share in each of four looks at it."""
    values: list[float] = []
    for k, steps in history(pores, viscosity):
        values.append(k)
        if len(values) > 4 and np.abs(np.diff(values[-5:])).max() < change * abs(k):
            return k, steps
    raise RuntimeError("The lattice Boltzmann method did not settle.")
