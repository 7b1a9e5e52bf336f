"""Runs of time steps, to an accuracy. Everything is collective."""

from collections.abc import Iterator
from contextlib import suppress

from ...discrete.stokes import StokesProblem
from ...flow.mesh_flow import MeshFlow
from ...problem.boundary import Boundary
from ...problem.forces import CoarseForce
from ...support.memory import present_memory, rank_memory
from ...support.progress import log
from ..choice import TOLERANCE
from .combined import NoRoom
from .scheme import Drive, Force, History, Initial, time_steps
from .shapes import MOST_FINE_FORCES
from .solved_steps import SolvedSteps
from .step_basis import StepBasis

LEAST_ACCURACY = 1e-6  # Below this, a basis would need so many flows that every step is solved.

_MOST_FLOWS = 96
_FEWEST_FLOWS = 8
_STEPS_AHEAD = 200
_FLOWS_AHEAD = 16  # Beyond these, the real run would seldom use the flows of a trial run.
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
        self.problem = problem
        self._method = method
        self._accuracy = accuracy
        self._by_mumps = by_mumps
        self._set_up: _SetUp | None = None

    def run(
        self, drive: Drive, dt: float, count: int, initial: Initial | None
    ) -> Iterator[MeshFlow]:
        """The flows at dt, 2·dt, ..., from an initial velocity or from rest."""
        first_data = drive(dt)  # Bad ones are refused before the set-up.
        if self._set_up is None or self._set_up.solver.dt != dt:
            self._set_up = None  # Its memory is free for the new one.
            # The solver's errors add up over the steps, so its tolerance is never a loose one.
            tolerance = min(self._accuracy, TOLERANCE)
            solver = SolvedSteps(self.problem, dt, self._method, tolerance, self._by_mumps)
            self._set_up = _SetUp(solver, self._accuracy)
            self._set_up.look_ahead(*first_data, count, initial)
        return time_steps(_Run(self._set_up).step, drive, dt, count, initial)


class _SetUp:
    """What the runs with one dt share.

    Attributes:
        solver: The solver on the fine mesh.
        basis: The latest basis, unless the accuracy or the memory allows none.
        runs: How many runs have begun.
    """

    basis: StepBasis | None

    def __init__(self, solver: SolvedSteps, accuracy: float) -> None:
        self.solver = solver
        self._accuracy = accuracy
        self.runs = 0
        self.empty_basis()

    def empty_basis(self) -> None:
        """Replace :attr:`basis` by an empty one."""
        capacity = _flows_that_fit(self.solver.problem)
        is_possible = self._accuracy >= LEAST_ACCURACY and capacity >= _FEWEST_FLOWS
        tolerance = _SHARE_OF_ACCURACY * self._accuracy
        self.basis = StepBasis(self.solver, tolerance, capacity) if is_possible else None

    def look_ahead(
        self, force: Force, boundary: Boundary, count: int, initial: Initial | None
    ) -> None:
        """Fill the basis by a trial run in which the force and the boundary stay as at first.

        The real run would ask for much the same flows, so this only moves their solves into the
        set-up. That serves a force whose steps need no other fine work.
        """
        if self.basis is None or not isinstance(force, CoarseForce):
            return
        dt = self.solver.dt
        steps = min(count, _STEPS_AHEAD)
        with suppress(NoRoom):
            for _ in time_steps(self.basis.step, lambda _: (force, boundary), dt, steps, initial):
                if len(self.basis.kept) >= _FLOWS_AHEAD:
                    break


def _flows_that_fit(problem: StokesProblem) -> int:
    """How many flows a basis may keep."""
    comm = problem.mesh.comm
    values = problem.layout.element.per_cell + problem.mesh.dim + 2
    flow_bytes = 8 * values * max(problem.viscosity.size, 1)
    fitting = _SHARE_OF_MEMORY * (rank_memory(comm) - present_memory()) / flow_bytes
    # Each shape of a force may take as much memory again.
    flows = max(fitting / 2, fitting - MOST_FINE_FORCES)
    return int(min(_MOST_FLOWS, *comm.allgather(flows)))


class _Run:
    """The implicit steps of one run. They go to a basis for as long as that saves solves."""

    def __init__(self, set_up: _SetUp) -> None:
        self._set_up = set_up
        self._basis = set_up.basis
        self._basis_is_inherited = set_up.runs > 0
        set_up.runs += 1

    def step(self, force: Force, boundary: Boundary, history: History, time: float) -> MeshFlow:
        """An ``ImplicitStep``."""
        while self._basis is not None:
            with suppress(NoRoom):
                return self._basis.step(force, boundary, history, time)
            self._leave_full_basis(self._basis)
        return self._set_up.solver.step(force, boundary, history)

    def _leave_full_basis(self, full: StepBasis) -> None:
        """Go on with an empty one, unless this run alone filled it with more solves than steps."""
        self._set_up.empty_basis()
        if self._basis_is_inherited or full.steps > len(full.kept):
            self._basis = self._set_up.basis
        else:
            log.info("The force or the boundary data keep changing shape, so every step is solved")
            self._basis = None
        self._basis_is_inherited = False
