"""A flow of the voxel element on other cells: on voxels with corners, and on simplices.

Both transfers take the velocity from the moments of the normal components. These are the unknowns
of the Brezzi-Douglas-Marini element on a box, whose field has the same fluxes and divergence.
"""

import numpy as np

from ...discrete.stokes import StokesProblem
from ...elements.element import Element
from ...elements.local_bases import LocalBases
from ...elements.voxel.moments import MEAN, slope_weight
from ...flow.fields import Cells, Fields
from ...flow.linear_pressure import zero_tilts
from ...support.arrays import Array, chunks, distinct
from ...support.parallel import Halo
from .numbering import VoxelList
from .values import VoxelValues

# The corners of a box in VTK's order; the first four are those of a rectangle.
_CORNERS = np.array([[x, y, z] for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))])
_ON_FACE = 1e-9


def _on_face(flow: VoxelValues, face: int, points: Array) -> Array:
    """The map from a face's moments to its polynomial at points of the unit cube, (..., d, m)."""
    result = np.zeros((*points.shape, flow.moments.per_face))
    for column, (_, component, slope) in enumerate(flow.moments.on_face(face)):
        result[..., component, column] = 1 if slope == MEAN else slope_weight(points[..., slope])
    return result


def _inside(flow: VoxelValues, points: Array) -> Array:
    """The map from a voxel's moments to the field at points of the unit cube, (..., d, 2d, m)."""
    dim = flow.sample.dim
    edges = flow.sample.voxel
    result = np.zeros((*points.shape, 2 * dim, flow.moments.per_face))
    for face in range(2 * dim):
        # The normal component falls linearly to the opposite face.
        axis, side = divmod(face, 2)
        share = points[..., axis, None] if side else 1 - points[..., axis, None]
        result[..., axis, face, :] = share * _on_face(flow, face, points)[..., axis, :]
        # A slope of it leaves a sloping divergence, which a parabola along that slope cancels.
        for column, (_, component, slope) in enumerate(flow.moments.on_face(face)):
            if component == axis and slope != MEAN:
                t = points[..., slope]
                ratio = edges[slope] / edges[axis]
                result[..., slope, face, column] = (2 * side - 1) * ratio * np.sqrt(3) * t * (1 - t)
    return result


def voxel_cells(flow: VoxelValues) -> Cells:
    """This rank's voxels for a result file, with the velocity at their corners."""
    sample = flow.sample
    dim = flow.sample.dim
    count = len(flow.voxels)
    unit_corners = _CORNERS[: 2**dim, :dim]
    corners, velocity = np.zeros((2, count, 2**dim, 3))
    corners[..., :dim] = (flow.indices()[:, None] + unit_corners) * sample.voxel
    at_corners = _inside(flow, unit_corners)
    for rows in chunks(count, flow.moments.per_voxel):
        velocity[rows, :, :dim] = np.tensordot(
            flow.face_moments(rows), at_corners, ([1, 2], [2, 3])
        )
    viscosity = flow.viscosity / sample.easing.factor
    drag = viscosity * sample.drags[sample.phases.take(flow.voxels.places)]
    data = {"pressure": flow.pressure, "viscosity": np.full(count, float(viscosity)), "drag": drag}
    return Cells("quad" if dim == 2 else "hexahedron", corners, {"velocity": velocity}, data)


def _to_local_basis(flow: VoxelValues, element: Element, simplices: Array) -> Array:
    """The map from a voxel's moments to an element's interpolant on simplices in the unit cube.

    On a face of the voxel the face's own polynomial is taken, on which both sides agree. The shape
    is (simplices, local basis, moments of a voxel).
    """
    dim = flow.sample.dim
    barycentric, to_means = element.face_quadrature(2)
    facets = element.cell_type.face_corners @ simplices[:, None]
    points = barycentric @ facets
    values = _inside(flow, points)
    for face in range(2 * dim):
        lies_on = (np.abs(points[..., face // 2] - face % 2) < _ON_FACE).all(axis=2)
        values[lies_on] = 0
        values[lies_on, :, :, face] = _on_face(flow, face, points[lies_on])

    edges = flow.sample.voxel / flow.sample.voxel.min()
    means = np.einsum("wq,sfqaij->sfwaij", to_means, values, optimize=True)
    shape = (dim + 1) * len(to_means), dim, flow.moments.per_voxel
    return LocalBases(element, simplices * edges).interpolants(means.reshape(len(means), *shape))


def on_simplices(flow: VoxelValues, problem: StokesProblem) -> Fields:
    """The interpolant in the problem's element, on a grid that resolves the voxels.

    It is free of divergence on every fine cell, and zero in the solid. Collective.
    """
    grid = problem.grid
    sample = flow.sample
    dim = flow.sample.dim
    pressure = flow.pressure
    element = problem.layout.element
    corners = np.moveaxis(grid.fine_points(np.eye(dim + 1), slice(None))[:dim], 0, -1)
    corners = corners.reshape(-1, dim + 1, dim) / sample.voxel
    indices = corners.mean(axis=1).astype(np.int64)
    places = np.ravel_multi_index(tuple(indices.T[::-1]), flow.voxels.shape)
    flowing = np.flatnonzero(sample.flowing_regions(flow.axis)[sample.paths.regions.take(places)])

    # The ranks share the grid otherwise than the voxels, so each fetches the voxels that it meets.
    wanted, voxel = np.unique(places[flowing], return_inverse=True)
    starts = _first_places(flow.voxels)

    def describe(asked: Array) -> Array:
        rows = np.searchsorted(flow.voxels.places, asked + starts[grid.comm.rank])
        moments = flow.face_moments(rows).reshape(len(rows), flow.moments.per_voxel)
        return np.column_stack([moments, pressure[rows]])

    fetched = Halo(grid.comm, starts, wanted).compute(describe)

    # Few fine cells differ in where they lie within their voxel.
    within = np.rint((corners[flowing] - indices[flowing, None]) * 2**grid.refinements)
    member, position = distinct(within.reshape(len(flowing), (dim + 1) * dim).T)
    maps = _to_local_basis(flow, element, within[member] / 2**grid.refinements)
    velocity = np.zeros((len(corners), element.per_cell))
    on_cells = np.zeros(len(corners))
    for part in chunks(len(flowing), maps.shape[1] * maps.shape[2]):
        velocity[flowing[part]] = np.vecdot(maps[position[part]], fetched[voxel[part], None, :-1])
    on_cells[flowing] = fetched[voxel, -1]
    shape = (grid.owned_cells, grid.fine_per_cell)
    by_cell = velocity.reshape(*shape, element.per_cell)
    return Fields(problem, by_cell, on_cells.reshape(shape), zero_tilts(problem))


def _first_places(voxels: VoxelList) -> Array:
    """The ranges of the flattened image that hold each rank's voxels."""
    size = int(np.prod(voxels.shape))
    firsts = voxels.comm.allgather(int(voxels.places[0]) if len(voxels) else size)
    return np.minimum.accumulate([*firsts, size][::-1])[::-1]
