"""The direct solver of every coarse saddle point system. All is collective.

    [  A  -Dᵀ ] [u]   [g]
    [ -D   0  ] [p] = [h]

A is positive definite on the velocities of the faces, and D gives the net flux out of each cell. So
h is the outflow of given velocities, which u has to make up for.
"""

import numpy as np

from ...support.arrays import Array, dense_if_small, require_finite
from ...support.progress import log
from ..cholesky import Cholesky, IndefiniteError
from ..pattern import Pattern
from .distributed import MumpsFactors
from .matrix import DefiniteBlock
from .pressures import Pressures
from .skeleton import Skeleton

_MOST_CORRECTIONS = 3


class Analysis:
    """All about a skeleton's system that does not depend on the values in A.

    It serves any velocity blocks that have one pattern.

    Attributes:
        skeleton, pressures: The cells, the faces and all unknowns.
        outflow, gross_flow: D for the cells whose pressures are unknown, and its absolute values.
    """

    def __init__(self, skeleton: Skeleton) -> None:
        self.skeleton = skeleton
        passable = np.diff(skeleton.fluxes.indptr) > 0
        self.pressures = Pressures(skeleton.face_cells, skeleton.volumes, passable)
        outflow = skeleton.outflow[self.pressures.cells]
        self.outflow = dense_if_small(outflow)
        self.gross_flow = dense_if_small(abs(outflow))
        self._pattern: tuple[Pattern, Array] | None = None

    def pattern(self, block: DefiniteBlock) -> tuple[Pattern, Array]:
        """``DefiniteBlock.pattern``, which is found once."""
        if self._pattern is None:
            self._pattern = block.pattern(self.skeleton, self.pressures)
        return self._pattern


class PanelFactors:
    """The system's factors by our own block factorization, which serves one node.

    A group's velocities give positive pivots, and the pressures that follow them negative ones. So
    no pivoting is needed.

    Attributes:
        velocities, pressures: Each unknown's place in the vectors of :meth:`solve`.
    """

    def __init__(self, analysis: Analysis, block: DefiniteBlock) -> None:
        skeleton = analysis.skeleton
        pressures = analysis.pressures
        pattern, places = analysis.pattern(block)
        self.velocities, self.pressures = np.split(places, [skeleton.size])
        self._factors = factors = Cholesky(pattern, skeleton.comm)
        block.add_to(factors, skeleton, self.velocities)
        factors.add_entries(-skeleton.outflow[pressures.cells], self.pressures, self.velocities)
        factors.factorize()

    def solve(self, values: Array) -> Array:
        """The solutions for right-hand sides (unknowns, columns), all rows on every rank."""
        return self._factors.solve(values)


def _factorize(
    analysis: Analysis, block: DefiniteBlock, by_mumps: bool
) -> PanelFactors | MumpsFactors:
    if not by_mumps:
        try:
            return PanelFactors(analysis, block)
        except IndefiniteError:
            if not block.is_kept:
                raise
        log.info("The contrast of the coefficients needs pivoting, so MUMPS takes over")
    return MumpsFactors(analysis.skeleton, analysis.pressures, block)


class SaddleSolver:
    """Factorizes the system once, and then solves it for any right-hand sides.

    Args:
        analysis: The cells, the faces and their unknowns.
        block: The matrix A.
        by_mumps: Whether the system becomes a PETSc matrix for MUMPS.
        rounding: The net outflow that a cell may keep, relative to the largest flow through any.

    Attributes:
        factors: The factorization; ``None`` if there is no unknown.
    """

    def __init__(
        self, analysis: Analysis, block: DefiniteBlock, by_mumps: bool, rounding: float
    ) -> None:
        self._pressures = analysis.pressures
        self._rounding = rounding
        self._outflow = analysis.outflow
        self._gross_flow = analysis.gross_flow
        self.factors = _factorize(analysis, block, by_mumps) if analysis.skeleton.size else None

    def solve(self, loads: Array, given_outflow: Array) -> tuple[Array, Array]:
        """The velocities (unknowns, k) and pressures (cells, k), all rows on every rank.

        ``loads`` are the k columns g, and ``given_outflow`` (cells, k or 1) are their h. The
        pressure has the mean zero wherever its level is free.
        """
        pressure = np.zeros((len(given_outflow), loads.shape[1]))
        if self.factors is None:
            return loads, pressure
        cells = self._pressures.cells
        velocity, pressure[cells] = self._balanced(self.factors, loads, given_outflow[cells])
        return velocity, self._pressures.centred(pressure)

    def _balanced(
        self, factors: PanelFactors | MumpsFactors, loads: Array, given_outflow: Array
    ) -> tuple[Array, Array]:
        """Solve, with iterative refinement of the equation for the fluxes.

        At a high contrast one pass through the factors leaves each cell a small net outflow. A
        further pass without any load removes it.
        """
        values_shape = (sum(self._outflow.shape), loads.shape[1])

        def one_pass(momentum: Array | float, outflow: Array) -> tuple[Array, Array]:
            values = np.empty(values_shape)
            values[factors.velocities] = momentum
            values[factors.pressures] = outflow
            values = factors.solve(values)
            return values[factors.velocities], values[factors.pressures]

        velocity, pressure = one_pass(loads, given_outflow)
        for _ in range(_MOST_CORRECTIONS):
            require_finite(velocity)
            imbalance = self._outflow @ velocity + given_outflow
            largest_flow = (self._gross_flow @ np.abs(velocity)).max(axis=0, initial=0)
            if (np.abs(imbalance) <= self._rounding * largest_flow).all():
                break
            velocity_change, pressure_change = one_pass(0.0, imbalance)
            velocity = velocity + velocity_change
            pressure = pressure + pressure_change
        require_finite(pressure)
        return velocity, pressure


def solution_energy(
    velocity: Array, pressure: Array, load: Array, given_load: Array, given_outflow: Array
) -> float:
    """uᵀA u + 2 uᵀl for a solution, from its right-hand side. Not collective.

    ``given_load`` is l, the product of A's couplings with the given velocities, and the ``load``
    is g - l. The first equation gives uᵀA u = uᵀ(g - l) + pᵀD u, and the second D u = -h.
    """
    return float(velocity @ load + 2 * (velocity @ given_load) - given_outflow @ pressure)
