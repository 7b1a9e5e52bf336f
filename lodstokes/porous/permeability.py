"""The permeability of a segmented image: k = ν·U/G.

U is the superficial velocity and G the pressure drop per length. Each pixel is cut into d!
simplices, and the solid is a large drag.

For an exact flow, U is both the flux per area and the mean velocity over the sample. With
Crouzeix-Raviart elements the two differ a little, so we take the one that the drive does work on:
the flux under a pressure drop, and the mean under a body force, which makes the tensor symmetric.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from mpi4py import MPI

from ..api.method import LOD
from ..api.resolved import resolved_solution
from ..api.solution import Solution
from ..fine.cost import require_resolved
from ..fine.resolved import ResolvedSolver
from ..fine.traces import TraceSystem
from ..io.images import solid_mask
from ..lod.settings import checked_layers
from ..mesh.box import AXES, pixel_box
from ..problem.boundary import Condition, Pressure, Slip
from ..problem.raster import Raster
from ..problem.stokes import StokesProblem
from ..support.arrays import Array
from ..support.exceptions import InputError, one_of, positive_number
from ..support.parallel import Comm
from ..support.progress import log
from .paths import flowing_pores

DARCY = 9.869233e-13  # m²
SIDES = ("wall", "slip", "periodic")

# σh²/ν in the solid. Leaks through it add about h² over this to k, and rounding errors grow with
# it: at 1e8 they make ranks differ by 1e-9. LOD's localization error grows too, so it gets less.
_RESOLVED_DRAG, _MULTISCALE_DRAG = 1e7, 1e6


@dataclass(frozen=True, eq=False)
class Permeability:
    """The result of :func:`permeability`. Each dict has an entry for each axis asked for.

    Attributes:
        porosity: The pores' share of the volume.
        isolated: The share of the pores that lies on no path through the sample.
        percolates: Whether there is a flow path.
        permeability: k, in the square of the voxel size's unit; 0 without a flow path.
        tensor: With periodic sides, k[i, j] for flow along i and a force along j. The columns of
            axes that were not asked for are NaN.
        flux_balance: |outflow - inflow| / inflow, for the axes that were solved.
        estimated_error: With ``layers``, the estimated relative energy error of these flows.
        solutions: The flows for a unit pressure gradient, if they were kept.
    """

    porosity: float
    isolated: float
    percolates: dict[str, bool]
    permeability: dict[str, float]
    tensor: Array | None = None
    flux_balance: dict[str, float] = field(default_factory=dict)
    estimated_error: dict[str, float] = field(default_factory=dict)
    solutions: dict[str, Solution] = field(default_factory=dict)


class Sample:
    """A segmented image, and what can be said of it before any solve."""

    def __init__(self, solid: Raster, sides: str, axes: Iterable[str] | None) -> None:
        self.sides = one_of("kind of sides", sides, SIDES)
        self.solid = solid.by_axis
        self.names = AXES[: self.solid.ndim]
        self.axes = [one_of("axis", name, self.names) for name in dict.fromkeys(axes or self.names)]
        self.flowing = dict(
            zip(self.names, flowing_pores(self.solid, sides == "periodic"), strict=True)
        )
        self.percolates = {name: bool(self.flowing[name].any()) for name in self.axes}
        self.connected = np.logical_or.reduce(list(self.flowing.values()))
        pores = int((~self.solid).sum())
        self.porosity = pores / self.solid.size
        self.isolated = 1 - int(self.connected.sum()) / pores if pores else 0.0

    def _problem(
        self, axis: str, voxel: float, viscosity: float, drag: float, comm: Comm
    ) -> StokesProblem:
        shape, periodic = self.solid.shape, self.sides == "periodic"
        levels = min(4 if len(shape) == 2 else 2, int(math.log2(min(shape))))
        size = [voxel * count for count in shape]
        grid = pixel_box(shape, levels, size, self.names if periodic else (), comm)
        boundary: dict[Any, Condition] = {}
        if self.sides == "slip":
            boundary = {name + end: Slip() for name in self.names for end in ("min", "max")}
        if not periodic:
            boundary[axis + "min"] = Pressure(size[self.names.index(axis)])
            boundary[axis + "max"] = Pressure(0.0)
        # Pores off the flow paths are filled: no flow passes them, and they only cost time.
        pores = self.connected if periodic else self.flowing[axis]
        solid = Raster(np.where(pores.T, 0.0, drag * viscosity / voxel**2), origin="lower")
        return StokesProblem(grid, viscosity, solid, boundary)

    def _flows(
        self, voxel: float, viscosity: float, layers: float | None, comm: Comm
    ) -> Iterator[tuple[str, Solution]]:
        solver: LOD | ResolvedSolver | None = None
        for axis in (name for name in self.axes if self.percolates[name]):
            log.info("Flow along %s", axis)
            if self.sides != "periodic" or solver is None:
                solver = None  # Frees the last axis's factors before the next are made.
                drag = _RESOLVED_DRAG if layers is None else _MULTISCALE_DRAG
                problem = self._problem(axis, voxel, viscosity, drag, comm)
                if layers is None:
                    system, solid = TraceSystem(problem), problem.drag > 0
                    require_resolved(system, solid)
                    solver = ResolvedSolver(system, solid)
                else:
                    solver = LOD(problem, layers)
            force = [float(self.sides == "periodic" and name == axis) for name in self.names]
            yield (
                axis,
                solver.solve(force)
                if isinstance(solver, LOD)
                else resolved_solution(solver, force),
            )

    def measure(
        self, voxel_size: float, viscosity: float, layers: float | None, keep: bool, comm: Comm
    ) -> Permeability:
        """Solve for the flow along each axis that has a path. Collective."""
        voxel, viscosity = (
            positive_number("voxel_size", voxel_size),
            positive_number("viscosity", viscosity),
        )
        layers = None if layers is None else checked_layers(layers)
        tensor = np.full((len(self.names),) * 2, np.nan)
        tensor[:, [self.names.index(name) for name in self.axes]] = 0
        result = Permeability(
            self.porosity,
            self.isolated,
            self.percolates,
            dict.fromkeys(self.axes, 0.0),
            tensor if self.sides == "periodic" else None,
        )
        for axis, flow in self._flows(voxel, viscosity, layers, comm):
            index = self.names.index(axis)
            inflow, outflow = -flow.flux(axis + "min"), flow.flux(axis + "max")
            if self.sides == "periodic":
                # Without a path no net flow crosses, though the elements' mean is not quite 0.
                paths = [self.flowing[name].any() for name in self.names]
                tensor[:, index] = np.where(paths, viscosity * flow.mean_velocity, 0.0)
            else:
                area = self.solid.size / self.solid.shape[index] * voxel ** (len(self.names) - 1)
                tensor[index, index] = viscosity * outflow / area
            result.permeability[axis] = float(tensor[index, index])
            result.flux_balance[axis] = abs(outflow - inflow) / abs(inflow)
            if layers is not None:
                result.estimated_error[axis] = flow.estimate_error()
            if keep:
                result.solutions[axis] = flow
            del flow
        return result


def permeability(
    image: Raster | Array,
    solid: float | None = None,
    voxel_size: float = 1.0,
    axes: Iterable[str] | None = None,
    sides: str = "wall",
    layers: float | None = None,
    threshold: float | None = None,
    viscosity: float = 1.0,
    keep_solutions: bool = False,
    comm: Comm = MPI.COMM_WORLD,
) -> Permeability:
    """The permeability of a segmented 2D or 3D image. Collective.

    Args:
        image: A :class:`Raster`, or a [y, x] or [z, y, x] array.
        solid: The value of the solid.
        voxel_size: The edge of a pixel; in metres for k in m².
        axes: The directions of flow, such as ``"x"`` or ``("x", "y")``; all by default.
        sides: ``"wall"`` or ``"slip"`` on the sides along the flow, which a pressure drop
            drives; or ``"periodic"`` on all sides, with a body force.
        layers: Solve by LOD with this many layers, and estimate its error. By default the
            resolved solver is used, which for d loads is both cheaper and exact.
        threshold: For more than two values: those on the side of ``solid``, by default the
            values from the threshold upwards, are solid.
        viscosity: It scales the flows, but not k.
        keep_solutions: Return the flows too.
        comm: The ranks that share the work.
    """
    if not isinstance(axes, Iterable | None):
        raise InputError(f"axes must name axes, such as ('x', 'y'), not {axes!r}.")
    raster = image if isinstance(image, Raster) else Raster(image)
    sample = Sample(Raster(solid_mask(raster, solid, threshold), raster.origin), sides, axes)
    return sample.measure(voxel_size, viscosity, layers, keep_solutions, comm)
