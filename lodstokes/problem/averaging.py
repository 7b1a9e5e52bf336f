"""One value for each fine cell, from a coefficient that varies inside it.

No single mean serves all cases, so a cell's neighbours help to choose. A *body* is a value that
fills all cells around some vertex, and its *rim* consists of the cells that it fills in part.

    viscosity  between two bodies   harmonic: the shear gathers in the soft part of the cell;
               elsewhere            geometric: right for a medium without a preferred direction;
    drag       at a body's rim      see :func:`drag_at_rims`: the body keeps its true size;
               elsewhere            arithmetic: a wall that is thinner than a cell still holds.

What the means lose is kept as a :class:`Variation`, which the estimate of the error counts.

Against the values at the cells' midpoints, these means lowered the error in the k of an array of
cylinders from 9 % to 0.4 %, and that of a flow past a soft disc from 20 % to 6 %.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ..mesh import refinement
from ..mesh.cell_mesh import CellMesh
from ..mesh.cell_types import CellType, Cube, Simplex
from ..mesh.lattice import Lattice
from ..support.arrays import Array, distinct
from ..support.parallel import Halo, everywhere

_ROUNDING = 1e-12
_PLACES = 2**30  # Along an axis, to which vertices are rounded.
_SAME_BODY = 2.0  # The factor by which the values of one body may differ.
_MOST_LOSS = 30.0  # Of the energy that a cell has with its mean; see ``lost_energy``.
_SHARP = 10.0  # The least ratio of the viscosities of two bodies.
# σ₀ in units of ν/|K|^(2/d). This puts a flat wall within a tenth of a cell of its true place.
_SLIDING = {Simplex: 2.5, Cube: 5.0}


@cache
def sample_points(cell_type: CellType) -> Array:
    """The barycentric points of each piece of a fine cell: its midpoint, then those of equal parts.

    A triangle has 16 parts and a tetrahedron 64.
    """
    piece = Simplex(cell_type.dim)
    return np.vstack([piece.centre, piece.centre @ refinement.fine_cells(piece, 2) / 4])


def _of_parts(samples: Array, axis: int) -> Array:
    """The samples of the equal parts; or of the pieces, if only their midpoints are sampled."""
    return samples if samples.shape[axis] == 1 else np.delete(samples, 0, axis)


def arithmetic_mean(samples: Array) -> Array:
    """The mean of samples (cells, fine cells, pieces, points, entries). It keeps a constant
    exactly.
    """
    first = samples[:, :, :1, :1]
    return first[:, :, 0, 0] + (_of_parts(samples, axis=3) - first).mean(axis=(2, 3))


@dataclass(frozen=True, eq=False)
class Variation:
    """A coefficient inside the owned fine cells, as two phases. The arrays are (cells, fine cells).

    Attributes:
        low, high: The means of the samples below and above the cell's arithmetic mean.
        share: The part of the cell that has the high value.
        is_rim: Whether the cell takes the mean of a rim.
    """

    low: Array
    high: Array
    share: Array
    is_rim: Array


def _shared_images(mesh: CellMesh, vertices: Array, points: Array) -> Array:
    """For each fine vertex of a periodic box, a number that all its images share. Collective."""
    tessellation = mesh.tessellation
    axes = list(tessellation.source.periodic)
    in_unit_box = (points - tessellation.lower) / (tessellation.upper - tessellation.lower)
    places = np.rint(_PLACES * in_unit_box).astype(np.int64)
    places[:, axes] %= _PLACES
    on_seam = (places[:, axes] == 0).any(axis=1)

    table = everywhere(mesh.comm, np.column_stack([places[on_seam], vertices[on_seam]]))
    table = table[np.argsort(table[:, -1])]
    member, group = distinct(table[:, :-1].T)
    images = vertices.copy()
    images[on_seam] = table[member[group], -1][np.searchsorted(table[:, -1], vertices[on_seam])]
    return images


class _Vertices:
    """Compares the owned fine cells with those that share a vertex with them. Collective."""

    def __init__(self, mesh: CellMesh) -> None:
        lattice = Lattice(mesh.tessellation, mesh.refinements)
        vertices, corners = np.unique(lattice.cells(mesh.cells), return_inverse=True)
        if mesh.tessellation.source.periodic:
            images = _shared_images(mesh, vertices, lattice.points(vertices))
            vertices, corners = np.unique(images[corners], return_inverse=True)
        per_cell = len(mesh.cell_type.vertices)
        self._corners = corners.reshape(mesh.owned_cells, mesh.fine_per_cell, per_cell)
        self._halo = Halo(mesh.comm, lattice.offsets[mesh.cell_offsets], vertices)

    def most_around(self, values: Array) -> Array:
        """At the corners of each cell, the largest value ≥ 0 of the cells that meet there."""
        at_vertices = np.zeros(len(self._halo.wanted))
        np.maximum.at(at_vertices, self._corners.ravel(), values.repeat(self._corners.shape[2]))
        return self._halo.read(self._halo.add(at_vertices, np.maximum))[self._corners]

    def highest_body(self, least: Array) -> Array:
        """The largest value of a body that touches each cell, from each cell's ``least`` value."""
        with np.errstate(divide="ignore", over="ignore"):
            least_around = 1 / self.most_around(1 / np.abs(least))
        return self.most_around(least_around.max(axis=2)).max(axis=2)


class Summary:
    """Collects what the means need of the samples of a scalar, chunk by chunk.

    All arrays are (cells, fine cells). In a cell without variation, each mean is exactly its value.

    Attributes:
        at_midpoints, least: Two of the samples of each owned fine cell.
        arithmetic: Their mean.
    """

    def __init__(self, mesh: CellMesh) -> None:
        self._mesh = mesh
        shape = (mesh.owned_cells, mesh.fine_per_cell)
        self._statistics = np.empty((8, *shape))
        self.at_midpoints, self.least, self._most = self._statistics[:3]
        self.arithmetic, self._geometric, self._harmonic = self._statistics[3:6]
        self._low, self._high = self._statistics[6:]
        self._share = np.zeros(shape)
        self._varies = np.empty(shape, dtype=bool)

    def take(self, cells: slice, samples: Array) -> None:
        """Take the values at the ``sample_points``, (cells, fine cells, pieces, points)."""
        # A cube's value at its midpoint is taken to be the median of its pieces'.
        at_midpoints = np.sort(samples[..., 0])[:, :, samples.shape[2] // 2]
        self._statistics[:, cells] = at_midpoints

        differences = np.abs(samples - at_midpoints[..., None, None]).max(axis=(2, 3))
        varies = self._varies[cells] = differences > _ROUNDING * np.abs(at_midpoints)
        if not varies.any():
            return
        samples = samples[varies]
        self.least[cells][varies] = samples.min(axis=(1, 2))
        self._most[cells][varies] = samples.max(axis=(1, 2))

        parts = _of_parts(samples, axis=2).reshape(len(samples), -1)
        mean = self.arithmetic[cells][varies] = parts.mean(axis=1)
        with np.errstate(all="ignore"):  # Only a viscosity takes these, and that is positive.
            self._geometric[cells][varies] = np.exp(np.log(parts).mean(axis=1))
            self._harmonic[cells][varies] = 1 / (1 / parts).mean(axis=1)

        is_high = parts > mean[:, None]
        self._share[cells][varies] = is_high.mean(axis=1)
        for phase, is_in_it in ((self._high, is_high), (self._low, ~is_high)):
            counts = is_in_it.sum(axis=1)
            sums = (parts * is_in_it).sum(axis=1)
            phase[cells][varies] = np.divide(sums, counts, out=mean.copy(), where=counts > 0)

    @cached_property
    def _varies_anywhere(self) -> bool:
        return any(self._mesh.comm.allgather(bool(self._varies.any())))

    def _variation(self, is_rim: Array) -> Variation:
        return Variation(self._low.copy(), self._high.copy(), self._share, is_rim & self._varies)

    def as_viscosity(self) -> tuple[Array, Variation | None]:
        """The means of a viscosity, and its variation if there is any. Collective."""
        if not self._varies_anywhere:
            return self.at_midpoints.copy(), None
        vertices = _Vertices(self._mesh)
        is_rim = self._is_rim_of_high(vertices) & (self._high > _SHARP * self._low)
        is_rim &= _SAME_BODY * vertices.highest_body(1 / self._most) >= 1 / self._low
        means = np.where(is_rim, self._harmonic, self._geometric)
        return means, self._variation(is_rim)

    def as_drag(self) -> tuple[Array, Variation | None]:
        """The arithmetic means of a drag, and its variation if there is any. Collective."""
        if not self._varies_anywhere:
            return self.arithmetic.copy(), None
        return self.arithmetic.copy(), self._variation(self._is_rim_of_high(_Vertices(self._mesh)))

    def _is_rim_of_high(self, vertices: _Vertices) -> Array:
        """Which cells lie at the rim of something that has their high value.

        The cells of a rim give way to the fluid, so they must not be all that a wall consists of. A
        body is closed without them. An obstacle that fills only single cells is closed by those
        whose midpoints lie in it, so the others may still count as its rim.
        """
        is_beside_body = _SAME_BODY * vertices.highest_body(self.least) >= self._high
        nearby = vertices.most_around(self.least).max(axis=2)
        if isinstance(self._mesh.cell_type, Cube):  # A round obstacle fills fewer of these.
            nearby = vertices.most_around(nearby).max(axis=2)
        is_beside_full = _SAME_BODY * nearby >= self._high
        return is_beside_body | (is_beside_full & (self.at_midpoints < self.arithmetic))


def sliding_drag(mesh: CellMesh, viscosity: Array) -> Array:
    """The drag σ₀ that resists a flow within one fine cell as much as the viscosity does."""
    return _SLIDING[type(mesh.cell_type)] * viscosity / mesh.fine_volumes[:, None] ** (2 / mesh.dim)


def drag_at_rims(variation: Variation, sliding: Array) -> Array:
    """The harmonic mean of σ + σ₀, less σ₀, for the ``sliding`` drag σ₀.

    For a weak drag that is the arithmetic mean. A cell that is part solid gets a drag of the order
    of σ₀, whatever that of the solid, and so the fluid comes to rest near the true surface.
    """
    of_high = variation.share / (variation.high + sliding)
    of_low = (1 - variation.share) / (variation.low + sliding)
    return (of_high * variation.high + of_low * variation.low) / (of_high + of_low)


def lost_energy(variation: Variation, taken: Array, floor: Array | float = 0.0) -> Array:
    """The energy of the error that a mean causes, for each unit of |∇u|² or of |u|².

    A phase with the value a, where b was ``taken``, is left with the residual (b - a)·u. Where it
    is softer, that drives a flow of the energy (b - a)²/a·|u|². But a very soft gap cannot move so
    freely, since the cells around it hold it: its loss is limited to a multiple of b·|u|². Where a
    phase is stiffer, the error is the flow that should not be there, and so at most b·|u|². The
    ``floor`` is added to a and to b: the viscosity bounds the flow even where the drag vanishes.
    """
    result = np.zeros(taken.shape)
    for value, share in ((variation.low, 1 - variation.share), (variation.high, variation.share)):
        true = value + floor
        lost = np.square((taken - value) / true) * np.minimum(true, taken + floor)
        result += share * np.minimum(lost, _MOST_LOSS * (taken + floor))
    return result
