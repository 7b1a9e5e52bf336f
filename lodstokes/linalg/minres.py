"""MINRES for the saddle point systems of Stokes flow, on PETSc's distributed vectors.

It knows nothing of the mesh or the element. PETSc's own MINRES holds eleven vectors where this
one holds six, and they are most of a large solve's memory.
"""

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.linalg

from petsc4py import PETSc

from ..support.exceptions import SolverError
from ..support.progress import Countdown
from .ghosted import Vector
from .options import PREFIX

MOST_STEPS = 5000
_STEPS_BETWEEN_ENERGIES = 8
_ROUNDING = 1e-13  # One run of the recurrence cannot lower the true residual by more.
_AT_REST = 100.0  # Times that.
_LEAST_GAIN = 2.0  # A restart that lowers the residual by less has met the limit of rounding.


class System(Protocol):
    """K x = b with a symmetric K. All methods are collective."""

    def new_vector(self) -> Vector:
        """A vector of zeros."""

    def add_product(self, scale: float, x: Vector, y: Vector) -> None:
        """y += scale·K x."""

    def set_load(self, y: Vector) -> None:
        """y = b."""

    def work(self, x: Vector) -> float:
        """b·x, or anything else that for the solution is the flow's energy."""


Preconditioner = Callable[[Vector, Vector], None]  # Sets z = M r, for a positive definite M.


@dataclass(frozen=True)
class Outcome:
    """What an iteration reached.

    Attributes:
        steps: Their number.
        energy: The solution's. Without given velocities it is exact to second order.
        error: The relative error that is left.
        at_rest: Whether the solution has no energy beyond rounding, and so no relative error.
    """

    steps: int
    energy: float
    error: float
    at_rest: bool = False


def minres(
    system: System,
    precondition: Preconditioner,
    x: Vector,
    tolerance: float,
    name: str,
    guarded: bool = False,
) -> Outcome:
    """Improve ``x`` until √(r·M r) ≤ tolerance·√energy for r = b - K x. Collective.

    If M is near K⁻¹ in size, that is about the relative error in energy. If ``guarded``, the
    residual is first divided by the root of the eigenvalue of M K that is nearest to 0, as far as
    the iteration has met it, which makes it a bound.

    The residual that the recurrence tracks drifts by rounding. So the true one decides, and starts
    the recurrence again if need be.
    """
    options = PETSc.Options(PREFIX)
    most_steps, monitor = options.getInt("ksp_max_it", MOST_STEPS), options.hasName("ksp_monitor")
    with ExitStack() as stack:
        countdown = stack.enter_context(Countdown(name, tolerance, x.vec.comm.rank == 0))
        lanczos = _Recurrence(system, precondition, x, stack)
        energy, steps, least = lanczos.restart(), 0, 1.0
        noise, before = _ROUNDING * lanczos.residual, math.inf

        def error() -> float:
            return lanczos.residual / math.sqrt(least * abs(energy)) if energy else math.inf

        while not (energy > 0 and error() <= tolerance and (steps or not guarded)):
            if lanczos.residual <= _AT_REST * noise and abs(energy) <= noise * noise / _ROUNDING:
                return Outcome(steps, 0.0, 0.0, at_rest=True)
            if steps >= most_steps or lanczos.residual * _LEAST_GAIN > before:
                raise _failure(steps, most_steps, error(), tolerance)
            # A restart follows a false alarm, so it goes far enough to tell that from rounding.
            before = lanczos.residual
            far_enough = before / _LEAST_GAIN**2 if steps else math.inf
            while steps < most_steps and lanczos.residual > _ROUNDING * before:
                lanczos.step()
                steps += 1
                if error() <= tolerance or not energy or steps % _STEPS_BETWEEN_ENERGIES == 0:
                    energy = system.work(x)
                if guarded and error() <= tolerance:
                    least = min(least, lanczos.least_eigenvalue())
                countdown.update(steps, error())
                if monitor:
                    PETSc.Sys.Print(f"{steps:4d} {name}: {error():.3e}", comm=x.vec.comm)
                if error() <= tolerance and lanczos.residual <= far_enough:
                    break
            energy = lanczos.restart()
            energy = system.work(x) if guarded else energy
        return Outcome(steps, energy, error())


def _failure(steps: int, most_steps: int, reached: float, tolerance: float) -> SolverError:
    cause = (
        f"Allow more steps with PETSC_OPTIONS='-{PREFIX}ksp_max_it {4 * max(steps, 100)}', or raise"
        if steps >= most_steps
        else "Rounding stops it there. Lower the contrast of the coefficients, or raise"
    )
    return SolverError(
        f"The iteration did not converge: after {steps} steps its error is about {reached:.1e}, "
        f"and {tolerance:.1e} was asked for. {cause} the tolerance."
    )


class _Recurrence:
    """The Lanczos process for M K, and the Givens rotations that minimize the residual over it.

    The Lanczos vectors v and the search directions w are stored with their lengths beside them,
    which saves the passes through memory that would normalize them.
    """

    def __init__(
        self, system: System, precondition: Preconditioner, x: Vector, stack: ExitStack
    ) -> None:
        self._system, self._precondition, self._x = system, precondition, x
        vectors = [system.new_vector() for _ in range(5)]
        for vector in vectors:
            stack.callback(vector.destroy)
        self._v, self._v_before, self._w, self._w_before, self._z = vectors

    @property
    def residual(self) -> float:
        """√(r·M r)."""
        return abs(self._remainder)

    def least_eigenvalue(self) -> float:
        """The least singular value of the tridiagonal matrix, which tends to it from above."""
        diagonal, below = np.array(self._columns).T
        above = np.append(0, below[:-1])
        bands = [
            above**2 + diagonal**2 + below**2,
            below * (diagonal + np.roll(diagonal, -1)),
            below * np.roll(below, -1),
        ]
        square = scipy.linalg.eigvals_banded(
            np.array(bands[: len(diagonal)]), lower=True, select="i", select_range=(0, 0)
        )
        return math.sqrt(max(square[0], _ROUNDING))

    def _preconditioned_length(self) -> float:
        self._precondition(self._v, self._z)
        square = self._v.vec.dot(self._z.vec)
        if not 0 <= square < math.inf:
            raise SolverError(
                "The preconditioner is not positive definite, or the iteration overflowed. Lower "
                f"the contrast of the coefficients, or take back the PETSc options -{PREFIX}*."
            )
        return math.sqrt(square)

    def restart(self) -> float:
        """Begin at the true residual of x, and return the energy 2 b·x - x·K x."""
        self._system.set_load(self._v)
        self._system.add_product(-1.0, self._x, self._v)
        self._remainder = self._length = self._preconditioned_length()
        self._length_before, self._fresh = 1.0, True
        self._columns: list[tuple[float, float]] = []
        self._rotations, self._pivots = [(1.0, 0.0), (1.0, 0.0)], [1.0, 1.0]
        return self._system.work(self._x) + self._x.vec.dot(self._v.vec)

    def step(self) -> None:
        """Extend the Krylov space by one vector, and move x to its least residual."""
        length, z = self._length, self._z.vec
        if self._fresh:
            self._v_before.vec.zeroEntries()
            self._w.vec.zeroEntries()
            self._fresh = False

        # The next Lanczos vector, K z/length - (diagonal/length)·v - ratio·v_before, takes the
        # place of the one before.
        ratio = -length / self._length_before
        self._system.add_product(1 / (length * ratio), self._z, self._v_before)
        diagonal = ratio * z.dot(self._v_before.vec) / length
        self._v_before.vec.axpby(-diagonal / length, ratio, self._v.vec)

        # The last two rotations turn the new column of the tridiagonal matrix into one of R.
        (cos_before, sin_before), (cos, sin) = self._rotations
        top, middle = sin_before * length, sin * diagonal + cos_before * cos * length
        bottom = cos * diagonal - cos_before * sin * length
        self._w_before.vec.axpby(1 / length, -top / self._pivots[0], z)
        self._w_before.vec.axpy(-middle / self._pivots[1], self._w.vec)

        self._v, self._v_before = self._v_before, self._v
        self._w, self._w_before = self._w_before, self._w
        self._length_before, self._length = length, self._preconditioned_length()
        self._columns.append((diagonal, self._length))
        pivot = math.hypot(bottom, self._length)
        self._rotations = [(cos, sin), (bottom / pivot, self._length / pivot)]
        self._pivots = [self._pivots[1], pivot]
        self._x.vec.axpy(self._remainder * bottom / pivot**2, self._w.vec)
        self._remainder *= -self._length / pivot
