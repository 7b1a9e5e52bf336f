"""The variants of LOD, and ways to set a solver up otherwise than by default."""

from contextlib import contextmanager

import lodstokes as ls
from lodstokes.lod.patches.method import PatchMethod
from lodstokes.lod.patches.space import Space
from lodstokes.lod.settings import Settings

from petsc4py import PETSc

VARIANTS = ("original", "stabilized", "adaptive")


def without_correctors(lod):
    space = Space(lod.method.space.system, Settings(lod.layers, lod.variant))
    return ls.LOD.from_method(PatchMethod(space))


@contextmanager
def mumps(wanted=True):
    """Send the coarse system to MUMPS, as a user would."""
    name = "lodstokes_mumps"
    if wanted:
        PETSc.Options()[name] = True
    try:
        yield
    finally:
        PETSc.Options().delValue(name)
