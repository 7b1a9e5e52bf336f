"""Runs of time steps, to an accuracy. Everything is collective."""

from collections.abc import Iterator
from contextlib import suppress

from ...problem.boundary import Boundary
from ...problem.forces import CoarseForce
from ...problem.stokes import StokesProblem
from ...support.memory import present_memory, rank_memory
from ...support.progress import log
from ..choice import TOLERANCE
from ..simplex_flow import SimplexFlow
from .scheme import Drive, Force, History, Initial, time_steps
from .solved_steps import SolvedSteps
from .step_basis import MOST_FINE_FORCES, NoRoom, StepBasis

LEAST_ACCURACY = 1e-6  # Below this, a basis would need so many flows that every step is solved.

_MOST_FLOWS = 96
_FEWEST_FLOWS = 8
_STEPS_AHEAD = 200
_FLOWS_AHEAD = 16  # Short steps need more, of which a trial run would guess too many wrongly.
_SHARE_OF_MEMORY = 0.5  # Of what is free, for the flows of a basis.
_SHARE_OF_ACCURACY = 0.5  # For the part of the history that a basis drops.


class Stepper:
    """Takes the time steps of a problem, and keeps its set-up for further runs with the same dt.

    Args:
        problem: The problem.
        method: That of the solver on the fine mesh.
        accuracy: The relative energy error that a step may have, against exactly solved steps.
        by_mumps: Whether a direct solver must leave its sparse system to PETSc and MUMPS.
    """

    def __init__(
        self, problem: StokesProblem, method: str, accuracy: float, by_mumps: bool = False
    ) -> None:
        self._by_mumps = by_mumps
        self.problem = problem
        self._method = method
        self._accuracy = accuracy
        self._solver: SolvedSteps | None = None
        self._basis: StepBasis | None = None

    def run(
        self, drive: Drive, dt: float, count: int, initial: Initial | None
    ) -> Iterator[SimplexFlow]:
        """The flows at dt, 2·dt, ..., from an initial velocity or from rest."""
        is_used = self._solver is not None and self._solver.dt == dt
        if self._solver is None or not is_used:
            self._solver = self._basis = None  # Their memory is free for the new ones.
            # The solver's errors add up over the steps, so its tolerance is never a loose one.
            tolerance = min(self._accuracy, TOLERANCE)
            self._solver = SolvedSteps(self.problem, dt, self._method, tolerance, self._by_mumps)
            self._basis = self.new_basis(self._solver)
            self._look_ahead(drive, dt, count, initial)
        run = _Run(self, self._solver, self._basis, is_used)
        return time_steps(run.step, drive, dt, count, initial)

    def _look_ahead(self, drive: Drive, dt: float, count: int, initial: Initial | None) -> None:
        """Fill a new basis by a trial run in which the force and the boundary stay as at first.

        The real run would ask for much the same flows, so this only moves their solves into the
        set-up. That serves a force whose steps need no other fine work.
        """
        force, boundary = drive(dt)
        if self._basis is None or not isinstance(force, CoarseForce):
            return
        steps = min(count, _STEPS_AHEAD)
        with suppress(NoRoom):
            for _ in time_steps(self._basis.step, lambda _: (force, boundary), dt, steps, initial):
                if len(self._basis.kept) >= _FLOWS_AHEAD:
                    break

    def new_basis(self, solver: SolvedSteps) -> StepBasis | None:
        """An empty basis, unless the accuracy or the memory allows none. Later runs inherit it."""
        capacity = self._capacity()
        is_possible = self._accuracy >= LEAST_ACCURACY and capacity >= _FEWEST_FLOWS
        tolerance = _SHARE_OF_ACCURACY * self._accuracy
        basis = StepBasis(solver, tolerance, capacity) if is_possible else None
        if solver is self._solver:
            self._basis = basis
        return basis

    def _capacity(self) -> int:
        """How many flows a basis may keep."""
        problem, comm = self.problem, self.problem.grid.comm
        values = problem.layout.element.per_cell + problem.grid.dim + 2
        flow_bytes = 8 * values * max(problem.viscosity.size, 1)
        fitting = _SHARE_OF_MEMORY * (rank_memory(comm) - present_memory()) / flow_bytes
        # Each shape of a force may take as much memory again.
        flows = max(fitting / 2, fitting - MOST_FINE_FORCES)
        return int(min(_MOST_FLOWS, *comm.allgather(flows)))


class _Run:
    """The implicit steps of one run. They go to a basis for as long as that saves solves.

    A full basis is replaced by an empty one if it took more steps than solves, or if it
    ``is_used``, that is, if earlier runs helped to fill it.
    """

    def __init__(
        self, stepper: Stepper, solver: SolvedSteps, basis: StepBasis | None, is_used: bool
    ) -> None:
        self._is_used = is_used
        self._stepper = stepper
        self._solver = solver
        self._basis = basis

    def step(self, force: Force, boundary: Boundary, history: History, time: float) -> SimplexFlow:
        """An ``ImplicitStep``."""
        while self._basis is not None:
            with suppress(NoRoom):
                return self._basis.step(force, boundary, history, time)
            starts_anew = self._is_used or self._basis.steps > len(self._basis.kept)
            self._is_used = False
            self._basis = self._stepper.new_basis(self._solver)
            if not starts_anew:
                log.info("the force or the boundary data keep changing shape: solving every step")
                self._basis = None
        return self._solver.step(force, boundary, history)
