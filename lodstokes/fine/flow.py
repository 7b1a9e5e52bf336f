"""A discrete flow, held as a trace, and its values on the fine cells."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..support.arrays import Array
from ..support.parallel import everywhere, total
from ..support.progress import one_thread
from .direct.traces import Load, TraceSystem


@dataclass(frozen=True, eq=False)
class Cells:
    """Cells by their corners, (cells, corners, 3), with the velocity there and cell data."""

    shape: str
    corners: Array
    velocity: Array
    data: Array


@dataclass(frozen=True, eq=False)
class Fields:
    """The flow on the owned fine cells.

    Attributes:
        velocity: In the element's local basis, (cells, fine cells, n).
        pressure: The post-processed pressure (5.3), (cells, fine cells).
    """

    velocity: Array
    pressure: Array

    def at_midpoints(self, dim: int) -> Array:
        """The velocity's linear part at the midpoints of faces, (cells, fine cells, d + 1, d)."""
        return self.velocity[:, :, : (dim + 1) * dim].reshape(*self.pressure.shape, dim + 1, dim)


@dataclass(frozen=True, eq=False)
class Flow:
    """Coarse results at once, and the rest on demand. Its properties are collective.

    Attributes:
        system: The trace system that it approximately solves.
        means: The mean velocity on every coarse face, in the face's frame, (faces, d).
        coarse_pressure: The pressure on every coarse cell.
        make_trace: Gives the trace vector.
        make_load: Gives the condensed force, if there is one.
        bubbles: Whether the flow includes the force's bubble.
        make_integral: Gives ∫u without the fine fields, where that is possible.
        make_fields: Gives the fine fields, if they come from elsewhere than the trace.
        coefficients: Those of a multiscale flow, with a last one for the boundary data.
    """

    system: TraceSystem
    means: Array
    coarse_pressure: Array
    make_trace: Callable[[], Array]
    make_load: Callable[[], Load] | None = None
    bubbles: bool = True
    make_integral: Callable[[], Array] | None = None
    make_fields: Callable[[], Fields] | None = None
    coefficients: Array | None = None

    @classmethod
    def from_trace(cls, system: TraceSystem, trace: Array, pressure: Array, load: Load) -> "Flow":
        """The flow with a known trace and the bubble of ``load``."""
        means = everywhere(system.grid.comm, system.layout.means(trace))
        return cls(system, means, pressure, lambda: trace, lambda: load)

    @classmethod
    def from_fields(
        cls,
        system: TraceSystem,
        fields: Fields,
        means: Array | None = None,
        on_sides: Array | None = None,
    ) -> "Flow":
        """A flow that no trace system solved. Of its load it knows only ``on_sides``."""

        def no_trace() -> Array:
            raise NotImplementedError("This flow was not computed on the trace system.")

        means = np.empty((0, system.grid.dim)) if means is None else means
        pressure = everywhere(system.grid.comm, fields.pressure.mean(axis=1))
        load = None if on_sides is None else partial(Load, np.empty((0, 0)), [], 0.0, on_sides)
        return cls(system, means, pressure, no_trace, load, make_fields=lambda: fields)

    def with_pressure_of(self, other: "Flow") -> "Flow":
        """This velocity, with the pressure and the force of another flow."""

        def fields() -> Fields:
            return Fields(replace(self).fields.velocity, replace(other).fields.pressure)

        return replace(
            self, make_trace=lambda: self.trace, make_load=other.make_load, make_fields=fields
        )

    @cached_property
    @one_thread()
    def trace(self) -> Array:
        """The trace vector."""
        return self.make_trace()

    @cached_property
    @one_thread()
    def load(self) -> Load | None:
        """The condensed force."""
        return self.make_load() if self.make_load else None

    @cached_property
    @one_thread()
    def fields(self) -> Fields:
        """Velocity and pressure on the fine cells."""
        if self.make_fields:
            return self.make_fields()
        system, grid, matrices = self.system, self.system.grid, self.system.problem.matrices
        tree, traces = system.tree, system.on_cells(self.trace)
        load = self.load if self.bubbles else None
        pressure = np.empty((grid.owned_cells, grid.fine_per_cell))
        velocity = np.empty((*pressure.shape, system.layout.element.per_cell))
        for index, cells in enumerate(system.chunks):
            inner = load.inner[index] if load else None
            fluxes, pressure[cells] = tree.extend(cells, traces[cells], inner)
            velocity[cells] = matrices.apply(matrices.from_fluxes, cells, fluxes)
        pressure += self.coarse_pressure[grid.cells, None]
        return Fields(velocity, pressure)

    @cached_property
    @one_thread()
    def integral(self) -> Array:
        """∫u over the domain."""
        if self.make_integral:
            return self.make_integral()
        grid = self.system.grid
        means = self.fields.at_midpoints(grid.dim).mean(axis=(1, 2))
        return total(grid.comm, grid.triangulation.volumes[grid.cells] @ means)
