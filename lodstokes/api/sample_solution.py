"""The flows that ``permeability`` keeps: solutions that know their image."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..fine import functions
from ..fine.flow import Flow
from ..fine.norms import Norms
from ..fine.voxels import cost, transfer
from ..fine.voxels.flow import VoxelFlow
from ..io import results, sample_pictures
from ..io.atomic import PathLike, as_path
from ..mesh.box import AXES
from ..mesh.coarse import Side
from ..problem.stokes import StokesProblem
from ..samples.labels import SOLID
from ..samples.sample import Sample
from ..support.arrays import Array
from ..support.exceptions import InputError, one_of
from ..support.parallel import Comm, gather, total
from . import simplices
from .solution import Solution, checked_points, refuse_outside

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIELD_SUFFIXES = (".vti", *results.SUFFIXES)


class SampleSolution(Solution):
    """A flow on simplices through an image. Its pictures mask the solid, and it writes ``.vti``."""

    def __init__(self, solution: Solution, sample: Sample, axis: int) -> None:
        super().__init__(
            solution._flow, solution._estimator, solution.iterations, space=solution._space
        )
        self._sample, self._axis = sample, axis

    def _at(self, points: Array) -> tuple[Array, Array]:
        """The velocity and the pressure at points that all ranks pass alike."""
        velocity, scalars = functions.sample(self._flow, points)
        return velocity, scalars[:, 0]

    def _voxel_means(self) -> tuple[Array, Array]:
        """This rank's share of the voxels' means: their places, and velocity and pressure."""
        grid, fields, dim = self.grid, self._flow.fields, self._sample.dim
        centres = grid.fine_points(np.full((1, dim + 1), 1 / (dim + 1)), slice(None))
        indices = self._sample.locate(centres[:dim].reshape(dim, -1).T)[0]
        places = np.ravel_multi_index(tuple(indices.T[::-1]), self._sample.phases.shape)
        velocity = fields.at_midpoints(dim).mean(axis=2).reshape(-1, dim)
        volumes = np.repeat(
            grid.triangulation.volumes[grid.cells] / grid.fine_per_cell, grid.fine_per_cell
        )
        shares = volumes / self._sample.voxel.prod()
        return places, shares[:, None] * np.column_stack([velocity, fields.pressure.ravel()])

    def _image(self) -> Any:
        """The voxels' means as a ``pyvista.ImageData`` on rank 0, and ``None`` elsewhere."""
        sample, parts = self._sample, gather(self._output.comm, self._voxel_means())
        if not parts:
            return None
        import pyvista

        velocity, pressure = np.zeros((sample.phases.size, 3)), np.zeros(sample.phases.size)
        for places, values in parts:
            np.add.at(velocity[:, : sample.dim], places, values[:, :-1])
            np.add.at(pressure, places, values[:, -1])
        still = ~sample.flowing(self._axis).ravel()
        velocity[still], pressure[still] = 0.0, np.nan
        image = pyvista.ImageData(
            dimensions=[*(sample.counts + 1), 1][:3], spacing=[*sample.voxel, sample.voxel[0]][:3]
        )
        image.cell_data["velocity"], image.cell_data["pressure"] = velocity, pressure
        image.cell_data["solid"] = (sample.phases >= SOLID).ravel().astype(np.uint8)
        return image

    def write(self, path: PathLike) -> None:
        """Write a file for ParaView: ``.vti`` with a value for each voxel, or as ``Solution``."""
        path = as_path(path)
        if results.check_suffix(path, FIELD_SUFFIXES) == ".vti":
            results.write_image(self._output.comm, self._image(), path)
        else:
            cost.require_cell_output(self._sample, self._output.comm, path.suffix.lower())
            super().write(path)

    def plot(self, path: PathLike | None = None) -> "Figure | None":
        """Draw the phases, the speed with streamlines, and the pressure, with the solid masked.

        In 3D the picture shows the three middle planes, and a rendering of the pores with
        streamlines. With a path it is written there. Without one a pyvista window opens, if there
        is a screen. Rank 0 gets the Matplotlib figure.
        """
        path = None if path is None else as_path(path)
        source = sample_pictures.Source(
            self._output.comm, self._sample, self._axis, self._at, self._image
        )
        return sample_pictures.plot_sample(source, path)


class VoxelSolution(SampleSolution):
    """A flow of the voxel element. ``problem``, ``grid`` and the DOLFINx functions are built on
    first use, and hold the flow's interpolant in the element MTW."""

    def __init__(self, flow: VoxelFlow, iterations: int, error: float) -> None:
        self._voxel_flow, self._sample, self._axis = flow, flow.sample, flow.axis
        self._comm: Comm = flow.voxels.comm
        self._space = None
        self.iterations, self.time, self._error = iterations, 0.0, error

    def __repr__(self) -> str:
        return (
            f"Solution(along {AXES[self._axis]}, on {self._voxel_flow.voxels.offsets[-1]} voxels)"
        )

    @cached_property
    def problem(self) -> StokesProblem:
        """The same problem on simplices, with the solid as a large drag."""
        viscosity, strength = self._voxel_flow.viscosity, simplices.RESOLVED_DRAG
        with cost.advising("Write a .vti file, or use probe, which need no mesh."):
            return simplices.stokes_problem(
                self._sample, self._axis, viscosity, strength, self._comm, element="MTW"
            )

    @cached_property
    def _flow(self) -> Flow:  # type: ignore[override]
        return transfer.on_simplices(self._voxel_flow, self.problem)

    @property
    def _output(self) -> results.Output:
        return results.Output(
            self._comm, lambda: transfer.voxel_cells(self._voxel_flow), lambda: self._flow
        )

    def _at(self, points: Array) -> tuple[Array, Array]:
        return self._voxel_flow.at(points)

    def _voxel_means(self) -> tuple[Array, Array]:
        flow = self._voxel_flow
        return flow.voxels.places, np.column_stack([flow.normal_means.mean(axis=2), flow.pressure])

    @cached_property
    def norms(self) -> Norms:
        """The absolute norms over the pores."""
        return self._voxel_flow.norms()

    @cached_property
    def max_divergence(self) -> float:
        """The largest absolute outflow of a voxel, over its volume."""
        return self._voxel_flow.max_divergence()

    @property
    def mean_velocity(self) -> Array:
        """The velocity averaged over the whole image, solids included, shape (d,)."""
        sums = self._voxel_flow.normal_means.mean(axis=2).sum(axis=0)
        return total(self._comm, sums) / self._sample.phases.size

    def estimate_error(self) -> float:
        """The relative energy error that the iteration left; not that of the discretization."""
        return self._error

    def flux(self, side: Side) -> float:
        """The outward flux ∫ u·n through one of the sides ``"xmin"`` ... ``"zmax"``."""
        sides = [name + end for name in AXES[: self._sample.dim] for end in ("min", "max")]
        return self._voxel_flow.flux(*divmod(sides.index(one_of("side", side, sides)), 2))

    def force_on(self, side: Side) -> Array:
        """The voxel element has no unknowns on a wall, and so no residual there."""
        raise InputError("The voxel element gives no forces on sides. Use element='MTW' for them.")

    def probe(self, points: Any) -> Array:
        """The velocities (n, d) at points (n, d), which all ranks pass alike."""
        points = checked_points(points, self._sample.dim)
        size = self._sample.voxel * self._sample.counts
        refuse_outside(points, (np.abs(points / size - 0.5) > 0.5 + 1e-9).any(axis=1))
        return self._at(points)[0]
