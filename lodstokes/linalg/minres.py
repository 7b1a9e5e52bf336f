"""MINRES for the saddle point systems of Stokes flow, on distributed vectors.

It knows nothing of the mesh or the element. PETSc's own MINRES holds eleven vectors in double
precision. This one holds six, of which five may be in single, and they are most of a large solve's
memory.
"""

import math
from collections.abc import Callable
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
# One run of the recurrence cannot lower the true residual by more.
_ROUNDING = 1e-13
_ROUNDING_IN_SINGLE = 1e-5
_AT_REST = 100.0  # A residual within this factor of the rounding error counts as zero.
_LEAST_GAIN = 2.0  # A restart that lowers the residual by less has met the limit of rounding.


class System(Protocol):
    """K x = b with a symmetric K. All methods are collective."""

    def new_vector(self, dtype: type = np.float64) -> Vector:
        """A vector of zeros."""

    def add_product(self, scale: float, x: Vector, y: Vector) -> None:
        """y += scale·K x, in the precision of x."""

    def set_residual(self, x: Vector, y: Vector) -> float:
        """unit·y = b - K x, as precisely as the system can. Returns the unit."""

    def work(self, x: Vector) -> float:
        """The work b·x of the load, or another functional that at the solution is its energy."""


class Stalled(SolverError):
    """Rounding keeps an iteration from its tolerance."""


Preconditioner = Callable[[Vector, Vector], None]  # Sets z = M r, for a positive definite M.


@dataclass(frozen=True)
class Outcome:
    """What an iteration reached.

    Attributes:
        steps: The number of iterations.
        energy: The energy of the solution. Without given velocities it is exact to second order.
        error: What was held against the tolerance.
        least_eigenvalue: The eigenvalue of M K nearest to 0 that the iteration has met, in size.
        at_rest: Whether the solution has no energy beyond rounding, and so no relative error.
    """

    steps: int
    energy: float
    error: float
    least_eigenvalue: float = 1.0
    at_rest: bool = False


def minres(
    system: System,
    precondition: Preconditioner,
    x: Vector,
    tolerance: float,
    name: str,
    guard: float | None = None,
    dtype: type = np.float64,
    acceptable: float = 0.0,
) -> Outcome:
    """Improve ``x`` until √(r·M r) ≤ tolerance·√energy for r = b - K x. Collective.

    If M is near K⁻¹ in size, the ratio of the two roots is about the relative error in energy.

    Args:
        system: K and b.
        precondition: M.
        x: The first guess, which becomes the solution.
        tolerance: The relative error to reach.
        name: What is solved, for the display of progress.
        guard: If given, the residual is divided by √|λ| first, where λ is the eigenvalue of M K
            nearest to 0 that has been met. This turns the estimate of the error into a bound. It
            is the |λ| of an earlier iteration, or else 1.
        dtype: The precision of the recurrence. The true residual is always computed in double.
        acceptable: A larger error that will do if the iteration cannot reach the tolerance.
    """
    options = PETSc.Options(PREFIX)
    most_steps = options.getInt("ksp_max_it", MOST_STEPS)
    monitor = options.hasName("ksp_monitor")
    with Countdown(name, tolerance, x.comm.rank == 0) as countdown:

        def report(steps: int, error: float) -> None:
            countdown.update(steps, error)
            if monitor:
                PETSc.Sys.Print(f"{steps:4d} {name}: {error:.3e}", comm=x.comm)

        recurrence = _Recurrence(system, precondition, x, dtype)
        return _Iteration(recurrence, tolerance, most_steps, guard, report).solve(
            max(acceptable, tolerance)
        )


class _Iteration:
    """Decides when the recurrence stops, and when it starts again.

    The residual that the recurrence tracks drifts from the true one by rounding. So a *run* of
    the recurrence ends when it seems to have converged. Then the true residual decides, and
    begins another run if need be.
    """

    def __init__(
        self,
        recurrence: "_Recurrence",
        tolerance: float,
        most_steps: int,
        guard: float | None,
        report: Callable[[int, float], None],
    ) -> None:
        self._recurrence = recurrence
        self._report = report
        self._tolerance = tolerance
        self._most_steps = most_steps
        self._guarded = guard is not None
        self._least_eigenvalue = guard or 1.0
        self._steps = 0
        self._energy = recurrence.restart()
        self._noise = _ROUNDING * recurrence.residual

    def solve(self, acceptable: float) -> Outcome:
        """Run the recurrence until the true residual meets the tolerance.

        If it cannot, raise unless the error is ``acceptable``.
        """
        before_run = math.inf
        while not self._has_converged():
            if self._is_at_rest():
                return Outcome(self._steps, 0.0, 0.0, at_rest=True)
            has_stalled = self._recurrence.residual * _LEAST_GAIN > before_run
            if self._steps >= self._most_steps or has_stalled:
                if self._error() <= acceptable:
                    break
                raise _failure(self._steps, self._most_steps, self._error(), acceptable)
            before_run = self._recurrence.residual
            self._run()
            self._note_eigenvalue()
            self._energy = self._recurrence.restart()
            if self._guarded:
                self._energy = self._recurrence.work()
        return Outcome(self._steps, self._energy, self._error(), self._least_eigenvalue)

    def _run(self) -> None:
        """Step until the tracked residual meets the tolerance, or rounding or the limit ends it."""
        recurrence = self._recurrence
        initial = self._recurrence.residual
        # A later run follows a false convergence. It must gain enough not to pass for a stall.
        far_enough = initial / _LEAST_GAIN**2 if self._steps else math.inf
        while self._steps < self._most_steps and recurrence.residual > recurrence.reach * initial:
            recurrence.step()
            self._steps += 1
            self._update_estimates()
            self._report(self._steps, self._error())
            if self._meets_tolerance() and recurrence.residual <= far_enough:
                break

    def _update_estimates(self) -> None:
        """The energy and the eigenvalue cost time, so they are renewed mostly near the end."""
        is_due = self._energy == 0 or self._steps % _STEPS_BETWEEN_ENERGIES == 0
        if is_due or self._meets_tolerance():
            self._energy = self._recurrence.work()
        if self._guarded and self._meets_tolerance():
            self._note_eigenvalue()

    def _note_eigenvalue(self) -> None:
        self._least_eigenvalue = min(self._least_eigenvalue, self._recurrence.least_eigenvalue())

    def _error(self) -> float:
        """The estimate of the relative error in energy."""
        if self._energy == 0:
            return math.inf
        guard = self._least_eigenvalue if self._guarded else 1.0
        return self._recurrence.residual / math.sqrt(guard * abs(self._energy))

    def _meets_tolerance(self) -> bool:
        return self._error() <= self._tolerance

    def _has_converged(self) -> bool:
        if self._guarded and self._steps == 0:  # No eigenvalue has been met yet.
            return False
        return self._energy > 0 and self._meets_tolerance()

    def _is_at_rest(self) -> bool:
        """Whether both the residual and the energy are rounding errors."""
        return (
            self._recurrence.residual <= _AT_REST * self._noise
            and abs(self._energy) <= self._noise * self._noise / _ROUNDING
        )


def _failure(steps: int, most_steps: int, reached: float, tolerance: float) -> SolverError:
    is_stalled = steps < most_steps
    more = f"-{PREFIX}ksp_max_it {4 * max(steps, 100)}"
    cause = (
        "Rounding stops it there. Lower the contrast of the coefficients, or raise"
        if is_stalled
        else f"Allow more steps with PETSC_OPTIONS='{more}', or raise"
    )
    return (Stalled if is_stalled else SolverError)(
        f"The iteration did not converge: after {steps} steps its error is about {reached:.1e}, "
        f"and {tolerance:.1e} was asked for. {cause} the tolerance."
    )


class _Recurrence:
    """The Lanczos process for M K, and the Givens rotations that minimize the residual over it.

    The process builds a tridiagonal matrix T, one column a step. The rotations keep its QR
    factorization up to date, and x moves along the search directions, the columns of M V R⁻¹.

    Two Lanczos vectors v, z = M v and two search directions w are kept. They are not normalized,
    which saves passes through memory: ``_length`` is √(v·z), and each w is too long by its pivot,
    the diagonal entry of R. ``_remainder`` is the norm of the residual, with a sign.
    """

    def __init__(
        self, system: System, precondition: Preconditioner, x: Vector, dtype: type
    ) -> None:
        self._system = system
        self._precondition = precondition
        self._x = x
        self.reach = _ROUNDING if dtype == np.float64 else _ROUNDING_IN_SINGLE
        vectors = [system.new_vector(dtype) for _ in range(5)]
        self._v, self._v_before, self._w, self._w_before, self._z = vectors

    @property
    def residual(self) -> float:
        """√(r·M r)."""
        return abs(self._remainder)

    def work(self) -> float:
        """The system's :meth:`System.work` at the present x."""
        return self._system.work(self._x)

    def least_eigenvalue(self) -> float:
        """An estimate from above of the least |λ| of M K: the least singular value of T."""
        if not self._columns:
            return 1.0
        diagonal, below = np.array(self._columns).T
        above = np.append(0, below[:-1])
        # The diagonal of TᵀT, and the two bands below it.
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
        """Set z = M v, and return √(v·z)."""
        self._precondition(self._v, self._z)
        square = self._v.dot(self._z)
        if not 0 <= square < math.inf:
            raise SolverError(
                "The preconditioner is not positive definite, or the iteration overflowed. Lower "
                f"the contrast of the coefficients, or take back the PETSc options -{PREFIX}*."
            )
        return math.sqrt(square)

    def restart(self) -> float:
        """Begin at the true residual of x, and return the energy 2 b·x - x·K x."""
        unit = self._system.set_residual(self._x, self._v)
        self._length = self._preconditioned_length()
        self._remainder = unit * self._length
        self._length_before = 1.0
        self._columns: list[tuple[float, float]] = []  # T's entries on and below the diagonal.
        self._rotations = [(1.0, 0.0), (1.0, 0.0)]  # The last two, as cosine and sine.
        self._pivots = [1.0, 1.0]
        return self.work() + unit * self._v.dot(self._x)

    def step(self) -> None:
        """Extend the Krylov space by one vector, and move x to its least residual."""
        if not self._columns:  # The vectors still hold what the last run has left.
            self._v_before.owned[:] = self._w.owned[:] = 0
        diagonal = self._next_lanczos_vector()
        rotated_diagonal = self._next_direction(diagonal)
        self._length_before, self._length = self._length, self._preconditioned_length()
        self._columns.append((diagonal, self._length))
        self._rotate_and_move(rotated_diagonal)

    def _next_lanczos_vector(self) -> float:
        """Advance v by the three-term recurrence, and return the new diagonal entry of T.

        The next vector, K z/length - (diagonal/length)·v + ratio·v_before, overwrites v_before.
        """
        length = self._length
        ratio = -length / self._length_before
        self._system.add_product(1 / (length * ratio), self._z, self._v_before)
        diagonal = ratio * self._z.dot(self._v_before) / length
        self._v_before.combine(ratio, -diagonal / length, self._v)
        self._v, self._v_before = self._v_before, self._v
        return float(diagonal)

    def _next_direction(self, diagonal: float) -> float:
        """Apply the last two rotations to the new column of T, and advance w with the result.

        Returns what the rotations make of the column's ``diagonal`` entry.
        """
        length = self._length
        (cos_before, sin_before), (cos, sin) = self._rotations
        top = sin_before * length
        middle = sin * diagonal + cos_before * cos * length
        first, second = self._pivots
        self._w_before.combine(-top / first, 1 / length, self._z, -middle / second, self._w)
        self._w, self._w_before = self._w_before, self._w
        return cos * diagonal - cos_before * sin * length

    def _rotate_and_move(self, diagonal: float) -> None:
        """Rotate away the entry of T below the rotated ``diagonal``, and move x along w."""
        pivot = math.hypot(diagonal, self._length)
        self._rotations = [self._rotations[1], (diagonal / pivot, self._length / pivot)]
        self._pivots = [self._pivots[1], pivot]
        self._w.add_to(self._x, self._remainder * diagonal / pivot**2)
        self._remainder *= -self._length / pivot
