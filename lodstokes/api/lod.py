"""The multiscale solver."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from mpi4py import MPI

import ufl
from petsc4py import PETSc

from ..fine.direct.traces import TraceSystem
from ..fine.judge import Judge
from ..io import stored
from ..io.atomic import PathLike, as_path
from ..lod import evolution, matrices
from ..lod import flow as multiscale
from ..lod.cost import require_space
from ..lod.localization import largest_difference
from ..lod.settings import checked_settings
from ..lod.space import Space
from ..lod.update import updated_space
from ..mesh.locate import find_face
from ..mesh.two_scale import TwoScaleMesh
from ..problem.forces import CoarseForce, projected_force
from ..problem.stokes import StokesProblem
from ..support.arrays import Array, Sparse
from ..support.exceptions import InputError, positive_number, whole_number
from ..support.parallel import Comm
from ..support.progress import one_thread
from .fine import check_problem, listed_forces
from .solution import Solution


class LOD:
    """The Localized Orthogonal Decomposition: a basis, built once, for any number of forces.

    All methods are collective.

    docs/method.md explains the choices, and docs/reuse.md what a basis is good for.

    >>> lod = ls.LOD(ls.StokesProblem(ls.box((4, 4), 3), lambda x: 2 + np.sin(40 * x[0])))
    >>> flow = lod.solve(lambda x: (-x[1], x[0]))
    >>> flow.estimate_error() < 1e-4
    True

    Args:
        problem: The problem.
        layers: The layers ℓ of coarse cells in a patch: by default 2 in 2D and 1 in 3D.
            ``math.inf`` gives the prototypical method, whose patches are the whole domain.
        variant: ``"original"`` is the method of the paper. ``"stabilized"`` corrects each
            square or cube apart, and adds bubbles. ``"adaptive"`` also adds the face modes that
            high contrast needs.
        engine: ``"condensed"``, or ``"submesh"``, the slow literal form of the original.
        order: Load correctors for forces up to this degree, 0 to 3, which make the error of order
            H^(order + 2). By default 1 for the adaptive variant, and none for the others.
    """

    _stepper: evolution.Stepper | None = None

    def __init__(
        self,
        problem: StokesProblem,
        layers: float | None = None,
        variant: str = "adaptive",
        engine: str = "condensed",
        order: int | None = None,
    ) -> None:
        check_problem(problem)
        if engine == "submesh":
            problem = problem.with_papers_element()
        space = Space(
            TraceSystem(problem), checked_settings(problem, layers, variant, engine, order)
        )
        require_space(space, announce=True)
        self._take(space)

    @one_thread()
    def _take(self, space: Space) -> None:
        """Do all the work that does not depend on a force."""
        _ = space.solver
        self.space, self._judge = space, Judge(space.system.problem, is_due=not space.is_tried)

    @classmethod
    def from_space(cls, space: Space) -> Self:
        """The solver for a space that was loaded or updated."""
        lod = cls.__new__(cls)
        cls._take(lod, space)
        return lod

    @property
    def problem(self) -> StokesProblem:
        """The problem."""
        return self.space.system.problem

    @property
    def grid(self) -> TwoScaleMesh:
        """The problem's mesh."""
        return self.space.system.grid

    @property
    def layers(self) -> float:
        """The layers of coarse cells in a patch."""
        return self.space.settings.layers

    @property
    def variant(self) -> str:
        """The variant of the method."""
        return self.space.settings.variant

    @property
    def engine(self) -> str:
        """What solved the patch problems."""
        return self.space.settings.engine

    @property
    def order(self) -> int | None:
        """The order of the load correctors, if there are any."""
        return self.space.settings.order

    def __repr__(self) -> str:
        return f"LOD({self.variant}, layers={self.layers}, {self.num_unknowns} coarse unknowns)"

    @property
    def num_unknowns(self) -> int:
        """The number of basis functions."""
        return self.space.unknowns.size

    @property
    def timings(self) -> dict[str, float]:
        """Seconds spent on each phase of the build, on this rank."""
        return dict(self.space.timings)

    @cached_property
    def coarse_matrix(self) -> PETSc.Mat:
        """a(φᵢ, φⱼ) for the basis functions, a distributed matrix of size ``num_unknowns``."""
        return matrices.coarse_matrix(self.space)

    @cached_property
    def divergence_matrix(self) -> PETSc.Mat:
        """b(φⱼ, 1_K) = -∫_K div φⱼ, with a row for each unknown of ``coarse_pressure``."""
        return matrices.divergence_matrix(self.space)

    @cached_property
    def basis_matrix(self) -> PETSc.Mat:
        """The map from coefficients to the unknowns of ``Solution.velocity``. It is large.

        A solution is this matrix times its ``coefficients``, plus the lift of the boundary data
        and the force's response between the basis functions.
        """
        with one_thread():
            return matrices.basis_matrix(self.space)

    def solve(self, force: Any = None, tolerance: float | None = None) -> Solution:
        """The flow for a force: any vector field, or a list of d coefficients.

        A polynomial on the coarse cells costs no fine work, up to degree max(1, order). It must
        show that by its form: numbers, a ``Function`` on ``grid.coarse``, or UFL.
        With a ``tolerance`` the solution is iterated to that relative energy error against the
        fine solution, or else ``SolverError`` is raised.
        """
        if tolerance is None:
            return self.solve_many([force])[0]
        tolerance = positive_number("tolerance", tolerance)
        flow = multiscale.RefinedFlow(multiscale.solve(self.space, [force])[0], tolerance)
        self._judge.see([flow], [force])
        return Solution(flow)

    def solve_many(self, forces: Iterable[Any]) -> list[Solution]:
        """The flows for several forces, by one pass through the coarse factors."""
        batch = listed_forces(forces)
        flows = multiscale.solve(self.space, batch) if batch else []
        self._judge.see(flows, batch)
        return [Solution(flow) for flow in flows]

    def basis_function(self, face: int | Sequence[float], component: int) -> Solution:
        """The basis function with mean 1 in a Cartesian component on one coarse face.

        Its pressure is ξ. ``face`` is the index of a facet of ``grid.coarse``, in the numbering
        that DOLFINx gives it on one rank, or a point, which picks the nearest free face.
        """
        dim, unknowns = self.grid.dim, self.space.unknowns
        if whole_number("component", component, 0) >= dim:
            raise InputError(f"component must be below {dim} in {dim}D, not {component}.")
        index = find_face(self.grid, face, unknowns.free.any(axis=1))
        means, free = self.grid.triangulation.frames[index, :, component], unknowns.free[index]
        if np.abs(means[~free]).max(initial=0) > 1e-12:
            raise InputError(
                f"A boundary condition fixes component {component} on face {face}, so it has no "
                "basis function. Choose an interior face."
            )
        coefficients = np.zeros(unknowns.columns)
        coefficients[unknowns.numbers[index, :dim][free]] = means[free]
        no_pressure = np.zeros(self.grid.num_coarse_cells)
        return Solution(multiscale.MultiscaleFlow(self.space, coefficients, no_pressure))

    @cached_property
    def _mass(self) -> Sparse:
        return evolution.mass_matrix(self.space)

    def _initial_momentum(self, initial: Any) -> Array:
        if initial is None:
            return np.zeros(self.space.unknowns.columns)
        if not isinstance(initial, Solution):
            return evolution.momentum(self.space, initial)
        if not all(self.grid.comm.allgather(initial.grid.matches(self.grid))):
            raise InputError("initial is a Solution on another grid. Pass its velocity instead.")
        return evolution.momentum(self.space, initial.flow.fields)

    @one_thread()
    def evolve(self, force: Any, dt: float, steps: int, initial: Any = None) -> Iterator[Solution]:
        """Yield the unsteady flow at the times dt, 2·dt, ..., by a second-order scheme.

        Args:
            force: ``force(x, t)``, or a steady force as numbers or a ``Function``. Only its
                projection onto the polynomials of each coarse cell acts, up to degree
                max(1, order).
            dt: The time step.
            steps: The number of steps.
            initial: The velocity at time 0: a ``Solution``, or anything that a force may be.
                The fluid is at rest by default. Boundary data do not change in time.
        """
        dt, steps = positive_number("dt", dt), whole_number("steps", steps, 0)
        degree = self.space.settings.degree
        unsteady = callable(force) and not isinstance(force, ufl.core.expr.Expr)

        def sampled(time: float) -> CoarseForce:
            return projected_force(lambda x: force(x, time), self.grid, degree, "force(x, t)")

        first = sampled(dt) if unsteady else projected_force(force, self.grid, degree)
        start = self._initial_momentum(initial)
        if self._stepper is None or self._stepper.dt != dt:
            self._stepper = evolution.Stepper(self.space, self._mass, dt)
        flows = self._stepper.run(sampled if unsteady else lambda _: first, steps, start)
        return self._judged_steps(flows, force, dt)

    def _judged_steps(
        self, flows: Iterator[evolution.StepFlow], force: Any, dt: float
    ) -> Iterator[Solution]:
        for step, flow in enumerate(flows, start=1):
            self._judge.see([flow], [force])
            yield Solution(flow, time=step * dt)

    @one_thread()
    def updated(self, viscosity: Any = None, drag: Any = None) -> Self:
        """The solver for other coefficients, computed only where they differ from ours."""
        problem = self.problem.changed(viscosity, drag)
        checked_settings(problem, self.layers, self.variant, self.engine, self.order)
        return self.from_space(updated_space(self.space, problem))

    def save(self, path: PathLike) -> None:
        """Store the basis with its problem in one file, which is replaced atomically."""
        target = as_path(path)
        self.space.is_tried = self.space.is_tried or multiscale.passes_trials(self.space)
        stored.save(self.space, target)

    @classmethod
    def load(cls, path: PathLike, comm: Comm = MPI.COMM_WORLD) -> Self:
        """Open a stored basis, on any number of ranks."""
        return cls.from_space(stored.load(as_path(path), comm))


def localization_error(lod: LOD, ideal: LOD) -> float:
    """The largest energy norm of the difference of two bases' functions. Collective.

    With ``ideal = LOD(problem, layers=math.inf, ...)`` this corresponds to the paper's err_loc(H,
    ℓ), but in the energy norm and for functions of unit face mean, not unit integral.

    >>> problem = ls.StokesProblem(ls.box((4, 4), 2))
    >>> one, two, ideal = (ls.LOD(problem, layers, "original") for layers in (1, 2, np.inf))
    >>> ls.localization_error(two, ideal) < ls.localization_error(one, ideal) / 3
    True
    """
    if not (isinstance(lod, LOD) and isinstance(ideal, LOD)):
        raise InputError("localization_error compares two LOD objects.")
    difference = lod.problem.difference(ideal.problem)
    if difference not in (None, "pressure_robust"):
        raise InputError(f"The two bases belong to problems that differ in {difference}.")
    if (lod.variant == "adaptive") != (ideal.variant == "adaptive"):
        raise InputError("An adaptive basis can be compared only with another adaptive one.")
    with one_thread():
        return largest_difference(lod.space, ideal.space)
