"""What ``permeability`` returns."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from mpi4py import MPI

from ..io import cube_pictures, cube_results
from ..io.atomic import PathLike, as_path
from ..io.cube_results import CubeResults
from ..support.arrays import Array
from ..support.exceptions import InputError, unknown
from ..support.parallel import Comm
from .solution import Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Permeability:
    """The result of ``permeability``. Values that depend on the direction of flow are dicts by
    axis.

    >>> result = ls.permeability([[1, 1, 0], [1, 1, 1], [0, 0, 0]], solid=1)
    >>> result.percolates, result.isolated
    ({'x': True, 'y': False}, 0.25)

    Attributes:
        porosity: The pores' share of the sample's volume. Microporous voxels count as solid.
        isolated: The share of the pore volume that is not connected to any path through the sample.
            Microporous voxels count as pores here. Voxels connect through faces, not through edges
            or corners.
        percolates: By axis, whether a path leads through the sample.
        permeability: By axis, k in m², or without a voxel size in units of (voxel size)². It is 0
            without a path.
        tensor: With periodic sides, the matrix k[i, j] for the flow along i under a force along j.
            The columns of axes that were not solved are NaN.
        flux_balance: By axis, |outflow - inflow| / inflow.
        solutions: By axis, the ``Solution`` for a unit pressure gradient, if ``keep_solutions`` was
            set. Its fluxes, forces, probes, pictures and ``.vti`` files come straight from the
            voxels. Its ``velocity``, ``pressure`` and ``grid`` build a mesh, which suits small
            images only.
        discretization_error: By axis, the estimated relative error of k against the exact flow past
            the smooth surface. With ``surface="voxels"`` it is against the exact flow through the
            stack of boxes; the accuracy ``"draft"`` then has no estimate.
        iterations: By axis, the steps of the iterative solver; 0 if it did not run.
        timings: The seconds spent in each phase of the solver.
        specific_surface: The area between pore and solid, per volume of the sample, in 1/m if there
            is a voxel size. Isolated pores count, microporous voxels count as solid, and the sides
            of the image and the outside do not count.
        method: The solver that ran: ``"iterative"`` or ``"multiscale"``.
        multiscale_error: By axis, the estimated share by which the multiscale k lies below that of
            the iterative solver; 0 if that solver ran. The multiscale method estimates all its
            errors from random parts of the sample.
        tortuosity: By axis, the hydraulic tortuosity: the integral of the speed, divided by the
            integral of the velocity along the axis. It uses each voxel's mean velocity.
        mean_tensor: The matrix k[i, j] that maps the mean pressure gradients of the flows to their
            mean velocities. It needs all axes, and sides that are not periodic.
        asymmetry: ‖K - Kᵀ‖ / ‖K + Kᵀ‖ for the mean tensor K. It is nearly 0 for a sample that is
            large enough to have a tensor.
        subsamples: For each size of the cubes, a dict of arrays with one entry for each cube,
            indexed like the image: ``"porosity"``, and k under the name of each axis. The cubes
            start at index 0, and a remainder is left out. k is 0 without a path, and NaN outside
            the sample. With slip sides, a cube that holds no solid has an infinite k.
        subsample_errors: In the same form, the estimated relative error of each cube's k.
        surface_sensitivity: By axis, the relative change of k if the whole surface moves into the
            solid by a tenth of a voxel, as it would with a slightly different threshold.
        left_out: Descriptions of the air, the frame or the empty layers that were found around the
            sample. Those voxels count in none of these results.
    """

    porosity: float
    isolated: float
    percolates: dict[str, bool]
    permeability: dict[str, float]
    tensor: Array | None = None
    flux_balance: dict[str, float] = field(default_factory=dict)
    solutions: dict[str, Solution] = field(default_factory=dict)
    discretization_error: dict[str, float] = field(default_factory=dict)
    iterations: dict[str, int] = field(default_factory=dict)
    timings: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    specific_surface: float = np.nan
    method: str | None = None
    multiscale_error: dict[str, float] = field(default_factory=dict)
    tortuosity: dict[str, float] = field(default_factory=dict)
    mean_tensor: Array | None = None
    asymmetry: float | None = None
    subsamples: dict[int, dict[str, Array]] = field(default_factory=dict)
    subsample_errors: dict[int, dict[str, Array]] = field(default_factory=dict)
    surface_sensitivity: dict[str, float] = field(default_factory=dict)
    left_out: tuple[str, ...] = ()
    _cubes: list[CubeResults] = field(default_factory=list, repr=False)
    _comm: Comm = field(default_factory=lambda: MPI.COMM_WORLD, repr=False)

    def _cube_results(self) -> list[CubeResults]:
        if not self._cubes:
            raise InputError("There are no subsamples. Ask for them, as with subsamples=(50, 100).")
        return self._cubes

    def write_subsamples(self, path: PathLike, edge: int | None = None) -> None:
        """Write all subsamples as a ``.csv`` table, or those of one edge as a ``.vti`` map.
        Collective.

        The table has a row for each cube, with its ``edge``, the indices ``x``, ``y`` and ``z`` at
        which it starts, the share of it that is ``inside`` the sample, its ``porosity``, ``kx``,
        ... and ``error_kx``, ... The map has a cell for each cube, with ``porosity``, ``inside``,
        ``kx``, ``ky`` and ``kz``. The table gives the porosity and k of the part of a cube that is
        inside the sample. The map multiplies both by the share ``inside``, as if the rest were
        solid. By default the map is that of the smallest edge.
        """
        results = self._cube_results()
        if edge is not None and edge not in self.subsamples:
            raise unknown("edge", edge, self.subsamples)
        chosen = [each for each in results if edge in (None, each.cubes.edge)]
        cube_results.write(self._comm, chosen, as_path(path))

    def plot_subsamples(self, path: PathLike | None = None) -> "Figure | None":
        """Draw the subsamples' k against their edge and against their porosity. Collective.

        With a path the picture is written there. Rank 0 gets the Matplotlib figure.
        """
        target = None if path is None else as_path(path)
        whole = self.porosity, self.permeability
        return cube_pictures.plot_cubes(self._comm, self._cube_results(), *whole, target)
