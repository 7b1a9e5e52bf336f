"""The multiscale solver."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, Self

from mpi4py import MPI

from petsc4py import PETSc

from ..discrete.stokes import NewData, StokesProblem
from ..elements.choice import PAPERS_ELEMENT
from ..flow.fields import Fields
from ..flow.judge import Judge
from ..io import stored
from ..io.atomic import PathLike, as_path
from ..lod import matrices
from ..lod.choice import built_method, chosen_settings, for_engine
from ..lod.method import Method
from ..lod.patches.localization import largest_difference
from ..lod.patches.method import PatchMethod
from ..lod.settings import ACCURACY_OF_STEPS, checked_settings
from ..mesh.locate import find_face
from ..mesh.two_scale import TwoScaleMesh
from ..problem.boundary import Boundary
from ..results.solution import Solution
from ..solvers.unsteady.stepper import Stepper
from ..support.exceptions import InputError, positive_number
from ..support.parallel import Comm
from ..support.progress import log, one_thread
from .evolving import BoundaryInTime, evolved
from .fine import check_problem, listed_boundaries, listed_forces
from .patch import Patch, unit_mean


class LOD:
    """The Localized Orthogonal Decomposition: one basis, for any forces and boundary data.

    All methods are collective. docs/method.md explains the choices, and docs/reuse.md what a basis
    is good for.

    >>> viscosity = lambda x: 2 + np.sin(40 * x[0])
    >>> lod = ls.LOD(ls.StokesProblem(ls.box((4, 4), 3), viscosity, stress="symmetric"))
    >>> flow = lod.solve(lambda x: (-x[1], x[0]))
    >>> flow.estimate_error() < 1e-3
    True

    Args:
        problem: The problem.
        layers: The layers ℓ of coarse cells in a patch: by default 2 in 2D and 1 in 3D.
            ``math.inf`` gives the prototypical method, whose patches are the whole domain. The
            compact variant does not use ``layers``.
        variant: ``"original"`` is the method of the paper. ``"stabilized"`` corrects each square
            or cube apart, and adds bubbles. ``"adaptive"`` also adds the face modes that high
            contrast needs. ``"compact"``, for boxes, lets the patches choose each face's modes,
            level by level, and is by far the cheapest. The default is the compact variant on a
            refined box, unless ``layers`` is given, and otherwise the adaptive one.
        engine: ``"submesh"`` solves the original variant's patch problems as UFL forms on
            submeshes, by PETSc, with the paper's element CR. ``"condensed"`` gives the same basis
            faster, and all others.
        order: Load correctors for forces up to this degree, 0 to 3, which make the error of order
            H^(order + 2). By default 1 for the adaptive and the compact variant, and none for the
            others.
        accuracy: The relative energy error against the fine solution at which the compact variant
            aims: by default 1e-3 in 2D and 0.015 in 3D.
    """

    @one_thread()
    def __init__(
        self,
        problem: StokesProblem,
        layers: float | None = None,
        variant: str | None = None,
        engine: str = "condensed",
        order: int | None = None,
        accuracy: float | None = None,
    ) -> None:
        check_problem(problem)
        problem = for_engine(problem, engine)
        settings = chosen_settings(problem, layers, variant, engine, order, accuracy)
        self._take(built_method(problem, settings))

    def _take(self, method: Method) -> None:
        self.method = method
        self._judge = Judge(is_due=not method.is_tried)
        accuracy = method.settings.accuracy or ACCURACY_OF_STEPS
        by_mumps = method.settings.engine == "submesh"
        self._stepper = Stepper(method.problem, "auto", accuracy, by_mumps)

    @classmethod
    def from_method(cls, method: Method) -> Self:
        """The solver for a basis that was loaded or updated."""
        lod = cls.__new__(cls)
        cls._take(lod, method)
        return lod

    @property
    def problem(self) -> StokesProblem:
        """The problem."""
        return self.method.problem

    @property
    def grid(self) -> TwoScaleMesh:
        """The problem's mesh."""
        return self.problem.grid

    @property
    def layers(self) -> float:
        """The layers of coarse cells in a patch; 0 for the compact variant."""
        return self.method.settings.layers

    @property
    def variant(self) -> str:
        """The variant of the method."""
        return self.method.settings.variant

    @property
    def engine(self) -> str:
        """What solved the patch problems."""
        return self.method.settings.engine

    @property
    def order(self) -> int | None:
        """The order of the load correctors, if there are any."""
        return self.method.settings.order

    @property
    def accuracy(self) -> float | None:
        """The error at which the compact variant aims."""
        return self.method.settings.accuracy

    def __repr__(self) -> str:
        steered = (
            f"layers={self.layers}" if self.accuracy is None else f"accuracy={self.accuracy:g}"
        )
        return f"LOD({self.variant}, {steered}, {self.num_unknowns} coarse unknowns)"

    @property
    def num_unknowns(self) -> int:
        """The number of basis functions."""
        return self.method.skeleton.size

    @property
    def timings(self) -> dict[str, float]:
        """Seconds spent on each phase of the build, on this rank."""
        return dict(self.method.timings)

    @cached_property
    def coarse_matrix(self) -> PETSc.Mat:
        """a(φᵢ, φⱼ) for the basis functions, a distributed matrix of size ``num_unknowns``."""
        return matrices.coarse_matrix(self.method.skeleton, self.method.stiffness())

    @cached_property
    def divergence_matrix(self) -> PETSc.Mat:
        """b(φⱼ, 1_K) = -∫_K div φⱼ, with a row for each unknown of ``coarse_pressure``."""
        return matrices.divergence_matrix(self.problem, self.method.skeleton)

    @cached_property
    def basis_matrix(self) -> PETSc.Mat:
        """The map from coefficients to the unknowns of ``Solution.velocity``. It is large.

        A solution is this matrix times its ``coefficients``, plus the lift of the boundary data
        and the force's response between the basis functions.
        """
        with one_thread():
            return matrices.basis_matrix(
                self.problem, self.method.skeleton, self.method.cell_functions()
            )

    def _serve_boundary_data(self) -> None:
        """Add the columns for polynomial data to a basis from a file that lacks them."""
        if self.method.polynomials.is_complete:
            return
        log.info("the stored basis lacks the functions for new boundary data: computing them")
        with one_thread():
            self.method, is_tried = self.method.updated(self.problem), self.method.is_tried
        self.method.is_tried = is_tried
        for name in ("coarse_matrix", "divergence_matrix", "basis_matrix"):
            vars(self).pop(name, None)

    def _boundaries(self, given: Iterable[NewData] | None, count: int) -> list[Boundary]:
        boundaries = listed_boundaries(self.problem, given, count)
        if any(boundary is not self.problem.boundary for boundary in boundaries):
            self._serve_boundary_data()
        return boundaries

    def solve(
        self, force: Any = None, tolerance: float | None = None, boundary: NewData = None
    ) -> Solution:
        """The flow for a force: any vector field, or a list of d coefficients.

        A polynomial on the coarse cells costs no fine work, up to degree max(1, order). It must
        show that by its form: numbers, a ``Function`` on ``grid.coarse``, or UFL.
        With a ``tolerance`` the solution is iterated to that relative energy error against the
        fine solution, or else ``SolverError`` is raised.

        ``boundary`` gives some sides new values, each of the kind that the problem gave it. In any
        form, polynomials up to degree 2 on the coarse faces cost no fine work.

        >>> ends = {"xmin": ls.FlowRate(0), "xmax": ls.Pressure(0)}
        >>> lod = ls.LOD(ls.StokesProblem(ls.box((2, 2), 4), boundary=ends))
        >>> round(lod.solve(boundary={"xmin": ls.FlowRate(0.5)}).mean_pressure("xmin"), 1)
        6.0
        """
        if tolerance is None:
            return self.solve_many([force], [boundary])[0]
        tolerance = positive_number("tolerance", tolerance)
        [given] = self._boundaries([boundary], 1)
        flow = self.method.refined(force, given, tolerance)
        self._judge.see([flow])
        return Solution(flow)

    def solve_many(
        self, forces: Iterable[Any], boundaries: Iterable[NewData] | None = None
    ) -> list[Solution]:
        """The flows for several forces, each perhaps with a ``boundary`` of its own.

        They take one pass through the coarse factors.
        """
        batch = listed_forces(forces)
        given = self._boundaries(boundaries, len(batch))
        flows = self.method.solve(batch, given) if batch else []
        self._judge.see(flows)
        return [Solution(flow) for flow in flows]

    def basis_function(self, face: int | Sequence[float], component: int) -> Solution:
        """The basis function with mean 1 in a Cartesian component on one coarse face.

        Its pressure is ξ. ``face`` is the index of a facet of ``grid.coarse``, in the numbering
        that DOLFINx gives it on one rank, or a point, which picks the nearest free face. In the
        compact variant only the sides of cubes have functions, which combine the modes there.
        """
        allowed = self.method.faces_with_functions
        index = find_face(self.grid, self.problem.mesh, face, allowed)
        means = unit_mean(self.problem, index, component, face)
        if not allowed[index]:
            raise InputError(
                f"Face {face} lies inside a cube, and has no function. Give a point instead."
            )
        return Solution(self.method.basis_function(index, means))

    def patch(self, face: int | Sequence[float]) -> Patch:
        """The paper's patch problem of a face, with these layers, whatever built this basis.

        ``face`` is as for :meth:`basis_function`. The patch has the paper's element, CR. For a
        problem with that element and the variant ``"original"``, its φ and ξ are that function.
        """
        if self.variant == "compact":
            raise InputError(
                "The compact variant has no layers, and so no patch of the paper's. Build "
                "LOD(problem, variant='original') for that."
            )
        problem = for_engine(self.problem, "submesh")
        if problem.element != PAPERS_ELEMENT:
            raise InputError(
                "The paper's patch problem has the element CR. Build the problem with "
                "element='CR' and the gradient stress."
            )
        return Patch(problem, self.layers, face)

    def evolve(
        self,
        force: Any,
        dt: float,
        steps: int,
        initial: Any = None,
        boundary: BoundaryInTime = None,
    ) -> Iterator[Solution]:
        """Yield the unsteady flow at the times dt, 2·dt, ..., by a second-order scheme.

        Each step is within the ``accuracy`` of that of :meth:`FineSolver.evolve`; for the variants
        with layers, within 1e-5. The steady basis cannot follow a flow's inertia that closely. So
        the steps get a small basis of their own, of flows that are solved on the fine mesh as the
        run needs them. All other steps cost no fine work, if the force is a polynomial on the
        coarse cells as for :meth:`solve`, or a function that makes no use of x.

        The force and the boundary data may change between the steps: functions are called again,
        and ``Constant``s and ``Function``s are read again. A change of the viscosity or the drag is
        refused.

        Args:
            force: ``force(x, t)``, or a force in any other form.
            dt: The time step.
            steps: The number of steps.
            initial: The velocity at time 0: a ``Solution``, or anything that a force may be.
                The fluid is at rest by default.
            boundary: A function of t that returns new values for some sides, as for
                :meth:`solve`.
        """
        return evolved(
            self._stepper, self._judge, force, dt, steps, initial, boundary, self._coefficients_of
        )

    @one_thread()
    def _coefficients_of(self, fields: Fields) -> PETSc.Vec:
        self._serve_boundary_data()
        return self.method.nearest_coefficients(fields)

    @one_thread()
    def updated(self, viscosity: Any = None, drag: Any = None) -> Self:
        """The solver for other coefficients, computed only where they differ from ours."""
        problem = self.problem.changed(viscosity, drag)
        checked_settings(problem, self.layers, self.variant, self.engine, self.order, self.accuracy)
        return self.from_method(self.method.updated(problem))

    def save(self, path: PathLike) -> None:
        """Store the basis with its problem in one file, which is replaced atomically."""
        target = as_path(path)
        if not self.method.is_tried:
            self.method.try_out()
        stored.save(self.method, target)

    @classmethod
    @one_thread()
    def load(cls, path: PathLike, comm: Comm = MPI.COMM_WORLD) -> Self:
        """Open a stored basis, on any number of ranks."""
        return cls.from_method(stored.load(as_path(path), comm))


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
    if not (isinstance(lod.method, PatchMethod) and isinstance(ideal.method, PatchMethod)):
        raise InputError(
            "The compact variant has no localization error. Use estimate_error instead."
        )
    difference = lod.problem.difference(ideal.problem, ignored=("pressure_robust",))
    if difference:
        raise InputError(f"The two bases belong to problems that differ in {difference}.")
    if (lod.variant == "adaptive") != (ideal.variant == "adaptive"):
        raise InputError("An adaptive basis can be compared only with another adaptive one.")
    with one_thread():
        return largest_difference(lod.method.space, ideal.method.space)
