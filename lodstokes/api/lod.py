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
    """The Localized Orthogonal Decomposition: a small basis that serves any force and boundary
    data.

    Building the basis is expensive, and each solve with it is cheap. All methods are collective.
    docs/solvers.md says when that pays, and docs/method.md how the variants work.

    >>> viscosity = lambda x: 2 + np.sin(40 * x[0])
    >>> lod = ls.LOD(ls.StokesProblem(ls.box((4, 4), 3), viscosity, stress="symmetric"))
    >>> flow = lod.solve(lambda x: (-x[1], x[0]))
    >>> flow.estimate_error() < 1e-3
    True

    Args:
        problem: A ``StokesProblem``.
        layers: The number ℓ of layers of coarse cells in a patch. The default is 2 in 2D and 1 in
            3D. With ``math.inf`` each patch is the whole domain, which is the paper's prototypical
            method. The compact variant does not use ``layers``.
        variant: ``"original"`` is the method of the paper. ``"stabilized"`` has a far smaller error
            for the same layers. ``"adaptive"`` also stays accurate at a high contrast.
            ``"compact"`` is the cheapest to build, but needs a box. The default is ``"compact"`` on
            a refined box, unless you give ``layers``. Otherwise it is ``"adaptive"``.
        engine: ``"submesh"`` solves each patch problem as a UFL form on a DOLFINx submesh, with
            PETSc. It needs ``variant="original"`` and the element CR. If you gave the problem no
            ``element``, this engine uses CR in place of the default. ``"condensed"`` is faster,
            gives the same basis for CR, and serves all variants and elements.
        order: A degree from 0 to 3. The solution then includes the fine-scale response to forces
            that are polynomials of this degree on each coarse cell, and the error for other smooth
            forces is of order H^(order + 2). The default is 1 for the adaptive and the compact
            variant; by default the stabilized variant includes only the response inside each coarse
            cell, and the original variant none.
        accuracy: For the compact variant, the relative energy error against the fine solution at
            which it aims. The default is 1e-3 in 2D and 0.015 in 3D.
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
        """The ``StokesProblem`` for which the basis was built."""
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
        """The variant in use, such as ``"compact"``."""
        return self.method.settings.variant

    @property
    def engine(self) -> str:
        """The engine that solved the patch problems: ``"condensed"`` or ``"submesh"``."""
        return self.method.settings.engine

    @property
    def order(self) -> int | None:
        """The degree of the forces whose fine-scale response is included, or ``None``."""
        return self.method.settings.order

    @property
    def accuracy(self) -> float | None:
        """The error at which the compact variant aims, or ``None`` for the other variants."""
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
        """The distributed PETSc matrix a(φᵢ, φⱼ), with ``num_unknowns`` rows and columns.

        It is the velocity block of the coarse system, and ``divergence_matrix`` is the other one.
        """
        return matrices.coarse_matrix(self.method.skeleton, self.method.stiffness())

    @cached_property
    def divergence_matrix(self) -> PETSc.Mat:
        """The distributed PETSc matrix of -∫_K div φⱼ.

        It has a column for each basis function φⱼ, and a row for each cell K of
        ``Solution.coarse_pressure``. In a closed domain, the entries of each column sum to zero.
        """
        return matrices.divergence_matrix(self.problem, self.method.skeleton)

    @cached_property
    def basis_matrix(self) -> PETSc.Mat:
        """The PETSc matrix whose columns are the basis functions, in the space of
        ``Solution.velocity``.

        For a matrix ``A`` of your own on that space, ``A.ptap(lod.basis_matrix)`` is its
        restriction to the basis. The matrix is built on first use, and takes 12 bytes for each
        entry.

        A steady solution without a ``tolerance`` is this matrix times its ``coefficients``, plus
        the parts that come from the boundary data and from the fine-scale response to the force.
        Like ``Solution.velocity``, the columns leave out the element's functions of higher degree.
        So if you assemble a(u, v) as ``A``, its restriction equals ``coarse_matrix`` only for the
        element CR.
        """
        with one_thread():
            return matrices.basis_matrix(
                self.problem, self.method.skeleton, self.method.cell_functions()
            )

    def _serve_boundary_data(self) -> None:
        """Add the columns for polynomial data to a basis from a file that lacks them."""
        if self.method.polynomials.is_complete:
            return
        log.info("Computing the functions for new boundary data, which the stored basis lacks")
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
        """Return the ``Solution`` for a force. ``StokesProblem`` lists the forms that a force may
        have.

        The solve is fastest for a force that is a polynomial on each coarse cell, up to degree
        max(1, order), and is given as numbers, UFL or a ``Function`` on ``grid.coarse``. Then the
        fine mesh is not touched, except to check the first flow's errors. Any other force, such as
        a Python function, is integrated on the fine mesh.

        With a ``tolerance``, the solution is improved by iteration until its relative energy error
        against the fine solution is that small. If that fails, ``SolverError`` is raised.

        ``boundary`` is a dict with new values for some sides. Each side must keep its kind of
        condition. Values that are polynomials up to degree 2 on each coarse face need no work on
        the fine mesh, even if they are given as Python functions. Other values cost a solve on the
        fine mesh.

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
        """Return a list of solutions for a list of forces. This is faster than solving them one by
        one.

        ``boundaries`` is a list with one ``boundary`` dict, or ``None``, for each force.
        """
        batch = listed_forces(forces)
        given = self._boundaries(boundaries, len(batch))
        flows = self.method.solve(batch, given) if batch else []
        self._judge.see(flows)
        return [Solution(flow) for flow in flows]

    def basis_function(self, face: int | Sequence[float], component: int) -> Solution:
        """Return, as a ``Solution``, the basis function that has the mean 1 on one coarse face.

        In the compact variant only the sides of the coarse squares or cubes have such functions.

        Args:
            face: A point, which picks the nearest coarse face on which the velocity is unknown. Or
                the index of a facet of ``grid.coarse``, as DOLFINx numbers it in a serial run.
            component: The direction of that mean: 0 for x, 1 for y, 2 for z. The solution's
                pressure is the paper's ξ.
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
        """Return the paper's patch problem for a face, as a ``Patch`` with this basis's layers.

        ``face`` is given as for ``basis_function``. The patch always uses the paper's element CR,
        even if the basis has another one. For the variant ``"original"`` with that element, its
        solution is the basis function of the face. The compact variant has no such patches.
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
        """Solve ∂u/∂t - div(ν∇u) + σu + ∇p = f by BDF2, and yield a ``Solution`` for dt, 2·dt, ...

        The steady basis is not used. Instead a few flows are solved on the fine mesh as the run
        needs them, and most steps are combinations of these. Their relative energy error against
        exactly solved steps is at most ``lod.accuracy`` for the compact variant, and 1e-5 for the
        others.

        The force and the boundary data may change between steps: your functions are called again,
        and ``Constant``s and ``Function``s are read again. The first step also calls them at 2/3
        and 4/3 of ``dt``. A function ``force(x, t)`` is evaluated on the fine mesh at each step,
        unless it does not use ``x``. To find that out, it is once called with a placeholder for
        ``x``, and an error from that call is ignored.

        If you modify a ``Function``, a ``Constant`` or a Python function behind the viscosity or
        the drag during the run, the next step raises ``InputError``. To change them, go on with
        ``updated(...).evolve(..., initial=flow)``. A coefficient that is a Python function is
        checked at about 8,000 fine cells in each step, so on a large mesh a small change may be
        noticed a few steps late.

        Args:
            force: A function ``force(x, t)``, or a force in any other form.
            dt: The length of a time step.
            steps: The number of steps.
            initial: The velocity at time 0: a ``Solution``, or a field in any form that a force may
                have. By default the fluid is at rest.
            boundary: A function of t that returns a ``boundary`` dict, as ``solve`` takes it.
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
        """Return the basis for another viscosity or drag. This one stays valid.

        Pass the whole new coefficient. Only the patches in which it differs are solved again, and
        the result equals that of a fresh build.
        """
        problem = self.problem.changed(viscosity, drag)
        checked_settings(problem, self.layers, self.variant, self.engine, self.order, self.accuracy)
        return self.from_method(self.method.updated(problem))

    def save(self, path: PathLike) -> None:
        """Store the basis with its problem in one HDF5 file. If writing fails, an older file stays
        whole.
        """
        target = as_path(path)
        if not self.method.is_tried:
            self.method.try_out()
        stored.save(self.method, target)

    @classmethod
    @one_thread()
    def load(cls, path: PathLike, comm: Comm = MPI.COMM_WORLD) -> Self:
        """Open a stored basis, on any number of ranks.

        Files of all earlier releases open too. A damaged file, or one from a newer release, raises
        ``InputError``. Define forces on the loaded ``lod.grid.coarse``.
        """
        return cls.from_method(stored.load(as_path(path), comm))


def localization_error(lod: LOD, ideal: LOD) -> float:
    """The largest difference between corresponding functions of two bases, in the energy norm.

    With ``ideal = LOD(problem, layers=math.inf, ...)``, this measures the error of cutting the
    basis functions off at their patches. The paper's err_loc(H, ℓ) uses the H¹ seminorm and
    functions with a unit integral on their face, where ours have a unit mean. So only the rates of
    decay can be compared. Collective.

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
