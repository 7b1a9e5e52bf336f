"""The velocity block of the preconditioner: one multigrid cycle on A. All is collective."""

from ...linalg.ghosted import Vector
from .cube_smoother import CubeSmoother
from .smoother import Smoother
from .system import FineSystem
from .tuning import smoothing_for
from .vertices import VertexLevel


class VelocityBlock:
    """Smooths, corrects from the vertices, and smooths again."""

    def __init__(self, system: FineSystem) -> None:
        self._system = system
        self._vertices = VertexLevel(system)
        smoother = CubeSmoother if system.cube_loops else Smoother
        self._smoother = smoother(system, *smoothing_for(system))

    def apply(self, r: Vector, z: Vector) -> None:
        """Set the velocities of z to the cycle's solution for those of r."""
        system = self._system
        self._smoother.smooth(r, z, from_zero=True)
        self._vertices.add_correction(system.velocities(system.defect(r, z)), system.velocities(z))
        system.hold_fixed(z)
        self._smoother.smooth(r, z, from_zero=False)

    def destroy(self) -> None:
        """Free PETSc's objects now."""
        self._vertices.destroy()
        self._smoother.destroy()
