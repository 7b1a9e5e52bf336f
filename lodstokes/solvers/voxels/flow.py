"""The flows of the voxel element, and what is read off them: values, fluxes and norms."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...discrete.stokes import StokesProblem
from ...flow.derived import Obstacle
from ...flow.fields import Cells, Fields
from ...flow.flow import Flow
from ...flow.norms import Norms
from ...mesh.box import AXES
from ...mesh.coarse import Side
from ...samples import meshing
from ...samples.sample import Box, Sample
from ...support.arrays import Array
from ...support.exceptions import InputError, one_of
from ...support.parallel import Comm, together, total
from . import cost, forces, transfer
from .averages import Averages, averages_of, sums_of
from .sections import section
from .values import VoxelValues

_ON_SIDE = 1e-9  # Of the sample's size. A point this far beyond a side still counts as inside.


class FlowOnVoxels(Flow):
    """What all flows of the voxel element share, however they were found.

    Only ``problem``, ``fields`` and ``coarse_pressure`` need simplices. They are built on first
    use, and hold the flow's interpolant in the element MTW.

    Attributes:
        sample, axis, viscosity: A solver's flow is that of a unit pressure gradient along the axis.
        column: The mean velocity in the sample, times that viscosity. Without inlets or a
            thickened fluid, that is the column k[:, axis] of the permeability.
        error: The relative energy error that the solver left.
        error_of_k: The estimated relative error of the permeability, if there is one.
    """

    sample: Sample
    axis: int
    viscosity: float
    column: Array
    error: float
    error_of_k: float | None = None

    @abstractmethod
    def pieces(self, box: Box | None = None) -> Iterator[VoxelValues]:
        """This rank's share of the voxels, in pieces. Those outside a box may be left out."""

    @abstractmethod
    def whole(self) -> VoxelValues:
        """All voxels at once. The ranks have ranges of the flattened image, in their order."""

    @abstractmethod
    def outflow(self, face: int) -> float:
        """The flux through one of the sides x-, x+, y-, ..."""

    @property
    def dim(self) -> int:
        return self.sample.dim

    @property
    def gradient(self) -> Array:
        """The mean drop of the pressure per length, (d,)."""
        return np.eye(self.dim)[self.axis]

    @property
    def description(self) -> str:
        voxels = self.sample.paths.sizes @ self.sample.flowing_regions(self.axis)
        return f"along {AXES[self.axis]}, on {voxels} voxels"

    @cached_property
    def problem(self) -> StokesProblem:  # type: ignore[override]
        """The same problem on simplices, with the solid as a large drag."""
        with cost.advising("Write a .vti file, or use probe, which need no mesh."):
            return meshing.stokes_problem(
                self.sample, self.axis, self.viscosity / self.sample.easing.factor, self.comm
            )

    @cached_property
    def fields(self) -> Fields:
        problem = self.problem  # It is refused first, if it is too large.
        return transfer.on_simplices(self.whole(), problem)

    @cached_property
    def coarse_pressure(self) -> Array:  # type: ignore[override]
        """The mean pressure on the coarse cells of :attr:`problem`."""
        return self.fields.coarse_pressure()

    def _number_of(self, side: Side, *others: str) -> int:
        sides = [name + end for name in AXES[: self.dim] for end in ("min", "max")] + list(others)
        return sides.index(one_of("side", side, sides))

    def flux(self, side: Side) -> float:
        """The flux through one of the sides ``"xmin"`` ... ``"zmax"``, or through a section."""
        if callable(side):
            return section(self.comm, self.pieces(), side, self.dim).flux
        return self.outflow(self._number_of(side))

    @cached_property
    def _side_sums(self) -> Array:
        pieces = self.pieces()
        with together(self.comm):
            sums = sum(map(forces.side_sums, pieces), np.zeros((2 * self.dim + 1, self.dim + 1)))
        sums = total(self.comm, sums)
        if not self.sample.periodic:
            # The traction on the openings is given. Their residuals hold the iteration's error too.
            inlet, outlet = sums[2 * self.axis : 2 * self.axis + 2]
            inlet[:-1] = outlet[:-1] = 0
            drop = self.gradient @ (self.sample.voxel * self.sample.counts)
            inlet[self.axis] = -inlet[-1] * drop
        return sums

    def force_on(self, side: Side) -> Array:
        """The force on one of these sides, or on the ``"solid"`` with all microporous phases."""
        if callable(side):
            return section(self.comm, self.pieces(), side, self.dim).force
        number = self._number_of(side, "solid")
        return self._side_sums[number, :-1].copy()

    def force_in(self, region: Obstacle) -> Array:
        return self.force_on(one_of("region of an image", region, ["solid"]))

    def mean_pressure(self, side: Side) -> float:
        """The normal force on a side, over the area that the flow touches there."""
        if callable(side):
            return section(self.comm, self.pieces(), side, self.dim).mean_pressure
        number = self._number_of(side)
        *force, area = self._side_sums[number]
        if not area:
            raise InputError(f"The flow does not touch the side {side!r}, which has no pressure.")
        return float((1 if number % 2 else -1) * force[number // 2] / area)

    def mean_velocity(self) -> Array:
        return self.column / self.viscosity * self.sample.inside / self.sample.phases.size

    def averages(self) -> Averages:
        """The tortuosity, and the directions of the mean velocity and pressure gradient."""
        averages = averages_of(self.sample, self.axis, self._sums_for_averages())
        gradient = averages.gradient / self.gradient_in_material
        gradient[self.axis] = 1
        if any(self.sample.inlets):
            return replace(averages, gradient=gradient)
        # The column is exact even where the sums are sampled.
        return replace(averages, direction=self.column / self.column[self.axis])

    @cached_property
    def gradient_in_material(self) -> float:
        """The drop of the pressure across the material, over its length.

        That is 1, unless the sample has inlets. Then the pressures are those of the two layers next
        to the material.
        """
        sample = self.sample
        before, behind = self.sample.inlets
        if not before and not behind:
            return 1.0
        count = int(sample.counts[self.axis])
        length = count - before - behind
        drop = float(length)
        for sign, layer in ((1, before - 1), (-1, count - behind)):
            if sample.periodic or 0 <= layer < count:
                # The line of the unit gradient goes on for half a voxel, to the layer's centres.
                drop += sign * self._excess_in_layer(layer % count) + 0.5
        return drop / length

    def _excess_in_layer(self, layer: int) -> float:
        """The mean of ``VoxelValues.excess`` in a layer across the axis, in voxels along that."""
        sample = self.sample
        box = [slice(0, count) for count in sample.phases.shape]
        box[sample.dim - 1 - self.axis] = slice(layer, layer + 1)
        pieces = self.pieces(tuple(box))
        sums = np.zeros(2)
        with together(self.comm):
            for piece in pieces:
                excess = piece.excess[piece.layers(self.axis) == layer]
                sums += excess.sum(), len(excess)
        excess, voxels = total(self.comm, sums)
        return float(excess / voxels * sample.voxel.min() / sample.voxel[self.axis])

    def _sums_for_averages(self) -> Array:
        """The sums of ``averages.sums_of`` for the whole flow."""
        whole = self.whole()
        with together(self.comm):
            sums = sums_of(whole)
        return total(self.comm, sums)

    def max_divergence(self) -> float:
        pieces = self.pieces()
        with together(self.comm):
            largest = max((piece.max_divergence() for piece in pieces), default=0.0)
        return float(max(self.comm.allgather(largest)))

    def estimate_error(self) -> float:
        return self.error

    def discretization_error(self) -> float:
        """k is the flow's dissipation, so its error is the square of that in the energy norm."""
        if self.error_of_k is None:
            raise InputError(
                "With surface='voxels', the accuracy 'draft' has no error estimate. Use "
                "accuracy='standard'."
            )
        return math.sqrt(self.error_of_k)

    def cells(self) -> Cells:
        cost.require_cell_output(self.sample, self.comm, "A list of this flow's cells")
        return transfer.voxel_cells(self.whole())

    def voxel_means(self, box: Box) -> tuple[Array, Array]:
        """This rank's voxels with flow, as places in the flattened image (n,); and their mean
        velocity and pressure, (n, d + 1). Voxels outside the box may be left out."""
        places = [np.zeros(0, dtype=np.int64)]
        means = [np.zeros((0, self.dim + 1))]
        pieces = self.pieces(box)
        with together(self.comm):
            for piece in pieces:
                places.append(piece.voxels.places)
                means.append(np.column_stack([piece.normal_means.mean(axis=2), piece.pressure]))
        return np.concatenate(places), np.concatenate(means)

    @abstractmethod
    def pieces_at(self, indices: Array) -> Iterator[tuple[VoxelValues, Array]]:
        """This rank's pieces that hold some voxels (n, d), each with the rows that it may hold."""

    def at(self, points: Array) -> tuple[Array, Array]:
        """The velocity and the pressure at points. Both are 0 where nothing flows."""
        sample = self.sample
        result = np.zeros((len(points), self.dim + 1))
        indices, within = sample.locate(points)
        pieces = self.pieces_at(indices)
        with together(self.comm):
            for piece, rows in pieces:
                result[rows] += piece.at(indices[rows], within[rows])
        result = total(self.comm, result)
        from_centre = np.abs(points / (sample.voxel * sample.counts) - 0.5)
        result[(from_centre > 0.5 + _ON_SIDE).any(axis=1)] = np.nan
        return result[:, :-1], result[:, -1]

    def norms(self) -> Norms:
        """The norms over the pores. Each voxel is a coarse cell of this element."""
        pieces = self.pieces()
        with together(self.comm):
            squares = sum((piece.squared_norms() for piece in pieces), np.zeros(4))
        squares = total(self.comm, squares[[0, 1, 2, 3, 3]])
        return Norms(*np.sqrt(np.maximum(squares, 0)).tolist())


class VoxelFlow(FlowOnVoxels):
    """A flow whose unknowns are all at hand, as the iterative solver leaves them."""

    def __init__(self, values: VoxelValues, column: Array, iterations: int, error: float) -> None:
        self.values = values
        self.column = column
        self.iterations = iterations
        self.sample = values.sample
        self.axis = values.axis
        self.viscosity = values.viscosity
        self.error = error

    @property
    def comm(self) -> Comm:
        return self.values.voxels.comm

    def pieces(self, box: Box | None = None) -> Iterator[VoxelValues]:
        yield self.values

    def whole(self) -> VoxelValues:
        return self.values

    def pieces_at(self, indices: Array) -> Iterator[tuple[VoxelValues, Array]]:
        yield self.values, np.arange(len(indices))

    def outflow(self, face: int) -> float:
        values = self.values
        sample = self.sample
        axis, is_upper = divmod(face, 2)
        last_layer, outward = (sample.counts[axis] - 1, 1) if is_upper else (0, -1)
        normal_means = values.on_faces[values.faces[values.layers(axis) == last_layer, face], axis]
        area = sample.voxel.prod() / sample.voxel[axis]
        return float(total(self.comm, outward * values.speed * area * normal_means.sum()))
