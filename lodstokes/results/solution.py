"""What a solve returns."""

from collections.abc import Iterable
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

import dolfinx
from petsc4py import PETSc

from ..discrete.stokes import BOUNDARY_DATA, StokesProblem
from ..flow import functions
from ..flow.derived import Obstacle
from ..flow.flow import Flow
from ..flow.mesh_flow import MeshFlow
from ..flow.norms import Norms
from ..flow.sums import short_sum
from ..io import pictures, results, sample_pictures, sample_results
from ..io.atomic import PathLike, as_path
from ..mesh.coarse import Side
from ..mesh.two_scale import TwoScaleMesh
from ..problem.sampling import real_array
from ..samples.sample import Region
from ..solvers.voxels.flow import FlowOnVoxels
from ..solvers.voxels.sums import VoxelSum
from ..support.arrays import Array
from ..support.exceptions import InputError, one_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Extra = str | Iterable[str]
_PROBED = ("velocity", "pressure", "transport_velocity")


class Solution:
    """A computed flow: its velocity and its pressure, and what can be derived from them.

    The fields on the fine mesh are computed on first use, so reading an attribute is collective. In
    this example, each wall of a periodic channel carries half of the body force:

    >>> flow = ls.solve_fine(ls.StokesProblem(ls.box((2, 2), 3, periodic="x")), (1, 0))
    >>> print(flow.force_on("ymin")[0].round(6), flow.mean_velocity[0].round(2))
    0.5 0.08

    Solutions of one problem can be added, and multiplied by numbers:

    >>> round(float((3 * flow - flow / 2).force_on("ymin")[0]), 6)
    1.25

    Attributes:
        iterations: The number of iterations that were taken to reach a tolerance.
        time: The time of a step of ``evolve``, and otherwise 0.
    """

    __array_ufunc__ = None  # So that NumPy's numbers leave their products with a solution to it.

    def __init__(self, flow: Flow, time: float = 0.0) -> None:
        """Any solver's ``flow``."""
        self.flow = flow
        self.iterations = flow.iterations
        self.time = time

    def __repr__(self) -> str:
        return f"Solution({self.flow.description})"

    def __add__(self, other: "Solution") -> "Solution":
        if isinstance(other, Real) and other == 0:  # The start of ``sum``.
            return 1 * self
        if not isinstance(other, Solution):
            return NotImplemented
        return _combination([(1, self), (1, other)])

    __radd__ = __add__

    def __sub__(self, other: "Solution") -> "Solution":
        if not isinstance(other, Solution):
            return NotImplemented
        return _combination([(1, self), (-1, other)])

    def __mul__(self, factor: float) -> "Solution":
        if not isinstance(factor, Real):
            return NotImplemented
        return _combination([(float(real_array("The factor", factor)), self)])

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Solution":
        return self * (1 / float(divisor)) if isinstance(divisor, Real) else NotImplemented

    def __neg__(self) -> "Solution":
        return self * -1

    @property
    def problem(self) -> StokesProblem:
        """The ``StokesProblem`` that was solved. For an image, it has a large drag in the solid."""
        return self.flow.problem

    @property
    def grid(self) -> TwoScaleMesh:
        """The problem's mesh."""
        return self.problem.grid

    @cached_property
    def velocity(self) -> dolfinx.fem.Function:
        """The velocity, as a DOLFINx function on ``grid.fine``.

        It is a DG2 function for the default elements, a Crouzeix-Raviart function for CR, and a DG1
        function for MTW. It leaves out the element's functions of higher degree, its *bubbles*.
        That changes neither the cell means nor the order of convergence. The bubbles are small
        where the mesh resolves the flow, and ``norms`` and ``errors`` include them.

        It is a copy, so changing it does not change the solution. To scale or add flows, write
        ``2 * first + second``. To carry a tracer, use ``transport_velocity``.
        """
        return functions.velocity_function(self.flow.fields)

    @cached_property
    def transport_velocity(self) -> dolfinx.fem.Function:
        """The velocity for carrying tracers, heat or particles, as a function on ``grid.fine``.

        It has no divergence, and its normal component is continuous and vanishes on walls. So
        particles stay in the domain, and an upwind scheme conserves mass. It is a
        Brezzi-Douglas-Marini function, or with CR a Raviart-Thomas function.
        """
        return functions.transport_function(self.flow.fields)

    @cached_property
    def strain_rate(self) -> dolfinx.fem.Function:
        """The tensor ε(u) = (∇u + ∇uᵀ)/2 on ``grid.fine``: a DG1 function, or with CR and MTW a DG0
        one.
        """
        return functions.tensor_function(self.flow.fields, "strain_rate")

    @cached_property
    def stress(self) -> dolfinx.fem.Function:
        """The tensor 2ν ε(u) - p I, in the space of ``strain_rate``, whichever ``stress`` was
        solved.
        """
        return functions.tensor_function(self.flow.fields, "stress")

    @cached_property
    def pressure(self) -> dolfinx.fem.Function:
        """The pressure on ``grid.fine``: a DG1 function, or with CR and MTW a DG0 one.

        For ``LOD`` this is the paper's post-processed pressure. If no side fixes the pressure, its
        mean is zero.
        """
        return functions.pressure_function(self.flow.fields)

    @cached_property
    def coarse_pressure(self) -> dolfinx.fem.Function:
        """The mean pressure on each coarse cell, as a function on ``grid.coarse``."""
        return functions.coarse_pressure_function(self.problem, self.flow.coarse_pressure)

    @cached_property
    def coefficients(self) -> PETSc.Vec:
        """For a solution of ``LOD``, the PETSc vector of its coefficients in the basis.

        After a solve with a ``tolerance``, they are those from which the iteration started. A time
        step is computed without the basis. Reading its coefficients starts a steady solve with the
        force f - ∂u/∂t, and returns the coefficients of that.
        """
        return self.flow.coefficient_vector()

    @cached_property
    def norms(self) -> Norms:
        """The flow's ``Norms``. For an image, they are integrals over the pores."""
        return self.flow.norms()

    @cached_property
    def max_divergence(self) -> float:
        """The largest absolute divergence on a fine cell, or on a voxel."""
        return self.flow.max_divergence()

    @cached_property
    def _mean_velocity(self) -> Array:
        return self.flow.mean_velocity()

    @property
    def mean_velocity(self) -> Array:
        """The velocity averaged over the whole domain, solids included, shape (d,)."""
        return self._mean_velocity.copy()

    @cached_property
    def _estimate(self) -> float:
        return self.flow.estimate_error()

    def estimate_error(self) -> float:
        """Estimate the solver's error: the relative energy error against the exact fine-mesh
        solution.

        This is the error of a multiscale basis or of an iteration, and needs no reference solution.
        The error of the mesh, ``discretization_error``, comes on top; the squares of the two
        roughly add up. For a sum of solutions the result is an upper bound. For a time step it is
        the error against a run in which every step is solved exactly.
        """
        return self._estimate

    @cached_property
    def discretization_error(self) -> float:
        """The estimated error of the mesh: the relative energy error of the fine-mesh solution
        against the true flow.

        It is relative to the norm of the computed flow. If the coefficients are constant on each
        fine cell, a flux or a dissipation is off by about the square of this. For the flow through
        an image, it is the square root of the estimated error of k.
        """
        return self.flow.discretization_error()

    def flux(self, side: Side) -> float:
        """The flux ∫ u·n through a side, which is a name, a tag or a function of ``x``.

        On the boundary the flux counts outwards. Inner coarse facets should form a cut across the
        flow, and not a closed surface. The flux through a cut counts in the positive direction of
        the axis that the cut faces most. For an image, a function of ``x`` may choose any faces of
        voxels.
        """
        return self.flow.flux(side)

    def force_on(self, side: Side | None = None, region: Obstacle | None = None) -> Array:
        """The force that the fluid exerts on a side or on an obstacle, as an array of shape (d,).

        The force on a ``side`` comes from the residual of the momentum equation, so all forces
        balance exactly. On a thin wall it is the sum over both faces. On a cut through the fluid,
        it is the force that the fluid behind the cut exerts on the fluid ahead of it, where ahead
        is the direction in which ``flux`` is positive. An image also has the side ``"solid"``,
        which includes microporous phases.

        For an obstacle that is made of drag, give a ``region``: a name, a tag or a function of
        ``x``. The force is ∫σu over that region. The region may include free fluid, where σ = 0.
        """
        if side is not None and region is None:
            return self.flow.force_on(side)
        if region is not None and side is None:
            return self.flow.force_in(region)
        raise InputError("force_on takes a side, or else region=... for an obstacle made of drag.")

    def mean_pressure(self, side: Side) -> float:
        """The mean pressure on a side, which is given as for ``flux``.

        On an opening it is the pressure that you gave, or the one that was found for a
        ``FlowRate``. For an image it is the mean over the part that is open to the flow.
        """
        return self.flow.mean_pressure(side)

    def probe(self, points: Any, field: str = "velocity", outside: float | None = None) -> Array:
        """The values of a field at some points. All ranks must pass the same points.

        Args:
            points: An array of shape (n, d).
            field: ``"velocity"`` or ``"transport_velocity"``, which give an array of shape (n, d);
                or ``"pressure"``, which gives one of shape (n,).
            outside: The value to return for points outside the domain, such as NaN. By default such
                a point raises ``InputError``.
        """
        points = real_array("points", points)
        dim = self.flow.dim
        field = one_of("field", field, _PROBED)
        if points.ndim != 2 or points.shape[1] != dim:
            raise InputError(f"points must have the shape (n, {dim}), not {points.shape}.")
        if not isinstance(outside, Real | None):
            raise InputError(f"outside must be a number, such as np.nan, not {outside!r}.")
        if field == "transport_velocity":
            values = self.flow.transport_at(points)
        else:
            values = self.flow.at(points)[field == "pressure"]
        is_outside = np.isnan(values if values.ndim == 1 else values[:, 0])
        if is_outside.any():
            if outside is None:
                raise InputError(
                    f"The point {points[is_outside][0].tolist()} lies outside the domain. To get "
                    "NaN for such points, give outside=np.nan."
                )
            values[is_outside] = outside
        return values

    def _in_sample(self, region: Region | None) -> sample_results.SampleFlow | None:
        """The flow in a region of its image, if it passes one."""
        if isinstance(self.flow, FlowOnVoxels):
            return sample_results.SampleFlow(self.flow, self.flow.sample.box_of(region))
        if region is not None:
            raise InputError("Only the flow through an image has regions. Leave out the region.")
        return None

    def write(self, path: PathLike, region: Region | None = None, extra: Extra = ()) -> None:
        """Write the flow for ParaView, as ``.vtu``, ``.pvtu``, ``.pvd``, ``.xdmf`` or ``.bp``.

        Each fine cell is written with points of its own, so that the fields may jump between cells.
        The flow through an image can also be written as ``.vti``, with one value for each voxel;
        its pressure is NaN where nothing flows. Rank 0 gathers ``.vti``, ``.vtu`` and ``.xdmf``
        files. For the other formats each rank writes its own part. docs/files.md names the files
        that come with them.

        Args:
            path: The file. Its suffix chooses the format.
            region: For ``.vti`` only, the part to write, in the indices of the image's array. For
                example, ``{"z": (200, 201)}`` is one slice.
            extra: For all other formats, further fields to write: ``"strain_rate"`` and
                ``"stress"``.
        """
        source = self._in_sample(region)
        names = results.extra_names(extra)
        if source is None:
            results.write_flow(self.flow, as_path(path), self.time, names)
        else:
            sample_results.write(source, as_path(path), names)

    def plot(self, path: PathLike | None = None, region: Region | None = None) -> "Figure | None":
        """Draw the coefficient, the speed with streamlines, and the pressure.

        In 3D the picture shows the three middle planes. For an image it shows the pores and the
        solid in place of the coefficient, and in 3D adds a view of the pores with streamlines;
        beyond 256³ voxels that view shows the middle 128³. ``region`` chooses a part of an image,
        as for ``write``.

        With a path, the picture is written as ``.png``, ``.jpg``, ``.pdf`` or ``.svg``. Without
        one, a pyvista window opens if there is a screen. Rank 0 gets the Matplotlib figure, which a
        notebook displays.
        """
        target = None if path is None else as_path(path)
        source = self._in_sample(region)
        if source is None:
            return pictures.plot_flow(self.flow, target)
        return sample_pictures.plot_sample(source, target)

    def to_pyvista(self, extra: Extra = ()) -> Any:
        """The fields as a ``pyvista.UnstructuredGrid`` on rank 0, and ``None`` elsewhere."""
        return results.to_pyvista(self.flow, results.extra_names(extra))


def _combination(terms: list[tuple[float, Solution]]) -> Solution:
    """A linear combination of solutions. It has their time, if they agree in that."""
    on_voxels = [(w, each.flow) for w, each in terms if isinstance(each.flow, FlowOnVoxels)]
    if len(on_voxels) == len(terms):
        return Solution(VoxelSum(on_voxels))
    flows = [(w, each.flow) for w, each in terms if isinstance(each.flow, MeshFlow)]
    if len(flows) < len(terms):
        raise InputError(
            "A flow through an image and one on a mesh cannot be added. Combine the arrays that "
            "probe gives."
        )
    first = terms[0][1]
    for _, other in terms[1:]:
        difference = first.problem.difference(other.problem, (BOUNDARY_DATA, "pressure_robust"))
        if difference:
            raise InputError(
                f"The two solutions belong to problems that differ in {difference}, so their sum "
                "would solve none. Add the arrays of their velocity Functions instead."
            )
    is_one_time = all(each.time == first.time for _, each in terms)
    return Solution(short_sum(flows), first.time if is_one_time else 0.0)
