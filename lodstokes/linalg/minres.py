"""MINRES for the saddle point systems of Stokes flow, on PETSc's distributed vectors.

It knows nothing of the mesh or the element. PETSc's own MINRES holds eleven vectors where this
one holds six, and they are most of a large solve's memory.
"""

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Protocol

from petsc4py import PETSc

from ..support.exceptions import SolverError
from ..support.progress import Countdown
from .ghosted import Vector
from .options import PREFIX

MOST_STEPS = 5000
_STEPS_BETWEEN_ENERGIES = 8
_ROUNDING = 1e-13  # One run of the recurrence cannot lower the true residual by more.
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
        """b·x, which for the solution is the flow's energy."""


Preconditioner = Callable[[Vector, Vector], None]  # Sets z = M r, for a positive definite M.


@dataclass(frozen=True)
class Outcome:
    """The steps taken; the solution's energy as 2 b·x - x·K x, which is exact to second order;
    and the relative error that is left."""

    steps: int
    energy: float
    error: float


def minres(
    system: System, precondition: Preconditioner, x: Vector, tolerance: float, name: str
) -> Outcome:
    """Improve ``x`` until √(r·M r) ≤ tolerance·√energy for r = b - K x. Collective.

    As M is near K⁻¹ in size, that is about the relative error in energy. The residual that the
    recurrence tracks drifts by rounding, so the true one decides, and starts it again if need be.
    """
    options = PETSc.Options(PREFIX)
    most_steps, monitor = options.getInt("ksp_max_it", MOST_STEPS), options.hasName("ksp_monitor")
    with ExitStack() as stack:
        countdown = stack.enter_context(Countdown(name, tolerance, x.vec.comm.rank == 0))
        lanczos = _Recurrence(system, precondition, x, stack)
        steps, residual_before = 0, math.inf
        while True:
            energy = lanczos.restart()
            if lanczos.residual <= tolerance * math.sqrt(max(energy, 0.0)):
                return Outcome(steps, energy, _relative(lanczos.residual, energy))
            if steps >= most_steps or lanczos.residual * _LEAST_GAIN > residual_before:
                raise _failure(steps, most_steps, _relative(lanczos.residual, energy), tolerance)
            # A restart follows a false alarm, so it goes far enough to tell that from rounding.
            residual_before, near = lanczos.residual, False
            far_enough = residual_before / _LEAST_GAIN**2 if steps else math.inf
            while not near and steps < most_steps:
                lanczos.step()
                steps += 1
                near = _relative(lanczos.residual, energy) <= tolerance
                if near or not energy or steps % _STEPS_BETWEEN_ENERGIES == 0:
                    energy = system.work(x)
                    near = _relative(lanczos.residual, energy) <= tolerance
                near = near and lanczos.residual <= far_enough
                near = near or lanczos.residual <= _ROUNDING * residual_before
                countdown.update(steps, _relative(lanczos.residual, energy))
                if monitor:
                    line = f"{steps:4d} {name}: {_relative(lanczos.residual, energy):.3e}"
                    PETSc.Sys.Print(line, comm=x.vec.comm)


def _relative(residual: float, energy: float) -> float:
    return residual / math.sqrt(abs(energy)) if energy else math.inf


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
        pivot = math.hypot(bottom, self._length)
        self._rotations = [(cos, sin), (bottom / pivot, self._length / pivot)]
        self._pivots = [self._pivots[1], pivot]
        self._x.vec.axpy(self._remainder * bottom / pivot**2, self._w.vec)
        self._remainder *= -self._length / pivot
