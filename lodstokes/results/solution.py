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
    """A velocity and a pressure. Fine fields are built on first use, which is collective.

    The two walls of a periodic channel carry its body force:

    >>> flow = ls.solve_fine(ls.StokesProblem(ls.box((2, 2), 3, periodic="x")), (1, 0))
    >>> print(flow.force_on("ymin")[0].round(6), flow.mean_velocity[0].round(2))
    0.5 0.08

    Solutions of one problem or solver can be added, and multiplied by numbers:

    >>> round(float((3 * flow - flow / 2).force_on("ymin")[0]), 6)
    1.25

    Attributes:
        iterations: The steps taken to reach a tolerance.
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
        """The problem that was solved. For the voxel element, it is built on simplices."""
        return self.flow.problem

    @property
    def grid(self) -> TwoScaleMesh:
        """The problem's mesh."""
        return self.problem.grid

    @cached_property
    def velocity(self) -> dolfinx.fem.Function:
        """The velocity on ``grid.fine``, a Crouzeix-Raviart function.

        With the element MTW it is a DG1 function: the velocity's linear part, which has the same
        normal traces, divergence and means.

        It is a copy: changing it changes nothing else of the solution. To scale or to add flows,
        write ``2 * first + second``. To carry a tracer, take :attr:`transport_velocity`.
        """
        return functions.velocity_function(self.flow.fields)

    @cached_property
    def transport_velocity(self) -> dolfinx.fem.Function:
        """A velocity with the same fluxes, whose normal component is continuous and vanishes on
        the walls: a Raviart-Thomas function, or with MTW a Brezzi-Douglas-Marini one."""
        return functions.transport_function(self.flow.fields)

    @cached_property
    def strain_rate(self) -> dolfinx.fem.Function:
        """The mean of ε(u) = (∇u + ∇uᵀ)/2 on each fine cell, a d × d tensor."""
        return functions.tensor_function(self.flow.fields, "strain_rate")

    @cached_property
    def stress(self) -> dolfinx.fem.Function:
        """The fluid's stress 2ν ε(u) - p I in the same form, whichever ``stress`` was solved."""
        return functions.tensor_function(self.flow.fields, "stress")

    @cached_property
    def pressure(self) -> dolfinx.fem.Function:
        """The post-processed pressure on ``grid.fine``; of mean zero where its level is free."""
        return functions.pressure_function(self.flow.fields)

    @cached_property
    def coarse_pressure(self) -> dolfinx.fem.Function:
        """The piecewise constant pressure on ``grid.coarse``."""
        return functions.coarse_pressure_function(self.problem, self.flow.coarse_pressure)

    @cached_property
    def coefficients(self) -> PETSc.Vec:
        """The coefficients of a multiscale solution in its basis, or of an iteration's start.

        For a time step they are those of the steady flow under the force f - ∂u/∂t.
        """
        return self.flow.coefficient_vector()

    @cached_property
    def norms(self) -> Norms:
        """The absolute norms. With the voxel element, they are taken over the pores."""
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
        """The relative energy error against the fine solution, without computing that.

        This is the error of the multiscale basis or of an iteration. That of the mesh comes on top.
        For a sum of solutions it is a bound, in which their errors do not cancel. For a time step
        it is the error against exactly solved steps of the same length, over the whole run so far.
        """
        return self._estimate

    @cached_property
    def discretization_error(self) -> float:
        """The estimated relative energy error of the fine mesh's flow against the true one.

        It comes from the velocity's jumps between the fine cells. A flux or a dissipation is off
        by about its square. With the voxel element it is the root of the estimated error of k.
        """
        return self.flow.discretization_error()

    def flux(self, side: Side) -> float:
        """The flux ∫ u·n through a side, given by its name, its tag or a predicate.

        It counts outwards, and through inner coarse facets towards larger coordinates. In an image,
        a predicate may choose any faces of voxels.
        """
        return self.flow.flux(side)

    def force_on(self, side: Side | None = None, region: Obstacle | None = None) -> Array:
        """The force of the fluid on a side, or on an obstacle made of drag, shape (d,).

        On a side it is the residual of the flow there; on inner facets, that of the fluid at the
        smaller coordinates. A flow on voxels also has the side ``"solid"``.

        A ``region`` is a cell tag or a predicate of ``x``, and its force is ∫σu over its fine
        cells. It may be larger than the obstacle.
        """
        if side is not None and region is None:
            return self.flow.force_on(side)
        if region is not None and side is None:
            return self.flow.force_in(region)
        raise InputError("force_on takes a side, or else region=... for an obstacle made of drag.")

    def mean_pressure(self, side: Side) -> float:
        """The mean pressure on a side, or on inner coarse facets or faces of voxels.

        On an opening it is the one that was given, or that was found for its flow rate.
        """
        return self.flow.mean_pressure(side)

    def probe(self, points: Any, field: str = "velocity", outside: float | None = None) -> Array:
        """The values at points (n, d), which all ranks pass alike.

        Args:
            points: The points.
            field: ``"velocity"``, (n, d); ``"pressure"``, (n,); or ``"transport_velocity"``, which
                particles should follow.
            outside: The value for a point outside the domain, such as NaN; or else a refusal.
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
        """Write a file for ParaView: ``.vtu``, ``.pvtu``, ``.pvd``, ``.xdmf`` or ``.bp``.

        The flow through an image also takes ``.vti``, with a value for each voxel. ``.vti``,
        ``.vtu`` and ``.xdmf`` pass through rank 0; for the others each rank writes its own part.
        docs/inputs.md names the files that come with them.

        A ``.vti`` file may hold only a ``region``, in the indices of the image's array, such as
        the plane ``{"z": (200, 201)}``. Any other may hold ``extra`` fields: ``"strain_rate"``
        and ``"stress"``.
        """
        source = self._in_sample(region)
        names = results.extra_names(extra)
        if source is None:
            results.write_flow(self.flow, as_path(path), self.time, names)
        else:
            sample_results.write(source, as_path(path), names)

    def plot(self, path: PathLike | None = None, region: Region | None = None) -> "Figure | None":
        """Draw the coefficient, the speed with streamlines, and the pressure.

        In 3D the picture shows the three middle planes. The flow through an image shows its phases
        instead, masks the solid, and in 3D adds a rendering of the pores. It may show only a
        ``region``, as for :meth:`write`.

        With a path the picture is written there, as ``.png``, ``.jpg``, ``.pdf`` or ``.svg``.
        Without one a pyvista window opens, if there is a screen. Rank 0 gets the Matplotlib
        figure, which a notebook shows.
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
