"""What a solve returns."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

import dolfinx
from petsc4py import PETSc

from ..fine import functions, norms, sides
from ..fine.flow import Flow
from ..fine.norms import Norms
from ..io import pictures, results
from ..io.atomic import PathLike, as_path
from ..lod.matrices import coefficient_vector
from ..lod.space import Space
from ..mesh.coarse import Side
from ..mesh.two_scale import TwoScaleMesh
from ..problem.sampling import real_array
from ..problem.stokes import StokesProblem
from ..support.arrays import Array
from ..support.exceptions import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Solution:
    """A velocity and a pressure. Fine fields are built on first use, which is collective.

    The two walls of a periodic channel carry its body force:

    >>> flow = ls.solve_fine(ls.StokesProblem(ls.box((2, 2), 3, periodic="x")), (1, 0))
    >>> print(flow.force_on("ymin")[0].round(6), flow.mean_velocity[0].round(2))
    0.5 0.08

    Attributes:
        iterations: The steps taken to reach a tolerance.
        time: The time of a step of :meth:`LOD.evolve`, and otherwise 0.
    """

    def __init__(
        self,
        flow: Flow,
        estimator: Callable[[Flow], float] | None = None,
        iterations: int = 0,
        time: float = 0.0,
        space: Space | None = None,
    ) -> None:
        self._flow, self._estimator, self._space = flow, estimator, space
        self.iterations, self.time = iterations, time

    def __repr__(self) -> str:
        return f"Solution(on {self.grid!r})"

    @cached_property
    def problem(self) -> StokesProblem:
        """The problem that was solved."""
        return self._flow.system.problem

    @cached_property
    def grid(self) -> TwoScaleMesh:
        """Its mesh."""
        return self.problem.grid

    @property
    def _output(self) -> results.Output:
        return results.Output.of(self._flow)

    @cached_property
    def velocity(self) -> dolfinx.fem.Function:
        """The velocity on ``grid.fine``, a Crouzeix-Raviart function.

        With the element MTW it is a DG1 function: the velocity's linear part, which has the same
        normal traces, divergence and means.
        """
        return functions.velocity_function(self._flow)

    @cached_property
    def pressure(self) -> dolfinx.fem.Function:
        """The post-processed pressure on ``grid.fine``; of mean zero where its level is free."""
        return functions.pressure_function(self._flow)

    @cached_property
    def coarse_pressure(self) -> dolfinx.fem.Function:
        """The piecewise constant pressure on ``grid.coarse``."""
        return functions.coarse_pressure_function(self._flow)

    @cached_property
    def coefficients(self) -> PETSc.Vec:
        """The coefficients of a multiscale solution in its basis, or of an iteration's start."""
        if self._space is None or self._flow.coefficients is None:
            raise InputError("Only a solution of LOD has coefficients. Use velocity.x instead.")
        return coefficient_vector(self._space, self._flow.coefficients)

    @cached_property
    def norms(self) -> Norms:
        """The absolute norms."""
        return norms.norms(self._flow)

    @cached_property
    def max_divergence(self) -> float:
        """The largest absolute divergence on a fine cell."""
        return norms.max_divergence(self._flow)

    @property
    def mean_velocity(self) -> Array:
        """The velocity averaged over the whole domain, solids included, shape (d,)."""
        return self._flow.integral / self.grid.triangulation.volumes.sum()

    @cached_property
    def _estimate(self) -> float:
        if self._estimator is None:
            raise InputError(
                "Only a steady solution has an error estimate, not a basis function or a time "
                "step. Estimate lod.solve(force) for a typical force instead."
            )
        return self._estimator(self._flow)

    def estimate_error(self) -> float:
        """The relative energy error against the fine solution, without computing that."""
        return self._estimate

    def flux(self, side: Side) -> float:
        """The outward flux ∫ u·n through a side, given by its name, its tag or a predicate."""
        triangulation, half_faces = self.grid.triangulation, self._outer_half_faces(side)
        faces = triangulation.cell_faces.ravel()[half_faces]
        return float(triangulation.signed_areas.ravel()[half_faces] @ self._flow.means[faces, 0])

    def force_on(self, side: Side) -> Array:
        """The force of the fluid on a side, shape (d,). It is the residual of the flow there."""
        half_faces, flow = self._outer_half_faces(side), self._with_bubbles
        fields, loads = flow.fields, flow.load.on_sides if flow.load else None
        return sides.force_on(self.problem, half_faces, fields.velocity, fields.pressure, loads)

    @cached_property
    def _with_bubbles(self) -> Flow:
        """The flow whose residual vanishes inside the cells, which all sides share."""
        return self._flow if self._flow.bubbles else replace(self._flow, bubbles=True)

    def _outer_half_faces(self, side: Side) -> Array:
        half_faces = self.grid.triangulation.side(side)
        if not self.grid.triangulation.is_outer[half_faces].all():
            raise InputError(f"The side {side!r} lies inside the domain: no direction is outward.")
        return half_faces

    def probe(self, points: Any) -> Array:
        """The velocities (n, d) at points (n, d), which all ranks pass alike."""
        points = checked_points(points, self.grid.dim)
        velocity, _ = functions.sample(self._flow, points)
        refuse_outside(points, np.isnan(velocity[:, 0]))
        return velocity

    def write(self, path: PathLike) -> None:
        """Write a file for ParaView: ``.vtu``, ``.pvtu``, ``.pvd``, ``.xdmf`` or ``.bp``.

        ``.vtu`` and ``.xdmf`` pass through rank 0; for the others each rank writes its own part.
        docs/inputs.md names the files that come with them.
        """
        results.write_flow(self._output, as_path(path), self.time)

    def plot(self, path: PathLike | None = None) -> "Figure | None":
        """Draw the coefficient, the speed with streamlines, and the pressure.

        In 3D the picture shows the three middle planes. With a path it is written there, as
        ``.png``, ``.jpg``, ``.pdf`` or ``.svg``. Without one a pyvista window opens, if there is a
        screen. Rank 0 gets the Matplotlib figure, which a notebook shows.
        """
        return pictures.plot_flow(self._flow, None if path is None else as_path(path))

    def to_pyvista(self) -> Any:
        """The fields as a ``pyvista.UnstructuredGrid`` on rank 0, and ``None`` elsewhere."""
        return results.to_pyvista(self._output)


def checked_points(points: Any, dim: int) -> Array:
    """The points of a probe as an array (n, d)."""
    points = real_array("points", points)
    if points.ndim != 2 or points.shape[1] != dim:
        raise InputError(f"points must have the shape (n, {dim}), not {points.shape}.")
    return points


def refuse_outside(points: Array, outside: Array) -> None:
    """Raise if any point of a probe lies outside the domain."""
    if outside.any():
        raise InputError(f"The point {points[outside][0].tolist()} lies outside the domain.")


def errors(solution: Solution, reference: Solution) -> Norms:
    """The absolute norms of the difference, with the reference's coefficients. Collective.

    >>> problem, stirring = ls.StokesProblem(ls.box((4, 4), 2)), lambda x: (-x[1], x[0])
    >>> fine, coarse = ls.solve_fine(problem, stirring), ls.LOD(problem).solve(stirring)
    >>> ls.errors(coarse, fine).energy / fine.norms.energy < 1e-4
    True
    """
    if not (isinstance(solution, Solution) and isinstance(reference, Solution)):
        raise InputError("errors compares two Solutions, as solve and solve_fine return them.")
    if not all(solution.grid.comm.allgather(solution.grid.matches(reference.grid))):
        raise InputError("The two solutions live on different grids. Solve both on the same one.")
    return norms.norms(solution._flow, reference._flow)


def write_series(path: PathLike, solutions: Iterable[Solution]) -> None:
    """Write the steps of :meth:`LOD.evolve` as a ``.pvd`` time series. Collective.

    >>> lod = ls.LOD(ls.StokesProblem(ls.box((2, 2), 2, periodic="x")))
    >>> ls.write_series("start.pvd", lod.evolve((1, 0), dt=0.1, steps=3))
    >>> from pathlib import Path
    >>> Path("start.pvd").read_text().count("timestep")
    3
    """
    results.write_series(((step.time, step._output) for step in solutions), as_path(path))
