"""The direct or the iterative solver behind one interface. All is collective."""

from typing import Any

from ..problem.stokes import StokesProblem
from ..support.exceptions import SolverError, one_of
from ..support.memory import job_memory
from ..support.progress import log
from . import choice
from .direct.solver import DirectSolver
from .direct.traces import TraceSystem
from .drag import drag_error, may_fail, warn_of_drag
from .iterative.solver import Iterated, IterativeSolver


class ChosenSolver:
    """Takes the given method; for ``"auto"``, the one that suits so many ``loads``.

    Attributes:
        method: ``"direct"`` or ``"iterative"``.
        engine: That solver.
    """

    def __init__(self, problem: StokesProblem, method: str, tolerance: float, loads: int) -> None:
        self._may_switch = one_of("method", method, choice.METHODS) == "auto"
        self._system, self._tolerance = TraceSystem(problem), tolerance
        self._drag_unchecked = may_fail(problem)
        self._needs = choice.needs_of(self._system)
        if self._may_switch:
            method = choice.preferred(problem, self._needs, tolerance, loads)
            log.info("method='auto' takes the %s solver", method)
        self._set_up(method)

    def _set_up(self, method: str) -> None:
        choice.require_method(self._system.problem, self._needs, method)
        self.method = method
        self.engine: DirectSolver | IterativeSolver = (
            DirectSolver(self._system)
            if method == "direct"
            else IterativeSolver(self._system, self._tolerance)
        )

    def close(self) -> None:
        """Free PETSc's objects now."""
        if isinstance(self.engine, IterativeSolver):
            self.engine.destroy()

    def solve(self, force: Any) -> Iterated:
        """The flow for one force, without any preparation for further ones."""
        if isinstance(self.engine, DirectSolver):
            return self._checked(Iterated(self.engine.solve(force)))
        try:
            return self._checked(self.engine.solve(force))
        except SolverError:
            if not self._may_switch or self._needs["direct"] > job_memory(self._system.grid.comm):
                raise
        log.info("the iteration does not converge: turning to the direct solver")
        self.close()
        self._set_up("direct")
        return self.solve(force)

    def solve_many(self, forces: list[Any]) -> list[Iterated]:
        """The flows for several forces."""
        if isinstance(self.engine, DirectSolver) and forces:
            return [self._checked(Iterated(flow)) for flow in self.engine.solve_many(forces)]
        return [self.solve(force) for force in forces]

    def _checked(self, found: Iterated) -> Iterated:
        """The first flow that moves is checked for a drag that the element cannot carry."""
        if self._drag_unchecked and found.flow.means.any():
            self._drag_unchecked = False
            warn_of_drag(self._system.problem, drag_error(found.flow))
        return found
