"""The velocity block of the preconditioner: one multigrid cycle on A. All is collective."""

from ...linalg.ghosted import Vector
from .smoother import Smoother
from .system import FineSystem
from .tuning import smoothing_for
from .vertices import VertexLevel


class VelocityBlock:
    """Smooths, corrects from the vertices, and smooths again."""

    def __init__(self, system: FineSystem) -> None:
        self._system, self._vertices = system, VertexLevel(system)
        self._smoother = Smoother(system, *smoothing_for(system.problem))

    def apply(self, r: Vector, z: Vector) -> None:
        """Set the velocities of z to the cycle's solution for those of r."""
        system = self._system
        right, result, defect = map(system.velocities, (r, z, system.scratch))

        def find_defect() -> None:
            defect[:] = right
            system.add_product(-1.0, z, system.scratch, pressures=False)

        scale, result[:] = self._smoother.scale_for(right), 0
        self._smoother.add_solution(right, scale, result)
        find_defect()
        self._vertices.add_correction(defect, result)
        system.hold_fixed(z)
        find_defect()
        self._smoother.add_solution(defect, scale, result)

    def destroy(self) -> None:
        """Free PETSc's objects now."""
        self._vertices.destroy()
        self._smoother.destroy()
