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
    """The result of :func:`permeability`. Its dicts go by the axis, where they apply.

    >>> result = ls.permeability([[1, 1, 0], [1, 1, 1], [0, 0, 0]], solid=1)
    >>> result.percolates, result.isolated
    ({'x': True, 'y': False}, 0.25)

    Attributes:
        porosity: The pores' share of the volume. Microporous voxels are not counted.
        isolated: The share of the pores and microporous voxels that lies on no path.
        percolates: Whether there is a flow path.
        permeability: k, in the square of the voxel size's unit; 0 without a flow path.
        tensor: With periodic sides, k[i, j] for flow along i and a force along j. The columns of
            axes that were not asked for are NaN.
        flux_balance: |outflow - inflow| / inflow, for the axes that were solved.
        solutions: The flows for a unit pressure gradient, if they were kept.
        discretization_error: The estimated relative error of k against the exact flow past the
            smooth surface. With ``surface="voxels"`` it is against that through the stack of boxes,
            and the accuracy ``"draft"`` gives none.
        iterations: The steps of the iterative solver; 0 where it did not run.
        timings: The solver's seconds by phase; 0 for one that did not run.
        specific_surface: The area of the surface between pore and solid, per volume of the sample,
            in the inverse of the voxel size's unit. Microporous voxels count as solid.
        method: ``"iterative"`` or ``"multiscale"``.
        multiscale_error: The estimated relative error of k against the iterative solver's; 0 if
            that solver ran. The multiscale k is never the larger one. Its errors and its
            sensitivity are sampled.
        tortuosity: ∫|u| over the integral of its component along the axis, where there is a path.
        mean_tensor: Without periodic sides, and with all axes: the k[i, j] that maps the mean
            pressure gradients of their flows to the mean velocities.
        asymmetry: ‖K - Kᵀ‖ / ‖K + Kᵀ‖ for that tensor K. A representative sample has nearly 0.
        subsamples: For each edge, arrays with an entry for each cube, indexed like the image:
            ``"porosity"``, and k under each axis's name. A cube that lies outside has NaN.
        subsample_errors: Likewise, the estimated relative error of each k.
        surface_sensitivity: The relative change of k if the whole surface moves into the solid by a
            tenth of a voxel, as it would with another threshold.
        left_out: In words, what was found around the sample and counts in none of these results.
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
        """Write the subsamples as a ``.csv`` table, or those of one edge as a ``.vti`` map.

        The map has the cell data ``porosity``, ``inside``, ``kx``, ``ky`` and ``kz``. By default
        it is that of the smallest edge. Collective.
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
